//! Dates, spelled as JavaScript's `toISOString` does.

use alloc::{format, string::String};

const MILLIS_PER_DAY: i64 = 86_400_000;
/// JavaScript's dates reach this far either side of 1970.
const MAX_MILLIS: u64 = 100_000_000 * MILLIS_PER_DAY as u64;

/// The time `millis` after the start of 1970, unless JavaScript would call it an invalid date.
pub(super) fn iso_8601(millis: i64) -> Option<String> {
    if millis.unsigned_abs() > MAX_MILLIS {
        return None;
    }
    let (year, month, day) = calendar_date(millis.div_euclid(MILLIS_PER_DAY));
    let year = match year {
        0..=9999 => format!("{year:04}"),
        _ => format!("{year:+07}"),
    };
    let time = millis.rem_euclid(MILLIS_PER_DAY);
    let (hour, minute) = (time / 3_600_000, time / 60_000 % 60);
    let (second, milli) = (time / 1000 % 60, time % 1000);
    Some(format!(
        "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z"
    ))
}

/// The Gregorian year, month and day that is `days` after the start of 1970.
fn calendar_date(days: i64) -> (i64, i64, i64) {
    const DAYS_IN_400_YEARS: i64 = 146_097;
    const DAYS_TO_MARCH_2000: i64 = 11_017;
    const MONTHS_FROM_MARCH: [i64; 11] = [31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31];

    // Counted from 1 March 2000, every leap day is the last day of its cycle.
    let days = days - DAYS_TO_MARCH_2000;
    let mut year = 2000 + 400 * days.div_euclid(DAYS_IN_400_YEARS);
    let mut day = days.rem_euclid(DAYS_IN_400_YEARS);
    // Takes off whole centuries, then spans of four years, then years. `most` keeps a cycle's leap
    // day from counting as the start of one more.
    for (years, length, most) in [(100, 36_524, 3), (4, 1461, 24), (1, 365, 3)] {
        let cycles = (day / length).min(most);
        year += cycles * years;
        day -= cycles * length;
    }
    // Months count from 0, so this is March. February is what is left after the other eleven.
    let mut month = 2;
    for length in MONTHS_FROM_MARCH {
        if day < length {
            break;
        }
        day -= length;
        month += 1;
    }
    (year + month / 12, month % 12 + 1, day + 1)
}
