//! What can be a key, and how a key becomes a hash.

use std::borrow::Cow;
use std::fmt;
use std::hash::{BuildHasher, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ahash::AHasher;

/// Something to count requests by.
///
/// | Type | Same key as |
/// |---|---|
/// | `str`, `String`, `[u8]`, `Vec<u8>` | any of them with the same bytes |
/// | every integer type | any integer of the same value; `42` is not `"42"` |
/// | `IpAddr`, `Ipv4Addr`, `Ipv6Addr` | the IPv4-mapped form; for IPv6, the whole /64 network |
/// | tuples of up to six keys | a tuple of the same parts; `("a", "b")` is not `("ab",)` |
///
/// One IPv6 customer holds at least a /64, hence the prefix. For another prefix, mask
/// [`Ipv6Addr::to_bits`] and use the integer.
///
/// A type of your own hands its parts on: `(&self.tenant, self.user).feed(sink)`.
pub trait Key {
    /// Gives the sink one value: bytes, an integer, an address, or a tuple and its parts.
    fn feed(&self, sink: &mut impl KeySink);
}

/// Takes in a [`Key`]. Only Tidegate implements it.
pub trait KeySink: private::Sealed {
    /// Takes text or bytes.
    fn bytes(&mut self, bytes: &[u8]);

    /// Announces that the next `len` values are the parts of one tuple.
    #[inline]
    fn tuple(&mut self, len: usize) {
        self.number(Kind::Tuple, len as u128);
    }
}

mod private {
    /// Keeps apart values of different kinds that have the same bits.
    #[derive(Clone, Copy, Debug)]
    pub enum Kind {
        Natural = 1,
        Negative,
        Ipv4,
        Ipv6,
        Tuple,
    }

    pub trait Sealed {
        fn number(&mut self, kind: Kind, bits: u128);
    }
}
use private::{Kind, Sealed};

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

/// Hashes keys under a secret seed.
pub(crate) struct KeyHasher {
    place: AHasher,
    /// A second seed, for tables so large that place and fingerprint need over 64 bits together.
    print: Option<AHasher>,
}

/// Keeps the seed secret.
impl fmt::Debug for KeyHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyHasher").finish_non_exhaustive()
    }
}

impl KeyHasher {
    pub(crate) fn new(wide: bool) -> Self {
        let seeded = || ahash::RandomState::new().build_hasher();
        Self { place: seeded(), print: wide.then(seeded) }
    }

    #[inline(always)]
    pub(crate) fn hash(&self, key: &(impl Key + ?Sized)) -> KeyHash {
        let place = hash_with(&self.place, key);
        match &self.print {
            None => KeyHash { place, print: place },
            Some(seed) => KeyHash { place, print: hash_again(seed, key) },
        }
    }
}

#[inline(always)]
fn hash_with(seed: &AHasher, key: &(impl Key + ?Sized)) -> u64 {
    let mut sink = Sink(seed.clone());
    key.feed(&mut sink);
    sink.0.finish()
}

#[cold]
#[inline(never)]
fn hash_again(seed: &AHasher, key: &(impl Key + ?Sized)) -> u64 {
    hash_with(seed, key)
}

struct Sink(AHasher);

impl KeySink for Sink {
    #[inline(always)]
    fn bytes(&mut self, bytes: &[u8]) {
        // Either way the length goes in, so parts cannot run together.
        match (bytes.first_chunk(), bytes.last_chunk()) {
            // `write` is a function call at these common lengths. None of them is a `Kind`.
            (Some(first), Some(last)) if bytes.len() <= 32 => {
                self.0.write_u8(bytes.len() as u8);
                self.0.write_u128(u128::from_ne_bytes(*first));
                self.0.write_u128(u128::from_ne_bytes(*last));
            }
            _ => self.0.write(bytes),
        }
    }
}

impl Sealed for Sink {
    #[inline]
    fn number(&mut self, kind: Kind, bits: u128) {
        self.0.write_u8(kind as u8);
        self.0.write_u128(bits);
    }
}

macro_rules! keys {
    ($($($ty:ty),+ => |$key:ident, $sink:ident| $body:expr;)+) => {$($(
        impl Key for $ty {
            #[inline(always)]
            #[allow(clippy::unnecessary_cast, reason = "one body serves every width")]
            fn feed(&self, $sink: &mut impl KeySink) {
                let $key = self;
                $body
            }
        }
    )+)+};
}

keys! {
    str, String => |text, sink| sink.bytes(text.as_bytes());
    [u8], Vec<u8> => |bytes, sink| sink.bytes(bytes);
    u8, u16, u32, u64, u128, usize => |n, sink| sink.number(Kind::Natural, *n as u128);
    i8, i16, i32, i64, i128, isize => |n, sink| {
        let kind = if *n < 0 { Kind::Negative } else { Kind::Natural };
        sink.number(kind, n.unsigned_abs() as u128);
    };
    Ipv4Addr => |address, sink| sink.number(Kind::Ipv4, address.to_bits().into());
    Ipv6Addr => |address, sink| match address.to_ipv4_mapped() {
        Some(mapped) => mapped.feed(sink),
        None => sink.number(Kind::Ipv6, address.to_bits() >> 64),
    };
    IpAddr => |address, sink| match address {
        IpAddr::V4(address) => address.feed(sink),
        IpAddr::V6(address) => address.feed(sink),
    };
}

impl<const N: usize> Key for [u8; N] {
    #[inline]
    fn feed(&self, sink: &mut impl KeySink) {
        sink.bytes(self);
    }
}

macro_rules! pointer_keys {
    ($($ty:ty $(where K: $bound:path)?),+) => {$(
        impl<K: Key + ?Sized $(+ $bound)?> Key for $ty {
            #[inline(always)]
            fn feed(&self, sink: &mut impl KeySink) {
                (**self).feed(sink);
            }
        }
    )+};
}

pointer_keys!(&K, Box<K>, Arc<K>, Cow<'_, K> where K: ToOwned);

macro_rules! tuple_keys {
    ($($len:literal: ($($part:ident $index:tt),+);)+) => {$(
        impl<$($part: Key),+> Key for ($($part,)+) {
            #[inline]
            fn feed(&self, sink: &mut impl KeySink) {
                sink.tuple($len);
                $(self.$index.feed(sink);)+
            }
        }
    )+};
}

tuple_keys! {
    1: (A 0);
    2: (A 0, B 1);
    3: (A 0, B 1, C 2);
    4: (A 0, B 1, C 2, D 3);
    5: (A 0, B 1, C 2, D 3, E 4);
    6: (A 0, B 1, C 2, D 3, E 4, F 5);
}
