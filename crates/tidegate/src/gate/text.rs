//! Gives the spellings of one credential, host or name a single form.

use super::path::{Buffer, before, decode};

/// Without the white space and control characters that some framework strips from its ends, be they in UTF-8 or
/// in Latin-1. Any other character of UTF-8 stays whole.
#[inline]
pub(super) fn trim(text: &[u8]) -> &[u8] {
    match text {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => trim_end(trim_start(text)),
    }
}

pub(super) fn trim_start(mut text: &[u8]) -> &[u8] {
    let blank = |text: &[u8]| (1..=text.len().min(3)).find(|&len| is_blank(&text[..len]));
    while let Some(len) = blank(text) {
        text = &text[len..];
    }
    text
}

fn trim_end(mut text: &[u8]) -> &[u8] {
    loop {
        let last = |len: usize| &text[text.len() - len..];
        let whole = (1..=text.len().min(4)).find(|&len| str::from_utf8(last(len)).is_ok());
        match whole.unwrap_or(text.len().min(1)) {
            len if is_blank(last(len)) => text = &text[..text.len() - len],
            _ => return text,
        }
    }
}

/// Whether the bytes are one blank character.
fn is_blank(bytes: &[u8]) -> bool {
    let character = match bytes {
        [byte] => Some(char::from(*byte)),
        _ => str::from_utf8(bytes).ok().and_then(|text| text.parse().ok()),
    };
    character.is_some_and(|it| it.is_whitespace() || it.is_control() || it == '\u{feff}')
}

/// What follows `prefix`, which may be in any letter case, and with any blanks for each of its spaces.
#[inline]
pub(super) fn strip_prefix<'a>(mut text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    if text.starts_with(prefix) {
        return Some(&text[prefix.len()..]);
    }
    for (place, word) in prefix.split(|&byte| byte == b' ').enumerate() {
        let rest = trim_start(text);
        if place > 0 && rest.len() == text.len() {
            return None;
        }
        text = rest.split_at_checked(word.len()).filter(|it| it.0.eq_ignore_ascii_case(word))?.1;
    }
    Some(text)
}

/// Adds the text in lower case. Going by way of upper case joins letters such as `ſ` and `s`, as databases do.
pub(super) fn push_folded(text: &[u8], out: &mut Buffer) {
    if text.is_ascii() {
        return out.extend(text.iter().map(u8::to_ascii_lowercase));
    }
    for chunk in text.utf8_chunks() {
        for letter in
            chunk.valid().chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase)
        {
            out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        out.extend_from_slice(chunk.invalid());
    }
}

/// The host in a `Host` header or a URL's authority, without a user, a port or a last dot.
pub(super) fn host(authority: &[u8]) -> &[u8] {
    let host = trim(authority.rsplit(|&byte| byte == b'@').next().unwrap_or(authority));
    let host = match host.iter().position(|&byte| byte == b']') {
        Some(end) => &host[..=end],
        None => before(host, b':'),
    };
    host.strip_suffix(b".").unwrap_or(host)
}

/// Each value that the query gives `name`, decoded as a form is.
pub(super) fn query_values(query: &[u8], name: &[u8]) -> impl Iterator<Item = Buffer> {
    let decoded = |text: &[u8]| -> Buffer {
        let spaced: Buffer = text.iter().map(|&it| if it == b'+' { b' ' } else { it }).collect();
        decode(&spaced, |_| true).collect()
    };
    query.split(|&byte| byte == b'&').filter_map(move |pair| {
        let (key, value) = pair.split_at(before(pair, b'=').len());
        (*decoded(key) == *name).then(|| decoded(before(value.get(1..).unwrap_or_default(), b'#')))
    })
}
