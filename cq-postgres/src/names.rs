//! The names that `cq` gives to what it makes in the database.

use crate::error::{Error, Result};

/// The server cuts longer names short.
const LONGEST_NAME: usize = 63;

pub(crate) fn check_name(name: &str) -> Result<()> {
    if (1..=LONGEST_NAME).contains(&name.len()) && !name.contains('\0') {
        return Ok(());
    }
    Err(Error::refused(format!("the name {name:?} must have 1 to {LONGEST_NAME} bytes")))
}
