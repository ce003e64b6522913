//! Each format that is known, alone and inside each wrapper. The samples are in `formats.txt`.

use serde_json::{Value, json};

use crate::{Folder, Run, one_rule, replay, replay_policy};

const TIME_NS: u64 = 1_800_000_000_000_000_000;
const LINE: &str = r#"192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] "GET /a b HTTP/1.1" 200 5"#;

type Wrap = Box<dyn Fn(&str) -> String>;

struct Sample {
    name: &'static str,
    lacks: &'static str,
    text: &'static str,
}

impl Sample {
    fn log(&self, ip: &str) -> String {
        let socket = std::net::SocketAddr::new(ip.parse().unwrap(), 5123).to_string();
        let text = self.text.replace("{ip}", ip).replace("{ip:port}", &socket);
        text.replace("{tab}", "\t").replace("{esc}", "\x1b")
    }
}

fn samples() -> Vec<Sample> {
    let sample = |section: &'static str| {
        let (heading, text) = section.split_once('\n').unwrap();
        let (name, lacks) = heading.split_once(':').unwrap();
        Sample { name, lacks, text }
    };
    include_str!("formats.txt").split("\n== ").skip(1).map(sample).collect()
}

#[test]
fn each_format_gives_its_name_and_the_whole_request() {
    let terms =
        "key = ['ip', 'method', 'path']\nlimit = '1/day'\ncount_if_status = 401\nin_flight = 1";
    for sample in samples() {
        let log = sample.log("192.0.2.1");
        let call =
            if sample.lacks.contains("request") { "GET, path /" } else { "POST, path /orders" };
        let each = replay_policy(&one_rule(terms), "--max-keys 9 --each", &log).json();
        assert_eq!(each["key"], format!("ip 192.0.2.1, method {call}"), "{log}");

        let totals = replay_policy(&one_rule(terms), "--max-keys 9 --json", &log).json();
        assert_eq!(totals["formats"][0]["name"], sample.name, "{log}");
        for field in ["status", "duration"] {
            let is_lacking = totals["not_tried"].to_string().contains(&format!("\"{field}\""));
            assert_eq!(is_lacking, sample.lacks.contains(field), "{field} of {log}");
        }
    }
}

#[test]
fn each_duration_is_read_in_its_own_unit() {
    let probes = r#"{"time": 1800000001.499, "path": "/"}
        {"time": 1800000001.5, "path": "/"}"#;
    let policy = one_rule("key = []\nin_flight = 1");
    for sample in samples().iter().filter(|sample| !sample.lacks.contains("duration")) {
        let log = sample.log("192.0.2.1");
        let folder = Folder::with(&[("p", &*policy), ("log", &log), ("probes", probes)]);
        let run = folder.replay("--policy p --max-keys 9 --each log probes");
        assert_eq!(run.each("allowed"), json!([true, false, true]), "{log}");
    }
}

fn docker(piece: &str) -> String {
    json!({"log": piece, "stream": "stdout", "time": "2027-01-15T08:00:09.5Z"}).to_string()
}

fn journal(message: impl Into<Value>) -> Value {
    json!({"__REALTIME_TIMESTAMP": "1800000009500000", "_PID": "7", "MESSAGE": message.into()})
}

fn halves(line: &str) -> (&str, &str) {
    line.split_at(line.find(' ').map_or(line.len() / 2, |space| space + 1))
}

#[test]
fn each_format_is_read_inside_each_wrapper() {
    let prefixes = [
        "",
        "2027-01-15T08:00:09.5Z stdout F ",
        "2027-01-15T08:00:09.500000000Z ",
        "shop-web-1  | ",
        "\x1b[36mweb_1  |\x1b[0m 2027-01-15T08:00:09.5Z ",
        "[pod/web-5d/nginx] ",
        "Jan  5 08:00:09 203.0.113.9 nginx: ",
        "<190>Jan 15 08:00:09 haproxy[7]: ",
        "Jan 15 08:00:09.500000 web1 nginx[7]: web1 nginx: ",
        "2027-01-15T09:00:09+0100 web1 shop/web:1.2[7]: ",
        "Fri 2027-01-15 09:00:09 CET web1 nginx[7]: ",
        "1800000009.500000 web1 nginx[7]: ",
        "[   12.500000] web1 nginx[7]: ",
        "<190>1 2027-01-15T08:00:09.5Z web1 nginx 7 - - \u{feff}",
        r#"212 <190>1 - web1 nginx - ID7 [a@1 b="\"] c"][d] "#,
    ];
    let envelopes: [fn(&str) -> String; 7] = [
        |line| docker(&format!("{line}\n")),
        |line| {
            format!("{}\n{}", docker(halves(line).0), docker(&format!("{}\r\n", halves(line).1)))
        },
        |line| {
            let ((front, back), time) = (halves(line), "2027-01-15T08:00:09Z");
            format!("{time} stdout P {front}\n{time} stderr F \n{time} stdout F {back}")
        },
        |line| journal(line).to_string(),
        |line| journal(line.as_bytes()).to_string(),
        |line| {
            let mut front = journal(halves(line).0);
            front["CONTAINER_PARTIAL_MESSAGE"] = "true".into();
            format!("{front}\n{}", journal(halves(line).1))
        },
        |line| json!({"@timestamp": 1_800_000_009, "host": "web1", "message": line}).to_string(),
    ];
    let prefixed = prefixes.map(|it| Box::new(move |line: &str| format!("{it}{line}")) as _);
    let wrappers: Vec<Wrap> =
        prefixed.into_iter().chain(envelopes.map(|it| Box::new(it) as _)).collect();

    let samples = samples();
    let names: Vec<_> = (0..samples.len()).map(|index| index.to_string()).collect();
    for (ip, key) in [("192.0.2.1", "192.0.2.1"), ("2001:db8::7:8", "2001:db8::7:8")] {
        for wrap in &wrappers {
            let wrapped = |it: &Sample| it.log(ip).lines().map(|line| wrap(line) + "\n").collect();
            let files: Vec<(&str, String)> =
                names.iter().map(String::as_str).zip(samples.iter().map(wrapped)).collect();
            let args = format!("--limit 99/s --ipv6-prefix 128 --each {}", names.join(" "));
            let run = Folder::with(&files).replay(&args);
            let context = format!("{}\n{}", wrap("LINE"), run.stderr);
            assert!(!run.stderr.contains("skipped"), "{context}");
            assert_eq!(run.each("key"), json!(vec![key; files.len()]), "{context}");
            assert_eq!(run.each("time_ns"), json!(vec![TIME_NS; files.len()]), "{context}");
        }
    }
}

#[test]
fn a_line_with_no_time_takes_its_wrappers_if_that_has_a_year() {
    let line = r#"INFO:     192.0.2.1:5123 - "GET / HTTP/1.1" 200 OK"#;
    for log in [docker(&format!("{line}\n")), journal(line).to_string()] {
        assert_eq!(replay("--limit 1/s --each", log).json()["time_ns"], TIME_NS + 9_500_000_000);
    }
    let run = replay("--limit 1/s", format!("Jan 15 08:00:00 web1 app[7]: {line}"));
    run.assert_fails(1, "no `time`, `timestamp` or other date with a year");
}

#[test]
fn pieces_that_never_end_are_read_as_they_are() {
    let run = replay("--limit 1/s --each", [docker(LINE), docker(LINE)].join("\n"));
    assert_eq!(run.each("line"), json!([1, 2]));
}

#[test]
fn a_line_that_syslog_says_was_repeated_counts_each_time() {
    let log =
        |times| format!("Jan 15 08:00:00 web1 nginx: message repeated {times} times: [ {LINE}]\n");
    assert_eq!(replay("--limit 2/s --each", log(3)).each("allowed"), json!([true, true, false]));
    replay("--limit 2/s", log(10_001)).assert_fails(1, "10001 times, and the most is 10000");
}

#[test]
fn an_error_that_is_logged_beside_a_request_is_not_another() {
    let caddy =
        |logger| json!({"ts": 1_800_000_000, "logger": logger, "request": {"remote_ip": "::1"}});
    let haproxy = "192.0.2.1:5123 [15/Jan/2027:08:00:00.000] web/1: SSL handshake failure";
    let log = format!("{}\n{}\n{haproxy}", caddy("http.log.error"), caddy("http.log.access"));
    assert_eq!(replay("--limit 1/s --each", log).each("line"), json!([2]));
}

#[test]
fn json_may_be_an_array_or_spread_over_lines() {
    let object = |key| json!({"time": 1, "key": key, "note": {"a": ["}"]}});
    let objects = [object("a\\"), object("b\"},")];
    let pretty = objects.each_ref().map(|it| format!("{it:#}\n")).concat();
    let array = json!(objects);
    for (log, lines) in
        [(pretty, [1, 10]), (format!("{array:#}"), [2, 11]), (array.to_string(), [1, 2])]
    {
        let run = replay("--limit 1/s --each", log);
        assert_eq!((run.each("key"), run.each("line")), (json!(["a\\", "b\"},"]), json!(lines)));
    }
}

#[test]
fn csv_may_be_as_a_spreadsheet_saves_it() {
    let log = "sep=;\nWeekly export\n\"key\" ; time ;note;;\n;;;;\n\
        a;1;\"two\n\nlines\";;\n\"b;\"\"c\";2\nkey;time;note;;\nd;3;\"open\ne;4;x\nf;5;too;many;by;far\ng;6;\n";
    let run = replay("--limit 1/s --each", log);
    assert_eq!(run.each("key"), json!(["a", "e", "g"]));
    for warning in
        ["log:2: `Weekly", "log:10: the row ends inside quotes", "log:12: the row has 6 columns"]
    {
        assert!(run.stderr.contains(warning), "{}", run.stderr);
    }
}

#[test]
fn a_date_that_can_be_read_two_ways_is_refused() {
    replay("--limit 1/s", "timestamp,ip\n01/02/2027 08:00:00,192.0.2.1")
        .assert_fails(1, "on line 2, `timestamp` is `01/02/2027 08:00:00`; write");
}

fn with_format(format: &str, options: &str, log: &str) -> Run {
    let folder = Folder::with(&[("log", log)]);
    Run::of(folder.command(&format!("--limit 1/s {options} log")).args(["--format", format]))
}

#[test]
fn any_other_text_is_read_by_its_nginx_format() {
    let format = "$host | $msec | $http_x_api_key | $remote_addr | $request_method $request_uri";
    let line = "shop.example | 1800000000.250 | k 1 | 192.0.2.1 | GET /a";
    replay("--limit 1/s", line)
        .assert_fails(1, "with --format, or name its JSON or CSV fields with --field");

    for log in
        [line.into(), docker(&format!("{line}\n")), format!("Jan 15 08:00:00 web1 nginx: {line}")]
    {
        let each = with_format(format, "--each", &log).json();
        assert_eq!(
            (&each["key"], &each["time_ns"]),
            (&json!("192.0.2.1"), &json!(TIME_NS + 250_000_000))
        );
    }
    assert_eq!(with_format(format, "--each --field key=http_x_api_key", line).json()["key"], "k 1");
    with_format(format, "--each", LINE).assert_fails(1, "does not match --format");
    with_format("%h %t", "--each", LINE).assert_fails(2, "write nginx's variables");
    with_format("$remote_addr$status", "--each", LINE).assert_fails(2, "where $remote_addr ends");
}

#[test]
fn any_other_fields_are_named_with_an_option() {
    let fields = "--field time=at --field ip=who.net --field path=what --field attrs.plan=tier";
    let policy = one_rule("key = ['ip', 'path', 'plan']\nlimit = '1/s'\n[attributes]\nplan = {}");
    for log in [
        r#"{"at": 1800000000, "who": {"net": "192.0.2.1"}, "ip": "10.1.0.4", "what": "/a", "tier": 2}"#,
        "tier,what,who.net,at\n2,/a,192.0.2.1,2027-01-15T08:00:00Z",
    ] {
        replay("--limit 1/s", log).assert_fails(1, "--field");
        let each = replay_policy(&policy, &format!("--each {fields}"), log).json();
        assert_eq!(each["key"], "ip 192.0.2.1, path /a, plan 2");
        replay(&format!("--limit 1/s {fields} --field key=woh"), log)
            .assert_fails(1, "--field names `woh`, but no request has");
        replay("--limit 1/s --field time=ta --field ip=who.net", log)
            .assert_fails(1, "the line has no `ta`, which --field names");
    }
    replay("--limit 1/s --field who=ip", LINE).assert_fails(2, "the roles are time, ");
}

#[test]
fn a_field_of_a_known_format_can_be_chosen_too() {
    let samples = samples();
    let balancer = samples.iter().find(|it| it.name == "AWS Application Load Balancer").unwrap();
    let run = replay("--limit 1/s --each --field time=request_creation_time", balancer.log("::1"));
    assert_eq!(run.json()["time_ns"], TIME_NS - 1_500_000_000);

    let log = LINE.replace("- -", "- ada") + "\n" + LINE;
    let run = replay("--limit 1/s --each --field key=remote_user", log);
    assert_eq!(run.each("key"), json!(["ada", "192.0.2.1"]));
}

#[test]
fn the_report_says_which_format_and_which_fields() {
    let log = docker("{\"ts\": \"2027/01/15 08:00:00\", \"request\": {\"remote_ip\": \"::1\"}}\n");
    let expected = json!([{
        "name": "Caddy JSON", "wrappers": ["Docker"], "requests": 1, "assumes_utc": true,
        "fields": {"time": ["ts"], "ip": ["request.remote_ip"]},
    }]);
    assert_eq!(replay("--limit 1/s --json", &log).json()["formats"], expected);
    let report = replay("--limit 1/s", &log).stdout;
    let section = "Read as\n  Caddy JSON, in Docker: 1 request, with no time zone and so taken for UTC\n    \
        time=ts  ip=request.remote_ip\n";
    assert!(report.ends_with(section), "{report}");
}
