//! Dates, times, timestamps, intervals and zones, with PostgreSQL's rules.

mod date;
mod field;
pub(crate) mod format;
mod interval;
mod interval_text;
mod timestamp;
mod written;
mod zone;

pub(crate) use date::NANOS_PER_DAY;
pub use date::{Civil, Date, Time};
pub(crate) use date::{MICROS_PER_DAY, MICROS_PER_SECOND, NANOS_PER_SECOND};
pub use field::Field;
pub use interval::Interval;
pub use timestamp::Timestamp;
pub(crate) use written::Written;
pub(crate) use zone::Rules;
pub use zone::find_zone;
