//! Makes a request of a line's values, by their plan. Every reader ends here.

use std::borrow::Cow;

use super::decimal;
use super::notes::{Doubt, Findings};
use super::plan::{Basis, Column, Plan};
use super::role::Role;
use super::stamp::{self, Reading, Stamp};
use super::value::Value;
use crate::log::{Client, Need, Record, Time, Unreadable};

/// A line's values, with their meaning.
pub(super) struct Fields<'a, 'f> {
    pub(super) plan: &'a Plan,
    pub(super) values: &'a [Value<'a>],
    /// The time, if the reader had to work it out to find the fields.
    pub(super) stamp: Option<Stamp>,
    /// The time that the line's wrapper gives.
    pub(super) outer_stamp: Option<Stamp>,
    /// The day that the log's header gives.
    pub(super) day: Option<&'a str>,
    pub(super) findings: &'f mut Findings<'a>,
}

impl<'a> Fields<'a, '_> {
    pub(super) fn record(&mut self, need: &Need) -> Result<Record, Unreadable> {
        self.check_is_a_request()?;
        let time = self.time()?;
        let (client, forwarded_for, call) = match need {
            Need::Client => match self.key()? {
                Some(key) => (Some(key), None, None),
                None => {
                    let (peer, forwarded_for) = self.peer()?;
                    (Some(peer.ok_or_else(|| self.no_client())?), forwarded_for, None)
                }
            },
            Need::Call(wants) => {
                let (peer, forwarded_for) = self.peer()?;
                let call = self.call(wants, peer.is_some(), forwarded_for)?;
                (peer, None, Some(Box::new(call)))
            }
        };
        Ok(Record { time, client, forwarded_for, cost: self.cost()?, call })
    }

    /// The fields that have a role of this kind, the likeliest first.
    pub(super) fn each(
        &self,
        kind: Role,
    ) -> impl Iterator<Item = (&'a Column, Value<'a>)> + use<'a> {
        let values = self.values;
        self.plan.columns(kind).iter().map(move |column| (column, values[column.index]))
    }

    /// The text of those that have any.
    pub(super) fn filled(
        &self,
        kind: Role,
    ) -> impl Iterator<Item = (&'a Column, Cow<'a, str>)> + use<'a> {
        self.each(kind).filter_map(|(column, value)| Some((column, value.filled()?)))
    }

    fn check_is_a_request(&self) -> Result<(), Unreadable> {
        let value = |index: usize| self.values[index];
        let is_vetoed = |&(index, start): &(usize, &str)| value(index).text().starts_with(start);
        if self.plan.vetoes.iter().any(is_vetoed) {
            return Err(Unreadable::NotAccess);
        }
        match self.plan.twins.iter().find(|twins| value(twins.1) != value(twins.2)) {
            Some((name, ..)) => Err(Unreadable::Twice(name.as_str().into())),
            None => Ok(()),
        }
    }

    fn time(&mut self) -> Result<Time, Unreadable> {
        let (stamp, column) = match (self.stamp, self.plan.columns(Role::Time)) {
            (Some(stamp), [column]) if column.basis != Basis::Mapped => (stamp, Some(column)),
            _ => self.find_stamp()?,
        };
        column.inspect(|column| self.findings.uses(column));
        self.findings.dated_by_wrapper = column.is_none();
        self.findings.lacks_zone = !stamp.has_zone;
        Time::from_nanos(stamp.nanos).ok_or_else(|| {
            let text = column.map(|column| self.values[column.index].text());
            Unreadable::TimeRange(text.as_deref().unwrap_or("the wrapper's time").into())
        })
    }

    /// The first field that holds a real time. A small number may be a duration, so it comes last.
    fn find_stamp(&mut self) -> Result<(Stamp, Option<&'a Column>), Unreadable> {
        let (mut small, mut fault) = (None, None);
        let is_mapped = |it: &Column| it.basis == Basis::Mapped;
        let is_chosen = self.plan.columns(Role::Time).iter().any(is_mapped)
            || self.missing(Role::Time).is_some();
        let dates = self.filled(Role::Date).filter(|_| !is_chosen);
        for (column, text) in self.filled(Role::Time).chain(dates) {
            let text = text.trim();
            if column.role == Role::TimeNs {
                let nanos =
                    decimal::parse(text, 0).ok_or_else(|| Unreadable::TimeNs(text.into()))?;
                return Ok((Stamp { nanos: nanos.value, has_zone: true }, Some(column)));
            }
            match stamp::parse(text).or_else(|| self.with_day(text).map(Reading::Stamp)) {
                Some(Reading::Stamp(stamp)) => return Ok((stamp, Some(column))),
                Some(Reading::Small(stamp)) => _ = small.get_or_insert((stamp, column)),
                None => _ = fault.get_or_insert((column, text.to_owned())),
            }
        }
        match (small, fault, self.outer_stamp.filter(|_| !is_chosen)) {
            (Some((stamp, column)), ..) if is_chosen => Ok((stamp, Some(column))),
            (Some((stamp, column)), None, _) if self.trusts_small_time(stamp) => {
                Ok((stamp, Some(column)))
            }
            (_, Some((column, text)), _) => {
                Err(Unreadable::Time(column.name.as_str().into(), text.as_str().into()))
            }
            (_, None, Some(outer)) => Ok((outer, None)),
            (Some((_, column)), None, None) => {
                let text = self.values[column.index].text();
                Err(Unreadable::SmallTime(column.name.as_str().into(), (*text).into()))
            }
            (None, None, None) => Err(self.missing(Role::Time).unwrap_or(Unreadable::NoTime)),
        }
    }

    /// Reads a time of day, on the line's date or else the header's.
    fn with_day(&mut self, time: &str) -> Option<Stamp> {
        let own = self.filled(Role::Date).next();
        let day = own.as_ref().map(|it| it.1.trim()).or(self.day)?;
        let stamp = stamp::calendar(&format!("{day} {time}"))?;
        own.inspect(|it| self.findings.uses(it.0));
        Some(stamp)
    }

    /// A trace that was written for Tidegate may count from zero. A server's log, whose signs are an
    /// address and fields of its own, does not.
    fn trusts_small_time(&mut self, stamp: Stamp) -> bool {
        let plan = self.plan;
        let signs = [plan.has_foreign_fields, plan.has_any(&[Role::Ip])];
        if signs.contains(&true) {
            self.findings.doubts(Doubt::SmallTime);
        }
        self.findings.small_time = Some(stamp.nanos);
        plan.is_native && (signs.contains(&false) || plan.has_any(&[Role::Key, Role::Attrs]))
    }

    fn key(&mut self) -> Result<Option<Client>, Unreadable> {
        let has_value = |(column, value): &(&Column, Value<'_>)| match column.basis {
            Basis::Native => !value.is_null(),
            _ => !value.is_blank(),
        };
        let Some((column, value)) = self.each(Role::Key).find(has_value) else { return Ok(None) };
        let text = match value {
            Value::Json(json) if json.starts_with(['{', '[', 't', 'f']) => value
                .filled()
                .filter(|_| column.basis == Basis::Mapped && json.starts_with('['))
                .ok_or_else(|| Unreadable::Key(json.into()))?,
            _ => value.text(),
        };
        self.findings.uses(column);
        Client::key(&text).map(Some)
    }

    /// The nearest sender that the line names, and the `X-Forwarded-For` that came from there.
    fn peer(&mut self) -> Result<(Option<Client>, Option<Box<str>>), Unreadable> {
        let mut header = self.filled(Role::ForwardedFor).find_map(|(column, text)| {
            // HAProxy logs the headers that it captured with a bar between them, and no names.
            let list = |text: &str| {
                text.split('|').find(|it| Client::is_in_list(it)).map(|it| it.trim().into())
            };
            // W3C logs have no spaces in a field.
            let is_encoded = text.contains(['+', '%']);
            let list: Box<str> = if is_encoded {
                list(&text.replace('+', " ").replace(",%20", ", "))
            } else {
                list(&text)
            }?;
            Some((column, list))
        });
        // Where the header is all there is, its last hop is the one that the server saw.
        let (column, list) = match self.peer_field()? {
            Some(field) => field,
            None => match header.take_if(|_| !self.plan.is_native) {
                Some((column, list)) => (column, String::from(list).into()),
                None => return Ok((None, None)),
            },
        };
        self.findings.uses_as(Role::Ip, column);
        if let Some((column, _)) = &header {
            self.findings.uses(column);
        }
        let (before, last) = match list.bytes().rposition(|byte| byte == b',') {
            Some(comma) => (Some(list[..comma].trim().into()), &list[comma + 1..]),
            None => (None, &*list),
        };
        Ok((Some(Client::host(last.trim_ascii())?), header.map(|it| it.1).or(before)))
    }

    /// Of several fields, one with an address is likelier to be the client's than one with a name.
    fn peer_field(&self) -> Result<Option<(&'a Column, Cow<'a, str>)>, Unreadable> {
        match *self.plan.columns(Role::Ip) {
            [ref column, ..] if column.basis == Basis::Native => {
                let value = self.values[column.index];
                if !value.is_null() && !matches!(value.text().trim(), "" | "-") {
                    return Ok(Some((column, value.text())));
                }
            }
            [] => return self.missing(Role::Ip).map_or(Ok(None), Err),
            [_] => return Ok(self.filled(Role::Ip).next()),
            _ => {}
        }
        let address = self.filled(Role::Ip).find(|it| Client::is_in_list(&it.1));
        Ok(address.or_else(|| self.filled(Role::Ip).find(|it| !it.1.trim().is_empty())))
    }

    fn no_client(&self) -> Unreadable {
        let kinds = [Role::Key, Role::Ip, Role::ForwardedFor];
        let empty = kinds.iter().find_map(|&kind| self.plan.columns(kind).first());
        let empty = empty.map(|column| Unreadable::NoClient(column.name.as_str().into()));
        self.missing(Role::Key).or(empty).unwrap_or(Unreadable::NoKey)
    }

    fn missing(&self, kind: Role) -> Option<Unreadable> {
        let (_, field) = self.plan.missing.iter().find(|it| it.0 == kind)?;
        Some(Unreadable::NoField(field.as_str().into()))
    }

    fn cost(&mut self) -> Result<u64, Unreadable> {
        let Some((column, value)) = self.each(Role::Cost).find(|it| !it.1.is_null()) else {
            return Ok(1);
        };
        self.findings.uses(column);
        let text = value.text();
        decimal::parse(text.trim(), 0)
            .filter(|cost| cost.whole)
            .and_then(|cost| cost.value.try_into().ok())
            .ok_or_else(|| Unreadable::Cost((*text).into()))
    }
}
