//! Intervals, and how they move timestamps.

use cq_syntax::Zone;

use super::date::{Civil, MICROS_PER_DAY, MICROS_PER_SECOND, NANOS_PER_DAY, Time};
use super::timestamp::Timestamp;
use crate::error::Error;

/// What a month counts as, where no date says.
pub(super) const DAYS_PER_MONTH: i64 = 30;

/// Months, days and a time. They are kept apart, since a month has 28 to 31 days, and a day 23 to 25 hours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interval {
    /// Twelve are a year.
    pub months: i32,
    /// Days of the calendar.
    pub days: i32,
    /// The time, in microseconds.
    pub micros: i64,
}

fn out_of_range() -> Error {
    Error::out_of_range("the interval")
}

impl Interval {
    /// Longer than every other.
    pub const INFINITY: Self = Self { months: i32::MAX, days: i32::MAX, micros: i64::MAX };
    /// Less than every other.
    pub const MINUS_INFINITY: Self = Self { months: i32::MIN, days: i32::MIN, micros: i64::MIN };

    pub(crate) fn new(months: i128, days: i128, micros: i128) -> Result<Self, Error> {
        let parts = || {
            Some(Self {
                months: months.try_into().ok()?,
                days: days.try_into().ok()?,
                micros: micros.try_into().ok()?,
            })
        };
        parts().and_then(Self::finite).ok_or_else(out_of_range)
    }

    pub(crate) fn of_time(time: Time) -> Self {
        Self { micros: time.nanos() / 1000, ..Self::default() }
    }

    /// `None` for an infinity.
    pub fn finite(self) -> Option<Self> {
        (self != Self::INFINITY && self != Self::MINUS_INFINITY).then_some(self)
    }

    /// An infinity as a float, and any other interval as zero. Floats then tell what infinities come to.
    fn infinite_part(self) -> f64 {
        if self.finite().is_some() { 0.0 } else { f64::INFINITY * f64::from(self.months) }
    }

    /// `None` if the float is finite.
    fn of_infinite(part: f64) -> Option<Result<Self, Error>> {
        match part {
            f64::INFINITY => Some(Ok(Self::INFINITY)),
            f64::NEG_INFINITY => Some(Ok(Self::MINUS_INFINITY)),
            _ => part.is_nan().then(|| Err(out_of_range())),
        }
    }

    /// In microseconds, with months of 30 days and days of 24 hours. Intervals are compared by this.
    pub fn length(self) -> i128 {
        let days = i64::from(self.months) * DAYS_PER_MONTH + i64::from(self.days);
        i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
    }

    /// The one interval that stands for all of its length.
    pub(crate) fn key(self) -> Self {
        self.justified().unwrap_or(self)
    }

    /// The same length in whole months and whole days, with one sign.
    pub(crate) fn justified(self) -> Result<Self, Error> {
        if self.finite().is_none() {
            return Ok(self);
        }
        let day = i128::from(MICROS_PER_DAY);
        let (days, micros) = (self.length() / day, self.length() % day);
        let month = i128::from(DAYS_PER_MONTH);
        Self::new(days / month, days % month, micros)
    }

    /// `sign` is 1 to add the other, and -1 to take it away.
    pub(crate) fn plus(self, other: Self, sign: i8) -> Result<Self, Error> {
        if let Some(infinite) =
            Self::of_infinite(self.infinite_part() + other.infinite_part() * f64::from(sign))
        {
            return infinite;
        }
        let sum = |a: i64, b: i64| i128::from(a) + i128::from(b) * i128::from(sign);
        Self::new(
            sum(self.months.into(), other.months.into()),
            sum(self.days.into(), other.days.into()),
            sum(self.micros, other.micros),
        )
    }

    /// Applies a product or a quotient to each part. Fractions of months become days, and those of days time.
    pub(crate) fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self, Error> {
        let whole =
            if self.finite().is_some() { self.length() as f64 } else { self.infinite_part() };
        if let Some(infinite) = Self::of_infinite(scale(whole)) {
            return infinite;
        }
        // Rounding keeps a fraction that a float just misses from being cut off.
        let to_micro = |number: f64| (number * 1e6).round_ties_even() / 1e6;
        let (months, days) = (scale(self.months.into()), scale(self.days.into()));
        let more_days = to_micro(months.fract() * DAYS_PER_MONTH as f64);
        let seconds = to_micro((days.fract() + more_days.fract()) * 86_400.0);
        let carried = (seconds / 86_400.0).trunc();
        let micros =
            scale(self.micros as f64) + (seconds - carried * 86_400.0) * MICROS_PER_SECOND as f64;
        Self::new(
            months as i128,
            (days.trunc() + more_days.trunc() + carried) as i128,
            micros.round_ties_even() as i128,
        )
    }

    /// Makes a day of each 24 hours, and gives both one sign.
    pub(crate) fn with_whole_days(self) -> Result<Self, Error> {
        let Some(Self { months, days, micros }) = self.finite() else { return Ok(self) };
        let day = i128::from(MICROS_PER_DAY);
        let micros = i128::from(days) * day + i128::from(micros);
        Self::new(months.into(), micros / day, micros % day)
    }

    /// Makes a month of each 30 days, and gives both one sign.
    pub(crate) fn with_whole_months(self) -> Result<Self, Error> {
        let Some(Self { months, days, micros }) = self.finite() else { return Ok(self) };
        let month = i128::from(DAYS_PER_MONTH);
        let days = i128::from(months) * month + i128::from(days);
        Self::new(days / month, days % month, micros.into())
    }

    /// The time from `start` to `end`, in days of 24 hours.
    pub(crate) fn between(start: Timestamp, end: Timestamp) -> Result<Self, Error> {
        if let Some(infinite) = Self::of_infinite(end.infinite_part() - start.infinite_part()) {
            return infinite;
        }
        Self::new(0, 0, (end.nanos() - start.nanos()) / 1000)?.with_whole_days()
    }

    /// The same in years, months and days of the calendar.
    pub(crate) fn age(start: Timestamp, end: Timestamp) -> Result<Self, Error> {
        if let Some(infinite) = Self::of_infinite(end.infinite_part() - start.infinite_part()) {
            return infinite;
        }
        if end < start {
            return Self::default().plus(Self::age(end, start)?, -1);
        }
        let [from, to] = [start, end].map(|moment| moment.date().civil());
        let months_of = |day: Civil| day.year * 12 + day.month;
        // Each part borrows from the next larger one, and a month is as long as the first.
        let nanos = end.time().nanos() - start.time().nanos();
        let days = to.day - from.day - i64::from(nanos < 0);
        let months = months_of(to) - months_of(from) - i64::from(days < 0);
        let days = if days < 0 { days + from.days_in_month() } else { days };
        Self::new(months.into(), days.into(), (nanos.rem_euclid(NANOS_PER_DAY) / 1000).into())
    }
}

impl Timestamp {
    fn infinite_part(self) -> f64 {
        if self.finite().is_some() { 0.0 } else { f64::INFINITY * self.date().days() as f64 }
    }

    /// Moves an instant by months and then by days on the clocks of a zone, and then by the time itself.
    /// A timestamp without a zone moves as an instant does in UTC.
    pub(crate) fn plus(self, interval: Interval, zone: Zone) -> Result<Self, Error> {
        if let Some(infinite) =
            Interval::of_infinite(self.infinite_part() + interval.infinite_part())
        {
            return Ok(if infinite?.months > 0 { Self::INFINITY } else { Self::MINUS_INFINITY });
        }
        let mut moved = self;
        if interval.months != 0 {
            let local = moved.to_local(zone)?;
            moved = Self::new(local.date().plus_months(interval.months.into())?, local.time())?
                .to_instant(zone)?;
        }
        if interval.days != 0 {
            let days = i128::from(interval.days) * i128::from(NANOS_PER_DAY);
            moved = moved.to_local(zone)?.plus_nanos(days)?.to_instant(zone)?;
        }
        moved.plus_micros(interval.micros)
    }
}

impl Time {
    /// It goes around the clock, so months and days change nothing.
    pub(crate) fn plus(self, interval: Interval) -> Self {
        Self::from_nanos(
            (self.nanos() % NANOS_PER_DAY + interval.micros % MICROS_PER_DAY * 1000)
                .rem_euclid(NANOS_PER_DAY),
        )
    }
}
