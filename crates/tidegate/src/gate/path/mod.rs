//! A request's path, and all that a router behind the gate might take it for.
//!
//! Nearly every path is [`plain`](plain()), means the same to all routers, and is never copied. Any other has several
//! [`readings`], each of which has several [`aliases`]. A request is charged under the rules of all of them.
//!
//! A path is kept as a run of `/segment`s, so the root is empty.

mod aliases;
mod plain;
mod readings;

use smallvec::SmallVec;

pub(super) use aliases::{Alias, Routing, Suffixes};
pub(super) use plain::plain;
pub(super) use readings::Readings;

use super::bounds::SHORT_BYTES;

pub(super) type Buffer = SmallVec<[u8; SHORT_BYTES]>;

#[inline]
pub(super) fn without_last_slash(path: &[u8]) -> &[u8] {
    path.strip_suffix(b"/").unwrap_or(path)
}

/// The path as most servers would tidy it: decoded, with dot segments resolved, and without empty segments or
/// `;parameters`.
pub(super) fn normalise(path: &[u8], normal: &mut Buffer) {
    let decoded: Buffer = decode(path, |_| true).collect();
    for segment in decoded.split(|byte| matches!(byte, b'/' | b'\\')) {
        match before(segment, b';') {
            b"" | b"." => {}
            b".." => pop_segment(normal),
            name => push_segment(normal, name),
        }
    }
}

/// Undoes each `%XX` whose byte is `wanted`.
pub(super) fn decode(
    mut text: &[u8],
    wanted: impl Fn(u8) -> bool + Clone,
) -> impl Iterator<Item = u8> + Clone {
    std::iter::from_fn(move || decode_first(&mut text, &wanted))
}

fn decode_first(text: &mut &[u8], wanted: impl Fn(u8) -> bool) -> Option<u8> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    if let [b'%', high, low, rest @ ..] = *text
        && let Some(byte) = digit(*high).zip(digit(*low)).map(|(h, l)| (h << 4 | l) as u8)
        && wanted(byte)
    {
        *text = rest;
        return Some(byte);
    }
    text.split_off_first().copied()
}

/// A request's target, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    /// If the target is a whole URL.
    pub(super) authority: Option<&'a [u8]>,
    /// With any `#fragment`, which some servers take for part of it.
    pub(super) path: &'a [u8],
    pub(super) query: &'a [u8],
}

impl<'a> Target<'a> {
    pub(super) fn new(target: &'a [u8]) -> Self {
        let path = before(target, b'?');
        let query = target.get(path.len() + 1..).unwrap_or_default();
        match path.split_at(before(before(path, b'#'), b'/').len()) {
            ([.., b':'], [b'/', b'/', rest @ ..]) => {
                let (authority, path) = rest.split_at(before(before(rest, b'#'), b'/').len());
                Self { authority: Some(authority), path, query }
            }
            _ => Self { authority: None, path, query },
        }
    }
}

/// All of `text` before the first `stop`.
pub(super) fn before(text: &[u8], stop: u8) -> &[u8] {
    &text[..text.iter().position(|&byte| byte == stop).unwrap_or(text.len())]
}

/// A path's first segment and the rest of it, or `None` at its end.
#[inline(always)]
pub(super) fn split_first(path: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = path.strip_prefix(b"/")?;
    Some(rest.split_at(first_slash(rest)))
}

/// Or else the length. It looks at eight bytes at a time.
#[inline(always)]
fn first_slash(text: &[u8]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let Some(last) = text.len().checked_sub(8) else { return before(text, b'/').len() };
    let mut at = 0;
    loop {
        // A slash becomes a zero, and the lowest byte that the subtraction borrows from is the first of those.
        let word = text[at..].first_chunk().map_or(0, |it| u64::from_le_bytes(*it))
            ^ (ONES * u64::from(b'/'));
        match word.wrapping_sub(ONES) & !word & ONES << 7 {
            0 if at == last => return text.len(),
            0 => at = (at + 8).min(last),
            slashes => return at + slashes.trailing_zeros() as usize / 8,
        }
    }
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.strip_prefix(b"/").unwrap_or(path).split(|&byte| byte == b'/')
}

fn push_segment(path: &mut Buffer, name: &[u8]) {
    path.push(b'/');
    path.extend_from_slice(name);
}

fn pop_segment(path: &mut Buffer) {
    path.truncate(path.iter().rposition(|&byte| byte == b'/').unwrap_or(0));
}

/// How many dots a segment is, however they are spelt: 1 for `.`, 2 for `..`, and 0 for any other.
fn dots(segment: &[u8]) -> usize {
    let decoded = decode(segment, |byte| byte == b'.').take(3);
    if decoded.clone().all(|byte| byte == b'.') { decoded.count() % 3 } else { 0 }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4096, ..Default::default() })]

        #[test]
        fn the_first_slash_is_found(text in "[a.0é]{0,20}/?[a./]{0,10}") {
            prop_assert_eq!(first_slash(text.as_bytes()), text.find('/').unwrap_or(text.len()));
        }

        #[test]
        fn a_plain_path_is_its_only_reading(target in r"(/|/|/|a|bcd|\.|%2e|%2F|;|\\|\?|#| |\n|é){0,16}") {
            if let Some(path) = plain(target.as_bytes()) {
                let (sent, mut normal) = (Target::new(target.as_bytes()).path, Buffer::new());
                normalise(sent, &mut normal);
                prop_assert_eq!(&normal[..], without_last_slash(path));
                let mut readings = Readings::default();
                readings.find(sent).unwrap();
                prop_assert_eq!(readings.iter().collect::<Vec<_>>(), [path]);
            }
        }
    }
}
