//! From SQL text to statements, and the errors that point into it.

pub(crate) mod dialect;
pub(crate) mod dump;
pub(crate) mod parse;
pub(crate) mod reads;
pub(crate) mod source;
pub(crate) mod tokens;
