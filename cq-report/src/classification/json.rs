//! A verdict as JSON. Atoms go by their position, and variables by name.

use cq_classify::{HierarchyViolation, JoinTree};
use cq_syntax::AtomId;
use cq_vo::EdgeCover;
use serde_json::{Value, json};

use super::Classification;
use crate::forecast;

fn atoms(atoms: &[AtomId]) -> Vec<usize> {
    atoms.iter().map(|atom| atom.index()).collect()
}

/// Each atom's parent, or null under the root.
fn parents(tree: &JoinTree) -> Vec<Option<usize>> {
    let mut parents = tree.parents.clone();
    parents.sort();
    parents.into_iter().map(|(_, parent)| parent.map(AtomId::index)).collect()
}

impl Classification {
    pub(super) fn json_value(&self) -> Value {
        let query = &self.query;
        let verdict = &self.verdict;
        let width = self.width.as_ref();
        let covers = width.map(|width| {
            let cover = |variable| {
                json!({
                    "variable": query.variable_name(variable),
                    "dep": self.names(width.order.dep(variable).iter()),
                    "cover": self.cover(&width.order.cover(variable)),
                })
            };
            query.variables().map(cover).collect::<Vec<_>>()
        });
        let bounds = verdict.lower_bounds.iter().map(|bound| {
            json!({
                "conjecture": format!("{:?}", bound.conjecture()).to_lowercase(),
                "statement": bound.to_string(),
            })
        });
        json!({
            "name": query.name(),
            "query": query.to_string(),
            "class": verdict.class.to_string(),
            "well_behaved": verdict.is_well_behaved(),
            "acyclic": verdict.is_acyclic(),
            "free_connex": verdict.is_free_connex(),
            "hierarchical": verdict.is_hierarchical(),
            "q_hierarchical": verdict.is_q_hierarchical(),
            "width": width.map(|width| width.value.to_string()),
            "width_exact": width.is_none_or(|width| width.exact),
            "unsafe_path": verdict.unsafe_path.as_ref().map(|path| json!({
                "from": path.from.index(),
                "to": path.to.map(AtomId::index),
                "variables": self.names(path.variables.clone()),
            })),
            "outlook": verdict.outlook.map(|outlook| outlook.to_string()),
            "freeze": self.freeze_sets(),
            "freeze_class": (!self.freeze.sets.is_empty()).then(|| self.freeze.class.to_string()),
            "freeze_complete": self.freeze.complete,
            "redundant": self.redundancy.as_ref().map(|found| json!({
                "atoms": atoms(&found.atoms),
                "class": found.class.to_string(),
            })),
            "join_tree": verdict.join_tree.as_ref().ok().map(parents),
            "free_connex_tree": verdict.free_connex_tree.as_ref().map(parents),
            "cyclic_core": verdict.join_tree.as_ref().err().map(|core| json!({
                "atoms": atoms(&core.atoms),
                "variables": self.names(core.variables.clone()),
            })),
            "free_path": verdict.free_path.clone().map(|path| self.names(path)),
            "hierarchy_violation": verdict.hierarchy_violation.map(|violation| self.violation_json(violation)),
            "reduced_violation": verdict.reduced_violation.map(|violation| self.violation_json(violation)),
            "uncovered_variable": verdict.uncovered_variable.map(|variable| query.variable_name(variable)),
            "lower_bounds": bounds.collect::<Vec<_>>(),
            "width_order": width.map(|width| width.order.to_string()),
            "width_covers": covers,
            "static_cover": self.static_cover.as_ref().map(|cover| self.cover(cover)),
            "closed": self.closed.as_ref().map(|closed| json!({
                "query": closed.query.to_string(),
                "class": closed.class.to_string(),
                "width": closed.width.as_ref().map(|width| width.value.to_string()),
            })),
            "plan": self.advice.as_ref().map(|advice| json!({
                "exponent": advice.plan.exponent.to_string(),
                "updates": forecast::updates_json(advice),
            })),
        })
    }

    fn violation_json(&self, violation: HierarchyViolation) -> Value {
        match violation {
            HierarchyViolation::Overlap(a, b) => {
                json!({"kind": "overlap", "variables": self.names([a, b])})
            }
            HierarchyViolation::BoundAboveFree { bound, free } => {
                json!({"kind": "bound_above_free", "variables": self.names([bound, free])})
            }
        }
    }

    fn cover(&self, cover: &EdgeCover) -> Value {
        let weights =
            cover.weights.iter().map(|(atom, weight)| json!([atom.index(), weight.to_string()]));
        let dual = cover.dual.iter().map(|(variable, weight)| {
            json!([self.query.variable_name(*variable), weight.to_string()])
        });
        json!({
            "value": cover.value.to_string(),
            "exact": cover.exact,
            "weights": weights.collect::<Value>(),
            "dual": dual.collect::<Value>(),
        })
    }
}
