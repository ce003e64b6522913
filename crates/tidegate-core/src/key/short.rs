//! rapidhash v3 for short inputs. The crate's own gives the same, but the compiler leaves it as a call that
//! takes its secrets through memory, which is a sixth of a whole check.

pub(super) const MAX_LEN: usize = 48;

/// The nano variant, with avalanche, of at most [`MAX_LEN`] bytes.
#[inline(always)]
pub(super) fn rapidhash(bytes: &[u8], mut seed: u64, [_, second, third]: &[u64; 3]) -> u64 {
    let len = bytes.len();
    let word = |at: usize| bytes[at..].first_chunk().map_or(0, |it| u64::from_le_bytes(*it));
    let half = |at: usize| bytes[at..].first_chunk().map_or(0, |it| u32::from_le_bytes(*it).into());
    let byte = |at: usize| u64::from(bytes[at]);

    let (front, back) = if len > 16 {
        seed = fold(word(0) ^ third, word(8) ^ seed);
        if len > 32 {
            seed = fold(word(16) ^ third, word(24) ^ seed);
        }
        (word(len - 16) ^ len as u64, word(len - 8))
    } else if len >= 8 {
        (word(0), word(len - 8) ^ len as u64)
    } else if len >= 4 {
        (half(0), half(len - 4) ^ len as u64)
    } else if len > 0 {
        (byte(0) << 45 | byte(len - 1), byte(len / 2))
    } else {
        (0, 0)
    };
    let (low, high) = multiply(front ^ second, back ^ seed);
    fold(low ^ 0xaaaa_aaaa_aaaa_aaaa, high ^ second ^ len as u64)
}

#[inline(always)]
fn multiply(a: u64, b: u64) -> (u64, u64) {
    let product = u128::from(a) * u128::from(b);
    (product as u64, (product >> 64) as u64)
}

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let (low, high) = multiply(a, b);
    low ^ high
}
