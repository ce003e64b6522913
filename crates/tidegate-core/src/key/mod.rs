//! What can be a key.

mod hash;
pub(crate) mod memo;
mod short;

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

pub use hash::{Digest, HashedPrefix, KeyHash};
pub(crate) use hash::{KeyHasher, Seed};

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
    /// Keeps apart values of different kinds that have the same bits. The numbers are part of the
    /// stored formats.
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
use private::Kind;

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
