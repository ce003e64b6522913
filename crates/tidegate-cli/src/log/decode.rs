//! Undoes compression and UTF-16, going by a stream's content and never by its name.

use std::io::{self, Cursor, ErrorKind, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::reflow::{self, Reflow};
use super::zstd::{Unzstd, is_zstd};

pub(super) type Stream = Box<dyn Read>;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// Formats that logs are kept in, and the command that unpacks each to standard output.
const OTHER_ARCHIVES: [(&[u8], &str, &str); 3] = [
    (b"\xfd7zXZ\0", "xz", "xz -dc"),
    (b"BZh", "bzip2", "bzip2 -dc"),
    (b"PK\x03\x04", "zip", "unzip -p"),
];

/// Returns the text in `stream` as UTF-8, with whatever stray bytes it holds.
pub(crate) fn decode(stream: Stream) -> io::Result<Stream> {
    let (mut head, mut stream) = peek(stream)?;
    if head.starts_with(GZIP_MAGIC) {
        (head, stream) = peek(Box::new(Gunzip(MultiGzDecoder::new(stream))))?;
    } else if is_zstd(&head) {
        (head, stream) = peek(Box::new(Unzstd::new(stream)))?;
    }
    if let Some((_, format, command)) = OTHER_ARCHIVES.iter().find(|it| head.starts_with(it.0)) {
        return Err(io::Error::other(format!(
            "it is compressed with {format}, and only gzip and zstd are built in; \
             use `{command} FILE | tidegate replay ... -`"
        )));
    }
    Ok(match utf16(&head) {
        None => stream,
        encoding => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(stream)),
    })
}

/// [`decode`], with any JSON made one object a line.
pub(super) fn decode_log(stream: Stream) -> io::Result<Stream> {
    let (head, text) = peek(decode(stream)?)?;
    Ok(if reflow::is_needed(&head) { Box::new(Reflow::new(text)) } else { text })
}

/// Returns the first bytes of a stream, and the whole of it.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Tells UTF-16 by its byte-order mark, or else by the zero half of each ASCII character.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let mostly = |is_ascii: fn(&[u8]) -> bool| {
        head.chunks_exact(2).filter(|unit| is_ascii(unit)).count() > head.len() / 8
    };
    if head.starts_with(b"\xff\xfe") || mostly(|unit| matches!(unit, [1..0x80, 0])) {
        Some(UTF_16LE)
    } else if head.starts_with(b"\xfe\xff") || mostly(|unit| matches!(unit, [0, 1..0x80])) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// A gzip decoder whose errors say what happened to the file.
struct Gunzip(MultiGzDecoder<Stream>);

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => io::Error::other(
                "the gzip data ends early, so the file is truncated or still being written; \
                 to replay what is there, use `gzip -dc FILE | tidegate replay ... -`",
            ),
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                io::Error::other(format!("the gzip data is damaged: {error}"))
            }
            _ => error,
        })
    }
}
