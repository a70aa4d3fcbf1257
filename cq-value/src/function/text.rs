//! Functions of text. Positions and lengths count characters.

use cq_syntax::{LetterCase, Type};

use super::call::Call;
use super::entry::{BOOLEAN, COUNT, Function, Returns, entry};
use super::parameter::Parameter::{Bytes, Count, Text};
use crate::error::Error;
use crate::number::format;
use crate::value::Value;

/// The most bytes that repeating or padding may make of a text.
const MAX_LENGTH: usize = 1 << 24;

const TEXT: Returns = Returns::Text;

pub(super) static FUNCTIONS: &[Function] = &[
    entry("||", &[Text, Text], TEXT, |call| Ok([call.text(0), call.text(1)].concat().into())),
    entry("||", &[Bytes, Bytes], Returns::Fixed(Type::Bytes), |call| {
        Ok([call.text(0), digits_of_bytes(call, 1)].concat().into())
    }),
    entry("concat", &[Text], TEXT, |call| Ok(present(call.values).concat().into()))
        .then(Text)
        .of_nulls(),
    entry("concat_ws", &[Text, Text], TEXT, |call| {
        Ok(call.values[0]
            .as_str()
            .map(|separator| present(&call.values[1..]).join(separator))
            .into())
    })
    .then(Text)
    .of_nulls(),
    entry("length char_length character_length", &[Text], COUNT, |call| Ok(length(call).into())),
    entry("octet_length", &[Text], COUNT, |call| Ok((call.text(0).len() as i64).into())),
    entry("length octet_length", &[Bytes], COUNT, |call| {
        Ok((digits_of_bytes(call, 0).len() as i64 / 2).into())
    }),
    entry("lower", &[Text], TEXT, |call| Ok(call.text(0).to_ascii_lowercase().into())).sqlite(),
    entry("upper", &[Text], TEXT, |call| Ok(call.text(0).to_ascii_uppercase().into())).sqlite(),
    entry("lower", &[Text], TEXT, |call| {
        Ok(in_case(call.text(0), LetterCase::Lower, call.result)?.into())
    })
    .postgres()
    .working_on(0),
    entry("upper", &[Text], TEXT, |call| {
        Ok(in_case(call.text(0), LetterCase::Upper, call.result)?.into())
    })
    .postgres()
    .working_on(0),
    entry("initcap", &[Text], TEXT, |call| {
        Ok(in_case(call.text(0), LetterCase::Title, call.result)?.into())
    })
    .working_on(0),
    entry("substr substring", &[Text, Count], TEXT, sqlite_substring).sqlite(),
    entry("substr substring", &[Text, Count, Count], TEXT, sqlite_substring).sqlite(),
    entry("substr substring", &[Text, Count], TEXT, substring).postgres(),
    entry("substr substring", &[Text, Count, Count], TEXT, substring).postgres().working_on(0),
    entry("substring", &[Text, Text, Text], TEXT, |_| {
        Err(Error::other(
            "SUBSTRING by a pattern of SIMILAR TO is not supported; use a regular expression",
        ))
    })
    .postgres()
    .working_on(0),
    // A negative count says how many to leave out at the other end.
    entry("left", &[Text, Count], TEXT, |call| {
        Ok(between(
            call.text(0),
            0,
            if call.count(1) < 0 { length(call) + call.count(1) } else { call.count(1) },
        ))
    }),
    entry("right", &[Text, Count], TEXT, |call| {
        Ok(between(
            call.text(0),
            if call.count(1) < 0 { -call.count(1) } else { length(call) - call.count(1) },
            i64::MAX,
        ))
    }),
    entry("trim btrim", &[Text], TEXT, |call| Ok(call.text(0).trim_matches(' ').into())),
    entry("ltrim", &[Text], TEXT, |call| Ok(call.text(0).trim_start_matches(' ').into())),
    entry("rtrim", &[Text], TEXT, |call| Ok(call.text(0).trim_end_matches(' ').into())),
    entry("trim btrim", &[Text, Text], TEXT, |call| {
        Ok(call.text(0).trim_matches(|c| call.text(1).contains(c)).into())
    }),
    entry("ltrim", &[Text, Text], TEXT, |call| {
        Ok(call.text(0).trim_start_matches(|c| call.text(1).contains(c)).into())
    }),
    entry("rtrim", &[Text, Text], TEXT, |call| {
        Ok(call.text(0).trim_end_matches(|c| call.text(1).contains(c)).into())
    }),
    entry("lpad", &[Text, Count], TEXT, |call| padded(call, " ", |text, padding| padding + text))
        .working_on(0),
    entry("rpad", &[Text, Count], TEXT, |call| {
        padded(call, " ", |text, padding| text.to_owned() + &padding)
    })
    .working_on(0),
    entry("lpad", &[Text, Count, Text], TEXT, |call| {
        padded(call, call.text(2), |text, padding| padding + text)
    })
    .working_on(0),
    entry("rpad", &[Text, Count, Text], TEXT, |call| {
        padded(call, call.text(2), |text, padding| text.to_owned() + &padding)
    })
    .working_on(0),
    entry("replace", &[Text, Text, Text], TEXT, |call| {
        Ok(if call.text(1).is_empty() {
            call.text(0).into()
        } else {
            call.text(0).replace(call.text(1), call.text(2)).into()
        })
    }),
    entry("translate", &[Text, Text, Text], TEXT, translate),
    entry("repeat", &[Text, Count], TEXT, |call| {
        Ok(call.text(0).repeat(bounded(call.count(1), call.text(0).len())?).into())
    })
    .fallible(),
    entry(
        "reverse",
        &[Text],
        TEXT,
        |call| Ok(String::from_iter(call.text(0).chars().rev()).into()),
    ),
    entry("split_part", &[Text, Text, Count], TEXT, split_part).working_on(0),
    entry("strpos instr position", &[Text, Text], COUNT, |call| {
        let before = call
            .text(0)
            .find(call.text(1))
            .map(|start| call.text(0)[..start].chars().count() as i64);
        Ok(before.map_or(0, |before| before + 1).into())
    }),
    entry("starts_with", &[Text, Text], BOOLEAN, |call| {
        Ok(call.text(0).starts_with(call.text(1)).into())
    }),
    entry("unicode", &[Text], COUNT, |call| Ok(call.text(0).chars().next().map(u32::from).into())),
    entry("ascii", &[Text], COUNT, |call| {
        Ok(call.text(0).chars().next().map_or(0, u32::from).into())
    }),
    entry("chr", &[Count], TEXT, |call| match character(call, 0).filter(|&c| c != '\0') {
        Some(character) => Ok(character.to_string().into()),
        None => call.undefined("chr takes the code of a character"),
    })
    .partial(),
    entry("char", &[Count], TEXT, |call| {
        let characters = (0..call.values.len())
            .map(|position| character(call, position).unwrap_or(char::REPLACEMENT_CHARACTER));
        Ok(String::from_iter(characters).into())
    })
    .then(Count)
    .of_nulls(),
    entry("to_char", &[Count, Text], TEXT, |call| {
        Ok(format::to_char(&call.values[0], call.ty(0), call.text(1))?.into())
    })
    .fallible()
    .working_on(0),
    entry("$printf", &[Count, Text], TEXT, |call| {
        Ok(format::printf(&call.values[0].to_decimal()?, call.text(1))?.into())
    })
    .fallible()
    .working_on(0),
];

fn present(values: &[Value]) -> Vec<&str> {
    values.iter().filter_map(Value::as_str).collect()
}

/// Two for each byte.
fn digits_of_bytes<'c>(call: &'c Call<'_>, position: usize) -> &'c str {
    call.text(position).trim_start_matches("\\x")
}

fn length(call: &Call<'_>) -> i64 {
    call.text(0).chars().count() as i64
}

fn character(call: &Call<'_>, position: usize) -> Option<char> {
    char::from_u32(call.count(position).try_into().ok()?)
}

/// The characters from `start` up to `end`, counted from 0. Either may lie outside the text.
fn between(text: &str, start: i64, end: i64) -> Value {
    String::from_iter(text.chars().take(end.max(0) as usize).skip(start.max(0) as usize)).into()
}

/// A start below 1 lies before the text.
fn substring(call: &Call<'_>) -> Result<Value, Error> {
    let start = call.count(1) - 1;
    match call.values.get(2).map(|_| call.count(2)) {
        Some(..0) => Err(Error::new(&call.values[2].to_text(), "a length; it is negative")),
        Some(count) => Ok(between(call.text(0), start, start.saturating_add(count))),
        None => Ok(between(call.text(0), start, i64::MAX)),
    }
}

/// Positions count from 1, or from the end if negative. A negative length reaches backwards.
fn sqlite_substring(call: &Call<'_>) -> Result<Value, Error> {
    let from = if call.count(1) < 0 { length(call) + call.count(1) } else { call.count(1) - 1 };
    let to = if call.values.len() > 2 { from.saturating_add(call.count(2)) } else { i64::MAX };
    Ok(between(call.text(0), from.min(to), from.max(to)))
}

/// Text that is too long is cut.
fn padded(call: &Call<'_>, filler: &str, join: fn(&str, String) -> String) -> Result<Value, Error> {
    if call.count(1) <= length(call) {
        return Ok(between(call.text(0), 0, call.count(1)));
    }
    let missing = bounded(call.count(1) - length(call), 1)?;
    Ok(join(call.text(0), filler.chars().cycle().take(missing).collect()).into())
}

/// Each character of the second operand becomes that at its place in the third.
fn translate(call: &Call<'_>) -> Result<Value, Error> {
    let translated = |c: char| match call.text(1).chars().position(|listed| listed == c) {
        Some(place) => call.text(2).chars().nth(place),
        None => Some(c),
    };
    Ok(String::from_iter(call.text(0).chars().filter_map(translated)).into())
}

/// Parts count from 1, or from the end if negative.
fn split_part(call: &Call<'_>) -> Result<Value, Error> {
    let (text, separator) = (call.text(0), call.text(1));
    let parts: Vec<&str> =
        if separator.is_empty() { vec![text] } else { text.split(separator).collect() };
    let position = match call.count(2) {
        0 => return Err(Error::new("0", "the number of a part; they count from 1")),
        number @ 1.. => Some(number as usize - 1),
        number => parts.len().checked_sub(number.unsigned_abs() as usize),
    };
    Ok(position.and_then(|position| parts.get(position).copied()).unwrap_or_default().into())
}

/// A number of repeats of so many bytes.
fn bounded(count: i64, bytes: usize) -> Result<usize, Error> {
    let count = count.max(0) as usize;
    if count.saturating_mul(bytes) > MAX_LENGTH {
        return Err(Error::new(&count.to_string(), "a count that keeps the text within 16 MiB"));
    }
    Ok(count)
}

/// By the collation of this type. Without one, each letter of Unicode is changed by itself.
pub(super) fn in_case(text: &str, case: LetterCase, ty: Type) -> Result<String, Error> {
    let Some(collation) = ty.collation() else {
        return Ok(case.apply(text, char::is_alphanumeric, simple_case));
    };
    collation.locale().in_case(text, case).ok_or_else(|| {
        Error::other(format!(
            "cq cannot change the case of letters in this way as the collation {} does",
            collation.name()
        ))
    })
}

/// A letter whose capital is two letters stays as it is.
fn simple_case(c: char, is_capital: bool) -> char {
    if !is_capital {
        return c.to_lowercase().next().unwrap_or(c);
    }
    let mut capital = c.to_uppercase();
    if capital.len() == 1 { capital.next().unwrap_or(c) } else { c }
}
