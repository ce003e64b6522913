//! URLs, passwords and TLS.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;
use tidegate_core::{Error, ErrorKind};
use tidegate_redis::connect;

use crate::support::{Server, eventually, free_port, left, limiter};

#[track_caller]
fn refusal(url: &str, kind: ErrorKind, says: &str) {
    let error: Error = connect(url).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(says), "{url}: {error:?}");
    assert!(!format!("{error:?}").contains("sesame"), "{error:?}");
}

#[test]
fn a_bad_url_is_explained_without_its_password() {
    let host = format!("127.0.0.1:{}", free_port());
    let cases = [
        ("?timeuot=1s", "unknown option \"timeuot\"; did you mean \"timeout\"?"),
        ("?password=sesame", "the options are namespace, timeout, outage, denial_cache, ca_file"),
        ("?timeout=250", "timeout must be from 1ms to 3600s"),
        ("?timeout=0ms", "timeout must be"),
        ("?timeout=18446744073709551615s", "timeout must be"),
        ("?denial_cache=-1s", "denial_cache must be from 0ms"),
        ("?timeout=1s&timeout=2s", "timeout is given twice"),
        ("?outage=open", "local, allow or deny"),
        ("?namespace={a}", "namespace must be"),
        ("?namespace=", "namespace must be"),
        ("?ca_file=ca.pem", "rediss://"),
        ("/limits", "a database's number"),
        ("#insecure", "a # or an @"),
    ];
    for (rest, says) in cases {
        refusal(&format!("redis://:sesame@{host}{rest}"), ErrorKind::InvalidOption, says);
    }
    for login in [":open/sesame", "localhost:1?sesame", "localhost:1#sesame", "localhost:1/sesame"]
    {
        refusal(&format!("redis://{login}@{host}"), ErrorKind::InvalidOption, "in a password as");
    }
    refusal("redis://", ErrorKind::InvalidOption, "needs a host");
}

#[test]
fn passwords_are_checked_and_never_shown() {
    let mut server = Server::with("--requirepass sesame/@ --user app on >sesame2 ~app:* +@all");
    let port = server.port;
    let url = |login: &str| format!("redis://{login}localhost:{port}/3?timeout=20s&namespace=app");
    assert_eq!(left(limiter("5/day", &url(":sesame%2F%40@")).check("k")), 4);
    assert_eq!(left(limiter("5/day", &url("app:sesame2@")).check("k")), 3);
    assert_eq!(left(limiter("5/day", &url("app:sesame2@").replace("/3", "")).check("k")), 4);
    refusal(&url(":sesame@"), ErrorKind::Store, "wrong user name or password");
    refusal(&url(""), ErrorKind::Store, "NOAUTH");
    refusal(&url("app:sesame2@").replace("/3", "/99"), ErrorKind::Store, "out of range");

    // A password that turns out to be wrong only later is an outage.
    server.kill();
    let late = connect(&url(":sesame@")).unwrap();
    server.launch();
    eventually(|| late.fault().unwrap().contains("wrong user name or password"));
    assert!(!format!("{late:?} {:?}", late.fault()).contains("sesame"));

    // This server's complaint quotes the command's arguments.
    let echoing = Server::with("--rename-command AUTH other");
    let url = format!("redis://:sesame@127.0.0.1:{}?timeout=20s", echoing.port);
    refusal(&url, ErrorKind::Store, "does not take a password");
}

/// Makes `NAME.pem` and `NAME.key`, for `localhost`.
fn certify(folder: &Path, name: &str, options: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
         -addext subjectAltName=DNS:localhost -keyout {name}.key -out {name}.pem {options}"
    );
    let mut openssl = Command::new("openssl");
    let made = openssl.args(arguments.split_whitespace()).current_dir(folder).output();
    assert!(made.expect("this test needs openssl").status.success());
}

#[test]
fn tls_trusts_only_the_named_authority() {
    let (folder, port) = (TempDir::new().unwrap(), free_port());
    certify(folder.path(), "ca", "");
    certify(folder.path(), "other", "");
    certify(folder.path(), "server", "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE");
    let folder = folder.path().display();
    let mut server = Server::with(&format!(
        "--tls-port {port} --tls-auth-clients no \
         --tls-cert-file {folder}/server.pem --tls-key-file {folder}/server.key"
    ));
    server.tell("PING");
    let url = |host, file| format!("rediss://{host}:{port}?timeout=20s&ca_file={folder}/{file}");
    let (secure, mut decisions) = (limiter("5/day", &url("localhost", "ca.pem")), Vec::new());
    secure.check_batch(0..2000, &mut decisions);
    assert!(decisions.len() == 2000 && decisions.into_iter().all(|it| left(it) == 4));
    refusal(&url("localhost", "other.pem"), ErrorKind::Store, "invalid peer certificate");
    refusal(&url("127.0.0.1", "ca.pem"), ErrorKind::Store, "not valid for name");
    refusal(&url("localhost", "absent.pem"), ErrorKind::Store, "absent.pem");
    refusal(&url("localhost", "ca.key"), ErrorKind::Store, "no certificate");
    refusal(&format!("rediss://localhost:{port}?timeout=20s"), ErrorKind::Store, "certificate");

    server.kill();
    server.launch();
    server.tell("PING");
    assert_eq!(left(secure.check("k")), 4);
}
