//! The order of comparisons, `MIN`, `MAX` and `ORDER BY`, which is that of the values' type.

use std::cmp::Ordering;

use cq_syntax::Type;

use crate::value::Value;

/// A value at its place in the order of its type. Equal ones go by their spelling.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ordered {
    /// What it sorts by.
    pub rank: Value,
    /// The value itself.
    pub value: Value,
    /// Among cells, `2` and `2.0` are equal, yet divide differently. So one must not stand in for the other.
    is_integer: bool,
}

impl Ordered {
    /// For a value of this type.
    #[inline]
    pub fn new(value: Value, ty: Type) -> Self {
        Self { rank: value.rank(ty), is_integer: matches!(value, Value::Int(_)), value }
    }
}

impl Value {
    /// A value that sorts by itself as this one does in its type. A cell that reads as a number ranks as that number.
    #[inline]
    #[must_use]
    pub fn rank(&self, ty: Type) -> Self {
        let Self::Text(text) = self else { return self.clone().key() };
        match ty {
            Type::Cell | Type::Number if let Ok(number) = self.to_decimal() => number.into(),
            Type::Enum(labels) => labels.rank(text).map(|rank| rank as i64).into(),
            Type::Collated { collation, .. } => {
                let mut key = Vec::new();
                collation.locale().sort_key(text, &mut key);
                // Characters sort as their codes do, so each can stand for a byte. No key has a zero.
                let key = key.into_iter().map(char::from);
                String::from_iter(key.chain(['\0']).chain(text.chars())).into()
            }
            _ => self.clone(),
        }
    }

    /// The order of two values of this type.
    pub(crate) fn compare_as(&self, other: &Self, ty: Type) -> Ordering {
        match ty {
            Type::Cell | Type::Enum(_) | Type::Collated { .. } => {
                self.rank(ty).cmp(&other.rank(ty))
            }
            _ => self.compare(other),
        }
    }
}
