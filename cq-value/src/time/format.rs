//! Writes a timestamp by SQLite's formats and by PostgreSQL's.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::date::Civil;
use super::timestamp::Timestamp;
use crate::error::Error;

/// The fields that mean to the library what they mean to SQLite.
const SHARED_FIELDS: &str = "deFGgHIjklmMpPRsSTuUVwWY%";

/// PostgreSQL's fields, each with the library's. Where one starts with another, it comes first.
/// Those that have no translation are refused.
const FIELDS: [(&str, &str); 45] = [
    ("YYYY", "%Y"),
    ("IYYY", "%G"),
    ("Y,YYY", ""),
    ("YYY", ""),
    ("IYY", ""),
    ("YY", "%y"),
    ("IY", "%g"),
    ("MONTH", "%B"),
    ("MON", "%b"),
    ("MM", "%m"),
    ("MI", "%M"),
    ("MS", "%3f"),
    ("US", "%6f"),
    ("DAY", "%A"),
    ("DY", "%a"),
    ("DDD", "%j"),
    ("DD", "%d"),
    ("IDDD", ""),
    ("ID", "%u"),
    ("IW", "%V"),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("HH", "%I"),
    ("SSSS", ""),
    ("SS", "%S"),
    ("AM", "%p"),
    ("PM", "%p"),
    ("Q", "%q"),
    ("WW", ""),
    ("W", ""),
    ("A.", ""),
    ("P.", ""),
    ("B.", ""),
    ("AD", ""),
    ("BC", ""),
    ("CC", ""),
    ("FF", ""),
    ("FX", ""),
    ("OF", ""),
    ("RM", ""),
    ("TH", ""),
    ("TM", ""),
    ("TZ", ""),
    ("Y", ""),
    ("J", ""),
];

/// The library's form of a timestamp, in the years that both write alike.
fn in_calendar(moment: Timestamp) -> Result<DateTime, Error> {
    let Civil { year, month, day } = moment.date().civil();
    let date =
        (1..=9999).contains(&year).then(|| jiff::civil::date(year as i16, month as i8, day as i8));
    let time = jiff::SignedDuration::from_nanos(moment.time().nanos());
    let moment_there = date.and_then(|date| DateTime::from(date).checked_add(time).ok());
    moment_there.ok_or_else(|| {
        Error::new(&moment.to_string(), "in a year from 1 to 9999, which a format needs")
    })
}

pub(crate) fn strftime(moment: Timestamp, format: &str) -> Result<String, Error> {
    let moment = in_calendar(moment)?;
    let unknown = || Error::new(format, "a format of strftime, such as '%Y-%m-%d %H:%M'");
    let mut text = String::new();
    let mut rest = format.chars();
    while let Some(c) = rest.next() {
        if c != '%' {
            text.push(c);
            continue;
        }
        let field = match rest.next() {
            Some('f') => "%S.%3f".to_owned(),
            Some(field) if SHARED_FIELDS.contains(field) => format!("%{field}"),
            _ => return Err(unknown()),
        };
        text.push_str(&written(moment, &field).ok_or_else(unknown)?);
    }
    Ok(text)
}

pub(crate) fn to_char(moment: Timestamp, format: &str) -> Result<String, Error> {
    let moment = in_calendar(moment)?;
    let unknown = || {
        Error::new(format, "a format of to_char that is supported, such as 'YYYY-MM-DD HH24:MI'")
    };
    let starts_with = |text: &str, name: &str| {
        text.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
    };
    let mut text = String::new();
    let mut rest = format;
    while !rest.is_empty() {
        // FM takes the padding off the next field.
        let is_padded = !starts_with(rest, "FM");
        if !is_padded {
            rest = &rest[2..];
        }
        if let Some((name, field)) = FIELDS.into_iter().find(|(name, _)| starts_with(rest, name)) {
            if field.is_empty() {
                return Err(unknown());
            }
            let value = written(moment, field).ok_or_else(unknown)?;
            let value = cased_like(&rest[..name.len()], value);
            text.push_str(&match name {
                "MONTH" | "DAY" if is_padded => format!("{value:9}"),
                _ if !is_padded && let Ok(number) = value.parse::<u32>() => number.to_string(),
                _ => value,
            });
            rest = &rest[name.len()..];
            continue;
        }
        let mut after = rest.chars();
        match after.next() {
            Some('"') => text.extend(after.by_ref().take_while(|&c| c != '"')),
            Some('D' | 'd') => text.push_str(&moment.weekday().to_sunday_one_offset().to_string()),
            Some('I' | 'i') => return Err(unknown()),
            other => text.extend(other),
        }
        rest = after.as_str();
    }
    Ok(text)
}

fn written(moment: DateTime, field: &str) -> Option<String> {
    // The library counts seconds only for a time with a zone.
    if field == "%s" {
        return Some(TimeZone::UTC.to_timestamp(moment).ok()?.as_second().to_string());
    }
    jiff::fmt::strtime::format(field, moment).ok()
}

/// `MON`, `Mon` and `mon` give `JAN`, `Jan` and `jan`.
fn cased_like(field: &str, value: String) -> String {
    if !field.contains(char::is_lowercase) {
        value.to_uppercase()
    } else if !field.contains(char::is_uppercase) {
        value.to_lowercase()
    } else {
        value
    }
}
