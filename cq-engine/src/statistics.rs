//! What the static data says about the plan: which keys hold, and how far a walk can go.

use std::rc::Rc;

use cq_storage::{Rows, Table, gather};
use cq_syntax::{AtomId, Query, RelationId};
use cq_vo::VarSet;

use crate::aggregates::Aggregates;
use crate::definition::Definition;
use crate::schema::Schema;
use crate::shape::{Binding, Test};

/// Per relation of the core query, its rows; `None` unless it is static and its table was given.
/// They are copied out of the table only if they are asked for.
pub(crate) type StaticRows<'a> = &'a dyn Fn(RelationId) -> Option<Rc<Rows>>;

pub(crate) struct Statistics<'a> {
    pub(crate) query: &'a Query,
    pub(crate) core: &'a Query,
    pub(crate) aggregates: &'a Aggregates,
    bindings: &'a [Binding],
    schemas: &'a [Schema],
    pub(crate) static_rows: StaticRows<'a>,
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

    fn rows(&self, atom: AtomId) -> Option<Rc<Rows>> {
        (self.static_rows)(self.core.atom(atom).relation())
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
        for row in self.rows(atom)?.iter().filter(|row| seen.insert(&gather(row, &all)).1) {
            let (group, _) = groups.insert(&gather(row, &key));
            groups.fields_mut(group)[1] += 1;
            most = most.max(groups.fields(group)[1]);
        }
        Some(most.into())
    }
}

impl cq_vo::internal::Statistics for Statistics<'_> {
    fn determined(&self, atom: AtomId, known: &VarSet) -> VarSet {
        let variables = || self.core.atom(atom).variables();
        if self.covers_declared_key(atom, known) {
            return variables().collect();
        }
        let Some(rows) = self.rows(atom) else { return VarSet::default() };
        let (key, mut open) = (
            self.columns(atom, known),
            self.columns(atom, &(&variables().collect::<VarSet>() - known)),
        );
        let mut first = Table::new(key.len(), 2);
        for (position, row) in rows.iter().enumerate() {
            match first.insert(&gather(row, &key)) {
                (entry, true) => first.fields_mut(entry)[1] = position as u32,
                (entry, false) => open.retain(|&column| {
                    row[column] == rows.get(first.fields(entry)[1] as usize)[column]
                }),
            }
            if open.is_empty() {
                break;
            }
        }
        variables()
            .enumerate()
            .filter(|(column, _)| open.contains(column))
            .map(|(_, variable)| variable)
            .collect()
    }

    fn is_weightless(&self, atom: AtomId) -> bool {
        let distinct = |rows: Rc<Rows>| {
            let mut seen = Table::new(rows.width(), 0);
            rows.iter().all(|row| seen.insert(row).1)
        };
        let once = || {
            self.covers_declared_key(atom, &self.core.atom(atom).variables().collect())
                || self.rows(atom).is_some_and(distinct)
        };
        self.aggregates.measures().sums == 0
            || self.aggregates.factors.iter().all(|factor| factor.home != atom) && once()
    }
}
