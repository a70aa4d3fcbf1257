//! The table of functions and operators. An entry has all there is to one: its names, its signature and its kernel.
//!
//! Entries with one name are overloads. A call takes the one whose parameters its operands fit best, and of equals the first.
//! Names that start with `$` are for the translation of SQL, and cannot be written in a query.

mod arithmetic;
mod call;
mod choice;
mod entry;
mod math;
mod parameter;
mod pattern;
mod regex;
mod sqlite_time;
mod text;
mod time;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use cq_syntax::{Dialect, Session};

pub(crate) use self::call::Call;
pub use self::entry::Function;
use crate::error::Error;
use crate::expression::Program;

/// By each of their names.
static TABLE: LazyLock<BTreeMap<&str, Vec<&Function>>> = LazyLock::new(|| {
    let topics = [
        arithmetic::FUNCTIONS,
        choice::FUNCTIONS,
        math::FUNCTIONS,
        pattern::FUNCTIONS,
        text::FUNCTIONS,
        time::FUNCTIONS,
        sqlite_time::FUNCTIONS,
    ];
    let mut table = BTreeMap::<&str, Vec<&Function>>::new();
    for function in topics.into_iter().flatten() {
        for name in function.names() {
            table.entry(name).or_default().push(function);
        }
    }
    table
});

/// The names that a query can call, in lower case.
pub fn function_names() -> impl Iterator<Item = &'static str> {
    TABLE.keys().copied().filter(|name| name.starts_with(char::is_alphabetic))
}

/// The table's own spelling of a name that a query calls, if the dialect has such a function.
pub fn function_name(name: &str, dialect: Dialect) -> Option<&'static str> {
    let known = function_names().find(|known| known.eq_ignore_ascii_case(name))?;
    TABLE[known].iter().any(|function| function.is_in(dialect)).then_some(known)
}

/// Picks an overload, and converts the operands to what it takes.
pub(crate) fn call(name: &str, session: Session, operands: Vec<Program>) -> Result<Program, Error> {
    let overloads =
        TABLE.get(name).into_iter().flatten().filter(|function| function.is_in(session.dialect));
    let fitting =
        overloads.filter_map(|function| Some((function, function.cost(&operands, session)?)));
    match fitting.min_by_key(|(_, cost)| *cost) {
        Some((function, _)) => function.bind(operands, session),
        None => {
            let types = Vec::from_iter(operands.iter().map(|operand| operand.ty().to_string()));
            let name = name.trim_start_matches('$').to_uppercase();
            Err(Error::other(format!("{name} does not take ({})", types.join(", "))))
        }
    }
}
