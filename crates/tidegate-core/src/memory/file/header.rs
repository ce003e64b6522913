//! The start of a state file. Numbers are little-endian.
//!
//! ```text
//! 0       16        24         32     112        120
//! | magic | version | max_keys | seed | checksum |
//! ```

use std::io;

use rapidhash::v3::rapidhash_v3;

const MAGIC: &[u8; 16] = b"Tidegate state\n\0";
const VERSION: u64 = 1;
pub(crate) const SEED_BYTES: usize = 80;
const CHECKED: usize = 32 + SEED_BYTES;

#[derive(Clone, Copy)]
pub(crate) struct Header {
    /// What the file was made with. `None`, stored as zero, is the default.
    pub(crate) max_keys: Option<usize>,
    pub(crate) seed: [u8; SEED_BYTES],
}

impl Header {
    pub(super) const BYTES: usize = CHECKED + 8;

    pub(super) fn to_bytes(self) -> Vec<u8> {
        let max_keys = self.max_keys.unwrap_or(0) as u64;
        let mut bytes =
            [MAGIC.as_slice(), &VERSION.to_le_bytes(), &max_keys.to_le_bytes(), &self.seed]
                .concat();
        bytes.extend(rapidhash_v3(&bytes).to_le_bytes());
        bytes
    }

    /// Reads the first [`BYTES`](Self::BYTES) of a file, or all of a shorter one.
    pub(super) fn from_bytes(bytes: &[u8]) -> io::Result<Self> {
        let invalid = |why: &str| Err(io::Error::new(io::ErrorKind::InvalidData, why));
        let word = |at: usize| bytes.get(at..)?.first_chunk().copied().map(u64::from_le_bytes);
        if bytes.is_empty() {
            return invalid(
                "it is empty; name a path that does not exist yet, and it will be made",
            );
        }
        if !bytes.iter().zip(MAGIC).all(|(byte, magic)| byte == magic) {
            return invalid("it is not a Tidegate state file; name another path");
        }
        // The version comes first, since a later one may have another layout from here on.
        if let Some(version) = word(16).filter(|&version| version > VERSION) {
            return invalid(&format!(
                "it has format version {version}, and this Tidegate reads {VERSION}; upgrade Tidegate"
            ));
        }
        let seed = bytes.get(32..).and_then(<[u8]>::first_chunk);
        let (Some(max_keys), Some(&seed), Some(checksum)) = (word(24), seed, word(CHECKED)) else {
            return Err(truncated());
        };
        match usize::try_from(max_keys) {
            Ok(keys)
                if word(16) == Some(VERSION) && checksum == rapidhash_v3(&bytes[..CHECKED]) =>
            {
                Ok(Self { max_keys: (keys > 0).then_some(keys), seed })
            }
            _ => invalid("its header is damaged; delete it to start afresh"),
        }
    }
}

pub(super) fn truncated() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it is truncated; delete it to start afresh")
}
