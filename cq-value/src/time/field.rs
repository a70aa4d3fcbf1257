//! The parts of dates, times and intervals, which `EXTRACT` reads and `DATE_TRUNC` cuts at.

use cq_number::Decimal;

use super::date::{Civil, Date, MICROS_PER_DAY, MICROS_PER_SECOND, Time};
use super::interval::{DAYS_PER_MONTH, Interval};
use super::timestamp::Timestamp;
use crate::error::Error;

/// A unit of time, or another part that a time has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Field {
    Millennium,
    Century,
    Decade,
    Year,
    Quarter,
    Month,
    /// Weeks start on Monday, and are numbered as in ISO 8601.
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    /// From Sunday, which is 0.
    DayOfWeek,
    /// From Monday, which is 1.
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    /// The seconds since 1970, since midnight, or in an interval.
    Epoch,
    /// The seconds by which the session's zone is ahead.
    Zone,
}

impl Field {
    /// By any of PostgreSQL's names for it.
    pub fn parse(name: &str) -> Option<Self> {
        Some(match name {
            "millennium" | "millennia" | "millenniums" | "mil" | "mils" => Self::Millennium,
            "century" | "centuries" | "cent" | "c" => Self::Century,
            "decade" | "decades" | "dec" | "decs" => Self::Decade,
            "year" | "years" | "yr" | "yrs" | "y" => Self::Year,
            "quarter" | "quarters" | "qtr" => Self::Quarter,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "week" | "weeks" | "w" => Self::Week,
            "day" | "days" | "d" => Self::Day,
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Hour,
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Minute,
            "second" | "seconds" | "sec" | "secs" | "s" => Self::Second,
            "millisecond" | "milliseconds" | "msec" | "msecs" | "ms" => Self::Millisecond,
            "microsecond" | "microseconds" | "usec" | "usecs" | "us" => Self::Microsecond,
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "epoch" => Self::Epoch,
            "timezone" => Self::Zone,
            _ if name.contains(char::is_uppercase) => {
                return Self::parse(&name.to_lowercase()).filter(|_| name.is_ascii());
            }
            _ => return None,
        })
    }

    /// Its length, if that is some months.
    pub(super) fn months(self) -> Option<i64> {
        Some(match self {
            Self::Millennium => 12_000,
            Self::Century => 1200,
            Self::Decade => 120,
            Self::Year => 12,
            Self::Quarter => 3,
            Self::Month => 1,
            _ => return None,
        })
    }

    /// Its length, if that is less than a day.
    pub(crate) fn micros(self) -> Option<i64> {
        Some(match self {
            Self::Hour => 3600 * MICROS_PER_SECOND,
            Self::Minute => 60 * MICROS_PER_SECOND,
            Self::Second => MICROS_PER_SECOND,
            Self::Millisecond => 1000,
            Self::Microsecond => 1,
            _ => return None,
        })
    }

    /// Whether later times never have less of it. Only those parts of an infinity are infinite, and the others NULL.
    pub(crate) fn only_grows(self) -> bool {
        matches!(
            self,
            Self::Millennium
                | Self::Century
                | Self::Decade
                | Self::Year
                | Self::IsoYear
                | Self::Epoch
        )
    }

    /// This part of a date. `None` if it is infinite, or has no such part.
    #[inline]
    pub fn of_date(self, date: Date) -> Option<i64> {
        let Civil { year, month, day } = date.finite()?.civil();
        // There is no year 0, nor such a century or millennium.
        let counted = |year: i64, years: i64| {
            if year > 0 { (year + years - 1) / years } else { -((years - year) / years) }
        };
        let within_year = |date: Date| {
            Some(date.days() - Date::from_civil(Civil { month: 1, day: 1, ..date.civil() })?.days())
        };
        // A week belongs to the year of its Thursday.
        let thursday = || Date::from_days(date.days() - date.weekday() + 3);
        Some(match self {
            Self::Millennium => counted(year, 1000),
            Self::Century => counted(year, 100),
            Self::Decade => year.div_euclid(10),
            Self::Year => counted(year, 1),
            Self::Quarter => (month + 2) / 3,
            Self::Month => month,
            Self::Week => within_year(thursday()?)? / 7 + 1,
            Self::Day => day,
            Self::DayOfWeek => (date.weekday() + 1) % 7,
            Self::IsoDayOfWeek => date.weekday() + 1,
            Self::DayOfYear => within_year(date)? + 1,
            Self::IsoYear => counted(thursday()?.civil().year, 1),
            _ => return None,
        })
    }

    /// This part of a time of day, or of an interval's time. The seconds keep their fraction.
    pub(crate) fn of_clock(self, nanos: i128) -> Option<Decimal> {
        const MINUTE: i128 = 60_000_000_000;
        Some(match self {
            Self::Hour => Decimal::new(nanos / (60 * MINUTE), 0),
            Self::Minute => Decimal::new(nanos / MINUTE % 60, 0),
            Self::Second => Decimal::new(nanos % MINUTE, 9),
            Self::Millisecond => Decimal::new(nanos % MINUTE, 6),
            Self::Microsecond => Decimal::new(nanos % MINUTE, 3),
            _ => return None,
        })
    }

    pub(crate) fn of_interval(self, interval: Interval) -> Option<Decimal> {
        let months = i64::from(interval.months);
        Some(match self {
            Self::Quarter => (months % 12 / 3 + if months < 0 { -1 } else { 1 }).into(),
            Self::Month => (months % 12).into(),
            Self::Day => i64::from(interval.days).into(),
            // Here a year has 365 days and a quarter.
            Self::Epoch => {
                let quarter_days = months / 12 * 1461
                    + (months % 12 * DAYS_PER_MONTH + i64::from(interval.days)) * 4;
                Decimal::new(
                    i128::from(quarter_days) * i128::from(MICROS_PER_DAY / 4)
                        + i128::from(interval.micros),
                    6,
                )
            }
            _ if let Some(length) = self.months() => (months / length).into(),
            _ => self.of_clock(i128::from(interval.micros) * 1000)?,
        })
    }

    /// The start of the unit that a timestamp lies in. An infinity stays.
    pub fn start_of(self, moment: Timestamp) -> Result<Timestamp, Error> {
        let date = moment.date();
        let first = match (self, self.months(), self.micros()) {
            (Self::Day, ..) => date,
            (Self::Week, ..) => date.plus_days(-date.weekday())?,
            (_, None, None) => return Err(no_unit()),
            _ if moment.finite().is_none() => date,
            (_, Some(length), _) => {
                let Civil { year, month, .. } = date.civil();
                // Centuries and millennia start with their year 1.
                let start = if length > 120 { 12 } else { 0 };
                let months = year * 12 + month - 1;
                let months = months - (months - start).rem_euclid(length);
                let first =
                    Civil { year: months.div_euclid(12), month: months.rem_euclid(12) + 1, day: 1 };
                Date::from_civil(first).ok_or_else(|| Error::out_of_range("the date"))?
            }
            (_, _, Some(length)) => {
                let nanos = moment.time().nanos();
                return Timestamp::new(date, Time::from_nanos(nanos - nanos % (length * 1000)));
            }
        };
        first.midnight()
    }

    /// An interval without its parts below this unit.
    pub(crate) fn cut(self, interval: Interval) -> Result<Interval, Error> {
        match (self.months(), self.micros()) {
            (None, None) if self != Self::Day => Err(no_unit()),
            _ if interval.finite().is_none() => Ok(interval),
            (Some(length), _) => Ok(Interval {
                months: interval.months - interval.months % length as i32,
                ..Interval::default()
            }),
            (_, Some(length)) => {
                Ok(Interval { micros: interval.micros - interval.micros % length, ..interval })
            }
            _ => Ok(Interval { micros: 0, ..interval }),
        }
    }
}

fn no_unit() -> Error {
    Error::other("date_trunc takes a unit such as 'year', 'month', 'day' or 'hour'")
}
