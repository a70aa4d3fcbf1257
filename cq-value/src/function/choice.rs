//! The functions that give one of their operands, or what stands for it.

use std::cmp::Ordering;

use cq_syntax::Type;

use super::call::Call;
use super::entry::{BOOLEAN, Function, Returns, entry};
use super::parameter::Parameter::{Common, Integer, Text};
use crate::error::Error;
use crate::value::Value;

const KEY: Returns = Returns::Rule(|operands, _| match operands[0].ty() {
    Type::VaryingDecimal => Type::Numeric,
    ty => ty,
});

pub(super) static FUNCTIONS: &[Function] = &[
    entry("greatest", &[Common], Returns::Like(0), |call| Ok(best(call, Ordering::Greater)))
        .then(Common)
        .of_nulls(),
    entry("least", &[Common], Returns::Like(0), |call| Ok(best(call, Ordering::Less)))
        .then(Common)
        .of_nulls(),
    // SQLite's, which are NULL if any operand is.
    entry("max", &[Common, Common], Returns::Like(0), |call| Ok(best(call, Ordering::Greater)))
        .then(Common),
    entry("min", &[Common, Common], Returns::Like(0), |call| Ok(best(call, Ordering::Less)))
        .then(Common),
    // Whether a sub-query that stands for one value has a row, given their number.
    entry("$has_one_row", &[Integer], BOOLEAN, |call| match call.count(0) {
        2.. => Err(Error::other("a sub-query that stands for one value gives more than one row")),
        rows => Ok((rows == 1).into()),
    })
    .fallible(),
    // A constant of a type that is held as its spelling, and the name of that type.
    entry("$foreign", &[Text, Text], Returns::Fixed(Type::Text), |call| Ok(call.values[0].clone())),
    entry("$key", &[Common], KEY, |call| Ok(call.values[0].clone().key())),
];

/// The first value that is not NULL, and that no other beats.
fn best(call: &Call<'_>, beats: Ordering) -> Value {
    let values = call.values.iter().filter(|value| !value.is_null());
    values
        .reduce(|best, next| if next.compare_as(best, call.result) == beats { next } else { best })
        .into()
}
