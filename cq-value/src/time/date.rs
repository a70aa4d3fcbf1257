//! Days of the Gregorian calendar, and times of day.

use std::fmt;

use crate::error::Error;

pub(crate) const MICROS_PER_SECOND: i64 = 1_000_000;
pub(crate) const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;
pub(crate) const NANOS_PER_SECOND: i64 = 1_000_000_000;
pub(crate) const NANOS_PER_DAY: i64 = 86_400 * NANOS_PER_SECOND;
/// The calendar repeats after 400 years, which have this many days.
pub(super) const DAYS_PER_ERA: i64 = 146_097;
/// From 1 March of the year 0, on which an era starts, to 1970.
const ERA_TO_EPOCH: i64 = 719_468;

/// A day from 4714 BC to 5874897 AD, or an infinity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

/// A day as the calendar names it. The year 0 is 1 BC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Civil {
    /// The year.
    pub year: i64,
    /// From 1 to 12.
    pub month: i64,
    /// From 1.
    pub day: i64,
}

/// The time since midnight. One from MySQL may lie outside of the day.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Date {
    /// Later than every other.
    pub const INFINITY: Self = Self(i32::MAX);
    /// Earlier than every other.
    pub const MINUS_INFINITY: Self = Self(i32::MIN);
    /// The days of the finite ones.
    pub const DAYS: std::ops::RangeInclusive<i64> = -2_440_588..=2_145_042_905;

    /// The day that is this many after 1 January 1970, if it is in the range.
    #[inline]
    pub fn from_days(days: i64) -> Option<Self> {
        Self::DAYS.contains(&days).then_some(Self(days as i32))
    }

    /// Gives back the date whose [`days`](Self::days) these are.
    #[inline]
    pub fn from_stored(days: i64) -> Self {
        Self(days as i32)
    }

    /// `None` if there is no such day.
    pub fn from_civil(civil: Civil) -> Option<Self> {
        let exists = civil.year.unsigned_abs() < 1 << 23
            && (1..=12).contains(&civil.month)
            && (1..=civil.days_in_month()).contains(&civil.day);
        if !exists {
            return None;
        }
        // Years are counted from March, so that the leap day is the last.
        let year = civil.year - i64::from(civil.month < 3);
        let within_year = (153 * ((civil.month + 9) % 12) + 2) / 5 + civil.day - 1;
        let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
        Self::from_days(365 * year + leap_days + within_year - ERA_TO_EPOCH)
    }

    /// Since 1 January 1970. An infinity has the most or the least that 32 bits hold.
    #[inline]
    pub fn days(self) -> i64 {
        self.0.into()
    }

    /// `None` for an infinity.
    #[inline]
    pub fn finite(self) -> Option<Self> {
        Self::from_days(self.days())
    }

    /// Its year, month and day.
    #[inline]
    pub fn civil(self) -> Civil {
        let days = self.days() + ERA_TO_EPOCH;
        let within_era = days.rem_euclid(DAYS_PER_ERA);
        let year =
            (within_era - within_era / 1460 + within_era / 36_524 - within_era / 146_096) / 365;
        let within_year = within_era - (365 * year + year / 4 - year / 100);
        let since_march = (5 * within_year + 2) / 153;
        let month = (since_march + 2) % 12 + 1;
        Civil {
            year: days.div_euclid(DAYS_PER_ERA) * 400 + year + i64::from(month < 3),
            month,
            day: within_year - (153 * since_march + 2) / 5 + 1,
        }
    }

    /// From Monday, which is 0.
    pub(crate) fn weekday(self) -> i64 {
        (self.days() + 3).rem_euclid(7)
    }

    /// An infinity stays.
    pub(crate) fn plus_days(self, days: i64) -> Result<Self, Error> {
        if self.finite().is_none() {
            return Ok(self);
        }
        Self::from_days(self.days().saturating_add(days))
            .ok_or_else(|| Error::out_of_range("the date"))
    }

    /// A day that the new month lacks becomes its last.
    pub(crate) fn plus_months(self, months: i64) -> Result<Self, Error> {
        let Civil { year, month, day } = self.civil();
        let months = year * 12 + month - 1 + months;
        let moved = Civil { year: months.div_euclid(12), month: months.rem_euclid(12) + 1, day };
        Self::from_civil(Civil { day: day.min(moved.days_in_month()), ..moved })
            .ok_or_else(|| Error::out_of_range("the date"))
    }

    /// Writes it, and has `time` write what stands between it and its era.
    pub(super) fn write_with(
        self,
        f: &mut fmt::Formatter<'_>,
        time: impl FnOnce(&mut fmt::Formatter<'_>) -> fmt::Result,
    ) -> fmt::Result {
        if self == Self::INFINITY || self == Self::MINUS_INFINITY {
            return f.write_str(if self.0 < 0 { "-infinity" } else { "infinity" });
        }
        let Civil { year, month, day } = self.civil();
        write!(f, "{:04}-{month:02}-{day:02}", if year > 0 { year } else { 1 - year })?;
        time(f)?;
        f.write_str(if year > 0 { "" } else { " BC" })
    }
}

impl Civil {
    pub(crate) fn days_in_month(self) -> i64 {
        let is_leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        match self.month {
            2 => 28 + i64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }
}

impl Time {
    /// The start of the day.
    pub const MIDNIGHT: Self = Self(0);

    /// This long after midnight.
    #[inline]
    pub fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Since midnight.
    #[inline]
    pub fn nanos(self) -> i64 {
        self.0
    }
}

/// Writes a length of time as `01:30:00.5`, with any number of hours.
pub(super) fn write_clock(f: &mut fmt::Formatter<'_>, nanos: u128) -> fmt::Result {
    let seconds = (nanos / NANOS_PER_SECOND as u128) as u64;
    write!(f, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    let (mut fraction, mut digits) = ((nanos % NANOS_PER_SECOND as u128) as u32, 9);
    if fraction == 0 {
        return Ok(());
    }
    while fraction % 10 == 0 {
        fraction /= 10;
        digits -= 1;
    }
    write!(f, ".{fraction:0digits$}")
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_with(f, |_| Ok(()))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0 < 0 { "-" } else { "" })?;
        write_clock(f, self.0.unsigned_abs().into())
    }
}
