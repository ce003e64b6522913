//! The forms in which a router may match one reading of a path.
//!
//! It may keep empty and `.` segments, which a parameter then takes, and it may match before it decodes. It may
//! also know the route by another *name*: without the application's root, or without a format's suffix.
//! Bytes that are not UTF-8 it may keep, replace or escape, so that several spellings give one parameter.

use super::{Buffer, decode, decode_first, dots, push_segment, segments, without_last_slash};
use crate::gate::text::push_folded;

/// The `[routing]` section of a policy: what the application's router does that most do not.
#[derive(Debug, Default)]
pub(in crate::gate) struct Routing {
    pub(in crate::gate) ignores_case: bool,
    pub(in crate::gate) suffixes: Suffixes,
    /// The header that can stand in for a request's method.
    pub(in crate::gate) method_header: Option<String>,
}

/// The formats that a path may end in, as in `/login.json`.
#[derive(Debug, Default)]
pub(in crate::gate) enum Suffixes {
    #[default]
    None,
    Any,
    Listed(Vec<String>),
}

#[derive(Clone, Copy)]
pub(in crate::gate) struct Alias<'a> {
    /// A bit that stands for the route's name.
    pub(in crate::gate) name: u8,
    /// What patterns are held against. It may end in a slash.
    pub(in crate::gate) path: &'a [u8],
    /// The same segments before they were decoded.
    pub(in crate::gate) escaped: &'a [u8],
}

/// That of a path which has no other.
impl<'a> From<&'a [u8]> for Alias<'a> {
    fn from(path: &'a [u8]) -> Self {
        Self { name: 1, path, escaped: path }
    }
}

impl Routing {
    /// Whether a path that is plain to other routers is plain to this one.
    #[inline]
    pub(in crate::gate) fn keeps(&self, path: &[u8]) -> bool {
        let may_fold = |byte: &u8| byte.is_ascii_uppercase() || !byte.is_ascii();
        !(self.ignores_case && path.iter().any(may_fold))
            && (matches!(self.suffixes, Suffixes::None) || self.stem(path).is_none())
    }

    /// Some may come twice. `root` is decoded, and has no slash at its end.
    pub(in crate::gate) fn aliases(
        &self,
        reading: &[u8],
        root: &[u8],
        mut visit: impl FnMut(Alias<'_>),
    ) {
        let merged = merge(reading);
        for base in [reading].into_iter().chain((*merged != *reading).then_some(&merged[..])) {
            each_rooting(base, root, |name, path| {
                self.spell(name, path, &mut visit);
                self.stem(path)
                    .into_iter()
                    .for_each(|stem| self.spell(name << 4, stem, &mut visit));
            });
        }
    }

    /// What all aliases of a reading have for their `path` attribute.
    pub(in crate::gate) fn canonical(&self, reading: &[u8], root: &[u8]) -> Buffer {
        let merged = merge(reading);
        let inner = strip_root(&merged, root).filter(|it| it.first().is_none_or(|&it| it == b'/'));
        let inner = inner.unwrap_or(&merged);
        let mut whole = Buffer::from_slice(root);
        whole.extend(decode(self.stem(inner).unwrap_or(inner), |_| true));
        self.fold(whole)
    }

    pub(in crate::gate) fn fold(&self, text: Buffer) -> Buffer {
        if !self.ignores_case {
            return text;
        }
        let mut folded = Buffer::new();
        push_folded(&text, &mut folded);
        folded
    }

    fn spell(&self, name: u8, escaped: &[u8], visit: &mut impl FnMut(Alias<'_>)) {
        self.spell_bytes(name, escaped, visit);
        if str::from_utf8(escaped).is_err() {
            for mend in [replace, escape] {
                let mut mended = Buffer::new();
                for chunk in escaped.utf8_chunks() {
                    mended.extend_from_slice(chunk.valid().as_bytes());
                    mend(chunk.invalid(), &mut mended);
                }
                self.spell_bytes(name, &mended, visit);
            }
        }
    }

    fn spell_bytes(&self, name: u8, escaped: &[u8], visit: &mut impl FnMut(Alias<'_>)) {
        visit(Alias { name, path: &self.fold(escaped.into()), escaped });
        if escaped.contains(&b'%') {
            let path = self.fold(decode(escaped, |byte| byte != b'/').collect());
            visit(Alias { name, path: &path, escaped });
        }
    }

    /// The path without its format, if it ends in one.
    fn stem<'a>(&self, path: &'a [u8]) -> Option<&'a [u8]> {
        let path = without_last_slash(path);
        let start = path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
        let decoded = |at: usize| decode(&path[at..], |_| true);
        let dot = (start + 1..path.len()).rfind(|&at| decoded(at).next() == Some(b'.'))?;
        let suffix = || decoded(dot).skip(1).map(|byte| byte.to_ascii_lowercase());
        match &self.suffixes {
            Suffixes::None => None,
            Suffixes::Any => Some(&path[..dot]),
            Suffixes::Listed(all) => {
                all.iter().any(|it| suffix().eq(it.bytes())).then(|| &path[..dot])
            }
        }
    }
}

/// What Starlette and Werkzeug make of bytes that are not UTF-8.
fn replace(invalid: &[u8], out: &mut Buffer) {
    if !invalid.is_empty() {
        out.extend_from_slice("\u{fffd}".as_bytes());
    }
}

/// What Django makes of them: the text `%FF`, whose percent sign is here still escaped.
fn escape(invalid: &[u8], out: &mut Buffer) {
    let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
    for &byte in invalid {
        out.extend_from_slice(&[b'%', b'2', b'5', digit(byte >> 4), digit(byte & 15)]);
    }
}

/// The path with the root and without it, whichever way it was sent, each after a bit of its own.
fn each_rooting(path: &[u8], root: &[u8], mut visit: impl FnMut(u8, &[u8])) {
    if root.is_empty() {
        return each_start(path).for_each(|path| visit(1, path));
    }
    let mut both = |bit: u8, slash: &[u8], inner: &[u8]| {
        for inner in each_start(inner) {
            let whole: Buffer = root.iter().chain(slash).chain(inner).copied().collect();
            visit(bit, &whole[root.len()..]);
            visit(bit << 1, &whole);
        }
    };
    match strip_root(path, root) {
        Some(inner @ ([] | [b'/', ..])) => both(1, b"", inner),
        rest => {
            both(1, b"", path);
            // Some servers take the root off even if it ends inside a segment.
            rest.into_iter().for_each(|rest| both(4, b"/", rest));
        }
    }
}

/// The path, and the same with one slash at its start: Werkzeug merges those, and leaves the rest to a parameter.
fn each_start(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let slashes = path.iter().take_while(|&&byte| byte == b'/').count();
    [path].into_iter().chain((slashes > 1).then(|| &path[slashes - 1..]))
}

fn strip_root<'a>(mut path: &'a [u8], root: &[u8]) -> Option<&'a [u8]> {
    root.iter().all(|&byte| decode_first(&mut path, |_| true) == Some(byte)).then_some(path)
}

/// Without empty and `.` segments.
fn merge(path: &[u8]) -> Buffer {
    let mut merged = Buffer::new();
    let names = segments(path).filter(|it| !it.is_empty() && dots(it) != 1);
    names.for_each(|name| push_segment(&mut merged, name));
    merged
}
