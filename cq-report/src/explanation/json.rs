//! A plan as JSON.

use cq_engine::Cost;
use serde_json::{Map, Value, json};

use super::{Explanation, Spread};
use crate::forecast;
use crate::states::{ShownSystem, fact, state};

impl Explanation {
    pub(super) fn json_value(&self) -> Value {
        let plan = &self.advice.plan;
        let constant: Map<String, Value> = plan
            .updates
            .iter()
            .map(|update| (update.relation.clone(), (update.cost == Cost::Constant).into()))
            .collect();
        let views = plan.views.iter().map(|view| {
            let atoms: Vec<&String> = view.atoms.iter().map(|(atom, _)| atom).collect();
            json!({
                "name": view.name,
                "parent": view.parent,
                "step": view.step,
                "exponent": view.exponent.to_string(),
                "dynamic": view.dynamic,
                "enumerated": view.enumerated,
                "atoms": atoms,
            })
        });
        let systems = self.systems.iter().map(|ShownSystem { block, system }| {
            let states = (0..system.states.len()).map(|number| state(system, number)).map(
                |(facts, result)| {
                    json!({
                        "facts": facts,
                        "result": result,
                    })
                },
            );
            let facts: Vec<String> =
                (0..system.facts.len()).map(|number| fact(system, number)).collect();
            json!({
                "block": block,
                "facts": facts,
                "initial": system.current,
                "states": states.collect::<Vec<_>>(),
            })
        });
        let stages = plan.stages.iter().map(|stage| {
            let queries: Vec<String> =
                stage.parts.iter().map(|part| part.query.to_string()).collect();
            json!({"name": stage.name, "operation": stage.operation, "queries": queries})
        });
        let Spread { variable, partitioned, copied } = self.spread();
        json!({
            "query": self.query.to_string(),
            "strategy": plan.strategy.to_string(),
            "exponent": plan.exponent.to_string(),
            "search_complete": plan.search_complete,
            "constant_update": constant,
            "updates": forecast::updates_json(&self.advice),
            "keys": plan.keys,
            "hidden": plan.hidden,
            "stages": stages.collect::<Vec<_>>(),
            "order": plan.order.as_ref().map(ToString::to_string),
            "views": views.collect::<Vec<_>>(),
            "states": self.is_expo().then(|| self.states()),
            "blocks": self.is_expo().then_some(plan.blocks.len()),
            "systems": systems.collect::<Vec<_>>(),
            "sharding": {"variable": variable, "partitioned": partitioned, "copied": copied},
        })
    }
}
