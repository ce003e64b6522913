//! URLs, passwords and rights.

use tempfile::TempDir;
use tidegate::Limiter;
use tidegate_core::{Error, ErrorKind};
use tidegate_redis::connect;

use crate::support::{Cluster, Server, eventually, free_port, left, limiter};

#[track_caller]
pub(crate) fn refusal(url: &str, kind: ErrorKind, says: &str) {
    let error: Error = connect(url).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(says), "{url}: {error:?}");
    assert!(!format!("{error:?}").contains("sesame"), "{error:?}");
}

#[test]
fn a_bad_url_is_explained_without_its_password() {
    let host = format!("127.0.0.1:{}", free_port());
    let cases = [
        ("?timeuot=1s", "unknown option \"timeuot\"; did you mean \"timeout\"?"),
        ("?secret=sesame", "the options are namespace, timeout, outage, denial_cache, lease"),
        ("?password=sesame", "password is given twice"),
        ("?timeout=1s&socket_timeout=1", "timeout is given twice"),
        ("?lease=5ms", "lease must be 0, or from 10ms to 10s"),
        ("?max_connections=0", "max_connections must be 1 to"),
        ("/1?db=2", "two databases"),
        ("?ssl=true", "start with rediss://"),
        ("?ssl_cert_reqs=none", "start with rediss://"),
        ("?sentinel_password=sesame", "start with redis+sentinel://"),
        (",", "needs a host"),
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
    let others = [
        ("redis+sentinel://:sesame@localhost", "the service's name"),
        ("redis+proxy://:sesame@localhost", "it must start with"),
        ("unix://:sesame@run/redis.sock", "its whole path"),
        ("rediss://localhost?ssl_cert_reqs=sesame", "required or none"),
        ("rediss://localhost?ssl_cert_reqs=none&ssl_check_hostname=true", "cannot be true"),
        ("redis://localhost?password=open&sesame", "write & in a password as %26"),
        ("rediss://localhost?key_file=a", "needs a cert_file"),
    ];
    others.into_iter().for_each(|(url, says)| refusal(url, ErrorKind::InvalidOption, says));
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

#[test]
fn the_urls_of_other_clients_work() {
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("a.sock").display().to_string();
    let server = Server::with(&format!("--requirepass sesame --unixsocket {socket}"));
    let host = format!("127.0.0.1:{}", server.port);
    let urls = [
        format!("redis://:sesame@{host}/3?timeout=20s\n"),
        format!("valkey://:sesame@{host}?db=3&socket_timeout=20.5"),
        format!("redis://{host}/3?db=3&username=default&password=sesame&timeout=20s"),
        format!("unix://:sesame@{socket}?db=3&timeout=20s"),
        format!("unix://{socket}?db=3&password=sesame&timeout=20s"),
        format!("redis+unix://:sesame{socket}?db=3&timeout=20s"),
        format!("valkey+unix://default:sesame@{socket}?db=3&timeout=20s"),
    ];
    for (url, expected) in urls.iter().zip((0..9).rev()) {
        assert_eq!(left(limiter("9/day", url).check("k")), expected, "{url}");
    }
    let absent = limiter("9/day", &format!("unix://{socket}.absent"));
    assert!(
        absent.check("k").degraded() && absent.store_fault().unwrap().contains("a.sock.absent")
    );
    assert_eq!([(); 2].map(|()| left(limiter("9/day", "memory://").check("k"))), [8, 8]);
    let unknown =
        Limiter::builder("9/day").store("async+redis://:sesame@host").build().unwrap_err();
    assert!(unknown.to_string().starts_with("unknown store \"async+redis...\""), "{unknown}");
}

#[test]
fn a_user_that_can_never_check_is_refused_and_a_trial_leaves_nothing() {
    let (single, cluster) = (Server::start(), Cluster::start());
    for (seed, node) in [(&single, &single), (&cluster.0[0], &cluster.0[2])] {
        for rights in ["resetkeys ~other:*", "allkeys -set", "+set -eval"] {
            node.tell(&format!("ACL SETUSER default {rights}"));
            refusal(&seed.url(), ErrorKind::Store, &node.port.to_string());
        }
        node.tell("ACL SETUSER default +eval resetkeys ~tidegate:*");
        assert_eq!(connect(&seed.url()).unwrap().fault(), None);
        assert_eq!(node.keys(), [""; 0]);
    }
}
