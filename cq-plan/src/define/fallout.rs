//! How far the failure of an expression on one row reaches.
//!
//! A failure counts only if its row gets to the result. But expressions are computed early, before any join, where
//! they are cheap. So a failure goes along with its row, as a value or as a mark in the row's count, and the stage
//! that lists the row finds it.

use cq_value::Program;

use crate::define::schema::Schema;

/// What is spoiled where an expression fails on a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallout {
    /// Its own value, and whatever is computed from that.
    Value,
    /// The row, since it is unknown whether it is there, or in which group.
    Row,
    /// The whole view. That is so where the row is sure to reach the result, and where nothing can go along with it: in
    /// a key that is joined on, in a semi-join, and under a rule. A cell that is not what it is read as is no better than
    /// one that is not of its declared type, and spoils the view too.
    View,
}

/// The fallout of each program of a reading.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fallouts {
    /// Per filter.
    pub filters: Vec<Fallout>,
    /// Per output.
    pub outputs: Vec<Fallout>,
    /// Per factor of the aggregates.
    pub factors: Vec<Fallout>,
}

/// What becomes of a step that would spoil a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnFailure {
    /// It is refused.
    Refuse,
    /// It is applied, and the view has an error until the cause has gone.
    Keep,
}

impl Fallouts {
    /// Whether some program has this fallout.
    pub fn contains(&self, fallout: Fallout) -> bool {
        [&self.filters, &self.outputs, &self.factors].iter().any(|all| all.contains(&fallout))
    }

    /// Whether some failure goes along with its row.
    pub fn carries(&self) -> bool {
        self.contains(Fallout::Value) || self.contains(Fallout::Row)
    }
}

/// Whether a program over a table's columns has a failure that could go along with its row.
pub(crate) fn has_failure_to_carry(program: &Program, schema: &Schema) -> bool {
    program.can_fail_on_sound_cells()
        || program.inputs().iter().any(|column| schema.fallible.contains(column))
}
