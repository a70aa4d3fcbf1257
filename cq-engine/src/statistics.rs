//! What the static data says about the plan: which keys hold, and how far a walk can go.

use std::ops::ControlFlow;

use cq_storage::{Rows, Table, Word, gather};
use cq_syntax::{AtomId, Query, RelationId};
use cq_vo::VarSet;

use crate::aggregates::Aggregates;
use crate::definition::Definition;
use crate::schema::Schema;
use crate::shape::{Binding, Test};

/// Takes a row, and says whether to go on.
pub(crate) type VisitRow<'a> = &'a mut dyn FnMut(&[Word]) -> ControlFlow<()>;

/// Visits the rows of a relation of the core query; `None` unless it is static and its table was given.
pub(crate) type StaticRows<'a> = &'a dyn Fn(RelationId, VisitRow<'_>) -> Option<()>;

fn go_on_if(condition: bool) -> ControlFlow<()> {
    if condition { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

pub(crate) struct Statistics<'a> {
    pub(crate) query: &'a Query,
    pub(crate) core: &'a Query,
    pub(crate) aggregates: &'a Aggregates,
    bindings: &'a [Binding],
    schemas: &'a [Schema],
    static_rows: StaticRows<'a>,
}

impl<'a> Statistics<'a> {
    pub(crate) fn new(
        definition: &'a Definition,
        schemas: &'a [Schema],
        static_rows: StaticRows<'a>,
    ) -> Self {
        let Definition { query, shape, .. } = definition;
        Self {
            query,
            core: &shape.core,
            aggregates: &shape.aggregates,
            bindings: &shape.bindings,
            schemas,
            static_rows,
        }
    }

    /// Visits an atom's rows for as long as `visit` gives true.
    fn scan(&self, atom: AtomId, mut visit: impl FnMut(&[Word]) -> bool) -> Option<()> {
        (self.static_rows)(self.core.atom(atom).relation(), &mut |row| go_on_if(visit(row)))
    }

    /// A copy of a relation's rows.
    pub(crate) fn rows(&self, relation: RelationId) -> Option<Rows> {
        let mut rows = Rows::new(self.bindings[relation.index()].outputs.len());
        (self.static_rows)(relation, &mut |row| {
            rows.push_slice(row);
            ControlFlow::Continue(())
        })?;
        Some(rows)
    }

    fn columns(&self, atom: AtomId, variables: &VarSet) -> Vec<usize> {
        self.core
            .atom(atom)
            .variables()
            .enumerate()
            .filter(|(_, variable)| variables.contains(*variable))
            .map(|(column, _)| column)
            .collect()
    }

    fn covers_declared_key(&self, atom: AtomId, known: &VarSet) -> bool {
        let binding = &self.bindings[self.core.atom(atom).relation().index()];
        let given = self
            .columns(atom, known)
            .into_iter()
            .filter_map(|output| binding.outputs[output].as_input());
        let constant = binding.tests.iter().filter_map(|test| match test {
            Test::Constant { column, .. } => Some(*column),
            _ => None,
        });
        let fixed: Vec<usize> = given.chain(constant).collect();
        self.schemas[binding.table.index()]
            .keys
            .iter()
            .any(|key| key.iter().all(|column| fixed.contains(column)))
    }

    /// The most values of `wanted` that go with one value of `known` in a static atom.
    pub(crate) fn fan_out(&self, atom: AtomId, known: &VarSet, wanted: &VarSet) -> Option<u64> {
        if self.covers_declared_key(atom, known) {
            return Some(1);
        }
        let (key, all) = (self.columns(atom, known), self.columns(atom, &(known | wanted)));
        let (mut groups, mut seen, mut most) =
            (Table::new(key.len(), 2), Table::new(all.len(), 0), 0);
        self.scan(atom, |row| {
            if seen.insert(&gather(row, &all)).1 {
                let (group, _) = groups.insert(&gather(row, &key));
                groups.fields_mut(group)[1] += 1;
                most = most.max(groups.fields(group)[1]);
            }
            true
        })?;
        Some(most.into())
    }
}

impl cq_vo::internal::Statistics for Statistics<'_> {
    fn determined(&self, atom: AtomId, known: &VarSet) -> VarSet {
        let variables = || self.core.atom(atom).variables();
        if self.covers_declared_key(atom, known) {
            return variables().collect();
        }
        let (key, mut open) = (
            self.columns(atom, known),
            self.columns(atom, &(&variables().collect::<VarSet>() - known)),
        );
        let mut first = Table::with_payload(key.len(), variables().count());
        let scanned = self.scan(atom, |row| {
            match first.insert(&gather(row, &key)) {
                (entry, true) => first.payload_mut(entry).copy_from_slice(row),
                (entry, false) => {
                    open.retain(|&column| row[column] == first.payload(entry)[column])
                }
            }
            !open.is_empty()
        });
        if scanned.is_none() {
            return VarSet::default();
        }
        variables()
            .enumerate()
            .filter(|(column, _)| open.contains(column))
            .map(|(_, variable)| variable)
            .collect()
    }

    fn is_weightless(&self, atom: AtomId) -> bool {
        let are_distinct = || {
            let (mut seen, mut distinct) =
                (Table::new(self.core.atom(atom).variables().count(), 0), true);
            let scanned = self.scan(atom, |row| {
                distinct = seen.insert(row).1;
                distinct
            });
            scanned.is_some() && distinct
        };
        let once = || {
            self.covers_declared_key(atom, &self.core.atom(atom).variables().collect())
                || are_distinct()
        };
        self.aggregates.measures().sums == 0
            || self.aggregates.factors.iter().all(|factor| factor.home != atom) && once()
    }
}
