//! The options in the URL's query.

use std::time::Duration;

use tidegate_core::{Error, nearest};

use super::invalid;

const LONGEST: Duration = Duration::from_secs(3600);

const NAMES: [&str; 16] = [
    "namespace",
    "timeout",
    "outage",
    "denial_cache",
    "lease",
    "max_connections",
    "db",
    "username",
    "password",
    "sentinel_username",
    "sentinel_password",
    "ca_file",
    "cert_file",
    "key_file",
    "ssl_cert_reqs",
    "ssl_check_hostname",
];

/// What redis-py calls some of them.
const ALIASES: [(&str, &str); 4] = [
    ("ssl_ca_certs", "ca_file"),
    ("ssl_certfile", "cert_file"),
    ("ssl_keyfile", "key_file"),
    ("socket_timeout", "timeout"),
];

/// Each is known, and is given once. It has no `Debug`, since one may be a password.
pub(super) struct Options(Vec<(&'static str, String)>);

impl Options {
    pub(super) fn new(pairs: Vec<(String, String)>) -> Result<Self, Error> {
        let mut options = Self(Vec::new());
        let has_password = pairs.iter().any(|(name, _)| name.ends_with("password"));
        let unknown = |name: &str| match has_password {
            true => invalid("it has an unknown option; write & in a password as %26"),
            false => unknown(name),
        };
        for (written, mut value) in pairs {
            let mut spellings = NAMES.into_iter().zip(NAMES).chain(ALIASES);
            let (_, name) =
                spellings.find(|it| it.0 == written).ok_or_else(|| unknown(&written))?;
            if options.text(name).is_some() {
                return Err(invalid(format!("{name} is given twice")));
            }
            if let ("socket_timeout", Ok(seconds)) = (written.as_str(), value.parse::<f64>()) {
                value = format!("{:.0}ms", seconds * 1000.0);
            }
            options.0.push((name, value));
        }
        Ok(options)
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        debug_assert!(NAMES.contains(&name));
        self.0.iter().find(|it| it.0 == name).map(|it| it.1.as_str())
    }

    /// The option's value, if it is given. `expected` ends the sentence "it must be".
    pub(super) fn read<T>(
        &self,
        name: &str,
        expected: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let wrong = || invalid(format!("{name} must be {expected}"));
        self.text(name).map(|value| read(value).ok_or_else(wrong)).transpose()
    }

    pub(super) fn duration(&self, name: &str, least: Duration) -> Result<Option<Duration>, Error> {
        let expected =
            format!("from {}ms to {LONGEST:?}, written as in 250ms or 2s", least.as_millis());
        self.read(name, &expected, |it| duration(it).filter(|it| (least..=LONGEST).contains(it)))
    }

    /// An error if any of these is given.
    pub(super) fn forbid(&self, names: &[&str], why: &str) -> Result<(), Error> {
        match names.iter().find(|name| self.text(name).is_some()) {
            Some(name) => Err(invalid(format!("{name} is {why}"))),
            None => Ok(()),
        }
    }
}

pub(super) fn duration(value: &str) -> Option<Duration> {
    let (digits, unit) = value.split_at(value.bytes().take_while(u8::is_ascii_digit).count());
    match (digits.parse(), unit) {
        (Ok(count), "ms") | (Ok(count @ 0), "") => Some(Duration::from_millis(count)),
        (Ok(count), "s") => Some(Duration::from_secs(count)),
        _ => None,
    }
}

fn unknown(name: &str) -> Error {
    let name: String = name.chars().take(64).collect();
    let help = match nearest(&name, NAMES.into_iter().chain(ALIASES.map(|it| it.0))) {
        _ if name == "ssl" => "for TLS, start with rediss://".into(),
        Some(known) => format!("did you mean {known:?}?"),
        None => format!("the options are {}", NAMES.join(", ")),
    };
    invalid(format!("unknown option {name:?}; {help}"))
}
