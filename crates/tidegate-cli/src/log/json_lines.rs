//! JSON Lines: one object a request.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::record::{Call, Client, Need, Record, Unreadable, Wants};
use super::time::Time;
use super::{decimal, json_extras};

/// The fields as written, so that numbers keep every digit. A `null` counts as absent.
#[derive(Deserialize)]
struct Fields<'a> {
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    time_ns: Option<&'a RawValue>,
    key: Option<&'a RawValue>,
    ip: Option<&'a RawValue>,
    cost: Option<&'a RawValue>,
    method: Option<&'a RawValue>,
    path: Option<&'a RawValue>,
    attrs: Option<&'a RawValue>,
    headers: Option<&'a RawValue>,
}

pub(super) fn parse(line: &str, need: &Need) -> Result<Record, Unreadable> {
    let fields: Fields<'_> = serde_json::from_str(line).map_err(syntax)?;
    let time = match (fields.time_ns, fields.time) {
        (Some(nanos), _) => time_ns(&text(nanos))?,
        (None, Some(seconds)) => time(&text(seconds))?,
        (None, None) => return Err(Unreadable::NoTime),
    };
    let host = |ip| Client::host(text(ip).trim());
    let (client, call) = match (need, fields.key, fields.ip) {
        (Need::Client, Some(name), _) => (Some(key(name)?), None),
        (Need::Client, None, Some(ip)) => (Some(host(ip)?), None),
        (Need::Client, None, None) => return Err(Unreadable::NoKey),
        (Need::Call(wants), _, ip) => {
            let ip = ip.filter(|ip| !matches!(text(ip).trim(), "" | "-"));
            let (client, mut call) = (ip.map(host).transpose()?, Box::new(call(&fields)?));
            if *wants != Wants::default() {
                json_extras::add(line, wants, &mut call)?;
            }
            (client, Some(call))
        }
    };
    let cost = fields.cost.map_or(Ok(1), |units| cost(&text(units)))?;
    Ok(Record { time, client, cost, call })
}

fn call(fields: &Fields<'_>) -> Result<Call, Unreadable> {
    let mut attributes = pairs("attrs", fields.attrs)?;
    if let Some(key) = fields
        .key
        .filter(|key| key.get() != "false" && attributes.iter().all(|pair| pair.0 != "key"))
    {
        attributes.push(("key".into(), text(key).into_owned()));
    }
    Ok(Call {
        method: fields.method.map_or(Ok("GET".into()), |it| string("method", it))?.into(),
        target: fields.path.map_or(Ok("/".into()), |it| string("path", it))?.into(),
        attributes,
        headers: pairs("headers", fields.headers)?,
        ending: None,
    })
}

/// The content of the field `name`, which has to be a string.
pub(super) fn string<'a>(
    name: &'static str,
    value: &'a RawValue,
) -> Result<Cow<'a, str>, Unreadable> {
    match value.get() {
        json if json.starts_with('"') => Ok(text(value)),
        json => Err(Unreadable::NotText(name, json.into())),
    }
}

/// The members of an object, but for those that are `null` or `false`.
fn pairs(
    name: &'static str,
    object: Option<&RawValue>,
) -> Result<Vec<(String, String)>, Unreadable> {
    let Some(json) = object.map(RawValue::get) else { return Ok(Vec::new()) };
    let is_flat = |value: &&RawValue| !value.get().starts_with(['{', '[']);
    let members = serde_json::from_str::<BTreeMap<String, Option<&RawValue>>>(json).ok();
    let members = members.filter(|members| members.values().flatten().all(is_flat));
    let members = members.ok_or_else(|| Unreadable::NotPairs(name, json.into()))?.into_iter();
    let members = members.map(|(name, value)| (name, value.filter(|it| it.get() != "false")));
    Ok(members.filter_map(|(name, value)| Some((name, text(value?).into_owned()))).collect())
}

/// The content of a string, or any other value as written. Loggers often quote their numbers.
pub(super) fn text(value: &RawValue) -> Cow<'_, str> {
    let json = value.get();
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => json.into(),
        Some(content) if !content.contains('\\') => content.into(),
        // Half a surrogate pair has no UTF-8 form, and stays escaped.
        Some(content) => serde_json::from_str(json).map_or(content.into(), Cow::Owned),
    }
}

fn time(text: &str) -> Result<Time, Unreadable> {
    let time = match decimal::parse(text.trim(), 9) {
        Some(nanos) if nanos.value > i64::MAX.into() => {
            return Err(Unreadable::TimeUnit(text.into()));
        }
        Some(nanos) => Time::from_nanos(nanos.value),
        None => match text.trim().parse() {
            Ok(timestamp) => Time::from_timestamp(timestamp),
            Err(_) => return Err(Unreadable::Time(text.into())),
        },
    };
    time.ok_or_else(|| Unreadable::TimeRange(text.into()))
}

fn time_ns(text: &str) -> Result<Time, Unreadable> {
    let nanos = decimal::parse(text.trim(), 0).ok_or_else(|| Unreadable::TimeNs(text.into()))?;
    Time::from_nanos(nanos.value).ok_or_else(|| Unreadable::TimeRange(text.into()))
}

fn key(value: &RawValue) -> Result<Client, Unreadable> {
    if value.get().starts_with(['{', '[', 't', 'f']) {
        return Err(Unreadable::Key(value.get().into()));
    }
    Client::name(text(value).into_owned())
}

fn cost(text: &str) -> Result<u64, Unreadable> {
    decimal::parse(text.trim(), 0)
        .filter(|cost| cost.whole)
        .and_then(|cost| cost.value.try_into().ok())
        .ok_or_else(|| Unreadable::Cost(text.into()))
}

pub(super) fn syntax(error: serde_json::Error) -> Unreadable {
    // The parser saw a single line, so the position that ends its message always says line 1.
    let mut message = error.to_string();
    message.truncate(message.rfind(" at line ").unwrap_or(message.len()));
    Unreadable::Json { column: error.column(), message }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Record, Unreadable> {
        super::parse(line, &Need::Client)
    }

    #[test]
    fn every_form_of_time_is_exact() {
        for field in [
            r#""time": 1800000000.000000001"#,
            r#""time": "1800000000.000000001""#,
            r#""time": "2027-01-15T08:00:00.000000001Z""#,
            r#""time": "2027-01-15 09:00:00.000000001+01:00""#,
            r#""time_ns": 1800000000000000001"#,
            r#""time": 1800000000, "time_ns": "1800000000000000001""#,
        ] {
            let record = parse(&format!(r#"{{{field}, "key": "a"}}"#)).unwrap();
            assert_eq!(record.time.nanos(), 1_800_000_000_000_000_001, "{field}");
        }
    }

    #[test]
    fn reads_key_or_address_and_cost() {
        let name = |name: &str| Client::Name(name.into());
        let address = Client::Address([192, 0, 2, 1].into());
        for (fields, client, cost) in [
            (r#""key": "Zo\u00eb", "attrs": {"key": 1}"#, name("Zoë"), 1),
            (r#""key": "\ud83d", "cost": null"#, name(r"\ud83d"), 1),
            (r#""key": 42, "cost": 2.0"#, name("42"), 2),
            (r#""key": "a", "ip": "192.0.2.1", "cost": "0""#, name("a"), 0),
            (r#""key": "", "cost": 18446744073709551615"#, name(""), u64::MAX),
            (r#""key": null, "ip": "::ffff:192.0.2.1""#, address, 1),
        ] {
            let record = parse(&format!(r#"{{"time": 1, {fields}}}"#)).unwrap();
            assert_eq!((record.client, record.cost), (Some(client), cost), "{fields}");
        }
    }

    #[test]
    fn says_what_is_wrong() {
        let long_key = format!(r#"{{"time": 1, "key": "{}"}}"#, "k".repeat(4097));
        for (line, start) in [
            (r#"{"key": "a"}"#, "the object has no `time` or `time_ns`"),
            (r#"{"time": 1}"#, "the object has no `key` or `ip`"),
            (r#"{"time": "2027-01-15T08:00"}"#, "`time` is `2027-01-15T08:00`; write"),
            (r#"{"time": 1800000000000}"#, "`time` is `1800000000000`, which as Unix"),
            (r#"{"time": -1}"#, "`-1` is not a time between 1970 and 2262"),
            (r#"{"time_ns": "soon"}"#, "`time_ns` is `soon`; write"),
            (r#"{"time": 1, "key": [1]}"#, "`key` is `[1]`; write"),
            (r#"{"time": 1, "key": 1, "cost": 1.5}"#, "`cost` is `1.5`; write"),
            (r#"{"time": 1, "key": 1, "cost": -1}"#, "`cost` is `-1`; write"),
            (r#"{"time": 1"#, "bad JSON at column 10: EOF while parsing an object;"),
            (&long_key, "the key is 4097 bytes long, and the most is 4096"),
        ] {
            let message = parse(line).unwrap_err().to_string();
            assert!(message.starts_with(start), "{line}: {message}");
        }
    }
}
