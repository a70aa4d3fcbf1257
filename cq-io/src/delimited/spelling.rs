//! Numbers and dates as people write them.
//!
//! `1,234` and `01/02/2024` can each be read in two ways. An option settles it, or else a cell of the
//! same file that can be read in only one. In the column of a table that has started without rows, only an option counts.

use cq_value::Type;
use jiff::civil::{Date, Time};

use crate::{DateOrder, Options};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Spelling {
    decimal_comma: Option<bool>,
    day_first: Option<bool>,
    /// Files with semicolons mostly come from places that write `1.234` for a thousand and more.
    doubt_points: bool,
    /// Whether an option has set each of the two.
    is_mark_given: bool,
    is_order_given: bool,
    pub(crate) has_short_years: bool,
}

/// A cell can be read in both ways with nothing to choose by, or only in the way that the file does not use.
struct Unclear;

/// Takes the reading that is possible, or if both are and they differ, the one that `choice` has. The first cell
/// that has only one reading makes the choice.
fn choose<T: PartialEq>(
    choice: &mut Option<bool>,
    yes: Option<T>,
    no: Option<T>,
) -> Result<Option<T>, Unclear> {
    match (*choice, yes, no) {
        (_, yes, no) if yes == no => Ok(yes),
        (Some(true), Some(reading), _) | (Some(false), _, Some(reading)) => Ok(Some(reading)),
        (None, yes, no) if yes.is_none() || no.is_none() => {
            *choice = Some(yes.is_some());
            Ok(yes.or(no))
        }
        _ => Err(Unclear),
    }
}

impl Spelling {
    pub(crate) fn new(options: &Options, delimiter: u8) -> Self {
        Self {
            decimal_comma: options.decimal_comma,
            day_first: options.date_order.map(|order| order == DateOrder::DayFirst),
            doubt_points: delimiter == b';',
            is_mark_given: options.decimal_comma.is_some(),
            is_order_given: options.date_order.is_some(),
            has_short_years: false,
        }
    }

    /// Whether a point in this cell, if it has one, can only be a decimal point.
    #[inline(always)]
    pub(crate) fn is_plain(&self, cell: &[u8]) -> bool {
        self.decimal_comma == Some(false) || cell.iter().all(|&byte| byte != b'.')
    }

    fn has_option(&self) -> bool {
        self.is_mark_given || self.is_order_given
    }

    /// The decimal mark that the file is known to have, or else the one that its delimiter suggests.
    pub(crate) fn likelier_mark(&self) -> char {
        if self.decimal_comma.unwrap_or(self.doubt_points) { ',' } else { '.' }
    }

    /// Whether it is known how the file spells values of this type.
    pub(crate) fn is_settled(&self, ty: Type) -> bool {
        if ty.is_moment() { self.day_first.is_some() } else { self.decimal_comma.is_some() }
    }

    /// Whether an option may change this cell of a column without a type.
    #[inline(always)]
    pub(crate) fn may_respell(&self, cell: &[u8]) -> bool {
        self.has_option() && matches!(cell, [b'0'..=b'9' | b'-' | b'+' | b',', ..])
    }

    fn untyped(&mut self, text: &str) -> Result<Option<String>, String> {
        if self.is_mark_given {
            let (mark, separator) =
                if self.decimal_comma == Some(true) { (',', '.') } else { ('.', ',') };
            // Spaces alone are as likely to group a telephone number.
            let standard =
                number(text, mark, separator).filter(|_| text.contains([',', separator]));
            if standard.is_some() {
                return Ok(standard);
            }
        }
        if self.is_order_given { self.date(text) } else { Ok(None) }
    }

    /// The cell in the spelling that its type takes. `None` leaves it as it is, right or wrong.
    pub(crate) fn standard(
        &mut self,
        text: &str,
        ty: Option<Type>,
    ) -> Result<Option<String>, String> {
        match ty {
            None if self.may_respell(text.as_bytes()) => self.untyped(text.trim()),
            Some(ty) if ty.is_moment() => self.date(text.trim()),
            Some(ty) if ty.is_numeric() && ty != Type::Boolean => self.number(text.trim()),
            _ => Ok(None),
        }
    }

    fn number(&mut self, text: &str) -> Result<Option<String>, String> {
        let plain = text.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'.' | b'-'));
        if plain && self.decimal_comma == Some(false) && text.find('.') == text.rfind('.') {
            return Ok(None);
        }
        let comma = number(text, ',', '.');
        let point = number(text, '.', ',');
        if plain
            && point.is_some()
            && comma.is_some()
            && self.decimal_comma.is_none()
            && !self.doubt_points
        {
            return Ok(None);
        }
        choose(&mut self.decimal_comma, comma, point).map_err(|Unclear| match self.decimal_comma {
            None => format!(
                "{text:?} may have a decimal mark or a thousands separator; give --decimal-mark \
                 point or --decimal-mark comma"
            ),
            Some(comma) => format!(
                "{text:?} does not fit the decimal {} of this file; see --decimal-mark",
                if comma { "comma" } else { "point" }
            ),
        })
    }

    fn date(&mut self, text: &str) -> Result<Option<String>, String> {
        if text.len() >= 10 && text.as_bytes()[4] == b'-' && text.as_bytes()[7] == b'-' {
            return Ok(None);
        }
        let (date, time) = split_time(text);
        let widened = with_century(date);
        let date = widened.as_deref().unwrap_or(date);
        let day = self.day(date).map_err(|Unclear| self.unclear_date(text))?;
        self.has_short_years |= day.is_some() && widened.is_some();
        let spelled = |(day, time): (Date, Time)| {
            if text.contains(':') { format!("{day} {time}") } else { day.to_string() }
        };
        Ok(day.zip(time).map(spelled))
    }

    fn day(&mut self, date: &str) -> Result<Option<Date>, Unclear> {
        let read = |formats: &[&str]| {
            formats.iter().find_map(|format| {
                Date::strptime(format, date).ok().filter(|date| date.year() >= 1000)
            })
        };
        let clear = read(&[
            "%Y/%m/%d",
            "%Y.%m.%d",
            "%Y-%m-%d",
            "%d.%m.%Y",
            "%d %b %Y",
            "%d-%b-%Y",
            "%d %B %Y",
            "%b %d, %Y",
            "%B %d, %Y",
            "%b %d %Y",
        ]);
        // Dots put the day first, unless the file is known to do otherwise.
        let dotted = date.contains('.') && self.day_first == Some(false);
        match clear.filter(|_| !dotted).or_else(|| read(&["%Y.%m.%d"])) {
            Some(date) => Ok(Some(date)),
            None => choose(
                &mut self.day_first,
                read(&["%d/%m/%Y", "%d-%m-%Y"]),
                read(&["%m/%d/%Y", "%m-%d-%Y", "%m.%d.%Y"]),
            ),
        }
    }

    fn unclear_date(&self, text: &str) -> String {
        match self.day_first {
            None => format!(
                "{text:?} may have the day or the month first; give --date-order dmy or \
                 --date-order mdy"
            ),
            Some(day) => format!(
                "{text:?} does not have the {} first, as this file does; see --date-order",
                if day { "day" } else { "month" }
            ),
        }
    }
}

/// The date's text and the time, which starts at the last space before the first colon. Without one it is midnight.
fn split_time(text: &str) -> (&str, Option<Time>) {
    let Some(space) = text.find(':').and_then(|colon| text[..colon].rfind(' ')) else {
        return (text, Some(Time::midnight()));
    };
    let (date, time) = text.split_at(space);
    let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
    (date, formats.iter().find_map(|format| Time::strptime(format, time.trim()).ok()))
}

/// A date that ends in a year of two digits, with the century that Excel gives it.
fn with_century(date: &str) -> Option<String> {
    let (before, year) = date.split_at(date.rfind(['/', '-', '.', ' '])? + 1);
    let is_year_first = before.bytes().take_while(u8::is_ascii_digit).count() > 2;
    let number: u8 = year.parse().ok().filter(|_| year.len() == 2 && !is_year_first)?;
    Some(format!("{before}{}{year}", if number < 30 { 20 } else { 19 }))
}

/// The number in plain spelling, if it can be read with this decimal mark and thousands separator.
fn number(text: &str, mark: char, separator: char) -> Option<String> {
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with(['-', '+'])));
    let (digits, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split([separator, ' ', '\u{a0}', '\u{202f}', '\'']).collect();
    let grouped = groups.len() == 1
        || (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
    let valid = grouped
        && !digits.is_empty()
        && (exponent.is_empty() || exponent[1..].parse::<i32>().is_ok())
        && groups
            .iter()
            .chain([&fraction])
            .all(|part| part.bytes().all(|byte| byte.is_ascii_digit()));
    valid.then(|| {
        format!(
            "{sign}{}{}{fraction}{exponent}",
            groups.concat(),
            if fraction.is_empty() { "" } else { "." }
        )
    })
}
