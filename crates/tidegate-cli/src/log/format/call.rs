//! The part of a line that only a policy needs: what was asked for, and how it ended.
//!
//! Loggers put all sorts under names such as `status` and `query`, so each is read only if the policy
//! [wants](Wants) it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::value::RawValue;

use super::decimal;
use super::fields::Fields;
use super::notes::Doubt;
use super::plan::{Basis, Column};
use super::role::Role;
use super::value::Value;
use crate::log::{Call, Ending, FORWARDED_FOR, Unreadable, Wants};
use crate::text::Excerpt;

/// The units that may follow a duration, with the decimal places from each to a nanosecond.
const UNITS: [(&str, i16); 7] =
    [("s", 9), ("ms", 6), ("msecs", 6), ("us", 3), ("µs", 3), ("micros", 3), ("ns", 0)];

impl<'a> Fields<'a, '_> {
    pub(super) fn call(
        &mut self,
        wants: &Wants,
        has_peer: bool,
        forwarded_for: Option<Box<str>>,
    ) -> Result<Call, Unreadable> {
        let (method, target) = self.request()?;
        let mut call = Call {
            method: method.unwrap_or("GET".into()),
            target: target.clone().unwrap_or("/".into()),
            attributes: self.attributes()?,
            headers: self.headers()?,
            ending: None,
        };
        if let Some(list) = forwarded_for {
            call.set_header(FORWARDED_FOR, &list);
        }

        if self.plan.has_foreign_fields {
            let has_caller = has_peer || !call.attributes.is_empty() || !call.headers.is_empty();
            match (has_caller, target.is_some()) {
                (false, false) if !self.plan.has_any(&[Role::Cost, Role::TrueCost]) => {
                    return Err(Unreadable::NotARequest);
                }
                (false, _) => self.findings.doubts(Doubt::NoClient),
                (true, false) => self.findings.doubts(Doubt::NoPath),
                (true, true) => {}
            }
        }
        // A whole URL names its own host.
        if wants.host
            && call.target.starts_with('/')
            && let Some(host) = self.string(Role::Host)?
        {
            call.set_header("host", &host);
        }
        if wants.query
            && !call.target.contains('?')
            && let Some(query) = self.string(Role::Query)?
        {
            call.target.extend(["?", query.strip_prefix('?').unwrap_or(&query)]);
        }
        if wants.endings() {
            let status = if wants.status { self.status()? } else { None };
            let (duration, costs) = (self.duration()?, self.true_costs()?);
            call.ending = Some(Box::new(Ending { status, duration, costs }));
        }
        Ok(call)
    }

    /// The first field of a kind that is a string.
    fn string(&mut self, kind: Role) -> Result<Option<Cow<'a, str>>, Unreadable> {
        for (column, value) in self.each(kind) {
            let is_exact =
                column.basis == Basis::Native && matches!(kind, Role::Method | Role::Path);
            if value.is_null() || (value.is_blank() && !is_exact) {
                continue;
            } else if value.is_string() {
                self.findings.uses(column);
                return Ok(Some(value.text()));
            } else if column.basis <= Basis::Native {
                return Err(Unreadable::NotText(name(column), value.written().into()));
            }
        }
        Ok(None)
    }

    /// The method and the target. A request line wins over a path, which the server may have rewritten.
    fn request(&mut self) -> Result<(Option<String>, Option<String>), Unreadable> {
        let method = self.string(Role::Method)?.map(Cow::into_owned);
        let is_given = self.plan.columns(Role::Path).iter().any(|it| it.basis <= Basis::Native);
        if is_given && let Some(path) = self.string(Role::Path)? {
            let method = method.or_else(|| Some(self.request_line()?.0));
            return Ok((method, Some(path.into_owned())));
        }
        if let Some((in_line, target)) = self.request_line() {
            return Ok((method.or(Some(in_line)), Some(target)));
        }
        let is_target = |it: &str| it.starts_with(['/', '*']) || it.contains("://");
        let mut paths = self.filled(Role::Path).chain(self.filled(Role::Request));
        if let Some((column, path)) = paths.find(|it| is_target(&it.1)) {
            self.findings.uses_as(Role::Path, column);
            return Ok((method, Some(unescape(&path))));
        }
        match self.each(Role::Request).chain(self.each(Role::Path)).find(|it| it.1.is_string()) {
            Some((_, value)) if !self.plan.is_native => {
                Err(Unreadable::Request((*value.text()).into()))
            }
            _ => Ok((method, None)),
        }
    }

    /// Reads `GET /events HTTP/1.1`, which may be cut short, or run on past its closing quote.
    fn request_line(&mut self) -> Option<(String, String)> {
        self.filled(Role::Request).find_map(|(column, line)| {
            let mut words = line.split_ascii_whitespace();
            let is_method = |it: &&str| *it != "-" && !it.ends_with('"') && !it.starts_with('/');
            let (method, target) = (words.next().filter(is_method)?, words.next()?);
            if self.plan.is_native && !target.contains('/') {
                return None;
            }
            self.findings.uses(column);
            Some((method.into(), unescape(target.strip_suffix('"').unwrap_or(target))))
        })
    }

    fn attributes(&mut self) -> Result<Vec<(String, String)>, Unreadable> {
        let mut pairs = self.object(Role::Attrs)?;
        let mapped = self.filled(Role::Attribute).map(|(column, text)| (&*column.of, column, text));
        let keys = self.each(Role::Key).filter_map(|(column, value)| match value {
            _ if column.basis != Basis::Native => Some(("key", column, value.filled()?)),
            _ if value.is_null() || value == Value::Json("false") => None,
            _ => Some(("key", column, value.text())),
        });
        // Apache logs an empty name as two quotes.
        let users = self.filled(Role::User).filter(|it| it.1 != "\"\"");
        for (name, column, text) in mapped.chain(keys).chain(users.map(|it| ("user", it.0, it.1))) {
            if pairs.iter().all(|pair| pair.0 != name) {
                self.findings.uses(column);
                pairs.push((name.into(), text.into_owned()));
            }
        }
        Ok(pairs)
    }

    fn headers(&mut self) -> Result<Vec<(String, String)>, Unreadable> {
        let mut pairs = self.object(Role::Headers)?;
        for (column, text) in self.filled(Role::Header) {
            if !pairs.iter().any(|pair| pair.0.eq_ignore_ascii_case(&column.of)) {
                self.findings.uses(column);
                pairs.push((column.of.clone(), text.into_owned()));
            }
        }
        Ok(pairs)
    }

    /// The members of an object, but for those that are `null` or `false`.
    fn object(&mut self, kind: Role) -> Result<Vec<(String, String)>, Unreadable> {
        let Some((column, value)) = self.each(kind).find(|it| !it.1.is_null()) else {
            return Ok(Vec::new());
        };
        self.findings.uses(column);
        let json = value.written();
        let is_flat = |value: &&RawValue| !value.get().starts_with(['{', '[']);
        let members = serde_json::from_str::<BTreeMap<String, Option<&RawValue>>>(json).ok();
        let members = members.filter(|members| members.values().flatten().all(is_flat));
        let members = members.ok_or_else(|| Unreadable::NotPairs(name(column), json.into()))?;
        let text = |value: &RawValue| Value::Json(value.get()).text().into_owned();
        let members = members.into_iter().filter_map(|(name, value)| {
            Some((name, text(value.filter(|it| it.get() != "false")?)))
        });
        Ok(members.collect())
    }

    fn status(&mut self) -> Result<Option<u16>, Unreadable> {
        for (column, value) in self.each(Role::Status).filter(|it| !it.1.is_blank()) {
            match value.text().trim().parse() {
                Ok(status @ 100..=999) => {
                    self.findings.uses(column);
                    return Ok(Some(status));
                }
                // Servers log 0 for a request that had no response.
                Ok(0) => {}
                _ if column.basis > Basis::Native => {}
                _ => return Err(Unreadable::Status((*value.text()).into())),
            }
        }
        Ok(None)
    }

    fn duration(&mut self) -> Result<Option<Duration>, Unreadable> {
        for (column, value) in self.each(Role::Duration).filter(|it| !it.1.is_blank()) {
            let text = value.text();
            let places = match column.role {
                Role::TimeTaken if !text.contains('.') => 6,
                Role::DurationMs => 6,
                Role::DurationUs => 3,
                Role::DurationNs => 0,
                _ => 9,
            };
            let nanos =
                match column.basis {
                    Basis::Native => Some(amount(&text, places).ok_or_else(|| {
                        Unreadable::Duration(name(column), value.written().into())
                    })?),
                    // HAProxy writes a plus before a time that is not final.
                    _ => amount(text.trim_start_matches('+'), places).or_else(|| with_unit(&text)),
                };
            if let Some(nanos) = nanos {
                self.findings.uses(column);
                return Ok(Some(Duration::from_nanos(nanos)));
            }
        }
        Ok(None)
    }

    fn true_costs(&mut self) -> Result<Vec<(String, String)>, Unreadable> {
        let logged = self.each(Role::TrueCost).filter(|it| !it.1.is_blank());
        let read = |(column, value): (&'a Column, Value<'a>)| {
            self.findings.uses(column);
            let unreadable = || Unreadable::Units(name(column), value.written().into());
            Ok((column.of.clone(), amount(&value.text(), 0).ok_or_else(unreadable)?.to_string()))
        };
        logged.map(read).collect()
    }
}

fn name(column: &Column) -> Excerpt {
    column.name.as_str().into()
}

/// Servers log an odd byte as `\xNN`.
fn unescape(target: &str) -> String {
    target.replace("\\x", "%")
}

/// A number that is not negative, times ten to the power of `places`, and rounded up.
fn amount(text: &str, places: i16) -> Option<u64> {
    let text = text.trim();
    let amount = decimal::parse(text, places).filter(|_| !text.starts_with('-'))?;
    Some(u64::try_from(amount.value).unwrap_or(u64::MAX).saturating_add((!amount.whole).into()))
}

/// The nanoseconds in `0.25s` or `12 msecs`.
fn with_unit(text: &str) -> Option<u64> {
    let (number, rest) = text.split_at(text.find(|it: char| !it.is_ascii_digit() && it != '.')?);
    let unit = rest.split_whitespace().next()?;
    amount(number, UNITS.iter().find(|it| it.0 == unit)?.1)
}
