//! Reads dates and times in the spellings that mean the same everywhere.

use cq_syntax::Zone;

use super::date::{Civil, Date, NANOS_PER_DAY, NANOS_PER_SECOND, Time};
use super::timestamp::Timestamp;
use super::zone::Rules;
use crate::error::Error;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// MySQL's times go up to here.
const MAX_HOURS: i64 = 838;

/// The parts that some text has, such as `2024-03-01T08:00+02:00`, `1 Feb 2024` or `9:30 pm`.
#[derive(Debug, Default)]
pub(crate) struct Written {
    pub(crate) date: Option<Date>,
    pub(crate) time: Option<Time>,
    zone: Option<Rules>,
}

/// The parts of a date, which may come in any order if its month has a name.
#[derive(Default)]
struct Day {
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    is_before_christ: bool,
}

/// Sets a part that is not there yet.
fn set<T>(part: &mut Option<T>, value: T) -> Option<()> {
    part.replace(value).is_none().then_some(())
}

fn number(digits: &str) -> Option<i64> {
    digits
        .bytes()
        .all(|digit| digit.is_ascii_digit())
        .then(|| digits.parse::<i32>().ok())?
        .map(i64::from)
}

/// The position of the name that a word of three letters or more begins.
fn position_in(names: &[&str], word: &str) -> Option<i64> {
    let starts =
        |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(starts).filter(|_| word.len() >= 3).map(|position| position as i64)
}

impl Written {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let names = [
            ("infinity", Date::INFINITY),
            ("+infinity", Date::INFINITY),
            ("-infinity", Date::MINUS_INFINITY),
        ];
        if let Some((_, date)) = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            return Some(Self { date: Some(*date), ..Self::default() });
        }
        if text.eq_ignore_ascii_case("epoch") {
            return Self::parse("1970-01-01 00:00Z");
        }
        let mut written = Self::default();
        let mut day = Day::default();
        for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
            written.take(word, &mut day)?;
        }
        match day {
            Day { year: Some(year), month: Some(month), day: Some(day), is_before_christ } => {
                let year = if is_before_christ { 1 - year } else { year };
                written.date = Some(Date::from_civil(Civil { year, month, day })?);
                // Only a time by itself may lie outside of the day.
                (0..=NANOS_PER_DAY)
                    .contains(&written.time.unwrap_or_default().nanos())
                    .then_some(written)
            }
            Day { year: None, month: None, day: None, .. } => {
                written.time.is_some().then_some(written)
            }
            _ => None,
        }
    }

    fn take(&mut self, word: &str, day: &mut Day) -> Option<()> {
        if word.starts_with(['+', '-']) && (self.time.is_some() || day.day.is_some()) {
            return set(&mut self.zone, offset(word)?);
        }
        if word.starts_with(char::is_alphabetic) {
            return self.take_name(word, day);
        }
        // A time, or what follows a date without a space.
        let end =
            word.find(|c: char| !c.is_ascii_digit() && c != '-' && c != '/').unwrap_or(word.len());
        if word[end..].starts_with(':') {
            return self.take_clock(word, day);
        }
        let (date, rest) = word.split_at(end);
        let mut parts = date.split(['-', '/']);
        match (parts.next()?, parts.next(), parts.next(), parts.next()) {
            (year, Some(month), Some(date), None) if year.len() >= 4 => {
                day.take_all([year, month, date])?
            }
            (all, None, ..) if all.len() == 8 => {
                day.take_all([&all[..4], &all[4..6], &all[6..]])?
            }
            (year, None, ..) if year.len() == 4 => set(&mut day.year, number(year)?)?,
            (date, None, ..) if date.len() <= 2 => set(&mut day.day, number(date)?)?,
            _ => return None,
        }
        match rest.strip_prefix(['T', 't']) {
            Some(clock) => self.take_clock(clock, day),
            None if rest.is_empty() => Some(()),
            None => self.take(rest, day),
        }
    }

    fn take_name(&mut self, word: &str, day: &mut Day) -> Option<()> {
        const HALF_DAY: i64 = NANOS_PER_DAY / 2;
        match word.to_ascii_lowercase().as_str() {
            era @ ("ad" | "bc") => day.is_before_christ = era == "bc",
            half @ ("am" | "pm") => {
                let nanos = self.time?.nanos();
                let since_half = (0..HALF_DAY + 3600 * NANOS_PER_SECOND)
                    .contains(&nanos)
                    .then_some(nanos % HALF_DAY)?;
                self.time =
                    Some(Time::from_nanos(since_half + if half == "pm" { HALF_DAY } else { 0 }));
            }
            _ if let Some(month) = position_in(&MONTHS, word) => set(&mut day.month, month + 1)?,
            _ if position_in(&WEEKDAYS, word).is_some() => {}
            _ => set(&mut self.zone, Rules::of_text(word).ok()?)?,
        }
        Some(())
    }

    /// `9:30`, `09:30:00.25` or `093000`, and then perhaps a zone or a half of the day.
    fn take_clock(&mut self, word: &str, day: &mut Day) -> Option<()> {
        let unsigned = word.strip_prefix('-').unwrap_or(word);
        let end = unsigned
            .find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.')
            .unwrap_or(unsigned.len());
        let (clock, rest) = unsigned.split_at(end);
        let (clock, fraction) = clock.split_once('.').unwrap_or((clock, ""));
        let [hours, minutes, seconds] = clock_parts(clock)?;
        // Minutes with a fraction mean something else to each database.
        let has_seconds = clock.len() > 5;
        if hours > MAX_HOURS || minutes > 59 || seconds > 60 || !fraction.is_empty() && !has_seconds
        {
            return None;
        }
        let fraction = number(format!("{fraction:0<9}").get(..9)?)?;
        let nanos = ((hours * 60 + minutes) * 60 + seconds) * NANOS_PER_SECOND + fraction;
        set(
            &mut self.time,
            Time::from_nanos(if unsigned.len() < word.len() { -nanos } else { nanos }),
        )?;
        // Java and Temporal put the zone's name behind its offset.
        match rest.split_once('[').map_or(rest, |(offset, _)| offset) {
            "" => Some(()),
            rest => self.take(rest, day),
        }
    }

    /// Its date and time, whatever its zone.
    pub(crate) fn local(&self) -> Result<Timestamp, Error> {
        Timestamp::new(self.date.unwrap_or_default(), self.time.unwrap_or_default())
    }

    /// It is in this zone, unless it names its own.
    pub(crate) fn instant(&self, zone: Zone) -> Result<Timestamp, Error> {
        match &self.zone {
            Some(rules) => rules.instant(self.local()?),
            None => self.local()?.to_instant(zone),
        }
    }
}

impl Day {
    fn take_all(&mut self, [year, month, day]: [&str; 3]) -> Option<()> {
        set(&mut self.year, number(year)?)?;
        set(&mut self.month, number(month)?)?;
        set(&mut self.day, number(day)?)
    }
}

/// The hours, minutes and seconds of `9:30`, `093000` or `09`.
fn clock_parts(clock: &str) -> Option<[i64; 3]> {
    let mut parts = [0; 3];
    if clock.contains(':') || clock.len() <= 2 {
        for (position, digits) in clock.split(':').enumerate() {
            *parts.get_mut(position)? = number(digits)?;
        }
    } else {
        let (pairs, []) = clock.as_bytes().as_chunks::<2>() else { return None };
        for (position, pair) in pairs.iter().enumerate() {
            *parts.get_mut(position)? = number(str::from_utf8(pair).ok()?)?;
        }
    }
    Some(parts)
}

/// `+02`, `-0530` or `+05:45`, of which the positive lie to the east.
fn offset(word: &str) -> Option<Rules> {
    let [hours, minutes, seconds] =
        clock_parts(&word[1..]).filter(|[_, minutes, seconds]| *minutes.max(seconds) < 60)?;
    let seconds = (hours * 60 + minutes) * 60 + seconds;
    Rules::fixed(if word.starts_with('-') { -seconds } else { seconds }).ok()
}
