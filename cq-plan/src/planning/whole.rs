//! The plan of a view with stages: each table's cost is that of its ways through them all.
//!
//! The last stage stays factorised, so there an update costs only its steps. An inner stage must also
//! list each row that changes, and each of those is an update to the next stage.

use cq_syntax::{Operator, RelationId};
use cq_vo::{Fraction, VarSet, edge_cover};

use crate::define::catalog::Origin;
use crate::define::settings::ViewSettings;
use crate::planning::choice::{Choice, Method};
use crate::planning::costs::Costs;
use crate::planning::describe;
use crate::planning::plan::{Cost, Plan, PlannedPart, PlannedStage, UpdatePlan};
use crate::planning::statistics::Statistics;

/// What is known of one stage by itself.
#[derive(Debug)]
pub struct Outcome {
    plan: Plan,
    /// Per update of the plan.
    inputs: Vec<Input>,
    /// For N rows in its tables, it lists O(N^this).
    listed: Fraction,
}

#[derive(Debug)]
struct Input {
    relation: RelationId,
    /// Whether an update to it changes at most one row of the result.
    is_single: bool,
}

impl Outcome {
    /// Finds how many rows a stage lists, and how many of them one update changes.
    pub fn new(choice: &Choice, statistics: &Statistics<'_>) -> Self {
        let relations = describe::dynamic(statistics);
        let (Method::Tree(plan), true) = (&choice.method, statistics.definition.output.is_inner())
        else {
            let inputs = relations.map(|relation| Input { relation, is_single: false }).collect();
            return Self { plan: choice.plan.clone(), inputs, listed: Fraction::ONE };
        };
        let costs = Costs { plan, statistics };
        let everywhere = costs.everywhere();
        let closed = costs.closed_graph();
        let counted = statistics.core.atoms().filter(|(_, atom)| !atom.is_existential());
        let listed = if statistics.definition.measures.duplicates {
            let (keyed, keyless): (Vec<_>, Vec<_>) =
                counted.map(|(atom, _)| atom).partition(|&atom| !statistics.keys(atom).is_empty());
            let fixed: VarSet =
                keyless.iter().map(|atom| &closed.edges()[atom.index()].variables).collect();
            let wanted: VarSet =
                keyed.iter().flat_map(|&atom| statistics.core.atom(atom).variables()).collect();
            let cover = edge_cover(&closed, &(&wanted - &everywhere.close(&fixed)));
            cover.map(|cover| cover.value.plus_whole(keyless.len()))
        } else {
            edge_cover(&closed, closed.free()).map(|cover| cover.value)
        };
        Self {
            plan: choice.plan.clone(),
            inputs: relations
                .map(|relation| Input { relation, is_single: costs.changes_one_tuple(relation) })
                .collect(),
            listed: listed.unwrap_or(Fraction::ONE).max(Fraction::ONE),
        }
    }
}

/// All stages of a database.
#[derive(Debug)]
pub struct Whole<'a> {
    /// Per view.
    pub views: &'a [ViewSettings],
    /// Per stage.
    pub outcomes: &'a [&'a Outcome],
    /// Per derived table.
    pub origins: &'a [&'a Origin],
}

impl Whole<'_> {
    /// The plan of one of the user's views, with all stages under it.
    pub fn plan(&self, view: usize) -> Plan {
        let own = &self.outcomes[view].plan;
        let query = &self.views[view].query;
        if !query.has_stages() {
            return own.clone();
        }
        let origins = self.origins_of(view);
        let planned_part = |&part: &usize| PlannedPart {
            query: self.views[part].query.clone(),
            plan: self.outcomes[part].plan.clone(),
        };
        let stages = origins.iter().map(|origin| PlannedStage {
            name: self.name(origin),
            operation: operation(origin),
            parts: origin.parts.iter().map(planned_part).collect(),
        });
        let tables = query.tables().filter(|(_, table)| table.is_dynamic());
        let updates = tables.map(|(id, table)| {
            self.update(view, &origins, self.views[view].tables[id.index()], table.name())
        });
        let parts = || origins.iter().flat_map(|origin| &origin.parts);
        Plan {
            exponent: self.exponent(view, &origins),
            updates: updates.collect(),
            search_complete: own.search_complete
                && parts().all(|&part| self.outcomes[part].plan.search_complete),
            stages: stages.collect(),
            ..own.clone()
        }
    }

    /// The derived tables that a view reads at any depth, each after those that it reads itself.
    fn origins_of(&self, view: usize) -> Vec<&Origin> {
        let mut readers = vec![view];
        let mut found = Vec::new();
        for &origin in self.origins.iter().rev() {
            if readers
                .iter()
                .any(|&reader| self.views[reader].tables.contains(&RelationId::new(origin.table)))
            {
                readers.extend(&origin.parts);
                found.insert(0, origin);
            }
        }
        found
    }

    fn name(&self, origin: &Origin) -> String {
        let names = self.views.iter().find_map(|view| {
            let relation = view.tables.iter().position(|table| table.index() == origin.table)?;
            Some(view.query.relation(RelationId::new(relation)).name())
        });
        names.unwrap_or_default().to_owned()
    }

    /// A stage's exponent is about the rows of its own tables, which may be more than N.
    fn exponent(&self, view: usize, origins: &[&Origin]) -> Fraction {
        let mut sizes = Vec::<(usize, Fraction)>::new();
        let mut most = Fraction::ONE;
        let input = |view: usize, sizes: &[(usize, Fraction)]| {
            let read = sizes
                .iter()
                .filter(|(table, _)| self.views[view].tables.contains(&RelationId::new(*table)));
            read.map(|&(_, size)| size).fold(Fraction::ONE, Ord::max)
        };
        for origin in origins {
            let mut size = Fraction::ONE;
            for &part in &origin.parts {
                let outcome = self.outcomes[part];
                let input = input(part, &sizes);
                size = size.max(outcome.listed.times(input));
                most = most.max(size).max(outcome.plan.exponent.times(input));
            }
            sizes.push((origin.table, size));
        }
        most.max(self.outcomes[view].plan.exponent.times(input(view, &sizes)))
    }

    fn update(
        &self,
        view: usize,
        origins: &[&Origin],
        table: RelationId,
        name: &str,
    ) -> UpdatePlan {
        let mut whole = UpdatePlan {
            relation: name.to_owned(),
            cost: Cost::Constant,
            reason: String::new(),
            paths: Vec::new(),
            feed_delay: None,
            average: None,
            keys: Vec::new(),
            walked: Vec::new(),
        };
        let mut reached = vec![table];
        let mut reasons = Vec::new();
        let stages = origins
            .iter()
            .flat_map(|&origin| origin.parts.iter().map(move |&part| (part, Some(origin))));
        for (stage, origin) in stages.chain([(view, None)]) {
            let outcome = self.outcomes[stage];
            let settings = &self.views[stage];
            let place =
                origin.map_or_else(|| settings.query.name().to_owned(), |origin| self.name(origin));
            for (update, &Input { relation, is_single }) in
                outcome.plan.updates.iter().zip(&outcome.inputs)
            {
                if !reached.contains(&settings.tables[relation.index()]) {
                    continue;
                }
                let lead = format!("{} in {place}", update.relation);
                whole.paths.extend(
                    update.paths.iter().map(|path| [std::slice::from_ref(&lead), path].concat()),
                );
                whole.keys.extend(update.keys.iter().cloned());
                whole.walked.extend(update.walked.iter().cloned());
                let mut add = |cost: Cost, reason: String| {
                    whole.cost = dearer(whole.cost, cost);
                    if !reasons.contains(&reason) {
                        reasons.push(reason);
                    }
                };
                if !update.is_constant() {
                    add(update.cost, format!("in {place}, {}", update.reason));
                }
                let Some(origin) = origin else {
                    whole.feed_delay = whole.feed_delay.or(update.feed_delay.clone());
                    continue;
                };
                if !is_single {
                    let reason = format!(
                        "the stage {place} lists every row that a change of {} touches",
                        update.relation
                    );
                    add(Cost::Walk { bound: None }, reason);
                }
                if settings.query.select().is_some_and(|select| select.is_limited()) {
                    add(
                        Cost::Logarithmic,
                        format!("{place} keeps its rows in order, which takes O(log N)"),
                    );
                }
                if let Operator::Window(window) = &origin.derivation.operator {
                    if window.cut.is_some()
                        && window.calls.iter().all(|call| call.function.is_rank())
                    {
                        add(
                            Cost::Logarithmic,
                            format!(
                                "{place} ranks the first rows of a partition again, which takes O(log N) and a step for each"
                            ),
                        );
                    } else {
                        add(
                            Cost::Walk { bound: None },
                            format!("{place} computes the window of a touched partition again"),
                        );
                    }
                }
                reached.push(RelationId::new(origin.table));
            }
        }
        for list in [&mut whole.keys, &mut whole.walked] {
            list.sort();
            list.dedup();
        }
        UpdatePlan { reason: reasons.join("; "), ..whole }
    }
}

/// The bounds of walks in several stages multiply in ways that are not tracked, so none is given.
fn dearer(one: Cost, other: Cost) -> Cost {
    match (one, other) {
        (Cost::Walk { .. }, _) | (_, Cost::Walk { .. }) => Cost::Walk { bound: None },
        (Cost::Logarithmic, _) | (_, Cost::Logarithmic) => Cost::Logarithmic,
        _ => Cost::Constant,
    }
}

fn operation(origin: &Origin) -> String {
    match &origin.derivation.operator {
        Operator::Unit => "one row",
        Operator::Series { .. } => "a series of numbers",
        Operator::Union if origin.parts.len() == 1 => "the rows of a query",
        Operator::Union => "the rows of all these queries",
        Operator::Window(_) => "the rows of a query, with window functions",
        Operator::Pad { .. } => {
            "the rows of the first query, and a default for each key of the second that has none"
        }
    }
    .to_owned()
}
