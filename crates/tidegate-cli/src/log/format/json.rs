//! Reads a JSON object as a flat list of fields, with names such as `request.remote_ip`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt::{self, Formatter};
use std::rc::Rc;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Options;
use super::envelopes::Envelope;
use super::plan::{Plan, is_spelling, plain};
use super::value::Value;
use crate::log::{FORWARDED_FOR, Need, Unreadable};

/// An object is opened only within these bounds. Beyond them it is a field like any other.
const MAX_DEPTH: usize = 5;
const MAX_FIELDS: usize = 1000;
const MAX_NAME_BYTES: usize = 256;

/// The most bytes of names that plans are kept for.
const MAX_CACHED_BYTES: usize = 1 << 18;

/// It ends each name in a list of them. In a name it is replaced.
const END: char = '\0';

/// What the objects with one list of names mean.
pub(super) struct Shape {
    pub(super) plan: Plan,
    pub(super) envelope: Option<Envelope>,
}

pub(super) struct Objects {
    /// The only members of a `headers` object that become fields. The rest differ from line to line.
    headers: Vec<String>,
    /// The names of the line in hand.
    names: String,
    latest: Option<(String, Rc<Shape>)>,
    shapes: HashMap<String, Rc<Shape>>,
    cached_bytes: usize,
}

impl Objects {
    pub(super) fn new(options: &Options) -> Self {
        let wanted = match &options.need {
            Need::Call(wants) => wants.headers.as_slice(),
            Need::Client => &[],
        };
        let mapped = options.fields.iter().filter_map(|it| it.field.rsplit('.').next());
        let headers = wanted.iter().map(String::as_str).chain(mapped).chain([FORWARDED_FOR]);
        let (names, latest, shapes) = Default::default();
        Self { headers: headers.map(plain).collect(), names, latest, shapes, cached_bytes: 0 }
    }

    pub(super) fn read<'a>(
        &mut self,
        line: &'a str,
        options: &Options,
    ) -> Result<(Rc<Shape>, Vec<Value<'a>>), Unreadable> {
        let mut values = Vec::with_capacity(32);
        self.names.clear();
        let (names, headers) = (&mut self.names, &self.headers);
        let mut parser = serde_json::Deserializer::from_str(line);
        let flatten =
            Flatten { prefix: "", depth: 1, only: None, headers, names, values: &mut values };
        parser.deserialize_map(flatten).and_then(|()| parser.end()).map_err(syntax)?;
        Ok((self.shape(options), values))
    }

    fn shape(&mut self, options: &Options) -> Rc<Shape> {
        if let Some((names, shape)) = &self.latest
            && *names == self.names
        {
            return Rc::clone(shape);
        }
        if self.cached_bytes > MAX_CACHED_BYTES {
            self.shapes.clear();
            self.cached_bytes = 0;
        }
        let shape = self.shapes.entry(self.names.clone()).or_insert_with(|| {
            // A plan takes room even if it has few names.
            self.cached_bytes += self.names.len() + 256;
            let names: Vec<_> = self.names.split_terminator(END).collect();
            let plan = Plan::of_named("JSON", &names, options);
            Rc::new(Shape { envelope: Envelope::of(&names, &plan), plan })
        });
        self.latest = Some((self.names.clone(), Rc::clone(shape)));
        Rc::clone(shape)
    }
}

/// Adds the members of an object to the lists, and after each that is an object, its own.
struct Flatten<'f, 'a> {
    prefix: &'f str,
    depth: usize,
    /// The names to keep, if not all.
    only: Option<&'f [String]>,
    headers: &'f [String],
    names: &'f mut String,
    values: &'f mut Vec<Value<'a>>,
}

impl<'a> Visitor<'a> for Flatten<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some((name, value)) = members.next_entry::<&RawValue, &RawValue>()? {
            let mut name = Value::Json(name.get()).text();
            if let Cow::Owned(unescaped) = &mut name {
                *unescaped = unescaped.replace(END, " ");
            }
            let is_full = self.depth > 1 && self.values.len() >= MAX_FIELDS;
            if is_full
                || self.only.is_some_and(|only| !only.iter().any(|it| is_spelling(it, &name)))
            {
                continue;
            }
            self.names.extend([self.prefix, &name]);
            self.names.push(END);
            self.values.push(Value::Json(value.get()));

            let fits = self.depth < MAX_DEPTH && self.prefix.len() + name.len() < MAX_NAME_BYTES;
            if value.get().starts_with('{') && fits {
                let inner = Flatten {
                    prefix: &format!("{}{name}.", self.prefix),
                    depth: self.depth + 1,
                    only: name.ends_with("eaders").then_some(self.headers),
                    headers: self.headers,
                    names: self.names,
                    values: self.values,
                };
                let mut parser = serde_json::Deserializer::from_str(value.get());
                parser.deserialize_map(inner).map_err(serde::de::Error::custom)?;
            }
        }
        Ok(())
    }
}

fn syntax(error: serde_json::Error) -> Unreadable {
    // The parser saw a single line, so the position that ends its message always says line 1.
    let mut message = error.to_string();
    message.truncate(message.rfind(" at line ").unwrap_or(message.len()));
    Unreadable::Json { column: error.column(), message }
}
