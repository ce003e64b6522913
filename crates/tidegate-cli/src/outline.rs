//! Finds what a policy wants of a log, by looking over its text for a few fields.
//!
//! The gate has accepted the text, and alone decides by it. A field that is found in error, as when an attribute
//! has a field's name, only makes the replay read more of each line than it needs.

use crate::log::Wants;

pub(crate) fn wants(policy: &str) -> Wants {
    let (mut wants, tokens) = (Wants::default(), tokens(policy));
    wants.host = tokens.iter().any(|token| token.eq_ignore_ascii_case("host"));
    for field in tokens.windows(3) {
        match *field {
            ["count_if_status", "=", _] => wants.status = true,
            ["in_flight", "=", _] => wants.in_flight = true,
            ["query", "=", _] => wants.query = true,
            ["attribute", "=", name] if !wants.costs.iter().any(|known| known == name) => {
                wants.costs.push(name.into());
            }
            ["header" | "method_override", "=", name] => wants.headers.push(name.into()),
            _ => {}
        }
    }
    wants
}

/// TOML's words, marks and strings, without comments or quotes.
fn tokens(mut text: &str) -> Vec<&str> {
    let is_in_word = |it: char| it.is_alphanumeric() || matches!(it, '_' | '-');
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let (token, rest) = match first {
            '#' => text.split_at(text.find(['\r', '\n']).unwrap_or(text.len())),
            '"' | '\'' => string(text),
            _ if is_in_word(first) => {
                text.split_at(text.find(|it| !is_in_word(it)).unwrap_or(text.len()))
            }
            _ => text.split_at(first.len_utf8()),
        };
        if first != '#' && !first.is_whitespace() {
            tokens.push(token);
        }
        text = rest;
    }
    tokens
}

/// The content of the string that `text` starts with, and what follows it.
fn string(text: &str) -> (&str, &str) {
    let is_long = text.starts_with("\"\"\"") || text.starts_with("'''");
    let (quotes, text) = text.split_at(if is_long { 3 } else { 1 });
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        if let Some(rest) = text[at..].strip_prefix(quotes) {
            // A long string's content may end in quotes.
            return (&text[..at], rest.trim_start_matches(character));
        } else if character == '\\' && quotes.starts_with('"') {
            characters.next();
        }
    }
    (text, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_fields_however_they_are_written() {
        let policy = r#"rule = [{ "in_flight"=1, cost.attribute = 'a', key = ["host"] }]
            count_if_status = 401 # it's
            cost = { attribute = "b" }
            cost = { attribute = """a""" }
            attributes.key.query = 'k'
            address.header = 'h'"#;
        let (costs, headers) = (vec!["a".into(), "b".into()], vec!["h".into()]);
        let all = Wants { status: true, in_flight: true, host: true, query: true, costs, headers };
        assert_eq!(wants(policy), all);
    }

    #[test]
    fn passes_over_comments_and_strings() {
        let policy = r#"# in_flight = 1
            a = "\" in_flight = 1"
            b = '\'
            c = '''it's "in_flight" = 1''''
            d = 'query = 1'
            name = 'in_flight'"#;
        assert_eq!(wants(policy), Wants::default());
        assert!(wants(&format!("{policy}\nin_flight = 1")).in_flight);
    }
}
