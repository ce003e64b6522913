//! What managed services do that Redis does not, imitated on loopback.

use std::collections::BTreeSet;

use tidegate::Algorithm;
use tidegate_core::{Reply, Verb};

use crate::support::{Cluster, Jobs, Server, Words, at, imitate, left, limiter};

#[test]
fn no_script_is_run_without_keys() {
    let server = Server::start();
    let url = imitate(&server, || {
        |words: &Words, _: &mut _| {
            (words[0].starts_with(b"EVAL") && words[2] == b"0").then(|| b"-ERR no keys\r\n".into())
        }
    });
    assert_eq!(left(limiter("5/day", &(url + "timeout=20s")).check("k")), 4);
}

#[test]
fn shards_that_are_not_listed_are_found_out() {
    for primaries in [&[""][..], &["", "", ""]] {
        let cluster = Cluster::of(primaries, false);
        cluster.0.iter().for_each(|node| node.tell("ACL SETUSER default -cluster"));
        let jobs = Jobs::on(&cluster.url());
        let asks = ["a", "b", "c"].map(|key| jobs.ask(key, "2/day", Algorithm::Gcra, 1));
        let check = || jobs.run(jobs.job(Verb::Check, &asks.each_ref(), &["d"]), at(0));
        assert_eq!([(); 3].map(|()| check()).map(|it: Reply| it.spent), [true, true, false]);
        assert_eq!(jobs.remote.fault(), None);
    }
}

/// A proxy that routes a script by its first key says nothing of the others.
#[test]
fn a_url_can_say_that_there_are_shards() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url().replace("redis:", "redis+cluster:"));
    let asks = ["a", "b"].map(|key| jobs.ask(key, "2/day", Algorithm::Gcra, 1));
    assert!(jobs.run(jobs.job(Verb::Check, &asks.each_ref(), &[]), at(0)).spent);
    assert_eq!(server.script_calls(), 4);
}

#[test]
fn a_proxy_may_refuse_two_slots_in_any_words() {
    let server = Server::start();
    let url = imitate(&server, || {
        |words: &Words, _: &mut _| {
            let keys = words.iter().filter(|word| word.starts_with(b"tidegate:{"));
            let tags: BTreeSet<_> = keys.map(|key| &key[..42]).collect();
            (tags.len() > 1).then(|| b"-ERR one shard at a time\r\n".into())
        }
    });
    let jobs = Jobs::on(&(url + "timeout=20s"));
    let asks = ["a", "b"].map(|key| jobs.ask(key, "2/day", Algorithm::Gcra, 1));
    assert!(jobs.run(jobs.job(Verb::Check, &asks.each_ref(), &[]), at(0)).spent);
}
