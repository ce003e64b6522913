//! TOML values that know where they stand, so that every error can point there.

use std::fmt::Display;
use std::ops::RangeInclusive;

use tidegate_core::{Span, names_start, parse_limits};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Source;
use crate::gate::bounds::NAME_BYTES;
use crate::gate::error::{GateError, GateErrorKind, Quoted, suggest};

pub(super) type Parsed<T> = Result<T, GateError>;

/// The value of a field, or one item of it.
#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    source: &'a Source,
    /// The field's name.
    pub(super) field: &'a str,
    field_at: usize,
    pub(super) value: &'a DeValue<'a>,
    pub(super) at: usize,
}

impl<'a> Node<'a> {
    pub(super) fn root(source: &'a Source, value: &'a DeValue<'a>) -> Self {
        Self { source, field: "", field_at: 0, value, at: 0 }
    }

    fn with(self, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { value: value.get_ref(), at: value.span().start, ..self }
    }

    pub(super) fn line(self) -> usize {
        self.source.line(self.at)
    }

    pub(super) fn error(self, message: impl Display) -> GateError {
        self.source.error(self.at, message)
    }

    /// The same node, for an error that is to point at another byte.
    pub(super) fn pointing_at(self, at: usize) -> Self {
        Self { at, ..self }
    }

    pub(super) fn engine_error(self, error: crate::Error) -> GateError {
        match error.kind() {
            crate::ErrorKind::OutOfMemory => {
                self.source.error_of_kind(GateErrorKind::NoRoom, self.at, error)
            }
            crate::ErrorKind::Store => {
                self.source.error_of_kind(GateErrorKind::Store, self.at, error)
            }
            _ => self.error(error),
        }
    }

    pub(super) fn expected(self, what: impl Display) -> GateError {
        let found = match self.value {
            DeValue::String(text) => Quoted(text).to_string(),
            DeValue::Integer(number) => number.to_string().chars().take(NAME_BYTES).collect(),
            DeValue::Array(items) if items.is_empty() => "an empty list".into(),
            DeValue::Array(_) => "a list".into(),
            other => format!("a {}", other.type_str()),
        };
        self.error(format_args!("{} is {found}; write {what}", Quoted(self.field)))
    }

    pub(super) fn text(self, example: &str) -> Parsed<&'a str> {
        self.value
            .as_str()
            .ok_or_else(|| self.expected(format_args!("a string such as {example:?}")))
    }

    /// A string that needs no escaping in a header, a body or a metric.
    pub(super) fn name(self) -> Parsed<&'a str> {
        let text = self.text("reads")?;
        check_name(text).map(|()| text).map_err(|fault| self.error(fault))
    }

    pub(super) fn header_name(self, example: &str) -> Parsed<&'a str> {
        let name = Some(self.text(example)?.trim()).filter(|name| is_token(name));
        name.ok_or_else(|| self.expected(format_args!("a header's name, such as {example:?}")))
    }

    pub(super) fn flag(self) -> Parsed<bool> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false, without quotes"))
    }

    pub(super) fn integer(self) -> Option<i64> {
        let number = self.value.as_integer()?;
        i64::from_str_radix(number.as_str(), number.radix()).ok()
    }

    pub(super) fn number<N>(self, range: RangeInclusive<N>) -> Parsed<N>
    where
        N: TryFrom<i64> + PartialOrd + Display,
    {
        let number = self.integer().and_then(|number| N::try_from(number).ok());
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            self.expected(format_args!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    /// A length of time, in the units that limits have.
    pub(super) fn span(self) -> Parsed<Span> {
        let text = self.value.as_str().filter(|text| !text.contains('/'));
        let limits = text.and_then(|text| parse_limits(&format!("1/{text}")).ok());
        match limits.as_deref() {
            Some([limit]) if limit.burst() == 1 && !names_start(limit) => Ok(limit.period().into()),
            _ => Err(self
                .expected("one number and a unit, such as \"15m\" or \"2 days\", up to 10 years")),
        }
    }

    /// One of some words, in any letter case and with `_` for `-`.
    pub(super) fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Parsed<T> {
        let text = self.text(choices[0].0)?;
        let word = text.trim().to_ascii_lowercase().replace('_', "-");
        choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or_else(|| {
            let help = suggest(&word, choices.iter().map(|choice| choice.0));
            self.error(format_args!("{} cannot be {}; {help}", Quoted(self.field), Quoted(text)))
        })
    }

    /// A list's items. Any other value is a list of one.
    pub(super) fn items(self) -> Vec<Self> {
        match self.value {
            DeValue::Array(items) => items.iter().map(|item| self.with(item)).collect(),
            _ => vec![self],
        }
    }

    /// [`items`](Self::items), where none at all would be a mistake.
    pub(super) fn some_items(self) -> Parsed<Vec<Self>> {
        let items = Some(self.items()).filter(|items| !items.is_empty());
        items.ok_or_else(|| self.expected("at least one item, or leave it out"))
    }

    /// A table's fields, in the file's order.
    pub(super) fn fields(self) -> Parsed<Vec<Self>> {
        let table: &'a DeTable<'a> =
            self.value.as_table().ok_or_else(|| self.expected("a table"))?;
        let field = |(name, value): (&'a Spanned<toml::de::DeString<'a>>, _)| Self {
            field: name.get_ref(),
            field_at: name.span().start,
            ..self.with(value)
        };
        let mut fields: Vec<_> = table.iter().map(field).collect();
        fields.sort_by_key(|field| field.field_at);
        Ok(fields)
    }

    /// A table with only `known` fields. `what` is how messages call it.
    pub(super) fn table(self, what: &'static str, known: &[&str]) -> Parsed<Table<'a>> {
        let fields = self.fields()?;
        match fields.iter().find(|node| !known.contains(&node.field)) {
            Some(&Self { field, field_at, .. }) => {
                let help = suggest(field, known.iter().copied());
                let message = format!("unknown field {} in {what}; {help}", Quoted(field));
                Err(self.source.error(field_at, message))
            }
            None => Ok(Table { node: self, what, fields }),
        }
    }
}

pub(super) struct Table<'a> {
    pub(super) node: Node<'a>,
    what: &'static str,
    fields: Vec<Node<'a>>,
}

impl<'a> Table<'a> {
    pub(super) fn get(&self, field: &str) -> Option<Node<'a>> {
        self.fields.iter().find(|node| node.field == field).copied()
    }

    /// Reads a field that may be absent.
    pub(super) fn read<T>(
        &self,
        field: &str,
        read: impl FnOnce(Node<'a>) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        self.get(field).map(read).transpose()
    }

    pub(super) fn require(&self, field: &str, example: &str) -> Parsed<Node<'a>> {
        self.get(field).ok_or_else(|| {
            self.node.error(format_args!(
                "{} has no {field:?}; add a line such as {field} = {example}",
                self.what
            ))
        })
    }
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if (1..=NAME_BYTES).contains(&name.len()) && name.bytes().all(in_name) {
        return Ok(());
    }
    Err(format!(
        "{} cannot be a name; use 1 to {NAME_BYTES} ASCII letters, digits, \"-\", \"_\" and \".\"",
        Quoted(name)
    ))
}

/// Whether it can be a method or a header's name (RFC 9110).
pub(super) fn is_token(text: &str) -> bool {
    let in_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'+-.^_`|~".contains(&byte);
    (1..=NAME_BYTES).contains(&text.len()) && text.bytes().all(in_token)
}
