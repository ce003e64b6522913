//! How a key becomes a hash.
//!
//! State files and Redis records are found by these hashes, so they must come out the same in every
//! build and on every CPU, for ever.

use std::fmt;
use std::sync::Arc;

use rapidhash::v3::{RapidSecrets, rapidhash_v3_nano_inline};

use super::memo::Memo;
use super::private::{Kind, Sealed};
use super::{Key, KeySink, short};
use crate::error::{Error, ErrorKind, error};
use crate::memory::file::SEED_BYTES;

/// A key, reduced to where it belongs in a table and the fingerprint that it has there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct KeyHash {
    /// Its high bits choose the bucket.
    pub(crate) place: u64,
    /// Its low bits are the fingerprint.
    pub(crate) print: u64,
}

impl KeyHash {
    /// A hash that was made elsewhere. All of its bits must be as good as random.
    pub fn from_bits(bits: u128) -> Self {
        Self { place: (bits >> 64) as u64, print: bits as u64 }
    }

    /// What [`from_bits`](Self::from_bits) was given.
    pub fn to_bits(self) -> u128 {
        u128::from(self.place) << 64 | u128::from(self.print)
    }
}

/// The first part of many keys, hashed once for all of them.
#[derive(Clone, Copy)]
pub struct HashedPrefix(u64);

/// Keeps the seed secret.
impl fmt::Debug for HashedPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashedPrefix").finish_non_exhaustive()
    }
}

/// A cryptographic hash, for hosts that share no seed.
pub trait Digest: Send + Sync {
    /// Reduces a key, as bytes that no other key has, to the name that every host knows it by.
    fn digest(&self, key: &[u8]) -> KeyHash;
}

/// The random bytes that two [`Secrets`] are made of.
#[derive(Clone, Copy)]
pub(crate) struct Seed(pub(crate) [u8; SEED_BYTES]);

impl Seed {
    pub(crate) fn random() -> Result<Self, Error> {
        let mut bytes = [0; SEED_BYTES];
        getrandom::fill(&mut bytes).map_err(|cause| {
            error(ErrorKind::Unsupported, format!("no random bytes for a hash seed: {cause}"))
        })?;
        Ok(Self(bytes))
    }

    fn secrets(&self, which: usize) -> Secrets {
        let word = |index: usize| u64::from_le_bytes(self.0.as_chunks().0[5 * which + index]);
        Secrets { start: word(0), mixers: [word(1), word(2), word(3)], kinds: word(4) | 1 }
    }
}

struct Secrets {
    start: u64,
    mixers: [u64; 3],
    /// Odd, so that each [`Kind`] has another multiple of it.
    kinds: u64,
}

/// Hashes keys under a secret seed.
pub(crate) struct KeyHasher {
    secrets: Secrets,
    /// For stores that need more than 64 bits.
    wider: Option<Wider>,
}

enum Wider {
    /// In a very large table, the fingerprint is a hash of its own.
    Twice(Secrets),
    Digest(Arc<dyn Digest>, Option<Memo>),
}

/// Keeps the seed secret.
impl fmt::Debug for KeyHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyHasher").finish_non_exhaustive()
    }
}

impl KeyHasher {
    pub(crate) fn new(seed: &Seed, wide: bool) -> Self {
        Self { secrets: seed.secrets(0), wider: wide.then(|| Wider::Twice(seed.secrets(1))) }
    }

    pub(crate) fn leave_to(&mut self, digest: Arc<dyn Digest>, memo: Option<Memo>) {
        self.wider = Some(Wider::Digest(digest, memo));
    }

    #[inline(always)]
    pub(crate) fn hash(&self, key: &(impl Key + ?Sized)) -> KeyHash {
        match &self.wider {
            None => {
                let hash = self.secrets.hash(key);
                KeyHash { place: hash, print: hash }
            }
            Some(wider) => self.hash_widely(wider, key),
        }
    }

    /// `None` if it needs a whole key at once.
    pub(crate) fn prefix(&self, first: &(impl Key + ?Sized)) -> Option<HashedPrefix> {
        self.wider.is_none().then(|| HashedPrefix(self.secrets.hash(first)))
    }

    #[inline(always)]
    pub(crate) fn hash_after(&self, prefix: HashedPrefix, rest: &(impl Key + ?Sized)) -> KeyHash {
        let mut chain = Chain { secrets: &self.secrets, hash: prefix.0 };
        rest.feed(&mut chain);
        KeyHash { place: chain.hash, print: chain.hash }
    }

    #[cold]
    #[inline(never)]
    fn hash_widely(&self, wider: &Wider, key: &(impl Key + ?Sized)) -> KeyHash {
        match wider {
            Wider::Twice(other) => {
                KeyHash { place: self.secrets.hash(key), print: other.hash(key) }
            }
            Wider::Digest(digest, Some(memo)) => {
                memo.get(self.secrets.hash(key), || portably(&**digest, key))
            }
            Wider::Digest(digest, None) => portably(&**digest, key),
        }
    }
}

#[inline(never)]
fn portably(digest: &dyn Digest, key: &(impl Key + ?Sized)) -> KeyHash {
    let mut bytes = Portable(Vec::with_capacity(128));
    key.feed(&mut bytes);
    digest.digest(&bytes.0)
}

impl Secrets {
    #[inline(always)]
    fn hash(&self, key: &(impl Key + ?Sized)) -> u64 {
        let mut chain = Chain { secrets: self, hash: self.start };
        key.feed(&mut chain);
        chain.hash
    }

    /// The length goes in too, so parts cannot run together.
    #[inline(always)]
    fn mix(&self, seed: u64, bytes: &[u8]) -> u64 {
        match bytes.len() {
            ..=short::MAX_LEN => short::rapidhash(bytes, seed, &self.mixers),
            _ => self.mix_any(seed, bytes),
        }
    }

    #[inline(never)]
    fn mix_any(&self, seed: u64, bytes: &[u8]) -> u64 {
        // The nano variant reads only the first three.
        let [a, b, c] = self.mixers;
        let secrets = RapidSecrets { seed, secrets: [a, b, c, 0, 0, 0, 0] };
        rapidhash_v3_nano_inline::<true, false>(bytes, &secrets)
    }
}

/// Hashes each part of a key, with the hash so far as its seed.
struct Chain<'a> {
    secrets: &'a Secrets,
    hash: u64,
}

impl KeySink for Chain<'_> {
    #[inline(always)]
    fn bytes(&mut self, bytes: &[u8]) {
        self.hash = self.secrets.mix(self.hash, bytes);
    }
}

impl Sealed for Chain<'_> {
    #[inline(always)]
    fn number(&mut self, kind: Kind, bits: u128) {
        // A known change to the seed could be cancelled by a change to the bytes.
        let seed = self.hash ^ self.secrets.kinds.wrapping_mul(kind as u64);
        self.hash = self.secrets.mix(seed, &bits.to_le_bytes());
    }
}

/// A key as bytes that no other key has. Each part is a zero, its length in 8 bytes and its text, or
/// else its [`Kind`] and 16 bytes. Numbers are little-endian.
struct Portable(Vec<u8>);

impl KeySink for Portable {
    fn bytes(&mut self, bytes: &[u8]) {
        self.0.push(0);
        self.0.extend((bytes.len() as u64).to_le_bytes());
        self.0.extend(bytes);
    }
}

impl Sealed for Portable {
    fn number(&mut self, kind: Kind, bits: u128) {
        self.0.push(kind as u8);
        self.0.extend(bits.to_le_bytes());
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn seed() -> Seed {
        Seed(std::array::from_fn(|index| (index as u8).wrapping_mul(157) ^ 0x5a))
    }

    /// A failure here means that stored files no longer find their keys.
    #[test]
    fn hashes_never_change() {
        let (hasher, text) = (KeyHasher::new(&seed(), true), "0123456789".repeat(12));
        let prefixes = (0..=text.len()).map(|len| hasher.hash(&text[..len]));
        let all = hasher.hash(&(-1, 1_u8, Ipv4Addr::LOCALHOST, ("a", "b"))).to_bits();
        let all = prefixes.fold(all, |all, hash| all.rotate_left(1) ^ hash.to_bits());
        assert_eq!(all, 0x970f_654e_f2a7_b56b_02b7_036a_3114_d7fd);
    }

    #[test]
    fn the_short_way_agrees_with_the_crate() {
        let (secrets, text) = (seed().secrets(0), seed().0.map(u8::reverse_bits));
        for bytes in (0..=short::MAX_LEN).map(|len| &text[..len]) {
            assert_eq!(secrets.mix(secrets.start, bytes), secrets.mix_any(secrets.start, bytes));
        }
    }

    /// A failure here means that records in Redis are no longer found.
    #[test]
    fn portable_bytes_never_change() {
        let mut bytes = Portable(Vec::new());
        ("ab", -3).feed(&mut bytes);
        let number = |kind, value| [[kind, value].as_slice(), &[0; 15]].concat();
        let text = b"\0\x02\0\0\0\0\0\0\0ab".to_vec();
        assert_eq!(bytes.0, [number(5, 2), text, number(2, 3)].concat());
    }
}
