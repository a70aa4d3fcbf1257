//! What the tables say about a plan: which keys hold, and how far a walk can go.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Debug;
use std::ops::ControlFlow;

use cq_storage::{Probe, RowId, Rows, Table, Word, gather};
use cq_syntax::{AtomId, Query, RelationId, VarId};
use cq_value::Program;
use cq_viewtree::{Block, Visit};
use cq_vo::{Dependencies, Dependency, VarSet};

use crate::define::definition::Definition;
use crate::define::schema::Schema;
use crate::define::shape::{Reading, Test};

/// Lookups that are started together.
const TOGETHER: usize = 64;

/// The rows that the relations of a core query start with.
pub trait Data: Debug {
    /// At most how many a relation has.
    fn most_rows(&self, relation: RelationId) -> usize;

    /// Visits them. `None` if its rows are still to come, as those of an empty dynamic table are.
    fn scan(&self, relation: RelationId, visit: Visit<'_>) -> Option<()>;

    /// The same for some blocks of them, from all over the table. Returns the part of all rows that it looks at.
    fn sample(&self, relation: RelationId, visit: Visit<'_>) -> Option<f64>;

    /// Whether some of them is [marked](crate::Fallout::Row) by a failure.
    fn has_marks(&self, relation: RelationId) -> bool;
}

/// A row, with the entry that it has among the groups.
pub(crate) struct Member<'a> {
    pub(crate) row: &'a [Word],
    pub(crate) group: RowId,
    /// Whether the group is new.
    pub(crate) is_first: bool,
}

/// Adds these columns of each of a block's rows that has a weight. Two copies show that it repeats, as well as more would.
fn push_columns(rows: &mut Rows, block: &Block<'_>, columns: impl Iterator<Item = usize> + Clone) {
    for (row, &weight) in block.rows.iter().zip(&*block.weights) {
        for _ in 0..weight.min(2) {
            rows.push(columns.clone().map(|column| row[block.columns[column]]));
        }
    }
}

/// The distinct values of some columns of a relation, as far as they have been asked for.
pub type Counts = RefCell<HashMap<(RelationId, Vec<usize>), Option<f64>>>;

/// The core query and the schemas may be the definition's own, or altered ones that are being tried.
#[derive(Clone, Copy, Debug)]
pub struct Statistics<'a> {
    /// The stage that is planned.
    pub definition: &'a Definition,
    /// Its join.
    pub core: &'a Query,
    /// Per table.
    pub schemas: &'a [Schema],
    /// The rows of the join's relations.
    pub data: &'a dyn Data,
    /// What has been counted so far.
    pub counts: &'a Counts,
}

impl<'a> Statistics<'a> {
    pub(crate) fn reading(&self, atom: AtomId) -> &'a Reading {
        &self.definition.shape.readings[self.core.atom(atom).relation().index()]
    }

    pub(crate) fn schema(&self, atom: AtomId) -> &'a Schema {
        &self.schemas[self.reading(atom).table.index()]
    }

    /// The user's atom behind one of the core query.
    pub(crate) fn written(&self, atom: AtomId) -> AtomId {
        self.definition.shape.written[atom.index()]
    }

    /// The atoms of the core query that read one of the user's relations.
    pub(crate) fn atoms_of(&self, relation: RelationId) -> Vec<AtomId> {
        let reads =
            |&atom: &AtomId| self.definition.query.atom(self.written(atom)).relation() == relation;
        self.core.atoms().map(|(atom, _)| atom).filter(reads).collect()
    }

    /// The user's name for an atom's table.
    pub(crate) fn name(&self, atom: AtomId) -> &'a str {
        self.definition.query.relation_of(self.written(atom)).name()
    }

    pub(crate) fn variables(&self, atom: AtomId) -> VarSet {
        self.core.atom(atom).variables().collect()
    }

    /// An atom's variables, each with how it is computed from the table's columns.
    pub(crate) fn outputs(
        &self,
        atom: AtomId,
    ) -> impl Iterator<Item = (VarId, &'a Program)> + use<'a> {
        self.core.atom(atom).variables().zip(&self.reading(atom).outputs)
    }

    /// What the user calls those of these variables that an atom has: its table's columns.
    pub(crate) fn column_names(&self, atom: AtomId, variables: &VarSet) -> Vec<&'a str> {
        let is_positional = self.definition.query.atom(self.written(atom)).columns().is_none();
        let mut names = Vec::new();
        for (variable, program) in self.outputs(atom).filter(|(own, _)| variables.contains(*own)) {
            if is_positional {
                names.push(self.core.variable_name(variable));
            } else {
                let columns = &self.schema(atom).columns;
                names.extend(program.inputs().into_iter().map(|column| columns[column].name()));
            }
        }
        names.dedup();
        names
    }

    /// Groups an atom's rows by the columns at these positions, which are the key of `groups`. It visits each, for as
    /// long as `visit` gives true.
    pub(crate) fn group(
        &self,
        atom: AtomId,
        key: &[usize],
        groups: &mut Table,
        mut visit: impl FnMut(&mut Table, Member<'_>) -> bool,
    ) -> Option<()> {
        let relation = self.core.atom(atom).relation();
        let width = self.reading(atom).outputs.len();
        let mut rows = Rows::new(width);
        let mut keys = Rows::new(key.len());
        let mut probes = [Probe::default(); TOGETHER];
        self.data.scan(relation, &mut |block| {
            rows.truncate(0);
            keys.truncate(0);
            push_columns(&mut rows, &block, 0..width);
            push_columns(&mut keys, &block, key.iter().copied());
            for (rows, keys) in rows.all().parts(TOGETHER).zip(keys.all().parts(TOGETHER)) {
                groups.start(keys.iter(), &mut probes[..keys.len()]);
                for ((row, key), &probe) in rows.iter().zip(keys.iter()).zip(&probes) {
                    let (group, is_first) = groups.insert_probed(key, probe);
                    if !visit(groups, Member { row, group, is_first }) {
                        return ControlFlow::Break(());
                    }
                }
            }
            ControlFlow::Continue(())
        })
    }

    /// A copy of a relation's rows.
    pub(crate) fn rows(&self, relation: RelationId) -> Option<Rows> {
        let width = self.definition.shape.readings[relation.index()].outputs.len();
        let mut rows = Rows::new(width);
        self.data.scan(relation, &mut |block| {
            push_columns(&mut rows, &block, 0..width);
            ControlFlow::Continue(())
        })?;
        Some(rows)
    }

    /// At most how many rows an atom has at the start.
    pub fn len(&self, atom: AtomId) -> usize {
        self.data.most_rows(self.core.atom(atom).relation())
    }

    /// The positions of these variables in an atom's rows.
    pub(crate) fn positions(&self, atom: AtomId, variables: &VarSet) -> Vec<usize> {
        let own = self.core.atom(atom).variables().enumerate();
        own.filter(|(_, variable)| variables.contains(*variable)).map(|(at, _)| at).collect()
    }

    /// The variables of an atom that fix these columns of its table, if it has such variables.
    fn fixing(&self, atom: AtomId, columns: &[usize]) -> Option<VarSet> {
        let reading = self.reading(atom);
        let is_constant = |column: usize| {
            let selects =
                |test: &Test| matches!(test, Test::Constant { column: own, .. } if *own == column);
            reading.tests.iter().any(selects)
                || reading.filters.iter().any(|filter| filter.fixed_input() == Some(column))
        };
        // A column may go by several variables, of different types. One that joins is of more use.
        let joins = |variable: VarId| {
            self.core
                .atoms()
                .filter(|(_, own)| own.variables().any(|other| other == variable))
                .count()
        };
        let variable = |&column: &usize| {
            let own = self.outputs(atom).filter(|(_, own)| own.as_lossless_input() == Some(column));
            own.map(|(variable, _)| variable).max_by_key(|&variable| joins(variable))
        };
        columns.iter().filter(|&&column| !is_constant(column)).map(variable).collect()
    }

    /// The declared keys that hold after every update, and that the atom has variables for.
    pub(crate) fn keys(&self, atom: AtomId) -> Vec<VarSet> {
        self.schema(atom).lasting_keys().iter().filter_map(|key| self.fixing(atom, key)).collect()
    }

    fn covers_key(&self, atom: AtomId, known: &VarSet) -> bool {
        self.keys(atom).iter().any(|key| key.is_subset(known))
    }

    /// The most values of `wanted` that go with one value of `known` in an atom's rows.
    pub(crate) fn most(&self, atom: AtomId, known: &VarSet, wanted: &VarSet) -> Option<u64> {
        if self.covers_key(atom, known) {
            return Some(1);
        }
        let key = self.positions(atom, known);
        let all = self.positions(atom, &(known | wanted));
        let mut groups = Table::new(key.len(), 2);
        let mut most = 0;
        self.group(atom, &all, &mut Table::new(all.len(), 0), |_, member| {
            if member.is_first {
                let (group, _) = groups.insert(&gather(member.row, &key));
                groups.fields_mut(group)[1] += 1;
                most = most.max(groups.fields(group)[1]);
            }
            true
        })?;
        Some(most.into())
    }

    /// Whether no two of an atom's rows agree on these variables; `None` without rows.
    pub(crate) fn is_unique(&self, atom: AtomId, variables: &VarSet) -> Option<bool> {
        let positions = self.positions(atom, variables);
        let mut seen = Table::new(positions.len(), 0);
        let mut is_unique = true;
        self.group(atom, &positions, &mut seen, |_, member| {
            is_unique = member.is_first;
            is_unique
        })?;
        Some(is_unique)
    }

    /// Exact for a small table. For a large one it goes by a sample.
    fn count_distinct(&self, atom: AtomId, positions: &[usize]) -> Option<f64> {
        // Per value, how many blocks have it, and the last of those. Equal values often lie together, so blocks are counted.
        const BLOCKS: usize = 0;
        const LAST_BLOCK: usize = 1;
        let mut seen = Table::new(positions.len(), 2);
        let mut keys = Rows::new(positions.len());
        let mut blocks = 0;
        let part = self.data.sample(self.core.atom(atom).relation(), &mut |block| {
            blocks += 1;
            keys.truncate(0);
            push_columns(&mut keys, &block, positions.iter().copied());
            for key in keys.iter() {
                let (value, _) = seen.insert(key);
                let fields = seen.fields_mut(value);
                fields[BLOCKS] +=
                    u32::from(std::mem::replace(&mut fields[LAST_BLOCK], blocks) != blocks);
            }
            ControlFlow::Continue(())
        })?;
        let counts = || seen.rows().map(|value| f64::from(seen.fields(value)[BLOCKS]));
        let singles = counts().filter(|&count| count == 1.0).count() as f64;
        // The more values were seen just once, the more were missed. This is the jackknife of Haas and Stokes.
        (!seen.is_empty())
            .then(|| seen.len() as f64 / (1.0 - (1.0 - part) * singles / counts().sum::<f64>()))
    }
}

impl cq_vo::Statistics for Statistics<'_> {
    fn declared(&self, atom: AtomId) -> Dependencies {
        let mut all = Dependencies::default();
        for key in self.keys(atom) {
            all.add(Dependency { atom, key, determined: self.variables(atom) });
        }
        // What is computed from some columns has one value for each of theirs.
        for (variable, program) in self.outputs(atom) {
            let inputs = program.inputs();
            let same_column = self.outputs(atom).filter(|(_, other)| {
                other.as_lossless_input().is_some_and(|column| inputs == [column])
            });
            let same_column = same_column.map(|(other, _)| other.into());
            for key in same_column.chain(self.fixing(atom, &inputs)) {
                all.add(Dependency { atom, key, determined: variable.into() });
            }
        }
        all
    }

    fn determined(&self, atom: AtomId, known: &VarSet) -> VarSet {
        let variables = self.variables(atom);
        if self.covers_key(atom, known) {
            return variables;
        }
        let key = self.positions(atom, known);
        let mut open = self.positions(atom, &(&variables - known));
        let mut first = Table::with_payload(key.len(), variables.len());
        let scanned =
            self.group(atom, &key, &mut first, |first, Member { row, group, is_first }| {
                if is_first {
                    first.payload_mut(group).copy_from_slice(row);
                } else {
                    open.retain(|&column| row[column] == first.payload(group)[column]);
                }
                !open.is_empty()
            });
        if scanned.is_none() {
            return VarSet::default();
        }
        let own = self.core.atom(atom).variables().enumerate();
        own.filter(|(column, _)| open.contains(column)).map(|(_, variable)| variable).collect()
    }

    fn is_weightless(&self, atom: AtomId) -> bool {
        let aggregates = &self.definition.shape.aggregates;
        let all = self.variables(atom);
        let counts_once =
            || self.covers_key(atom, &all) || self.is_unique(atom, &all) == Some(true);
        aggregates.measures().sums == 0
            || aggregates.factors.iter().all(|factor| factor.home != self.written(atom))
                && !self.data.has_marks(self.core.atom(atom).relation())
                && counts_once()
    }

    fn distinct(&self, atom: AtomId, variables: &VarSet) -> Option<f64> {
        let question = (self.core.atom(atom).relation(), self.positions(atom, variables));
        if let Some(&known) = self.counts.borrow().get(&question) {
            return known;
        }
        let count = self.count_distinct(atom, &question.1);
        self.counts.borrow_mut().insert(question, count);
        count
    }
}
