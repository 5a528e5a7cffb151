//! Dates as RFC 6265, section 5.1.1, reads them: the parts in any order, and the rest ignored.

use std::ops::RangeInclusive;
use std::time::Duration;

const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// The time from the Unix epoch to `date`, or zero for an earlier date.
pub(super) fn parse(date: &str) -> Option<Duration> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    let is_delimiter = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && c != ':';
    for token in date.split(is_delimiter) {
        if let (None, Some(found)) = (time, time_of_day(token)) {
            time = Some(found);
        } else if let (None, Some(found)) = (day, number(token, 1..=2)) {
            day = Some(found);
        } else if let (None, Some(found)) = (month, month_index(token)) {
            month = Some(found);
        } else if year.is_none() {
            year = number(token, 2..=4);
        }
    }
    let ([hour, minute, second], day, month) = (time?, day?, month?);
    // Two-digit years, and the limits checked below, are as the RFC has them.
    let year = match year? {
        year @ 0..70 => year + 2000,
        year @ 70..100 => year + 1900,
        year => year,
    };
    // The number of leap years up to and including `year`.
    let leap_days = |year: i64| year / 4 - year / 100 + year / 400;
    let february = 28 + leap_days(year) - leap_days(year - 1);
    let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    if year < 1601 || !(1..=lengths[month]).contains(&day) || hour > 23 || minute.max(second) > 59 {
        return None;
    }
    let days_to_year = (year - 1970) * 365 + leap_days(year - 1) - leap_days(1969);
    let days = days_to_year + lengths[..month].iter().sum::<i64>() + day - 1;
    let seconds = ((days * 24 + hour) * 60 + minute) * 60 + second;
    Some(Duration::from_secs(seconds.try_into().unwrap_or(0)))
}

/// The digits at the start of `token`, if there are as many as wanted.
fn number(token: &str, wanted: RangeInclusive<usize>) -> Option<i64> {
    let count = token.bytes().take_while(u8::is_ascii_digit).count();
    token[..count]
        .parse()
        .ok()
        .filter(|_| wanted.contains(&count))
}

fn time_of_day(token: &str) -> Option<[i64; 3]> {
    let mut fields = token.split(':').map(|field| number(field, 1..=2));
    Some([fields.next()??, fields.next()??, fields.next()??])
}

fn month_index(token: &str) -> Option<usize> {
    let start = token.get(..3)?;
    MONTHS
        .iter()
        .position(|month| month.eq_ignore_ascii_case(start))
}
