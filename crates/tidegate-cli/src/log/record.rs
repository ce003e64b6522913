//! One request as a log tells it.

use std::time::Duration;

use super::{Client, Time};

/// What a replay needs of each line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Need {
    /// A limit needs a client to count by.
    Client,
    /// A policy needs the call, and can do without a client.
    Call(Wants),
}

/// What only some policies have a use for. The rest of a line is not read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Wants {
    pub(crate) host: bool,
    /// A query that is logged apart from its path.
    pub(crate) query: bool,
    pub(crate) status: bool,
    pub(crate) in_flight: bool,
    /// The attributes that rules take their cost from.
    pub(crate) costs: Vec<String>,
    /// The headers that it names.
    pub(crate) headers: Vec<String>,
}

impl Wants {
    /// Whether it matters how and when a request ended.
    pub(super) fn endings(&self) -> bool {
        self.status || self.in_flight || !self.costs.is_empty()
    }
}

/// A request, whichever format it was read from. It has what the replay [`Need`]s.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) time: Time,
    pub(crate) client: Option<Client>,
    /// The `X-Forwarded-For` that the client sent. A call has it among its headers instead.
    pub(crate) forwarded_for: Option<Box<str>>,
    pub(crate) cost: u64,
    pub(crate) call: Option<Box<Call>>,
}

impl Record {
    /// The memory that the record owns beyond its own size.
    pub(super) fn heap_bytes(&self) -> usize {
        let name = match &self.client {
            Some(Client::Name(name) | Client::Key(name)) => name.len(),
            _ => 0,
        };
        let forwarded_for = self.forwarded_for.as_deref().map_or(0, str::len);
        name + forwarded_for + self.call.as_deref().map_or(0, Call::bytes)
    }
}

/// What a request asked for, and what is known of its sender.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) method: String,
    pub(crate) target: String,
    pub(crate) attributes: Vec<(String, String)>,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) ending: Option<Box<Ending>>,
}

/// What is known of a request only once it is over.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Ending {
    pub(crate) status: Option<u16>,
    pub(crate) duration: Option<Duration>,
    /// The true figure, in digits, after the name of each attribute that is a cost.
    pub(crate) costs: Vec<(String, String)>,
}

impl Call {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| it.1.as_str())
    }

    /// Gives it a header, unless it has one of that name.
    pub(super) fn set_header(&mut self, name: &str, value: &str) {
        if self.header(name).is_none() {
            self.headers.push((name.into(), value.into()));
        }
    }

    fn bytes(&self) -> usize {
        let costs = self.ending.iter().flat_map(|ending| &ending.costs);
        let pairs = self.attributes.iter().chain(&self.headers).chain(costs);
        let pairs = pairs.map(|pair| size_of_val(pair) + pair.0.len() + pair.1.len());
        let fixed = size_of::<Self>() + self.ending.as_deref().map_or(0, size_of_val);
        fixed + self.method.len() + self.target.len() + pairs.sum::<usize>()
    }
}
