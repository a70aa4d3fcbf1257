//! Finds the cheapest change to the schema that would make a table's updates constant time.
//!
//! Nothing is guessed: each change is tried by planning again.

use std::collections::HashMap;

use cq_syntax::{AtomId, Mark, RelationId, VarId};
use cq_value::Program;
use cq_vo::{Aim, Dependencies, Statistics as _, VarSet};

use crate::planning::choice::Chooser;
use crate::planning::costs::Costs;
use crate::planning::describe;
use crate::planning::plan::{Cost, Plan, UpdatePlan};
use crate::planning::statistics::Statistics;

/// The most plans that are tried for one view.
const MAX_TRIALS: usize = 96;

/// A change that the user can make.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Remedy {
    /// `is_confirmed` if the table's rows at hand have that key.
    Key {
        table: String,
        columns: Vec<String>,
        is_confirmed: bool,
    },
    AppendOnly {
        table: String,
    },
    Static {
        table: String,
        rows: usize,
    },
    /// To put a join variable into the result.
    Show {
        variable: String,
    },
}

/// A remedy, as the planner takes it. The atom is one of its table's.
struct Change {
    atom: AtomId,
    effect: Effect,
    remedy: Remedy,
}

#[derive(PartialEq)]
enum Effect {
    Key(Vec<usize>),
    AppendOnly,
    Static,
    Show(VarId),
}

struct Trials<'a> {
    chooser: Chooser<'a>,
    /// The cheapest first.
    changes: Vec<Change>,
    /// No remedy may make its views larger, or make a table walk that does not.
    plan: &'a Plan,
    /// Per set of changes that has been tried, the user's relations that it makes constant time.
    outcomes: HashMap<Vec<usize>, Vec<RelationId>>,
}

/// Per update of the plan.
pub fn remedies(chooser: Chooser<'_>, plan: &Plan) -> Vec<Vec<Remedy>> {
    if plan.is_constant() || !plan.stages.is_empty() {
        return vec![Vec::new(); plan.updates.len()];
    }
    let statistics = &chooser.statistics;
    let mut changes = keys(statistics);
    changes.extend(append_only(statistics));
    changes.extend(freezes(statistics));
    changes.extend(shown_variables(statistics));
    let mut trials = Trials { chooser, changes, plan, outcomes: HashMap::new() };
    let remedy = |(relation, update): (RelationId, &UpdatePlan)| {
        let chosen = if update.cost == Cost::Constant { None } else { trials.cheapest(relation) };
        chosen.into_iter().flatten().map(|change| trials.changes[change].remedy.clone()).collect()
    };
    describe::dynamic(statistics).zip(&plan.updates).map(remedy).collect()
}

fn atoms(statistics: &Statistics<'_>) -> impl Iterator<Item = AtomId> + Clone + use<> {
    (0..statistics.core.atoms().len()).map(AtomId::new)
}

/// One atom of each dynamic table.
fn dynamic_tables(statistics: &Statistics<'_>) -> Vec<AtomId> {
    let mut tables: Vec<AtomId> = atoms(statistics).collect();
    tables.retain(|&atom| statistics.schema(atom).mark == Mark::Dynamic);
    tables.dedup_by_key(|&mut atom| statistics.schema(atom).id);
    tables
}

/// Whether some aggregate reads an atom, as they do the facts of a star.
fn is_measured(atom: AtomId, statistics: &Statistics<'_>) -> bool {
    let factors = &statistics.definition.shape.aggregates.factors;
    factors.iter().any(|factor| factor.home == statistics.written(atom))
}

/// How many other atoms this one refers to, by having their key or by matching them without one of its own.
fn references(atom: AtomId, statistics: &Statistics<'_>) -> usize {
    let own = statistics.variables(atom);
    let keys = statistics.keys(atom);
    let refers = |&other: &AtomId| {
        let shared = &own & &statistics.variables(other);
        !shared.is_empty() && !keys.iter().any(|key| key.is_subset(&shared))
    };
    atoms(statistics).filter(|&other| other != atom).filter(refers).count()
}

/// How many atoms' rows one row of this atom leads to by their keys. Such a table is mostly the larger.
fn determined_atoms(atom: AtomId, statistics: &Statistics<'_>) -> usize {
    let all: Vec<Dependencies> = atoms(statistics).map(|own| statistics.declared(own)).collect();
    let closed = all.iter().collect::<Dependencies>().close(&statistics.variables(atom));
    atoms(statistics).filter(|&other| statistics.variables(other).is_subset(&closed)).count()
}

/// For the tables without a key, the columns on which they join, unless the data says no.
fn keys(statistics: &Statistics<'_>) -> Vec<Change> {
    let mut changes: Vec<Change> = Vec::new();
    for atom in atoms(statistics).filter(|&atom| statistics.schema(atom).keys.is_empty()) {
        let schema = statistics.schema(atom);
        for other in atoms(statistics).filter(|&other| other != atom) {
            let shared = &statistics.variables(atom) & &statistics.variables(other);
            let joined =
                statistics.outputs(atom).filter(|(variable, _)| shared.contains(*variable));
            let columns: Option<Vec<usize>> =
                joined.map(|(_, own)| Program::as_lossless_input(own)).collect();
            let Some(columns) = columns.filter(|columns| !columns.is_empty()) else { continue };
            // Without rows to ask, facts and references to another table's key are taken to repeat.
            let repeats = is_measured(atom, statistics) || statistics.keys(other).contains(&shared);
            let is_unique = statistics.is_unique(atom, &shared);
            let names = columns.iter().map(|&column| schema.columns[column].name().to_owned());
            let remedy = Remedy::Key {
                table: schema.name.clone(),
                columns: names.collect(),
                is_confirmed: is_unique.is_some(),
            };
            if is_unique.unwrap_or(!repeats) && changes.iter().all(|known| known.remedy != remedy) {
                changes.push(Change { atom, effect: Effect::Key(columns), remedy });
            }
        }
    }
    changes.sort_by_key(|change| {
        (is_measured(change.atom, statistics), references(change.atom, statistics))
    });
    changes
}

fn append_only(statistics: &Statistics<'_>) -> Vec<Change> {
    let has_extrema = statistics.definition.measures.extrema > 0;
    let mut tables = dynamic_tables(statistics);
    tables.retain(|&atom| {
        let schema = statistics.schema(atom);
        has_extrema && schema.keys.is_empty() && !schema.append_only
    });
    let change = |atom: AtomId| {
        let remedy = Remedy::AppendOnly { table: statistics.schema(atom).name.clone() };
        Change { atom, effect: Effect::AppendOnly, remedy }
    };
    tables.into_iter().map(change).collect()
}

/// The smallest table first. The largest is the facts, and a view of static facts would be no use.
fn freezes(statistics: &Statistics<'_>) -> Vec<Change> {
    let mut tables = dynamic_tables(statistics);
    // A table that starts empty is where the stream goes. Among such, the query must tell.
    tables.sort_by_key(|&atom| {
        let rows = statistics.len(atom);
        let measured = is_measured(atom, statistics);
        (
            rows == 0,
            rows,
            measured,
            determined_atoms(atom, statistics),
            references(atom, statistics),
        )
    });
    tables.pop();
    let change = |atom: AtomId| {
        let table = statistics.schema(atom).name.clone();
        let rows = statistics.len(atom);
        Change { atom, effect: Effect::Static, remedy: Remedy::Static { table, rows } }
    };
    tables.into_iter().map(change).collect()
}

/// These come last, since they change the result.
fn shown_variables(statistics: &Statistics<'_>) -> Vec<Change> {
    let head: VarSet = statistics.core.head().iter().copied().collect();
    let change = |variable: VarId| {
        let holders =
            atoms(statistics).filter(|&atom| statistics.variables(atom).contains(variable));
        let mut holders = holders.filter(|&atom| !statistics.core.atom(atom).is_existential());
        let atom =
            holders.next().filter(|_| holders.next().is_some() && !head.contains(variable))?;
        // In SQL, the column's name alone may be that of both sides of the join.
        let name = match statistics.definition.query.select() {
            Some(_) => {
                let column = statistics.column_names(atom, &VarSet::from_iter([variable])).pop()?;
                format!("{}.{column}", statistics.name(atom))
            }
            None => statistics.core.variable_name(variable).to_owned(),
        };
        let remedy = Remedy::Show { variable: name };
        Some(Change { atom, effect: Effect::Show(variable), remedy })
    };
    statistics.core.variables().filter_map(change).collect()
}

impl Trials<'_> {
    /// Takes on changes, the cheapest first, until they suffice. Then drops those that were not needed.
    fn cheapest(&mut self, relation: RelationId) -> Option<Vec<usize>> {
        let mut taken: Vec<usize> = Vec::new();
        for change in 0..self.changes.len() {
            if self.suffice(&[change], relation) {
                return Some(vec![change]);
            }
            if taken.iter().any(|&earlier| self.exclude_each_other(earlier, change)) {
                continue;
            }
            taken.push(change);
            if self.suffice(&taken, relation) {
                for position in (0..taken.len() - 1).rev() {
                    let dropped = taken.remove(position);
                    if !self.suffice(&taken, relation) {
                        taken.insert(position, dropped);
                    }
                }
                return Some(taken);
            }
        }
        None
    }

    /// A table has one primary key, and with one it may replace rows even if it is append-only.
    fn exclude_each_other(&self, earlier: usize, later: usize) -> bool {
        let earlier = &self.changes[earlier];
        let later = &self.changes[later];
        let table = |change: &Change| self.chooser.statistics.schema(change.atom).id;
        table(earlier) == table(later)
            && matches!(earlier.effect, Effect::Key(_))
            && matches!(later.effect, Effect::Key(_) | Effect::AppendOnly)
    }

    fn suffice(&mut self, changes: &[usize], relation: RelationId) -> bool {
        let statistics = &self.chooser.statistics;
        let own = statistics.schema(statistics.atoms_of(relation)[0]).id;
        let freezes_it = |change: &Change| {
            change.effect == Effect::Static && statistics.schema(change.atom).id == own
        };
        if changes.iter().any(|&change| freezes_it(&self.changes[change])) {
            return true;
        }
        if !self.outcomes.contains_key(changes) && self.outcomes.len() < MAX_TRIALS {
            self.outcomes.insert(changes.to_vec(), self.constant_after(changes));
        }
        self.outcomes.get(changes).is_some_and(|constant| constant.contains(&relation))
    }

    fn constant_after(&self, changes: &[usize]) -> Vec<RelationId> {
        let given = &self.chooser.statistics;
        let mut core = given.core.clone();
        let mut schemas = given.schemas.to_vec();
        for Change { atom, effect, .. } in changes.iter().map(|&change| &self.changes[change]) {
            let schema = &mut schemas[given.schema(*atom).id.index()];
            match effect {
                Effect::Key(columns) => schema.keys.push(columns.clone()),
                Effect::AppendOnly => schema.append_only = true,
                Effect::Static => schema.mark = Mark::Static,
                Effect::Show(variable) => core = core.with_free([*variable]),
            }
        }
        for (relation, reading) in (0..).map(RelationId::new).zip(&given.definition.shape.readings)
        {
            core.set_mark(relation, schemas[reading.table.index()].mark);
        }
        let statistics = Statistics { core: &core, schemas: &schemas, ..*given };
        let tree = Chooser { statistics, ..self.chooser }.tree(Aim::Balanced);
        let Some(plan) = tree.ok().filter(|plan| plan.exponent() <= self.plan.exponent) else {
            return Vec::new();
        };
        let costs = Costs { plan: &plan, statistics: &statistics };
        let mut constant = Vec::new();
        for (relation, before) in describe::dynamic(given).zip(&self.plan.updates) {
            let is_frozen = statistics.schema(given.atoms_of(relation)[0]).mark == Mark::Static;
            match costs.kind(relation) {
                _ if is_frozen => {}
                Cost::Constant => constant.push(relation),
                Cost::Walk { .. } if !matches!(before.cost, Cost::Walk { .. }) => {
                    return Vec::new();
                }
                _ => {}
            }
        }
        constant
    }
}
