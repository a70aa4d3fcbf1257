//! Spells the states of a transition system.

use cq_engine::{TransitionSystem, Value};

/// One that is small enough to show.
#[derive(Debug)]
pub(crate) struct ShownSystem {
    pub(crate) block: usize,
    pub(crate) system: TransitionSystem,
}

/// A cell that is `None` stands for any value.
fn tuple(cells: &[Option<Value>]) -> String {
    let cells = cells.iter().map(|cell| {
        cell.as_ref().map_or("*".into(), |value| {
            if value.is_null() { "NULL".into() } else { value.to_string() }
        })
    });
    format!("({})", cells.collect::<Vec<_>>().join(","))
}

pub(crate) fn fact(system: &TransitionSystem, fact: usize) -> String {
    format!("{}{}", system.facts[fact].0, tuple(&system.facts[fact].1))
}

/// A state's facts and its result rows.
pub(crate) fn state(system: &TransitionSystem, state: usize) -> (Vec<String>, Vec<String>) {
    let facts =
        (0..system.facts.len()).filter(|bit| state >> bit & 1 == 1).map(|bit| fact(system, bit));
    (facts.collect(), system.states[state].iter().map(|row| tuple(row)).collect())
}

/// A set in braces, cut short if it is long.
pub(crate) fn set(items: &[String]) -> String {
    let more = items
        .len()
        .checked_sub(9)
        .map(|more| format!(", and {} more", more + 1))
        .unwrap_or_default();
    format!("{{{}{more}}}", items[..items.len().min(8)].join(", "))
}
