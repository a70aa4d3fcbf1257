//! Functions of text. Positions and lengths count characters.

use cq_syntax::TextFunction;

use crate::functions::saturated;
use crate::pattern::{self, Case};
use crate::types::ExprType;
use crate::{Error, Value, number_format};

/// The most bytes that repeating or padding may make of a text.
const MAX_LENGTH: usize = 1 << 24;

/// Whether the operand at this position is a number. The others are text.
pub(crate) fn takes_number(function: TextFunction, position: usize) -> bool {
    use TextFunction as T;
    match function {
        T::Left | T::Right | T::Repeat | T::PadStart | T::PadEnd => position == 1,
        T::SplitPart => position == 2,
        T::Slice => position > 0,
        T::Character | T::Printf | T::ToChar => position == 0,
        _ => false,
    }
}

pub(crate) fn result_type(function: TextFunction) -> ExprType {
    use TextFunction as T;
    match function {
        T::Position | T::Like(_) | T::Glob | T::Similar | T::Matches | T::Code | T::Bytes => {
            ExprType::INTEGER
        }
        _ => ExprType::TEXT,
    }
}

pub(crate) fn apply(function: TextFunction, operands: &[Value]) -> Result<Value, Error> {
    use TextFunction as T;
    let text_at = |position: usize| operands.get(position).unwrap_or(&Value::Null).to_text();
    let number_at = |position: usize| operands.get(position).map_or(Ok(0), saturated);
    let text = &*text_at(0);
    let length = || text.chars().count() as i64;
    Ok(match function {
        T::TrimStart => text.trim_start_matches(|c| text_at(1).contains(c)).into(),
        T::TrimEnd => text.trim_end_matches(|c| text_at(1).contains(c)).into(),
        T::Replace if text_at(1).is_empty() => text.into(),
        T::Replace => text.replace(&*text_at(1), &text_at(2)).into(),
        T::SplitPart => split_part(text, &text_at(1), number_at(2)?)?.into(),
        T::Position => {
            let found = text.find(&*text_at(1));
            Value::Int(found.map_or(0, |start| text[..start].chars().count() as i64 + 1))
        }
        // A negative count says how many to leave out at the other end.
        T::Left => match number_at(1)? {
            count @ 0.. => between(text, 0, count),
            count => between(text, 0, length() + count),
        },
        T::Right => match number_at(1)? {
            count @ 0.. => between(text, length() - count, i64::MAX),
            count => between(text, count.saturating_neg(), i64::MAX),
        },
        T::Slice => {
            let start = number_at(1)?.saturating_sub(1);
            match operands.get(2).map(saturated).transpose()? {
                Some(..0) => return Err(Error::new(&text_at(2), "a length; it is negative")),
                Some(count) => between(text, start, start.saturating_add(count)),
                None => between(text, start, i64::MAX),
            }
        }
        T::Bytewise => text.into(),
        T::Reverse => text.chars().rev().collect::<String>().into(),
        T::Repeat => text.repeat(bounded(number_at(1)?, text.len())?).into(),
        T::PadStart | T::PadEnd if number_at(1)? <= length() => between(text, 0, number_at(1)?),
        T::PadStart | T::PadEnd => {
            let missing = bounded(number_at(1)? - length(), 1)?;
            let padding: String = text_at(2).chars().cycle().take(missing).collect();
            if function == T::PadStart { padding + text } else { format!("{text}{padding}") }.into()
        }
        T::Lower => text.chars().map(lower).collect::<String>().into(),
        T::Upper => text.chars().map(upper).collect::<String>().into(),
        T::InitCap => {
            let before = [' '].into_iter().chain(text.chars());
            let cased = before
                .zip(text.chars())
                .map(|(before, c)| if before.is_alphanumeric() { lower(c) } else { upper(c) });
            cased.collect::<String>().into()
        }
        T::Like(escape) => pattern::like(text, &text_at(1), escape, Case::Matters).into(),
        T::Glob => pattern::glob(text, &text_at(1)).into(),
        T::Similar => pattern::compiled(&pattern::similar(&text_at(1)))?.is_match(text).into(),
        T::Translate => {
            let from = text_at(1);
            let to = text_at(2);
            let translated = |c: char| match from.chars().position(|own| own == c) {
                Some(place) => to.chars().nth(place),
                None => Some(c),
            };
            text.chars().filter_map(translated).collect::<String>().into()
        }
        T::Code => text.chars().next().map(|c| i64::from(u32::from(c))).into(),
        T::Character => {
            let character = u32::try_from(number_at(0)?).ok().and_then(char::from_u32);
            character.unwrap_or(char::REPLACEMENT_CHARACTER).to_string().into()
        }
        T::Bytes => Value::Int(text.len() as i64),
        T::Printf => number_format::printf(&operands[0].to_decimal()?, &text_at(1))?.into(),
        T::ToChar => number_format::to_char(&operands[0].to_decimal()?, &text_at(1))?.into(),
        T::Matches => pattern::compiled(&text_at(1))?.is_match(text).into(),
        T::FirstMatch => {
            // The first group, if the pattern has one.
            let found = pattern::compiled(&text_at(1))?.captures(text);
            found
                .and_then(|groups| groups.get(usize::from(groups.len() > 1)))
                .map(|part| part.as_str())
                .into()
        }
        T::ReplaceFirst | T::ReplaceAll => {
            // To the library, a limit of 0 is none.
            let limit = usize::from(function == T::ReplaceFirst);
            let replacement = pattern::replacement(&text_at(2));
            pattern::compiled(&text_at(1))?.replacen(text, limit, replacement).into_owned().into()
        }
    })
}

/// The characters from `start` up to `end`, counted from 0. Either may lie outside the text.
fn between(text: &str, start: i64, end: i64) -> Value {
    text.chars().take(end.max(0) as usize).skip(start.max(0) as usize).collect::<String>().into()
}

/// Parts count from 1, or from the end if negative.
fn split_part<'t>(text: &'t str, separator: &str, number: i64) -> Result<&'t str, Error> {
    let parts: Vec<&str> =
        if separator.is_empty() { vec![text] } else { text.split(separator).collect() };
    let position = match number {
        0 => return Err(Error::new("0", "the number of a part; they count from 1")),
        1.. => Some(number as usize - 1),
        _ => parts.len().checked_sub(number.unsigned_abs() as usize),
    };
    Ok(position.and_then(|position| parts.get(position)).unwrap_or(&""))
}

/// A number of repeats of so many bytes.
fn bounded(count: i64, bytes: usize) -> Result<usize, Error> {
    let count = count.max(0) as usize;
    if count.saturating_mul(bytes) > MAX_LENGTH {
        return Err(Error::new(&count.to_string(), "a count that keeps the text within 16 MiB"));
    }
    Ok(count)
}

fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

/// A letter whose capital is two letters stays as it is.
fn upper(c: char) -> char {
    let mut capital = c.to_uppercase();
    if capital.len() == 1 { capital.next().unwrap_or(c) } else { c }
}
