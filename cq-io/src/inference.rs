//! Gives a column that nobody has declared one type, from its first cells.

use cq_value::{Decimal, Type, Value, Zone, canonical_integer, is_code};

/// The type that all cells so far have.
#[derive(Clone, Copy, Default)]
pub(crate) struct Inference {
    ty: Option<Type>,
    /// Whether some cell is NaN or infinite. That is a number among numbers, and else a word.
    has_special: bool,
}

impl Inference {
    /// Takes in a cell that is not NULL, in the usual spelling of its value.
    pub(crate) fn see(&mut self, cell: &str) {
        if self.is_text() {
            return;
        }
        let word = cell.trim().trim_start_matches('-');
        if ["nan", "inf", "infinity"].iter().any(|special| word.eq_ignore_ascii_case(special)) {
            self.has_special = true;
        } else {
            self.see_type(type_of(cell));
        }
    }

    pub(crate) fn see_type(&mut self, ty: Type) {
        self.ty = Some(self.ty.map_or(ty, |known| wider(known, ty)));
    }

    /// Whether no later cell can change its type.
    pub(crate) fn is_text(self) -> bool {
        self.ty == Some(Type::UndeclaredText)
    }

    /// `None` if it has seen no cell.
    pub(crate) fn ty(self) -> Option<Type> {
        match self.ty {
            ty if !self.has_special => ty,
            Some(Type::Integer | Type::Numeric) => Some(Type::Numeric),
            Some(ty) if ty.is_moment() => Some(ty),
            _ => Some(Type::UndeclaredText),
        }
    }
}

/// The narrowest type that has a value which is spelled so.
pub(crate) fn type_of(cell: &str) -> Type {
    let cell = cell.trim();
    let is = |ty: Type| Value::from(cell).cast(ty).is_ok();
    match cell.as_bytes() {
        bytes if canonical_integer(bytes).is_some() => Type::Integer,
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, ..] if is(Type::Timestamp) => {
            type_of_moment(cell)
        }
        [_, b':', _, _, rest @ ..] | [_, _, b':', _, _, rest @ ..]
            if matches!(rest, [] | [b':', ..])
                && cell.bytes().all(is_of_a_clock)
                && is(Type::Time) =>
        {
            Type::Time
        }
        bytes if !is_code(bytes) && cell.parse::<Decimal>().is_ok() => Type::Numeric,
        _ if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") => {
            Type::Boolean
        }
        _ => Type::UndeclaredText,
    }
}

fn is_of_a_clock(byte: u8) -> bool {
    byte.is_ascii_digit() || matches!(byte, b':' | b'.')
}

/// For text that starts with a date in ten bytes, and can be read as a timestamp.
fn type_of_moment(cell: &str) -> Type {
    match cell.split_once(':') {
        None if cell.len() == 10 => Type::Date,
        None => Type::UndeclaredText,
        Some((_, time)) if time.bytes().all(is_of_a_clock) || time.ends_with(['M', 'm']) => {
            Type::Timestamp
        }
        // The caller knows the zone of the session.
        Some(_) => Type::Instant(Zone::UTC),
    }
}

/// The type that holds the values of both.
pub(crate) fn wider(one: Type, other: Type) -> Type {
    let is_number = |ty: Type| ty.is_numeric() && ty != Type::Boolean;
    match (one, other) {
        (one, other) if one == other => one,
        (Type::Date, Type::Timestamp) | (Type::Timestamp, Type::Date) => Type::Timestamp,
        (Type::Instant(zone), other) | (other, Type::Instant(zone)) if other.is_moment() => {
            Type::Instant(zone)
        }
        (one, other) if is_number(one) && is_number(other) => Type::Numeric,
        _ => Type::UndeclaredText,
    }
}
