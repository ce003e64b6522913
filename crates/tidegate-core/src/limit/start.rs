//! When a limit's windows start, if it says: at midnight in a time zone, on a weekday, or on a day of
//! the month.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use jiff::Span as Days;
use jiff::civil::{Date, Time, date};
use jiff::tz::TimeZone;

use super::Period;
use crate::time::Timestamp;

const EPOCH: Date = date(1970, 1, 1);

/// From Thursday, as the epoch was one. Each is read in full, or by its first three letters.
pub(super) const WEEKDAYS: [&str; 7] =
    ["thursday", "friday", "saturday", "sunday", "monday", "tuesday", "wednesday"];

/// The `from` and `in` clauses of a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Start {
    pub(super) day: Option<Day>,
    /// `None` is UTC.
    pub(super) zone: Option<&'static Zone>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Day {
    /// Its place in [`WEEKDAYS`].
    OfWeek(u8),
    /// From 1 to 31. In a month that is too short, it means the last.
    OfMonth(u8),
}

impl Start {
    pub(crate) fn is_given(self) -> bool {
        self.day.is_some() || self.zone.is_some()
    }

    /// The end of the window that holds `time`. Windows of several days, weeks or months are counted
    /// from the first of them in 1970.
    pub(super) fn window_end(self, period: Period, time: Timestamp) -> Option<Timestamp> {
        let utc = TimeZone::UTC;
        let zone = self.zone.map_or(&utc, |zone| &zone.rules);
        let today = zone.to_datetime(jiff::Timestamp::from_nanosecond(time.0.into()).ok()?).date();
        let start = |window| {
            // Where daylight saving skips midnight this is the first instant of the day, and where it
            // repeats midnight, the earlier of the two.
            let midnight = self.first_day(period, window)?.to_datetime(Time::midnight());
            Some(zone.to_timestamp(midnight).ok()?.as_nanosecond())
        };
        let mut window = self.window_no_later_than(period, today)?;
        while start(window)? <= time.0.into() {
            window += 1;
        }
        start(window)?.try_into().ok().map(Timestamp)
    }

    /// The window that holds `today`, or else the next one if that starts in the same month.
    fn window_no_later_than(self, period: Period, today: Date) -> Option<i64> {
        Some(match period.months() {
            Some(months) => {
                let month =
                    i64::from(today.year() - EPOCH.year()) * 12 + i64::from(today.month() - 1);
                month.div_euclid(months as i64)
            }
            None => {
                let day = i64::from(today.since(EPOCH).ok()?.get_days());
                (day - self.days_in()).div_euclid(period.days() as i64)
            }
        })
    }

    fn first_day(self, period: Period, window: i64) -> Option<Date> {
        let Some(months) = period.months() else {
            let days = window * period.days() as i64 + self.days_in();
            return EPOCH.checked_add(Days::new().try_days(days).ok()?).ok();
        };
        let month = EPOCH.checked_add(Days::new().try_months(window * months as i64).ok()?).ok()?;
        let days = self.days_in().min(i64::from(month.days_in_month()) - 1);
        month.checked_add(Days::new().days(days)).ok()
    }

    /// How many days after a Thursday, or after the first of a month, a window starts.
    fn days_in(self) -> i64 {
        match self.day {
            None => 0,
            Some(Day::OfWeek(day)) => day.into(),
            Some(Day::OfMonth(day)) => i64::from(day) - 1,
        }
    }
}

/// Prints the clauses, each after a space.
impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.day {
            Some(Day::OfWeek(day)) => write!(f, " from {}", WEEKDAYS[usize::from(day)])?,
            Some(Day::OfMonth(day)) => write!(f, " from day {day}")?,
            None => {}
        }
        self.zone.map_or(Ok(()), |zone| write!(f, " in {}", zone.name))
    }
}

/// A time zone of the IANA database. Each is read once and kept for good, so that a limit can be `Copy`.
pub(super) struct Zone {
    name: String,
    rules: TimeZone,
}

impl Zone {
    /// Takes any letter case. The error says what to do.
    pub(super) fn named(name: &str) -> Result<&'static Self, String> {
        static KNOWN: Mutex<Vec<&'static Zone>> = Mutex::new(Vec::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(zone) = known.iter().find(|zone| zone.name.eq_ignore_ascii_case(name)) {
            return Ok(zone);
        }
        let Some(rules) = TimeZone::get(name).ok().filter(|rules| !rules.is_unknown()) else {
            return Err(match jiff::tz::db().is_definitively_empty() {
                true => "this system has no time zones; install its tzdata package".to_owned(),
                false => format!("unknown time zone {name:?}; write one like America/New_York"),
            });
        };
        let zone =
            Box::leak(Box::new(Self { name: rules.iana_name().unwrap_or(name).into(), rules }));
        known.push(zone);
        Ok(zone)
    }
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Zone {}

impl Hash for Zone {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
