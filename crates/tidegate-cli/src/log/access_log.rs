//! The common and combined log formats: `HOST IDENT USER [TIME] "REQUEST" …`.

use jiff::Timestamp;

use super::record::{Call, Client, Ending, Need, Record, Unreadable, Wants, status};
use super::time::Time;

/// Reads one line. Nothing after what is needed is read, so a line that was cut short still counts.
pub(super) fn parse(line: &str, need: &Need) -> Result<Record, Unreadable> {
    let (fields, time, rest) = split_at_time(line)?;
    let client = client(fields).unwrap_or_else(|| Err(Unreadable::Format(line.into())))?;
    let call = match need {
        Need::Client => None,
        Need::Call(wants) => Some(Box::new(call(fields, rest, wants)?)),
    };
    Ok(Record { time, client: Some(client), cost: 1, call })
}

/// Finds the time, and returns it between the text before and after it.
fn split_at_time(line: &str) -> Result<(&str, Time, &str), Unreadable> {
    // An address, a user name or a syslog tag may hold brackets too, but hardly more than these.
    const MAX_BRACKETS: usize = 8;

    let mut misspelt = None;
    for open in memchr::memchr_iter(b'[', line.as_bytes()).take(MAX_BRACKETS) {
        let Some((stamp, rest)) = line[open + 1..].split_once(']') else {
            break;
        };
        if let Some(timestamp) = timestamp(stamp) {
            let time = Time::from_timestamp(timestamp);
            let time = time.ok_or_else(|| Unreadable::TimeRange(stamp.into()))?;
            return Ok((&line[..open], time, rest));
        }
        if open > 0 && stamp.contains(':') {
            misspelt.get_or_insert(stamp);
        }
    }
    Err(match misspelt {
        Some(stamp) => Unreadable::Stamp(stamp.into()),
        None => Unreadable::Format(line.into()),
    })
}

fn timestamp(stamp: &str) -> Option<Timestamp> {
    Timestamp::strptime("%d/%b/%Y:%H:%M:%S%.f %z", stamp).or_else(|_| stamp.parse()).ok()
}

/// Picks the client from the fields before the time, if they are laid out in a known way.
fn client(fields: &str) -> Option<Result<Client, Unreadable>> {
    let fields = || fields.split_ascii_whitespace();
    let first = fields().next()?;
    let Some(third_last) = fields().nth_back(2) else {
        return Client::address(first).map(Ok);
    };
    // With more than three fields, either something precedes the host (a virtual host, a syslog
    // header) or the user's name has spaces, and then an empty ident follows the first field.
    let host = if fields().nth(1) == Some("-") { first } else { third_last };
    Some(Client::host(host))
}

/// Reads the request that follows the time, and the user among the `fields` before it.
fn call(fields: &str, rest: &str, wants: &Wants) -> Result<Call, Unreadable> {
    let rest = rest.trim_start();
    let mut words = rest.strip_prefix('"').unwrap_or("").split_ascii_whitespace();
    let (Some(method), Some(target)) = (words.next().filter(|it| !it.ends_with('"')), words.next())
    else {
        return Err(Unreadable::Request(rest.into()));
    };
    // Servers log an odd byte as `\xNN`.
    let target = target.strip_suffix('"').unwrap_or(target).replace("\\x", "%");
    let fields: Vec<_> = fields.split_ascii_whitespace().collect();
    let user = match fields.as_slice() {
        [_, "-", name @ ..] => name.join(" "),
        [_, _, .., name] => (*name).into(),
        _ => String::new(),
    };
    let user = (!matches!(&*user, "" | "-" | "\"\"")).then(|| ("user".into(), user));
    let ending = || Box::new(Ending { status: status_after_request(rest), ..Ending::default() });
    let mut call = Call {
        method: method.into(),
        target,
        attributes: user.into_iter().collect(),
        headers: Vec::new(),
        ending: wants.status.then(ending),
    };
    if wants.host
        && let Some(host) = virtual_host(&fields)
    {
        call.set_host(host);
    }
    Ok(call)
}

/// The field before the client's, unless that is the tag which ends a syslog header.
fn virtual_host<'a>(fields: &[&'a str]) -> Option<&'a str> {
    match *fields {
        [_, "-", ..] => None,
        [.., host, _, _, _] => Some(host).filter(|host| !host.ends_with(':')),
        _ => None,
    }
}

/// `rest` starts with the request, in quotes. Apache puts a backslash before a quote within it.
fn status_after_request(rest: &str) -> Option<u16> {
    let mut bytes = rest.bytes().enumerate().skip(1);
    loop {
        match bytes.next()? {
            (_, b'\\') => _ = bytes.next(),
            (end, b'"') => return status(rest[end + 1..].split_ascii_whitespace().next()?),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STAMP: &str = "[15/Jan/2027:08:00:00 +0000]";

    fn parse(line: &str) -> Result<Record, Unreadable> {
        super::parse(line, &Need::Client)
    }

    #[test]
    fn reads_the_call_for_a_policy() {
        let call = |line: &str| {
            super::parse(&line.replace('@', STAMP), &Need::Call(Wants::default()))
                .map(|it| it.call.unwrap())
        };
        for (line, target, user) in [
            (r#"192.0.2.1 - - @ "PUT /a?b HTTP/1.1" 200 5"#, "/a?b", None),
            (
                r#"192.0.2.1 - Ada Lovelace @ "PUT /caf\xC3\xA9" 200"#,
                "/caf%C3%A9",
                Some("Ada Lovelace"),
            ),
            (r#"www.example.com:443 192.0.2.1 - ada @ "PUT /cut-sh"#, "/cut-sh", Some("ada")),
        ] {
            let call = call(line).unwrap();
            let found = call.attributes.first().map(|pair| pair.1.as_str());
            assert_eq!((&*call.method, &*call.target, found), ("PUT", target, user));
        }
        for rest in ["", r#""-" 400 0"#, r#""" 400 0"#] {
            assert_eq!(
                call(&format!("192.0.2.1 - - @ {rest}")),
                Err(Unreadable::Request(rest.into()))
            );
        }
    }

    #[test]
    fn reads_the_status_and_the_host_for_a_policy_that_wants_them() {
        let need = Need::Call(Wants { status: true, host: true, ..Wants::default() });
        for (line, status, host) in [
            (r#"192.0.2.1 - - @ "GET / HTTP/1.1" 401 200"#, Some(401), None),
            (r#"192.0.2.1 - Ada King Lovelace @ "GET /\" 200 \\" 403 5"#, Some(403), None),
            (r#"a.example:443 192.0.2.1 - - @ "GET /" - 200"#, None, Some("a.example:443")),
            (r#"a.example 192.0.2.1 - - @ "GET http://b.example/" 000"#, None, None),
            (r#"Jan 15 08:00:00 web1 nginx[71]: 192.0.2.1 - - @ "GET /" 20"#, None, None),
            (r#"Jan 15 web1 nginx: a.example 192.0.2.1 - - @ "GET /cut"#, None, Some("a.example")),
        ] {
            let call = super::parse(&line.replace('@', STAMP), &need).unwrap().call.unwrap();
            let found = call.headers.first().map(|pair| pair.1.as_str());
            assert_eq!((call.ending.unwrap().status, found), (status, host), "{line}");
        }
    }

    #[test]
    fn reads_the_client_and_time_of_each_layout() {
        for line in [
            r#"192.0.2.1 - - @ "GET / HTTP/1.1" 200 5"#,
            r#"192.0.2.1 - ada @ "GET /?a[]=1 HTTP/2.0" 200 5 "-" "curl/8 [en]""#,
            "192.0.2.1 - - @",
            "192.0.2.1\t-\t-\t@ \"GET /cut-sh",
            "192.0.2.1 - @",
            "192.0.2.1 - Ada [admin] Lovelace @",
            "192.0.2.1 - 198.51.100.1 - - @",
            "[::ffff:192.0.2.1]:5000 - - @",
            "www.example.com:443 192.0.2.1 - - @",
            "Jan 15 08:00:00 web1 nginx[71]: 192.0.2.1 - - @",
            "192.0.2.1 - - [15/JAN/2027:13:30:00 +0530]",
            "192.0.2.1 - - [2027-01-15T00:00:00-08:00]",
        ] {
            let expected = Record {
                time: Time::from_nanos(1_800_000_000_000_000_000).unwrap(),
                client: Some(Client::Address([192, 0, 2, 1].into())),
                cost: 1,
                call: None,
            };
            assert_eq!(parse(&line.replace('@', STAMP)), Ok(expected), "{line}");
        }
    }

    #[test]
    fn keeps_fractions_of_a_second() {
        let record = parse("a.example - - [15/Jan/2027:08:00:00.250 +0000]").unwrap();
        assert_eq!(record.time.nanos(), 1_800_000_000_250_000_000);
    }

    #[test]
    fn names_the_part_that_it_cannot_read() {
        for stamp in ["31/Feb/2027:08:00:00 +0000", "15/Jan/2027:08:00:00"] {
            let line = format!("192.0.2.1 - - [{stamp}]");
            assert_eq!(parse(&line), Err(Unreadable::Stamp(stamp.into())));
        }
        let early = "31/Dec/1969:23:59:59 +0000";
        let line = format!("192.0.2.1 - - [{early}]");
        assert_eq!(parse(&line), Err(Unreadable::TimeRange(early.into())));

        let line = format!("192.0.2 - - {STAMP}");
        assert_eq!(parse(&line), Err(Unreadable::Host("192.0.2".into())));

        for line in ["hello", "192.0.2.1 - - [15/Jan/2027:08:0", STAMP] {
            assert_eq!(parse(line), Err(Unreadable::Format(line.into())));
        }
    }
}
