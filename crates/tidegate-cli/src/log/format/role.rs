//! What a field of a log can mean, and `--field`, which says so outright.

use std::str::FromStr;

/// What a field tells of a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Time,
    TimeNs,
    /// The day, where `Time` is only the time of day.
    Date,
    Key,
    Ip,
    ForwardedFor,
    Cost,
    /// The method and the path together, as in `GET /events HTTP/1.1`.
    Request,
    Method,
    Path,
    Query,
    Host,
    User,
    Status,
    Duration,
    DurationMs,
    DurationUs,
    DurationNs,
    /// W3C's `time-taken`: seconds with a fraction, but whole milliseconds from IIS.
    TimeTaken,
    /// An object of attributes.
    Attrs,
    /// An object of headers.
    Headers,
    Attribute,
    Header,
    /// The true figure of an attribute that a rule takes its cost from.
    TrueCost,
    /// A line of another log, which this one wraps.
    Message,
}

/// The roles that `--field` takes, by name.
const NAMES: [(Role, &str); 18] = [
    (Role::Time, "time"),
    (Role::TimeNs, "time_ns"),
    (Role::Date, "date"),
    (Role::Key, "key"),
    (Role::Ip, "ip"),
    (Role::ForwardedFor, "forwarded_for"),
    (Role::Cost, "cost"),
    (Role::Request, "request"),
    (Role::Method, "method"),
    (Role::Path, "path"),
    (Role::Query, "query"),
    (Role::Host, "host"),
    (Role::User, "user"),
    (Role::Status, "status"),
    (Role::Duration, "duration"),
    (Role::DurationMs, "duration_ms"),
    (Role::DurationUs, "duration_us"),
    (Role::DurationNs, "duration_ns"),
];

impl Role {
    pub(super) const COUNT: usize = Self::Message as usize + 1;

    /// The role without its unit.
    pub(super) fn kind(self) -> Self {
        match self {
            Self::TimeNs => Self::Time,
            Self::DurationMs | Self::DurationUs | Self::DurationNs | Self::TimeTaken => {
                Self::Duration
            }
            _ => self,
        }
    }

    /// What `--field` and the report call it. `of` names the attribute, header or cost, for those roles.
    pub(super) fn label(self, of: &str) -> String {
        match self {
            Self::Attribute => format!("attrs.{of}"),
            Self::Header => format!("headers.{of}"),
            Self::TrueCost => of.into(),
            Self::Attrs => "attrs".into(),
            Self::Headers => "headers".into(),
            Self::TimeTaken => "duration".into(),
            _ => NAMES.iter().find(|it| it.0 == self).map_or("message", |it| it.1).into(),
        }
    }
}

/// One `--field ROLE=NAME`.
#[derive(Debug, Clone)]
pub(crate) struct Mapping {
    pub(super) role: Role,
    /// The name of the attribute or the header, for those roles.
    pub(super) of: String,
    pub(super) field: String,
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (role, field) = text.split_once('=')?;
            let (role, of) = match role.trim().split_once('.') {
                Some((_, "")) => return None,
                Some(("attrs", name)) => (Role::Attribute, name),
                Some(("headers", name)) => (Role::Header, name),
                _ => (NAMES.iter().find(|it| it.1 == role.trim())?.0, ""),
            };
            let field = field.trim().trim_start_matches('$');
            (!field.is_empty()).then(|| Self { role, of: of.into(), field: field.into() })
        };
        parse().ok_or_else(|| {
            format!(
                "write a role, `=` and the name of a field, such as ip=client.address; \
                 the roles are {}, attrs.NAME and headers.NAME",
                NAMES.map(|it| it.1).join(", ")
            )
        })
    }
}
