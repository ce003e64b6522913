//! The fields of a JSON line that are read only if the policy [wants](Wants) them.
//!
//! Loggers put all sorts under names such as `status` and `query`, which must spoil no other replay.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::value::RawValue;

use super::decimal;
use super::json_lines::{string, syntax, text};
use super::record::{Call, Ending, Unreadable, Wants, status};

/// The fields that give a duration, with the decimal places from their unit to a nanosecond. The first wins.
const DURATIONS: [(&str, i16); 4] =
    [("duration_ns", 0), ("duration_ms", 6), ("duration", 9), ("request_time", 9)];

pub(super) fn add(line: &str, wants: &Wants, call: &mut Call) -> Result<(), Unreadable> {
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(line).map_err(syntax)?;
    // nginx logs a variable that has no value as "-" or "".
    let has_value =
        |value: &&RawValue| !matches!(value.get(), "null" | "false" | r#""""# | r#""-""#);
    let field = |name: &str| fields.get(name).copied().filter(has_value);

    if let Some(host) = field("host").filter(|_| wants.host) {
        call.set_host(&string("host", host)?);
    }
    if let Some(query) = field("query").filter(|_| wants.query && !call.target.contains('?')) {
        let query = string("query", query)?;
        call.target.extend(["?", query.strip_prefix('?').unwrap_or(&query)]);
    }
    if !wants.endings() {
        return Ok(());
    }

    let mut ending = Ending::default();
    if let Some(text) = field("status").filter(|_| wants.status).map(text) {
        // Servers log 0 for a request that had no response.
        if text.trim().parse() != Ok(0_u16) {
            let unreadable = || Unreadable::Status((*text).into());
            ending.status = Some(status(text.trim()).ok_or_else(unreadable)?);
        }
    }
    let logged = DURATIONS.iter().find_map(|&(name, places)| Some((name, places, field(name)?)));
    if let Some((name, places, value)) = logged {
        let unreadable = || Unreadable::Duration(name, value.get().into());
        ending.duration = Some(Duration::from_nanos(amount(value, places).ok_or_else(unreadable)?));
    }
    for (name, value) in wants.costs.iter().filter_map(|name| Some((name, field(name)?))) {
        let unreadable = || Unreadable::Units(name.clone(), value.get().into());
        ending.costs.push((name.clone(), amount(value, 0).ok_or_else(unreadable)?.to_string()));
    }
    call.ending = Some(Box::new(ending));
    Ok(())
}

/// A number that is not negative, times ten to the power of `places`, and rounded up.
fn amount(value: &RawValue, places: i16) -> Option<u64> {
    let text = text(value);
    let amount = decimal::parse(text.trim(), places).filter(|_| !text.trim().starts_with('-'))?;
    Some(u64::try_from(amount.value).unwrap_or(u64::MAX).saturating_add((!amount.whole).into()))
}
