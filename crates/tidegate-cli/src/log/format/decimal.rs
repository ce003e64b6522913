//! Decimal numbers, read exactly: an `f64` holds today's Unix time only to 238 ns.

/// A number in fixed point.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Scaled {
    /// Rounded towards zero, and saturated.
    pub(super) value: i128,
    /// Whether rounding dropped nothing.
    pub(super) whole: bool,
}

/// Reads a number written as in JSON, and multiplies it by ten to the power of `places`.
pub(super) fn parse(text: &str, places: i16) -> Option<Scaled> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i16>().ok()?),
        None => (text, 0),
    };
    let (integer, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if integer.is_empty() {
        return None;
    }

    let shift = isize::from(exponent) + isize::from(places);
    let mut before_point = integer.len().saturating_add_signed(shift);
    let (mut value, mut whole) = (0_u128, true);
    for digit in integer.chars().chain(fraction.chars()) {
        let digit = digit.to_digit(10)?;
        if before_point > 0 {
            before_point -= 1;
            value = value.saturating_mul(10).saturating_add(digit.into());
        } else {
            whole &= digit == 0;
        }
    }
    let zeros = u32::try_from(before_point).unwrap_or(u32::MAX);
    let value = value.saturating_mul(10_u128.saturating_pow(zeros));
    let value = sign * i128::try_from(value).unwrap_or(i128::MAX);
    Some(Scaled { value, whole })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scales_without_rounding_error() {
        for (text, places, value, whole) in [
            ("1800000000.123456789", 9, 1_800_000_000_123_456_789, true),
            ("1800000000.1", 9, 1_800_000_000_100_000_000, true),
            ("1.8e9", 9, 1_800_000_000_000_000_000, true),
            ("18E+8", 0, 1_800_000_000, true),
            ("0.0000000019", 9, 1, false),
            ("2.0", 0, 2, true),
            ("25e-1", 0, 2, false),
            ("5e-300", 9, 0, false),
            ("-3", 0, -3, true),
            ("0e300", 0, 0, true),
            ("1e300", 0, i128::MAX, true),
        ] {
            assert_eq!(parse(text, places), Some(Scaled { value, whole }), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_not_a_number() {
        for text in ["", "-", ".5", "1.2.3", "1,5", "1e", "NaN", "2027-01-15", "true"] {
            assert_eq!(parse(text, 9), None, "{text}");
        }
    }
}
