//! Every path that a server may turn a request's path into.
//!
//! Servers differ in which of a few [steps](STEPS) they take, and in what order, and a proxy may have taken some
//! already. So no list of servers is kept. The readings are all that any sequence of those steps leads to.
//!
//! A reading is still escaped, but for bytes that have no other spelling. To decode it changes no segment's
//! place, and is left to its [aliases](super::aliases).

use arrayvec::ArrayVec;
use smallvec::SmallVec;

use super::{Buffer, before, decode, dots, pop_segment, push_segment, segments};
use crate::gate::bounds::{READINGS, READINGS_BYTES, SHORT_BYTES};
use crate::gate::facts::Refusal;

/// What a path must have for a step to change it, and the step.
type Step = (fn(u8) -> bool, fn(&[u8], &mut Buffer));

/// None makes a path longer, but by its first slash, so they come to an end.
const STEPS: [Step; 12] = [
    // Decoding before the path is split: ASGI and WSGI servers, nginx and Go.
    (|byte| byte == b'%', |path, out| out.extend(decode(path, |byte| byte == b'/'))),
    (|byte| byte == b'%', |path, out| out.extend(decode(path, |byte| byte == b'\\'))),
    (|byte| byte == b'%', |path, out| out.extend(decode(path, |byte| byte == b';'))),
    (|byte| byte == b'%', decode_dot_segments),
    // IIS, and the URL parsers of browsers and Node.
    (
        |byte| byte == b'\\',
        |path, out| out.extend(path.iter().map(|&it| if it == b'\\' { b'/' } else { it })),
    ),
    // Java's servlet containers.
    (
        |byte| byte == b';',
        |path, out| segments(path).for_each(|it| push_segment(out, before(it, b';'))),
    ),
    (|byte| byte == b'.', resolve_dot_segments),
    (|byte| byte == b'.', merge_slashes_around_dots),
    // A regular expression's `$` passes a last line feed.
    (
        |byte| byte == b'\n',
        |path, out| out.extend_from_slice(path.strip_suffix(b"\n").unwrap_or(path)),
    ),
    // URL parsers drop line ends and tabs anywhere.
    (
        |byte| byte.is_ascii_control(),
        |path, out| out.extend(path.iter().copied().filter(|byte| !byte.is_ascii_control())),
    ),
    // Whatever hands the path on as a C string.
    (|byte| byte == 0, |path, out| out.extend_from_slice(before(path, 0))),
    // Spring's older matcher, and Windows.
    (
        |byte| byte == b' ',
        |path, out| segments(path).for_each(|it| push_segment(out, it.trim_ascii())),
    ),
];

/// The first is the path as it was sent.
#[derive(Default)]
pub(in crate::gate) struct Readings {
    bytes: SmallVec<[u8; 8 * SHORT_BYTES]>,
    /// Where each starts and ends.
    bounds: ArrayVec<(usize, usize), READINGS>,
}

impl Readings {
    pub(in crate::gate) fn find(&mut self, sent: &[u8]) -> Result<(), Refusal> {
        // Some servers end the path at a "#", and some routers at a ";".
        let path = before(sent, b'#');
        for start in [path, sent, before(path, b';')] {
            self.add(&decode(start, |byte| !byte.is_ascii_graphic()).collect::<Buffer>())?;
        }
        let (mut done, mut next) = (0, Buffer::new());
        while let Some(&(start, end)) = self.bounds.get(done) {
            for (is_due, step) in STEPS {
                if self.bytes[start..end].iter().copied().any(is_due) {
                    next.clear();
                    step(&self.bytes[start..end], &mut next);
                    self.add(&next)?;
                }
            }
            done += 1;
        }
        self.add_mounted(path)
    }

    /// A file server that is mounted at some first segments decodes the rest, and lets no `..` leave its folder.
    /// Nothing comes after it, so these take no more steps.
    fn add_mounted(&mut self, path: &[u8]) -> Result<(), Refusal> {
        let is_decoded = |byte: u8| !byte.is_ascii_graphic() || matches!(byte, b'/' | b'.');
        let (path, mut next): (Buffer, _) = (decode(path, is_decoded).collect(), Buffer::new());
        let names = || segments(&path).filter(|it| !matches!(*it, b"" | b"."));
        let climbs = names().filter(|it| *it == b"..").count();
        let first = names().position(|it| it == b"..").unwrap_or(0);
        for mount in (first + 1).saturating_sub(climbs).max(1)..=first {
            next.clear();
            let mut depth = 0;
            for name in names() {
                match name {
                    b".." if depth == mount => {}
                    b".." => {
                        pop_segment(&mut next);
                        depth -= 1;
                    }
                    _ => {
                        push_segment(&mut next, name);
                        depth += 1;
                    }
                }
            }
            self.add(&next)?;
        }
        Ok(())
    }

    pub(in crate::gate) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.bounds.iter().map(|&(start, end)| &self.bytes[start..end])
    }

    fn add(&mut self, reading: &[u8]) -> Result<(), Refusal> {
        if self.iter().any(|known| known == reading) {
            return Ok(());
        }
        let (start, end) = (self.bytes.len(), self.bytes.len() + reading.len());
        if end > READINGS_BYTES || self.bounds.try_push((start, end)).is_err() {
            return Err(Refusal::AmbiguousPath);
        }
        self.bytes.extend_from_slice(reading);
        Ok(())
    }
}

fn decode_dot_segments(path: &[u8], out: &mut Buffer) {
    for segment in segments(path) {
        push_segment(out, if dots(segment) > 0 { &b".."[..dots(segment)] } else { segment });
    }
}

/// As RFC 3986 does it, where an empty segment counts as one, and a last dot segment leaves its slash.
fn resolve_dot_segments(path: &[u8], out: &mut Buffer) {
    for segment in segments(path) {
        match segment {
            b"." => {}
            b".." => pop_segment(out),
            name => push_segment(out, name),
        }
    }
    if path.ends_with(b"/.") || path.ends_with(b"/..") {
        out.push(b'/');
    }
}

/// Elsewhere it changes no segment's fate, and is left to the aliases.
fn merge_slashes_around_dots(path: &[u8], out: &mut Buffer) {
    let climbs = segments(path).any(|segment| segment == b"..");
    segments(path).filter(|it| !(climbs && it.is_empty())).for_each(|it| push_segment(out, it));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::bounds::PATH_BYTES;

    fn readings(path: &str) -> Result<Vec<String>, Refusal> {
        let mut readings = Readings::default();
        readings.find(path.as_bytes())?;
        Ok(readings.iter().map(|it| String::from_utf8_lossy(it).into()).collect())
    }

    #[test]
    fn steps_are_taken_in_every_order() {
        assert_eq!(readings("/a//../b").unwrap(), ["/a//../b", "/a/b", "/a/../b", "/b"]);
        let mixed = readings("/a;x%2F../b").unwrap();
        assert_eq!(mixed, ["/a;x%2F../b", "/a", "/a;x/../b", "/a/b", "/a/../b", "/b", "/a;x/b"]);
    }

    #[test]
    fn a_mounted_file_server_is_not_left() {
        assert_eq!(readings("/a/b/../../c").unwrap(), ["/a/b/../../c", "/c", "/a/c", "/a/b/c"]);
    }

    #[test]
    fn a_last_line_feed_can_go_alone() {
        assert_eq!(readings("/a%0D%0A").unwrap(), ["/a\r\n", "/a\r", "/a"]);
    }

    #[test]
    fn a_last_dot_segment_leaves_its_slash() {
        assert_eq!(readings("/a//.").unwrap(), ["/a//.", "/a//"]);
    }

    #[test]
    fn nothing_is_decoded_twice() {
        assert_eq!(readings("/%252F/%25%32%46/%zz/%4").unwrap().len(), 1);
    }

    #[test]
    fn the_longest_path_has_room_for_an_id_with_slashes_in_it() {
        let path = format!("/{}", "a%2F%2Fb.c%20".repeat(PATH_BYTES / 13));
        assert_eq!(readings(&path).unwrap().len(), 4);
    }

    #[test]
    fn a_path_with_every_oddity_is_refused() {
        assert_eq!(readings("/a%2Fb%5Cc\\d%3Be;f/%2e/..//%0A/g%20/h"), Err(Refusal::AmbiguousPath));
    }
}
