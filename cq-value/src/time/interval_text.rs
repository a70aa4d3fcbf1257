//! Reads and writes intervals as PostgreSQL does.

use std::fmt;

use super::date::{MICROS_PER_DAY, write_clock};
use super::field::Field;
use super::interval::{DAYS_PER_MONTH, Interval};

/// The parts of an interval that is being read.
#[derive(Default)]
struct Parts {
    months: i128,
    days: i128,
    micros: i128,
}

impl Interval {
    /// Reads `1 year 2 mons`, `-3 days 04:30:00`, `1.5h`, `2 weeks ago` or ISO's `P1Y2MT3H`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let mut parts = Parts::default();
        let (text, sign) = text.strip_suffix("ago").map_or((text.as_str(), 1), |rest| (rest, -1));
        match text {
            "infinity" | "+infinity" => return Some(Self::INFINITY),
            "-infinity" => return Some(Self::MINUS_INFINITY),
            _ if let Some(periods) = text.strip_prefix('p') => parts.read_iso(periods)?,
            _ => parts.read_words(text.strip_prefix('@').unwrap_or(text))?,
        }
        Self::new(parts.months * sign, parts.days * sign, parts.micros * sign).ok()
    }
}

/// Cuts off the first characters that pass a test, after any spaces.
fn take<'t>(text: &mut &'t str, test: impl Fn(char) -> bool) -> &'t str {
    let trimmed = text.trim_start_matches([' ', ',']);
    let (taken, rest) = trimmed.split_at(trimmed.find(|c| !test(c)).unwrap_or(trimmed.len()));
    *text = rest;
    taken
}

fn is_in_amount(c: char) -> bool {
    c.is_ascii_digit() || "+-.:".contains(c)
}

impl Parts {
    fn read_words(&mut self, mut text: &str) -> Option<()> {
        loop {
            let amount = take(&mut text, is_in_amount);
            let unit = take(&mut text, char::is_alphabetic);
            let is_last = text.trim().is_empty();
            let is_before_clock = take(&mut { text }, is_in_amount).contains(':');
            match amount.get(1..)?.split_once('-') {
                _ if !unit.is_empty() => self.add(amount, Field::parse(unit)?)?,
                _ if amount.contains(':') => self.add_clock(amount)?,
                // SQL's `1-2` has years and months, and one sign for both.
                Some((_, months)) if months.parse::<u8>().ok()? < 12 => {
                    self.add(&amount[..amount.len() - months.len() - 1], Field::Year)?;
                    self.add(&format!("{}{months}", sign_of(amount)), Field::Month)?;
                }
                None if is_before_clock => self.add(amount, Field::Day)?,
                None if is_last => self.add(amount, Field::Second)?,
                _ => return None,
            }
            if is_last {
                return Some(());
            }
        }
    }

    fn read_iso(&mut self, text: &str) -> Option<()> {
        let (date, time) = text.split_once('t').unwrap_or((text, ""));
        for (mut text, months_or_minutes) in [(date, Field::Month), (time, Field::Minute)] {
            while !text.is_empty() {
                let amount = take(&mut text, is_in_amount);
                let unit = take(&mut text, char::is_alphabetic);
                self.add(
                    amount,
                    if unit == "m" { months_or_minutes } else { Field::parse(unit)? },
                )?;
            }
        }
        (text.len() > 1).then_some(())
    }

    /// `4:30` has hours and minutes, and `4:30.5` minutes and seconds.
    fn add_clock(&mut self, clock: &str) -> Option<()> {
        let amounts = Vec::from_iter(clock.trim_start_matches(['+', '-']).split(':'));
        let units = [Field::Hour, Field::Minute, Field::Second];
        let units = &units[usize::from(amounts.len() == 2 && clock.contains('.'))..];
        for (position, amount) in amounts.iter().enumerate() {
            if position > 0 && !(0.0..60.0).contains(&amount.parse::<f64>().ok()?) {
                return None;
            }
            self.add(&format!("{}{amount}", sign_of(clock)), *units.get(position)?)?;
        }
        Some(())
    }

    /// A fraction goes to the smaller units, though that of a year only to whole months.
    fn add(&mut self, amount: &str, unit: Field) -> Option<()> {
        let (whole, fraction) = amount.split_once('.').unwrap_or((amount, ""));
        let whole = match whole {
            "" | "+" | "-" if !fraction.is_empty() => 0,
            _ => i128::from(whole.parse::<i64>().ok()?),
        };
        let fraction: f64 = format!("{}0.{fraction}", sign_of(amount)).parse().ok()?;
        let rounded = |length: i64| (fraction * length as f64).round_ties_even() as i128;
        match (unit, unit.months(), unit.micros()) {
            (Field::Month, ..) => {
                self.months += whole;
                self.add_days(fraction * DAYS_PER_MONTH as f64);
            }
            (Field::Week | Field::Day, ..) => {
                let days: u8 = if unit == Field::Week { 7 } else { 1 };
                self.days += whole * i128::from(days);
                self.add_days(fraction * f64::from(days));
            }
            (_, Some(months), _) => self.months += whole * i128::from(months) + rounded(months),
            (_, _, micros) => self.micros += whole * i128::from(micros?) + rounded(micros?),
        }
        Some(())
    }

    fn add_days(&mut self, days: f64) {
        self.days += days as i128;
        self.micros += (days.fract() * MICROS_PER_DAY as f64).round_ties_even() as i128;
    }
}

fn sign_of(amount: &str) -> &'static str {
    if amount.starts_with('-') { "-" } else { "" }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.finite().is_none() {
            return f.write_str(if self.months < 0 { "-infinity" } else { "infinity" });
        }
        // What stands before the next part. After a negative one, a positive one has its sign too.
        let (mut space, mut plus) = ("", "");
        for (amount, unit) in
            [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")]
        {
            if amount != 0 {
                let (sign, plural) =
                    (if amount > 0 { plus } else { "" }, if amount == 1 { "" } else { "s" });
                write!(f, "{space}{sign}{amount} {unit}{plural}")?;
                (space, plus) = (" ", if amount < 0 { "+" } else { "" });
            }
        }
        if self.micros == 0 && !space.is_empty() {
            return Ok(());
        }
        write!(f, "{space}{}", if self.micros < 0 { "-" } else { plus })?;
        write_clock(f, u128::from(self.micros.unsigned_abs()) * 1000)
    }
}
