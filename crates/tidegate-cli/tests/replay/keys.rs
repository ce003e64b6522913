//! `replay --policy` finds keys in the path, the query, the host and the attributes.

use serde_json::{Value, json};

use crate::{Run, one_rule, replay_policy};

fn replay(terms: &str, options: &str, log: &str) -> Run {
    replay_policy(&one_rule(&format!("limit = '1/hour'\n{terms}")), options, log)
}

fn requests_for(paths: &[&str]) -> String {
    paths.iter().map(|path| format!("{}\n", json!({"time": 1, "path": path}))).collect()
}

fn outcomes(terms: &str, paths: &[&str]) -> Value {
    replay(terms, "--each", &requests_for(paths)).each("outcome")
}

#[test]
fn a_parameter_of_the_path_is_a_key() {
    let terms = "paths = '/teams/{team}/invite'\nkey = 'team'";
    let log = requests_for(&["/teams/a/invite", "/teams/b/invite", "/teams/%61/invite"]);
    let run = replay(terms, "--each", &log);
    assert_eq!(run.each("key"), json!(["team a", "team b", "team a"]));
    assert_eq!((run.each("allowed"), &*run.stderr), (json!([true, true, false]), ""));
    assert!(replay(terms, "--max-keys 10", &log).stdout.contains("  1  team a\n"));
}

#[test]
fn a_parameter_can_take_the_rest_of_the_path() {
    let found = outcomes("paths = '/docs/{rest:path}'\nkey = []", &["/docs/a", "/docs/a/b", "/a"]);
    assert_eq!(found, json!(["allowed", "denied", "unlimited"]));
}

#[test]
fn case_and_suffix_count_only_where_the_policy_says_so() {
    let (terms, paths) = ("paths = '/signup'\nkey = []", ["/signup", "/SignUp", "/signup.xml"]);
    assert_eq!(outcomes(terms, &paths), json!(["allowed", "unlimited", "unlimited"]));
    let terms = format!("{terms}\n[routing]\nignore_case = true\nformat_suffix = true");
    assert_eq!(outcomes(&terms, &paths), json!(["allowed", "denied", "denied"]));
}

#[test]
fn the_query_and_the_host_reach_the_gate() {
    let log = r#"A.example:443 192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] "GET /?k=1 HTTP/1.1" 200 5
        a.example 192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] "GET http://b.example/?k=2" 200 5
        {"time": 1800000000, "host": "c.example", "path": "/", "query": "x&k=3"}
        {"time": 1800000000, "host": "web1", "headers": {"Host": "d.example"}, "query": "?k=4"}
        {"time": 1800000000, "host": "e.example", "path": "/?k=5", "query": "k=5"}"#;
    let run = replay("key = ['host', 'token']\n[attributes]\ntoken.query = 'k'", "--each", log);
    let keys = ('a'..='e').zip(1..).map(|(host, k)| format!("host {host}.example, token {k}"));
    assert_eq!((run.each("key"), &*run.stderr), (keys.collect(), ""));
}

#[test]
fn built_in_names_are_not_passed_as_attributes() {
    let log = r#"{"time": 1, "ip": "192.0.2.1", "method": "GET", "path": "/a"}
        {"time": 1, "ip": "192.0.2.1", "attrs": {"ip": "192.0.2.2", "path": "/b", "user": "ada"}}
        {"time": 1, "ip": "192.0.2.1", "attrs": {"ip": "hidden", "method": "sso"}}"#;
    let run =
        replay("key = ['ip', 'user']\nfallback = 'ip'\n[attributes]\nuser = {}", "--each", log);
    assert_eq!(run.each("key"), json!(["ip 192.0.2.1", "ip 192.0.2.1, user ada", "ip 192.0.2.1"]));
    assert!(run.stderr.contains("was left out of the `attrs` of 2 lines"), "{run:?}");
}

#[test]
fn an_attribute_that_is_false_is_missing() {
    let log = r#"{"time": 1, "attrs": {"key": true}}
        {"time": 1, "attrs": {"key": "false"}}
        {"time": 1, "attrs": {"key": false}}
        {"time": 1, "key": false}"#;
    let shared = "(the shared quota of r)";
    let keys = replay("key = 'key'", "--each", log).each("key");
    assert_eq!(keys, json!(["key true", "key false", shared, shared]));
}
