//! The value of a column that a row leaves out.

use cq_value::{Column, Value};

/// Its `DEFAULT`. One that is unknown is NULL where nothing reads it, and otherwise an error.
pub(crate) fn default_of(column: &Column, is_read: bool) -> Result<Value, String> {
    match Value::default_of(column) {
        Some(default) => Ok(default),
        None if is_read => Err(format!(
            "this row leaves out {}, whose value only its database could make, so it would be NULL",
            column.name()
        )),
        None => Ok(Value::Null),
    }
}
