//! JSON numbers: reading the usual ones in one pass, and writing them.

use alloc::vec::Vec;

use super::{walk, whole};

/// A number in the form that a serde visitor takes.
pub(crate) enum Number {
    Unsigned(u64),
    Signed(i64),
    Float(f64),
}

impl Number {
    /// `None` if neither `u64` nor `i64` holds it.
    pub(crate) fn integer(value: i128) -> Option<Self> {
        let signed = || value.try_into().ok().map(Self::Signed);
        value.try_into().ok().map(Self::Unsigned).or_else(signed)
    }
}

/// A `u64` holds any number of this many digits.
const MAX_DIGITS: usize = 19;

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

const POWERS_OF_TEN: [u64; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= MAX_DIGITS {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

const FLOAT_POWERS_OF_TEN: [f64; MAX_DIGITS + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19,
];

/// A number with no exponent and at most [`MAX_DIGITS`] digits, as nearly all are.
struct Decimal {
    is_negative: bool,
    /// The digits without the point: 1234 for `12.34`.
    digits: u64,
    /// How many of them follow the point.
    decimals: usize,
    end: usize,
}

impl Decimal {
    #[inline(always)]
    fn read(text: &[u8], at: usize) -> Option<Self> {
        let is_negative = walk::byte(text, at) == b'-';
        let start = at + usize::from(is_negative);
        // Few digits come before a point, and a loop takes those sooner than `append_digits`.
        let (mut digits, mut point) = (0_u64, start);
        while let digit @ b'0'..=b'9' = walk::byte(text, point) {
            digits = digits.wrapping_mul(10).wrapping_add((digit - b'0').into());
            point += 1;
        }
        let (mut end, mut decimals) = (point, 0);
        if walk::byte(text, point) == b'.' {
            (digits, end) = append_digits(digits, text, point + 1);
            decimals = end - (point + 1);
        }
        let fits = matches!(point - start + decimals, 1..=MAX_DIGITS);
        (fits && !matches!(walk::byte(text, end), b'e' | b'E')).then_some(Self {
            is_negative,
            digits,
            decimals,
            end,
        })
    }

    /// The nearest float, as `str::parse` gives.
    #[inline(always)]
    fn to_f64(&self) -> f64 {
        // Up to 2⁵³ both operands are exact as floats, so only the division rounds.
        let magnitude = match self.digits <= 1 << 53 {
            true => self.digits as f64 / FLOAT_POWERS_OF_TEN[self.decimals],
            false => divide(self.digits, POWERS_OF_TEN[self.decimals]),
        };
        f64::from_bits(magnitude.to_bits() | u64::from(self.is_negative) << 63)
    }
}

/// `dividend ÷ divisor`, rounded once. Neither is zero.
#[inline(never)]
fn divide(dividend: u64, divisor: u64) -> f64 {
    // Scaled like this, the quotient has 63 or 64 bits, of which a float keeps 53.
    let shift = 63 + dividend.leading_zeros() - divisor.leading_zeros();
    let scaled = u128::from(dividend) << shift;
    let quotient = scaled / u128::from(divisor);
    // A remainder sets the lowest bit, so that a value just above a tie is not rounded as a tie.
    let is_inexact = quotient * u128::from(divisor) != scaled;
    let two_to_minus_shift = f64::from_bits(u64::from(1023 - shift) << 52);
    (quotient as u64 | u64::from(is_inexact)) as f64 * two_to_minus_shift
}

/// How many digits `word` starts with, from its lowest byte.
#[inline(always)]
fn leading_digits(word: u64) -> usize {
    // Digits become 0 to 9. Any other byte has its top bit set, or gets it by adding 0x76.
    let values = word ^ ZEROS;
    let others = (values | values.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080;
    others.trailing_zeros() as usize / 8
}

/// The index after the digits at `at`.
///
/// Digits are taken eight at a time, here and below. Their count differs from one number to the
/// next, so a loop over single ones would often be mispredicted.
#[inline(always)]
pub(crate) fn digits_end(text: &[u8], mut at: usize) -> usize {
    loop {
        let count = leading_digits(walk::word(text, at));
        at += count;
        if count < 8 {
            return at;
        }
    }
}

/// Appends the digits at `at` to `value`, which may wrap. Also returns where they end.
#[inline(always)]
fn append_digits(mut value: u64, text: &[u8], mut at: usize) -> (u64, usize) {
    loop {
        let word = walk::word(text, at);
        let count = leading_digits(word);
        // The shift drops what follows the digits, and puts zeros before them. Each step then joins
        // neighbours: digits to pairs, pairs to fours, and fours to one number.
        let digits = (word ^ ZEROS).unbounded_shl(64 - 8 * count as u32);
        let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        let all = fours.wrapping_mul(10_000 << 32 | 1) >> 32;
        value = value.wrapping_mul(POWERS_OF_TEN[count]).wrapping_add(all);
        at += count;
        if count < 8 {
            return (value, at);
        }
    }
}

/// The value at `at` and where it ends, if it is digits alone, and few enough for a `u64`.
#[inline(always)]
pub(crate) fn read_unsigned(text: &[u8], at: usize) -> Option<(u64, usize)> {
    let (value, end) = append_digits(0, text, at);
    let goes_on = matches!(walk::byte(text, end), b'.' | b'e' | b'E');
    (matches!(end - at, 1..=MAX_DIGITS) && !goes_on).then_some((value, end))
}

/// The number at `at` as a float, and where it ends. `None` if another value is there.
#[inline(always)]
pub(crate) fn read_f64(json: &str, at: usize) -> Option<(f64, usize)> {
    match Decimal::read(json.as_bytes(), at) {
        Some(decimal) => Some((decimal.to_f64(), decimal.end)),
        None => read_unusual_f64(json, at),
    }
}

#[inline(never)]
fn read_unusual_f64(json: &str, at: usize) -> Option<(f64, usize)> {
    let end = walk::scalar_end(json.as_bytes(), at);
    Some((json.get(at..end)?.parse().ok()?, end))
}

/// The number at `at`, and where it ends. A whole one such as `1.0` becomes an integer, unless
/// `keeps_floats`.
#[inline(always)]
pub(crate) fn read(json: &str, at: usize, keeps_floats: bool) -> Option<(Number, usize)> {
    let Some(decimal) = Decimal::read(json.as_bytes(), at) else {
        return read_unusual(json, at, keeps_floats);
    };
    let number = match (decimal.decimals, decimal.is_negative) {
        (0, false) => Some(Number::Unsigned(decimal.digits)),
        (0, true) => Number::integer(-i128::from(decimal.digits)),
        // Only a fraction that ends in 0 can be whole.
        _ if keeps_floats || decimal.digits % 10 != 0 => Some(Number::Float(decimal.to_f64())),
        _ => None,
    };
    match number {
        Some(number) => Some((number, decimal.end)),
        None => read_unusual(json, at, keeps_floats),
    }
}

#[inline(never)]
fn read_unusual(json: &str, at: usize, keeps_floats: bool) -> Option<(Number, usize)> {
    let end = walk::scalar_end(json.as_bytes(), at);
    let text = json.get(at..end)?;
    let whole = || whole::parse(text).filter(|_| !keeps_floats);
    let integer = text.parse().ok().or_else(whole).and_then(Number::integer);
    let float = || text.parse().ok().map(Number::Float);
    Some((integer.or_else(float)?, end))
}

const TEN_TO_THE_8: u64 = POWERS_OF_TEN[8];

/// Appends `number` in decimal.
///
/// itoa makes the digits in a buffer, from which `memcpy` must fetch an unknown length. Making them
/// in a register is faster: see the `encode-integers` benchmark.
pub(crate) fn write_unsigned(out: &mut Vec<u8>, number: u64) {
    // With the room known to be there, the usual paths make no call and so save no registers.
    if out.capacity() - out.len() < 8 {
        return grow_and_write(out, number);
    }
    match number {
        ..10_000 => write_trimmed::<4>(out, four_digits(number as u32).into()),
        10_000..TEN_TO_THE_8 => write_trimmed::<8>(out, eight_digits(number)),
        _ => write_large(out, number),
    }
}

/// Appends `COUNT` digits, one from each byte of `digits`, without their leading zeros.
#[inline(always)]
fn write_trimmed<const COUNT: usize>(out: &mut Vec<u8>, digits: u64) {
    // The bit set in the last digit keeps that one for the number 0.
    let zeros = (digits | 1 << (8 * (COUNT - 1))).trailing_zeros() as usize / 8;
    out.extend_from_slice(&((digits | ZEROS) >> (8 * zeros)).to_le_bytes()[..COUNT]);
    out.truncate(out.len() - zeros);
}

#[cold]
#[inline(never)]
fn grow_and_write(out: &mut Vec<u8>, number: u64) {
    out.reserve(8);
    write_unsigned(out, number);
}

#[inline(never)]
fn write_large(out: &mut Vec<u8>, number: u64) {
    write_unsigned(out, number / TEN_TO_THE_8);
    out.extend_from_slice(&(eight_digits(number % TEN_TO_THE_8) | ZEROS).to_le_bytes());
}

/// Appends `number` in its shortest spelling, as [`write_float`] does.
///
/// Prices, coordinates and measurements have few decimals, and for those this is faster than zmij:
/// compare the benchmarks `encode-records` and `encode-records-long-floats`.
#[inline(never)]
pub(crate) fn write_f64(out: &mut Vec<u8>, number: f64) {
    const SCALE: f64 = TEN_TO_THE_8 as f64;
    // No two decimals of up to 15 digits read as the same float, so one that reads as `number` is
    // its shortest spelling. The lower bound stays clear of where zmij turns to an exponent.
    let magnitude = number.abs();
    let scaled = (magnitude * SCALE + 0.5) as i64;
    if !(1e-4..1e7).contains(&magnitude) || scaled as f64 / SCALE != magnitude {
        return write_float(out, number);
    }
    if number < 0.0 {
        out.push(b'-');
    }
    let scaled = scaled.cast_unsigned();
    write_unsigned(out, scaled / TEN_TO_THE_8);
    let decimals = eight_digits(scaled % TEN_TO_THE_8);
    // Counts the trailing zeros. The bit set in the first decimal keeps that one for `1.0`.
    let zeros = (decimals | 1).leading_zeros() as usize / 8;
    let mut fraction = [b'.'; 9];
    fraction[1..].copy_from_slice(&(decimals | ZEROS).to_le_bytes());
    out.extend_from_slice(&fraction);
    out.truncate(out.len() - zeros);
}

/// Appends any float. JSON has no infinity or NaN; like JavaScript, we write `null`.
#[inline(never)]
pub(crate) fn write_float(out: &mut Vec<u8>, number: impl zmij::Float + Into<f64>) {
    match number.into().is_finite() {
        true => out.extend_from_slice(zmij::Buffer::new().format_finite(number).as_bytes()),
        false => out.extend_from_slice(b"null"),
    }
}

/// The digits of a number below 10⁸, one in each byte, the first in the lowest.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    let (high, low) = ((number / 10_000) as u32, (number % 10_000) as u32);
    u64::from(four_digits(high)) | u64::from(four_digits(low)) << 32
}

/// The same for a number below 10⁴.
#[inline(always)]
fn four_digits(number: u32) -> u32 {
    static PAIRS: [u16; 128] = {
        let mut pairs = [0; 128];
        let mut number = 0;
        while number < 100 {
            pairs[number as usize] = u16::from_le_bytes([number / 10, number % 10]);
            number += 1;
        }
        pairs
    };
    // The mask changes nothing, but spares a bounds check.
    let pair = |number: u32| u32::from(PAIRS[number as usize & 127]);
    pair(number / 100) | pair(number % 100) << 16
}
