//! The periods of pandas, which it stores as counts from 1970, as pandas spells them.

use arrow_schema::Field;
use cq_value::Value;

use crate::encodings::{NANOS_PER_SECOND, date, moment};

/// The name of their extension type.
pub(super) const PERIOD: &str = "pandas.period";

const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

pub(super) fn period(field: &Field, count: i64) -> Value {
    let metadata = field.extension_type_metadata().and_then(|text| serde_json::from_str(text).ok());
    let metadata: serde_json::Value = metadata.unwrap_or_default();
    let frequency = metadata["freq"].as_str().unwrap_or_default();
    // A period of several units is counted by its first.
    let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
    spelled(frequency, count).map_or_else(
        || format!("period {count} of {frequency}").into(),
        |text| Value::from_cell(&text),
    )
}

fn spelled(frequency: &str, count: i64) -> Option<String> {
    let (unit, anchor) = frequency.split_once('-').unwrap_or((frequency, "SUN"));
    let year = |per_year: i64| count.div_euclid(per_year).checked_add(1970);
    let time = |nanos: i128, format: &str| {
        Some(moment(i128::from(count) * nanos)?.strftime(format).to_string())
    };
    // Older versions of pandas have the second spelling of each unit. The first day of 1970 was a Thursday.
    match unit {
        "Y" | "A" => Some(year(1)?.to_string()),
        "Q" => Some(format!("{}Q{}", year(4)?, count.rem_euclid(4) + 1)),
        "M" => Some(format!("{}-{:02}", year(12)?, count.rem_euclid(12) + 1)),
        "W" => {
            let weekday = WEEKDAYS.iter().position(|day| *day == anchor)? as i64;
            let last = count.checked_mul(7)?.checked_add(weekday - 4)?;
            Some(format!("{}/{}", date(last.checked_sub(6)?), date(last)))
        }
        "B" => {
            let since_monday = count.checked_add(3)?;
            let monday = since_monday.div_euclid(5).checked_mul(7)?;
            Some(date(monday.checked_add(since_monday.rem_euclid(5) - 3)?).to_string())
        }
        "D" => Some(date(count).to_string()),
        "h" | "H" => time(3600 * NANOS_PER_SECOND, "%F %H:%M"),
        "min" | "T" => time(60 * NANOS_PER_SECOND, "%F %H:%M"),
        "s" | "S" => time(NANOS_PER_SECOND, "%F %T"),
        "ms" | "L" => time(1_000_000, "%F %T.%3f"),
        "us" | "U" => time(1_000, "%F %T.%6f"),
        "ns" | "N" => time(1, "%F %T.%9f"),
        _ => None,
    }
}
