//! Says what has passed a limit, and what to do about it.

use cq_plan::{Error, ErrorKind, Plan};
use cq_storage::Meter;
use cq_vo::{Fraction, NodeId};

pub(crate) fn table_too_large(name: &str, meter: &Meter) -> Error {
    ErrorKind::MemoryLimit {
        what: format!("the table {name}"),
        advice: "raise the limit, or leave out rows or columns".into(),
        limit: meter.limit(),
    }
    .into()
}

pub(crate) fn view_too_large(plan: &Plan, NodeId(node): NodeId, meter: &Meter) -> Error {
    let view = &plan.views[node];
    let below = |id: usize| {
        std::iter::successors(Some(id), |&id| plan.views[id].parent).any(|above| above == node)
    };
    let atoms: Vec<&str> = (0..=node)
        .filter(|&id| below(id))
        .flat_map(|id| &plan.views[id].atoms)
        .map(|(atom, _)| atom.as_str())
        .collect();
    let what = format!(
        "the {} view {} over {}",
        if view.dynamic { "dynamic" } else { "static" },
        view.name,
        atoms.join(", ")
    );
    let advice = if view.exponent > Fraction::ONE {
        format!(
            "it is a join of up to N^{} rows: put the variables that it joins on in the result, \
             filter its tables, or raise the limit",
            view.exponent
        )
    } else {
        "raise the limit, or filter its tables".to_owned()
    };
    ErrorKind::MemoryLimit { what, advice, limit: meter.limit() }.into()
}

pub(crate) fn ranking_too_large(name: &str, meter: &Meter) -> Error {
    ErrorKind::MemoryLimit {
        what: format!("the order of all rows of {name}"),
        advice: "any row may come within its LIMIT, so filter its tables, or raise the limit"
            .into(),
        limit: meter.limit(),
    }
    .into()
}
