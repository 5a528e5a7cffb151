//! Whole numbers that are spelled with a fraction or an exponent, as Python and C# write them.

/// The value of a number such as `1.0` or `25e2`, if it is whole and `T` holds it.
///
/// It works on the digits, since a float would take `9007199254740993.0` for its neighbour and
/// `1.00000000000000001` for 1.
pub(crate) fn parse<T: TryFrom<u128> + TryFrom<i128>>(text: &str) -> Option<T> {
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
    // How many digits stand before the point once the exponent has moved it.
    let integer_digits = usize::try_from(integer.len() as i64 + exponent).unwrap_or(0);

    let mut digits = integer.bytes().chain(fraction.bytes());
    let mut value = 0_u128;
    for digit in digits.by_ref().take(integer_digits) {
        let digit = char::from(digit).to_digit(10)?;
        value = value.checked_mul(10)?.checked_add(digit.into())?;
    }
    // A map's key comes here too, and may be any text.
    if integer.is_empty() || digits.any(|digit| digit != b'0') {
        return None;
    }
    let zeros = integer_digits.saturating_sub(integer.len() + fraction.len());
    // `0e999` is 0, although that power of ten overflows.
    if value > 0 {
        value = value.checked_mul(10_u128.checked_pow(zeros.try_into().ok()?)?)?;
    }
    Some(large_float(text, value).unwrap_or(value))
}

/// The float's exact value, if `text` is the shortest spelling of a float above 2⁵³.
///
/// That spelling leaves out the last digits: 2⁶² is `4.611686018427388e+18`. Python sends it, and a
/// MessagePack float is transcoded to it, so reading its digits would give another integer.
fn large_float(text: &str, spelled: u128) -> Option<u128> {
    let float = spelled as f64;
    (spelled > 1 << 53 && zmij::Buffer::new().format_finite(float) == text).then_some(float as u128)
}
