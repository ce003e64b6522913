//! The value of one field, whichever reader found it.

use std::borrow::Cow;

/// A value as written, so that numbers keep every digit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Value<'a> {
    Text(&'a str),
    /// One valid JSON value.
    Json(&'a str),
}

impl<'a> Value<'a> {
    pub(super) fn written(self) -> &'a str {
        let (Self::Text(text) | Self::Json(text)) = self;
        text
    }

    /// Whether it is `null`, or an empty cell.
    pub(super) fn is_null(self) -> bool {
        matches!(self, Self::Text("") | Self::Json("null"))
    }

    /// Whether it is null or a stand-in for null: servers log a variable that has no value as "-" or "".
    pub(super) fn is_blank(self) -> bool {
        matches!(self, Self::Text("" | "-") | Self::Json("null" | "false" | r#""""# | r#""-""#))
    }

    pub(super) fn is_string(self) -> bool {
        !matches!(self, Self::Json(json) if !json.starts_with('"'))
    }

    /// The content of a string, or any other value as written. Loggers often quote their numbers.
    #[inline]
    pub(super) fn text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text.into(),
            Self::Json(json) => unquote(json),
        }
    }

    /// Its text, unless it is blank or an object. A list of strings is joined as a header's values are.
    #[inline]
    pub(super) fn filled(self) -> Option<Cow<'a, str>> {
        match self {
            _ if self.is_blank() => None,
            Self::Json(json) if json.starts_with(['{', '[']) => {
                serde_json::from_str::<Vec<String>>(json).ok().map(|list| list.join(", ").into())
            }
            _ => Some(self.text()),
        }
    }
}

fn unquote(json: &str) -> Cow<'_, str> {
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => json.into(),
        Some(content) if !content.contains('\\') => content.into(),
        // Half a surrogate pair has no UTF-8 form, and stays escaped.
        Some(content) => serde_json::from_str(json).map_or(content.into(), Cow::Owned),
    }
}
