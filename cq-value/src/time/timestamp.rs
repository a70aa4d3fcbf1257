//! A date with a time of day, and the same in UTC as an instant.

use std::fmt;

use cq_syntax::Zone;

use super::date::{Date, MICROS_PER_DAY, MICROS_PER_SECOND, Time, write_clock};
use super::zone::Rules;
use crate::error::Error;

/// A date and a time of day, from 4714 BC to 294247 AD, or an infinity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// Since 1970.
    micros: i64,
    /// Beyond those, as Arrow and Parquet may have them.
    nanos: u16,
}

impl Timestamp {
    /// Later than every other.
    pub const INFINITY: Self = Self { micros: i64::MAX, nanos: 0 };
    /// Earlier than every other. The least integers would not be words of their own.
    pub const MINUS_INFINITY: Self = Self { micros: -(1 << 62), nanos: 0 };
    /// The microseconds of the finite ones. There is room for any zone's offset.
    pub const MICROS: std::ops::Range<i64> =
        *Date::DAYS.start() * MICROS_PER_DAY..i64::MAX - 2 * MICROS_PER_DAY;

    /// This long after the start of 1970, if that is in the range.
    pub fn from_nanos(nanos: i128) -> Option<Self> {
        let micros = i64::try_from(nanos.div_euclid(1000))
            .ok()
            .filter(|micros| Self::MICROS.contains(micros))?;
        Some(Self { micros, nanos: nanos.rem_euclid(1000) as u16 })
    }

    /// Gives back the timestamp whose [`micros`](Self::micros) these are.
    #[inline]
    pub fn from_stored(micros: i64) -> Self {
        Self { micros, nanos: 0 }
    }

    /// This time on that day. The time is passed over if the day is infinite.
    pub fn new(date: Date, time: Time) -> Result<Self, Error> {
        date.midnight()?.plus_nanos(time.nanos().into())
    }

    /// Since 1970, unless it has a finer part.
    #[inline]
    pub fn micros(self) -> Option<i64> {
        (self.nanos == 0).then_some(self.micros)
    }

    /// Since 1970.
    pub fn nanos(self) -> i128 {
        i128::from(self.micros) * 1000 + i128::from(self.nanos)
    }

    /// `None` for an infinity.
    #[inline]
    pub fn finite(self) -> Option<Self> {
        Self::MICROS.contains(&self.micros).then_some(self)
    }

    /// Its day.
    #[inline]
    pub fn date(self) -> Date {
        match self.finite() {
            Some(_) => Date::from_stored(self.micros.div_euclid(MICROS_PER_DAY)),
            None if self.micros < 0 => Date::MINUS_INFINITY,
            None => Date::INFINITY,
        }
    }

    /// Its time of day. That of an infinity is midnight.
    #[inline]
    pub fn time(self) -> Time {
        let finite = self.finite().unwrap_or_default();
        Time::from_nanos(finite.micros.rem_euclid(MICROS_PER_DAY) * 1000 + i64::from(finite.nanos))
    }

    /// An infinity stays.
    pub(crate) fn plus_nanos(self, nanos: i128) -> Result<Self, Error> {
        if self.finite().is_none() || nanos == 0 {
            return Ok(self);
        }
        Self::from_nanos(self.nanos() + nanos).ok_or_else(out_of_range)
    }

    /// The same for microseconds, without the wide arithmetic.
    #[inline]
    pub(crate) fn plus_micros(self, micros: i64) -> Result<Self, Error> {
        if self.finite().is_none() {
            return Ok(self);
        }
        Self { micros: self.micros.saturating_add(micros), ..self }
            .finite()
            .ok_or_else(out_of_range)
    }

    /// The nearest whole microsecond. A half goes to the even side.
    pub(crate) fn to_microsecond(self) -> Self {
        let goes_up = self.nanos > 500 || self.nanos == 500 && self.micros % 2 != 0;
        Self::from_stored(self.micros + i64::from(goes_up))
    }

    /// Whole seconds since 1970.
    pub(super) fn seconds(self) -> i64 {
        self.micros.div_euclid(MICROS_PER_SECOND)
    }

    /// What the clocks of a zone show at this instant.
    #[inline]
    pub fn to_local(self, zone: Zone) -> Result<Self, Error> {
        if zone == Zone::UTC { Ok(self) } else { Rules::of_zone(zone)?.local(self) }
    }

    /// The instant at which the clocks of a zone show this.
    #[inline]
    pub fn to_instant(self, zone: Zone) -> Result<Self, Error> {
        if zone == Zone::UTC { Ok(self) } else { Rules::of_zone(zone)?.instant(self) }
    }

    /// Writes this instant as the time in a zone, with its offset.
    pub(crate) fn write_in(self, f: &mut fmt::Formatter<'_>, zone: Zone) -> fmt::Result {
        if self.finite().is_none() {
            return write!(f, "{self}");
        }
        // UTC names the same instant, where the zone is unknown.
        let rules = if zone == Zone::UTC { None } else { Rules::of_zone(zone).ok() };
        let offset = rules.map_or(0, |rules| rules.offset(self));
        // At the ends of the range, the local time may lie just outside of it.
        let local = self.micros + offset * MICROS_PER_SECOND;
        Date::from_stored(local.div_euclid(MICROS_PER_DAY)).write_with(f, |f| {
            Self { micros: local.rem_euclid(MICROS_PER_DAY), ..self }.write_time(f)?;
            let (sign, offset) = (if offset < 0 { '-' } else { '+' }, offset.abs());
            write!(f, "{sign}{:02}", offset / 3600)?;
            match (offset / 60 % 60, offset % 60) {
                (0, 0) => Ok(()),
                (minutes, 0) => write!(f, ":{minutes:02}"),
                (minutes, seconds) => write!(f, ":{minutes:02}:{seconds:02}"),
            }
        })
    }

    fn write_time(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(" ")?;
        write_clock(f, self.time().nanos().unsigned_abs().into())
    }
}

impl Date {
    /// Its start.
    #[inline]
    pub fn midnight(self) -> Result<Timestamp, Error> {
        match self {
            Self::INFINITY => Ok(Timestamp::INFINITY),
            Self::MINUS_INFINITY => Ok(Timestamp::MINUS_INFINITY),
            _ => Timestamp::default().plus_micros(self.days().saturating_mul(MICROS_PER_DAY)),
        }
    }
}

fn out_of_range() -> Error {
    Error::out_of_range("the timestamp")
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.date().write_with(f, |f| self.write_time(f))
    }
}
