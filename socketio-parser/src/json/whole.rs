//! Whole numbers that are spelled with a fraction or an exponent, as Python and C# write them.

/// The value of a number such as `1.0` or `25e2`, if it is whole and `T` holds it.
///
/// It works on the digits, since a float would take `9007199254740993.0` for its neighbour and
/// `1.00000000000000001` for 1.
pub(super) fn parse<T: TryFrom<u128> + TryFrom<i128>>(text: &str) -> Option<T> {
    match text.strip_prefix('-') {
        None => magnitude(text)?.try_into().ok(),
        Some(text) => 0_i128
            .checked_sub_unsigned(magnitude(text)?)?
            .try_into()
            .ok(),
    }
}

fn magnitude(text: &str) -> Option<u128> {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (integer, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let exponent = i64::from(exponent.parse::<i32>().ok()?);
    let integer_digits = usize::try_from(integer.len() as i64 + exponent).unwrap_or(0);

    let mut digits = integer.bytes().chain(fraction.bytes());
    let mut value = 0_u128;
    for digit in digits.by_ref().take(integer_digits) {
        let digit = char::from(digit).to_digit(10)?;
        value = value.checked_mul(10)?.checked_add(digit.into())?;
    }
    if integer.is_empty() || digits.any(|digit| digit != b'0') {
        return None;
    }
    let zeros = integer_digits.saturating_sub(integer.len() + fraction.len());
    if value > 0 {
        value = value.checked_mul(10_u128.checked_pow(zeros.try_into().ok()?)?)?;
    }
    Some(large_float(text, value).unwrap_or(value))
}

/// Above 2⁵³ a float's shortest spelling leaves out its last digits. Python sends that spelling,
/// and a MessagePack float is kept in it, so it stands for the float's own value.
fn large_float(text: &str, spelled: u128) -> Option<u128> {
    let float = spelled as f64;
    (spelled > 1 << 53 && zmij::Buffer::new().format_finite(float) == text).then_some(float as u128)
}
