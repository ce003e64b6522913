//! Division by a number that is known in advance.

/// Divides with two multiplications, which beats the instruction severalfold on all but the newest
/// CPUs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Divisor {
    value: u64,
    reciprocal: u64,
}

impl Divisor {
    /// Zero is taken as one.
    pub(super) fn new(value: u64) -> Self {
        let value = value.max(1);
        Self { value, reciprocal: u64::MAX / value }
    }

    #[inline(always)]
    pub(super) fn get(self) -> u64 {
        self.value
    }

    #[inline(always)]
    pub(super) fn divide(self, dividend: u64) -> u64 {
        // The reciprocal is short by at most one part in 2^64, so this is right or one too low.
        let estimate = (product(dividend, self.reciprocal) >> 64) as u64;
        estimate + u64::from(dividend - estimate * self.value >= self.value)
    }

    #[inline(always)]
    pub(super) fn divide_wide(self, dividend: u128) -> u128 {
        match u64::try_from(dividend) {
            Ok(narrow) => self.divide(narrow).into(),
            Err(_) => divide_long(dividend, self.value),
        }
    }
}

/// Divides in one instruction if the dividend allows it.
#[inline(always)]
pub(super) fn divide_wide(dividend: u128, divisor: u64) -> u128 {
    match u64::try_from(dividend) {
        Ok(narrow) => (narrow / divisor).into(),
        Err(_) => divide_long(dividend, divisor),
    }
}

#[cold]
#[inline(never)]
fn divide_long(dividend: u128, divisor: u64) -> u128 {
    dividend / u128::from(divisor)
}

#[inline(always)]
pub(super) fn product(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_instruction_around_every_power_of_two() {
        let near = |bit: u64| [(1u64 << bit) - 1, 1 << bit, (1 << bit) + 1, u64::MAX / (bit + 1)];
        for value in (0..64).flat_map(near).filter(|&value| value > 0) {
            for dividend in (0..64).flat_map(near).flat_map(|n| [n, n / value * value]) {
                assert_eq!(Divisor::new(value).divide(dividend), dividend / value);
            }
        }
    }
}
