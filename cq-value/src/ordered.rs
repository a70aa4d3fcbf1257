//! The order of `MIN`, `MAX` and `ORDER BY`.

use crate::{Type, Value};

/// A value as `MIN`, `MAX` and `ORDER BY` rank it. Unless the type is declared to be text, a cell
/// that reads as a number ranks as that number, and then by its spelling.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Ordered {
    pub rank: Value,
    pub value: Value,
    /// `2` and `2.0` are equal, yet divide differently. So one must not stand in for the other.
    integer: bool,
}

#[expect(missing_docs, reason = "the names say it all")]
impl Ordered {
    pub fn new(value: Value, ty: Option<Type>) -> Self {
        let rank = match &value {
            Value::Text(_)
                if ty.is_none()
                    && let Ok(number) = value.to_decimal() =>
            {
                number.into()
            }
            _ => value.clone(),
        };
        let integer = matches!(value, Value::Int(_));
        Self { rank, value, integer }
    }
}
