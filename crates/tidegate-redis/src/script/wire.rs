//! The values that the script reads and writes with `cmsgpack`.
//! See `naturals.lua` for large numbers.

use rmp::encode::ByteBuf;
use rmp::{Marker, decode, encode};

/// The script's own numbers are exact below this.
pub(super) const EXACT: u64 = 1 << 53;
const LIMBS: u32 = 5;
const LIMB_BITS: u32 = 24;

/// Writing to memory cannot fail, so no result is looked at.
pub(super) struct Writer(pub(super) ByteBuf);

impl Writer {
    /// Announces a list of the next `len` values.
    pub(super) fn list(&mut self, len: usize) {
        _ = encode::write_array_len(&mut self.0, len as u32);
    }

    pub(super) fn nothing(&mut self) {
        _ = encode::write_bool(&mut self.0, false);
    }

    pub(super) fn text(&mut self, text: &str) {
        _ = encode::write_str(&mut self.0, text);
    }

    pub(super) fn natural(&mut self, number: impl Into<u128>) {
        let number = number.into();
        if number < EXACT.into() {
            _ = encode::write_uint(&mut self.0, number as u64);
        } else {
            self.list(LIMBS as usize);
            (0..LIMBS).for_each(|it| self.natural((number >> (it * LIMB_BITS)) % (1 << LIMB_BITS)));
        }
    }
}

/// Each method gives `None` if the next value is of another kind.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn list(&mut self) -> Option<u32> {
        self.attempt(|bytes| decode::read_array_len(bytes).ok())
    }

    pub(super) fn flag(&mut self) -> Option<bool> {
        self.attempt(|bytes| decode::read_bool(bytes).ok())
    }

    pub(super) fn text(&mut self) -> Option<&'a [u8]> {
        self.attempt(|bytes| {
            let len = decode::read_str_len(bytes).ok()?;
            bytes.split_off(..len as usize)
        })
    }

    pub(super) fn small(&mut self) -> Option<u64> {
        // Where Lua has integers, `cmsgpack` may write a whole double as a double.
        let whole = |it: &f64| it.fract() == 0.0 && *it >= 0.0;
        let double = |bytes: &mut &[u8]| decode::read_f64(bytes).ok().filter(whole);
        let number = self.attempt(|bytes| decode::read_int(bytes).ok());
        number.or_else(|| Some(self.attempt(double)? as u64)).filter(|&number| number < EXACT)
    }

    pub(super) fn natural(&mut self) -> Option<u128> {
        if Marker::from_u8(*self.0.first()?) != Marker::FixArray(LIMBS as u8) {
            return self.small().map(u128::from);
        }
        self.list()?;
        (0..LIMBS).try_fold(0, |sum, place| {
            let limb = self.small().filter(|limb| limb >> LIMB_BITS == 0)?;
            Some(sum | u128::from(limb) << (place * LIMB_BITS))
        })
    }

    fn attempt<T>(&mut self, read: impl FnOnce(&mut &'a [u8]) -> Option<T>) -> Option<T> {
        let mut rest = self.0;
        read(&mut rest).inspect(|_| self.0 = rest)
    }
}
