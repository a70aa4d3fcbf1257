//! The cells that stand for NULL.

use std::sync::Arc;

use cq_value::Value;

use crate::Options;

#[derive(Clone, Debug, Default)]
pub(crate) struct Markers(Arc<[String]>);

impl Markers {
    pub(crate) fn new(options: &Options) -> Self {
        Self(options.nulls[..].into())
    }

    #[inline(always)]
    pub(crate) fn has(&self, cell: &[u8]) -> bool {
        self.0.iter().any(|marker| marker.as_bytes() == cell)
    }

    /// Whether a number, a time or a truth value can be spelled like one.
    #[cfg(feature = "arrow")]
    pub(crate) fn reach_beyond_text(&self) -> bool {
        self.0.iter().any(|own| {
            own.contains(|c: char| c.is_ascii_digit()) || own == "true" || own == "false"
        })
    }

    /// NULL if the value is spelled like one, and else the value.
    pub(crate) fn apply(&self, value: Value) -> Value {
        if !self.0.is_empty() && self.has(value.to_string().as_bytes()) {
            Value::Null
        } else {
            value
        }
    }
}
