//! Path patterns: `/purchases`, `/v1/payments/{id}`, `/files/{rest:path}` and `/health/*`.

use super::Attribute;
use crate::gate::bounds::PATTERN_SEGMENTS;
use crate::gate::path::{Buffer, Routing, decode, split_first, without_last_slash};
use crate::gate::text::push_folded;

#[derive(Clone, Debug)]
pub(in crate::gate) struct Pattern {
    /// `None` matches any one segment.
    pub(super) segments: Vec<Option<Box<[u8]>>>,
    /// Whether any number of segments may follow, or none.
    pub(super) open: bool,
    pub(in crate::gate) parameters: Vec<Parameter>,
}

/// A segment in braces.
#[derive(Clone, Debug)]
pub(in crate::gate) struct Parameter {
    pub(in crate::gate) name: String,
    /// The part of its rule's key that it gives, if any.
    pub(in crate::gate) attribute: Option<Attribute>,
    /// How many segments come before it.
    place: usize,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Text,
    Integer,
    Uuid,
    /// One segment, under a converter that is not known.
    Other,
    Rest,
}

impl Pattern {
    pub(in crate::gate) const ANY: Self =
        Self { segments: Vec::new(), open: true, parameters: Vec::new() };

    /// An error says what to write instead, and so does each warning.
    pub(in crate::gate) fn parse(
        text: &str,
        routing: &Routing,
        mut warn: impl FnMut(String),
    ) -> Result<Self, String> {
        if !text.starts_with('/') {
            return Err("a path starts with \"/\"".into());
        }
        if text.contains(['?', '#']) {
            return Err("a query or a fragment is never matched; leave it out".into());
        }
        let names: Vec<_> = text.split('/').filter(|name| !name.is_empty()).collect();
        let mut pattern = Self { open: false, ..Self::ANY };
        for (place, &name) in names.iter().enumerate() {
            let is_last = place + 1 == names.len();
            match Parameter::parse(name, place) {
                None if name == "*" && is_last => pattern.open = true,
                None => pattern.segments.push(Some(routing.fold(literal(name)?)[..].into())),
                Some(parameter) if parameter.kind == Kind::Rest && is_last => {
                    pattern.open = true;
                    pattern.parameters.push(parameter);
                }
                Some(Parameter { kind: Kind::Rest, .. }) if name.contains('*') => {
                    return Err(STAR.into());
                }
                Some(mut parameter) => {
                    if parameter.kind == Kind::Rest {
                        warn(format!(
                            "{name} takes the rest of a path only at its end, and here one segment"
                        ));
                        parameter.kind = Kind::Text;
                    } else if parameter.kind != Kind::Text {
                        warn(format!(
                            "{name} matches any one segment, whatever its converter allows; put the rules of \
                             other routes above it, or write {{{}}}",
                            parameter.name
                        ));
                    }
                    pattern.segments.push(None);
                    pattern.parameters.push(parameter);
                }
            }
        }
        if pattern.segments.len().max(pattern.parameters.len()) > PATTERN_SEGMENTS {
            return Err(format!("a path has at most {PATTERN_SEGMENTS} segments; end it with /*"));
        }
        Ok(pattern)
    }

    /// Whether it matches one reading of a path. [`Index`](super::Index) asks that of many at once.
    pub(in crate::gate) fn matches(&self, mut path: &[u8]) -> bool {
        for segment in &self.segments {
            match split_first(path) {
                Some((name, rest)) if segment.as_deref().is_none_or(|it| it == name) => path = rest,
                _ => return false,
            }
        }
        self.open || path.is_empty()
    }

    /// Whether it matches every path that `other` does.
    pub(in crate::gate) fn covers(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.segments.len(), other.segments.len());
        (if self.open { ours <= theirs } else { ours == theirs && !other.open })
            && self.segments.iter().zip(&other.segments).all(|(a, b)| a.is_none() || a == b)
    }
}

impl Parameter {
    /// As Starlette, axum, actix, ASP.NET, gorilla and Go write one. `None` if the segment is not in braces.
    fn parse(segment: &str, place: usize) -> Option<Self> {
        let inner = segment.strip_prefix('{')?.strip_suffix('}')?;
        let (name, converter) = inner.split_once(':').unwrap_or((inner, "str"));
        let bare = name.trim_start_matches('*').trim_end_matches("...");
        let kind = match converter.trim() {
            _ if bare.contains(['{', '}', '*']) => return None,
            _ if bare != name => Kind::Rest,
            "path" | ".*" | ".+" => Kind::Rest,
            "str" | "string" => Kind::Text,
            "int" | "long" => Kind::Integer,
            "uuid" | "guid" => Kind::Uuid,
            _ => Kind::Other,
        };
        Some(Self { name: bare.trim().into(), attribute: None, place, kind })
    }

    /// Adds its value in a path that the pattern matches. A number or a UUID has one value, however it is spelt.
    pub(super) fn push_value(&self, escaped: &[u8], folds: bool, out: &mut Buffer) {
        let count = if self.kind == Kind::Rest { 1 } else { 2 };
        let path = without_last_slash(escaped);
        let part = path.splitn(self.place + 1 + count, |&byte| byte == b'/').nth(self.place + 1);
        let is_kept = |&byte: &u8| byte != b'-' || self.kind != Kind::Uuid;
        let value: Buffer = decode(part.unwrap_or_default(), |_| true).filter(is_kept).collect();
        let mut value = &value[..];
        while let (Kind::Integer, [b'0' | b'+', rest @ ..]) = (self.kind, value)
            && !rest.is_empty()
        {
            value = rest;
        }
        match folds || self.kind == Kind::Uuid {
            true => push_folded(value, out),
            false => out.extend_from_slice(value),
        }
    }
}

const STAR: &str = "\"*\" stands alone at the end, as in /files/*; for one segment write {name}";

fn literal(text: &str) -> Result<Buffer, String> {
    let name: Buffer = decode(text.as_bytes(), |_| true).collect();
    let fault = if text.contains('*') {
        STAR
    } else if text.contains(['{', '}']) || text.starts_with([':', '<']) {
        "a parameter is a whole segment in braces, as in /users/{id}"
    } else if matches!(&*name, b"." | b"..") || name.iter().any(|byte| b"/\\;".contains(byte)) {
        "paths are matched in their normal form, without dot segments, \";\", \"\\\" or %2F"
    } else {
        return Ok(name);
    };
    Err(fault.into())
}
