//! Certificates: the servers', and this client's.

use std::process::Command;

use tempfile::TempDir;
use tidegate_core::ErrorKind;

use crate::opening::refusal;
use crate::support::{Cluster, Server, free_port, left, limiter};

/// A folder with an authority, `ca`.
struct Certificates(TempDir);

impl Certificates {
    fn new() -> Self {
        let all = Self(TempDir::new().unwrap());
        all.make("ca", "");
        all
    }

    /// Makes `NAME.pem` and `NAME.key`.
    fn make(&self, name: &str, options: &str) {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {options}"
        );
        let mut openssl = Command::new("openssl");
        let made = openssl.args(arguments.split_whitespace()).current_dir(&self.0).output();
        assert!(made.expect("this test needs openssl").status.success());
    }

    /// Has the authority sign a certificate for a host of this name.
    fn issue(&self, host: &str) {
        let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
        self.make(host, &format!("{signed} -addext subjectAltName=DNS:{host}"));
    }

    fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    /// A free port, and the options of a server that shows this certificate there.
    fn serving(&self, name: &str) -> (u16, String) {
        let (port, path, ca) = (free_port(), self.path(name), self.path("ca.pem"));
        let files = format!("--tls-cert-file {path}.pem --tls-key-file {path}.key");
        (port, format!("--tls-port {port} {files} --tls-ca-cert-file {ca} --tls-auth-clients no"))
    }

    fn url(&self, host: &str, port: u16, ca_file: &str) -> String {
        format!("rediss://{host}:{port}?timeout=20s&ca_file={}", self.path(ca_file))
    }
}

#[track_caller]
fn works(url: &str) {
    assert_eq!(left(limiter("5/day", url).check(url)), 4);
}

#[test]
fn only_the_named_authority_is_trusted_unless_the_url_says_otherwise() {
    let files = Certificates::new();
    files.make("other", "");
    files.issue("localhost");
    let (port, options) = files.serving("localhost");
    let mut server = Server::with(&options);
    let url = |host, file| files.url(host, port, file);
    let (secure, mut decisions) = (limiter("5/day", &url("localhost", "ca.pem")), Vec::new());
    secure.check_batch(0..2000, &mut decisions);
    assert!(decisions.len() == 2000 && decisions.into_iter().all(|it| left(it) == 4));
    refusal(&url("localhost", "other.pem"), ErrorKind::Store, "invalid peer certificate");
    refusal(&url("127.0.0.1", "ca.pem"), ErrorKind::Store, "not valid for name");
    refusal(&url("localhost", "absent.pem"), ErrorKind::Store, "absent.pem");
    refusal(&url("localhost", "ca.key"), ErrorKind::Store, "no certificate");
    let bare = format!("valkeys://localhost:{port}?timeout=20s");
    for options in ["", "&ssl_cert_reqs=required", "&ssl_cert_reqs=optional"] {
        refusal(&format!("{bare}{options}"), ErrorKind::Store, "certificate");
    }
    refusal(&format!("{bare}&ssl_check_hostname=false"), ErrorKind::Store, "certificate");
    works(&format!("{bare}&ssl_cert_reqs=CERT_NONE"));
    works(&format!("{bare}&ssl_cert_reqs=required&ssl_ca_certs={}", files.path("ca.pem")));
    works(&(url("127.0.0.1", "ca.pem") + "&ssl_check_hostname=false"));

    server.kill();
    server.launch();
    assert_eq!(left(secure.check("k")), 4);
}

#[test]
fn a_self_signed_certificate_is_trusted_if_it_is_the_one_named() {
    let files = Certificates::new();
    files.make("named", "-addext subjectAltName=IP:127.0.0.1");
    files.make("nameless", "");
    let [(named, _first), (nameless, _second)] = ["named", "nameless"].map(|name| {
        let (port, options) = files.serving(name);
        (port, Server::with(&options))
    });
    works(&files.url("127.0.0.1", named, "named.pem"));
    works(&files.url("localhost", nameless, "nameless.pem"));
    refusal(&files.url("localhost", named, "named.pem"), ErrorKind::Store, "not valid for name");
    refusal(&files.url("127.0.0.1", named, "nameless.pem"), ErrorKind::Store, "invalid peer");
}

#[test]
fn a_self_signed_certificate_that_has_expired_is_refused() {
    let files = Certificates::new();
    files.make("old", "");
    let mut openssl = Command::new("openssl");
    openssl.args("x509 -in old.pem -key old.key -days -1 -out old.pem".split(' '));
    assert!(openssl.current_dir(&files.0).output().unwrap().status.success());
    let (port, options) = files.serving("old");
    let _server = Server::with(&options);
    refusal(&files.url("localhost", port, "old.pem"), ErrorKind::Store, "xpired");
}

#[test]
fn a_client_shows_its_own_certificate() {
    let files = Certificates::new();
    ["localhost", "client"].into_iter().for_each(|name| files.issue(name));
    let (port, options) = files.serving("localhost");
    let _server = Server::with(&format!("{options} --tls-auth-clients yes"));
    let url = files.url("localhost", port, "ca.pem");
    let [certificate, key, both] =
        ["client.pem", "client.key", "both.pem"].map(|it| files.path(it));
    std::fs::write(&both, [&certificate, &key].map(|it| std::fs::read(it).unwrap()).concat())
        .unwrap();
    works(&format!("{url}&cert_file={certificate}&key_file={key}"));
    works(&format!("{url}&ssl_certfile={certificate}&ssl_keyfile={key}"));
    works(&format!("{url}&cert_file={both}"));
    refusal(&url, ErrorKind::Store, "CertificateRequired");
    refusal(&format!("{url}&cert_file={certificate}"), ErrorKind::Store, "cannot use the key in");
    let wrong = format!("{url}&cert_file={certificate}&key_file={}", files.path("ca.key"));
    refusal(&wrong, ErrorKind::Store, "cannot use the key in");
}

#[test]
fn a_node_that_is_announced_by_its_address_may_prove_the_urls_name() {
    let files = Certificates::new();
    ["localhost", "stranger"].into_iter().for_each(|name| files.issue(name));
    let [(port, first), (other_port, second)] = [(); 2].map(|()| {
        let (port, options) = files.serving("localhost");
        (port, format!("{options} --tls-cluster yes --cluster-announce-ip 127.0.0.1"))
    });
    let cluster = Cluster::of(&[&first, &second], false);
    let url = files.url("localhost", port, "ca.pem");
    let limiter = limiter("5/day", &url);
    assert!((0..20).all(|key| left(limiter.check(key)) == 4));
    assert!(cluster.0.iter().all(|node| !node.keys().is_empty()));

    let stranger = files.path("stranger");
    cluster.0[1]
        .tell(&format!("CONFIG SET tls-cert-file {stranger}.pem tls-key-file {stranger}.key"));
    refusal(&url, ErrorKind::Store, &format!("127.0.0.1:{other_port}: invalid peer certificate"));
}
