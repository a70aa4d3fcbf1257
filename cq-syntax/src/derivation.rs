//! Relations that other queries compute.
//!
//! What is more than one conjunctive query is a tree of them. A *derived* relation has no table: its
//! rows come from some *parts*, each a query, through an operator.

use std::sync::Arc;

use crate::expr::Expr;
use crate::query::QueryParts;
use crate::window::Window;
use crate::{Column, Mark, Query, Relation, RelationId, VarId};

/// How a relation's rows are computed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "only the other cq crates see these")]
pub struct Derivation {
    pub operator: Operator,
    pub parts: Vec<Query>,
}

/// What becomes of the rows of the parts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "only the other cq crates see these")]
pub enum Operator {
    /// One row without columns. There is no part.
    Unit,
    /// The numbers from 0, in one column. There is no part.
    Series { length: u32 },
    /// All rows of all parts.
    Union,
    /// The rows of the first part, which begin with a key. For each key in the second part that has no
    /// such row, there is one with these constants after the key. Keys match even where they are NULL.
    Pad { defaults: Vec<Expr> },
    /// Each row of the one part, with the value of each call in front.
    Window(Window),
}

impl Derivation {
    /// The variable of each part that a column shows unchanged.
    pub fn variables_of(&self, column: usize) -> impl Iterator<Item = (&Query, VarId)> {
        let computed =
            if let Operator::Window(window) = &self.operator { window.calls.len() } else { 0 };
        self.parts.iter().filter_map(move |part| {
            let output = column.checked_sub(computed)?;
            match part.select() {
                None => Some((part, *part.head().get(output)?)),
                Some(select) => match select.outputs.get(output)? {
                    (_, Expr::Variable(variable)) => Some((part, *variable)),
                    _ => None,
                },
            }
        })
    }
}

impl Relation {
    /// Whether it stands for a sub-query or another view, rather than for a table.
    pub fn is_derived(&self) -> bool {
        self.derivation.is_some()
    }
}

impl Query {
    /// Whether some relation [is derived](Relation::is_derived). Its atoms are then only the last stage.
    pub fn has_stages(&self) -> bool {
        self.relations.last().is_some_and(Relation::is_derived)
    }

    /// A derived relation is static if all its tables are. Their marks are this query's, not the parts'.
    pub(crate) fn mark_derived(&mut self) {
        let tables = self.tables().count();
        let (tables, derived) = self.relations.split_at_mut(tables);
        for relation in derived {
            let parts = relation.derivation.iter().flat_map(|derivation| &derivation.parts);
            let mut read = parts.flat_map(Query::tables).map(|(_, table)| &table.name);
            let changes =
                read.any(|name| tables.iter().any(|own| own.name == *name && own.is_dynamic()));
            relation.mark = if changes { Mark::Dynamic } else { Mark::Static };
        }
    }
}

/// A relation whose rows come from other queries.
pub trait DerivedRelation {
    /// How its rows are computed, if it has no table.
    fn derivation(&self) -> Option<&Arc<Derivation>>;
}

impl DerivedRelation for Relation {
    fn derivation(&self) -> Option<&Arc<Derivation>> {
        self.derivation.as_ref()
    }
}

/// A query that may read such relations.
pub trait NestedQuery {
    /// The relations that are tables. They come first, and include those that only a part reads.
    fn tables(&self) -> impl Iterator<Item = (RelationId, &Relation)> + Clone;
    /// The same query, in which these relations are derived. Their columns are named as given.
    fn with_derived(&self, derived: Vec<(RelationId, Vec<Column>, Arc<Derivation>)>) -> Self;
    /// This query, and the parts of its derived relations at any depth, each once.
    fn with_parts(&self) -> Vec<&Self>;
    /// The same rule, reading each of the `earlier` rules whose head it names.
    fn reading(&self, earlier: &[&Self]) -> Self;
}

impl NestedQuery for Query {
    fn tables(&self) -> impl Iterator<Item = (RelationId, &Relation)> + Clone {
        let tables = self.relations.iter().take_while(|relation| !relation.is_derived());
        (0..).map(RelationId::new).zip(tables)
    }

    fn with_derived(&self, derived: Vec<(RelationId, Vec<Column>, Arc<Derivation>)>) -> Self {
        let mut query = self.clone();
        for (relation, columns, derivation) in derived {
            let relation = &mut query.relations[relation.index()];
            (relation.columns, relation.derivation) = (Some(columns), Some(derivation));
        }
        let own = std::mem::take(&mut query.relations);
        for relation in &own {
            let parts = relation.derivation.iter().flat_map(|derivation| &derivation.parts);
            let tables = parts.flat_map(Query::tables).map(|(_, table)| table);
            for table in tables.chain(Some(relation).filter(|own| !own.is_derived())) {
                if query.relations.iter().all(|known| known.name != table.name) {
                    query.relations.push(table.clone());
                }
            }
        }
        // What this query says of a table wins over what its parts say.
        for relation in &own {
            match query.relations.iter_mut().find(|known| known.name == relation.name) {
                Some(known) if !relation.is_derived() => *known = relation.clone(),
                _ => query.relations.push(relation.clone()),
            }
        }
        for atom in &mut query.atoms {
            let position =
                query.relations.iter().position(|known| *known == own[atom.relation.index()]);
            atom.relation = RelationId::new(position.expect("every relation has been kept"));
        }
        query.mark_derived();
        query
    }

    fn with_parts(&self) -> Vec<&Self> {
        let (mut all, mut seen, mut next) = (vec![self], Vec::new(), 0);
        while let Some(&query) = all.get(next) {
            for derivation in query.relations.iter().filter_map(Relation::derivation) {
                if !seen.contains(&Arc::as_ptr(derivation)) {
                    seen.push(Arc::as_ptr(derivation));
                    all.extend(&derivation.parts);
                }
            }
            next += 1;
        }
        all
    }

    fn reading(&self, earlier: &[&Self]) -> Self {
        let derived = self.tables().filter_map(|(id, relation)| {
            let view = earlier.iter().rfind(|view| view.name == relation.name)?;
            let columns = match &view.select {
                Some(select) => {
                    select.outputs.iter().map(|(name, _)| name.as_str().into()).collect()
                }
                None => view.head.iter().map(|&own| view.variable_name(own).into()).collect(),
            };
            let derivation = Derivation { operator: Operator::Union, parts: vec![(*view).clone()] };
            Some((id, columns, Arc::new(derivation)))
        });
        let derived: Vec<_> =
            derived.filter(|(id, ..)| self.atoms_of(*id).next().is_some()).collect();
        if derived.is_empty() { self.clone() } else { self.with_derived(derived) }
    }
}
