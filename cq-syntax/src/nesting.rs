//! Queries that read other queries.
//!
//! What is more than one conjunctive query is a tree of them. A *derived* relation has no table: its
//! rows come from some *parts*, each a query, through an operator.

use std::sync::Arc;

use crate::derivation::Operator;
use crate::expr::Expr;
use crate::query::Derivation;
use crate::{Column, Query, Relation, RelationId, VarId};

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

impl Query {
    /// Whether some relation [is derived](Relation::is_derived). Its atoms are then only the last stage.
    pub fn has_stages(&self) -> bool {
        self.relations.last().is_some_and(Relation::is_derived)
    }

    /// The relations that are tables. They come first, and include those that only a part reads.
    pub fn tables(&self) -> impl Iterator<Item = (RelationId, &Relation)> + Clone {
        let tables = self.relations.iter().take_while(|relation| !relation.is_derived());
        (0..).map(RelationId::new).zip(tables)
    }

    /// The same query, in which these relations are derived.
    pub fn with_derived(&self, derived: Vec<Definition>) -> Self {
        let mut query = self.clone();
        for Definition { relation, columns, derivation } in derived {
            let relation = &mut query.relations[relation.index()];
            relation.columns = Some(columns);
            relation.derivation = Some(derivation);
        }
        let own = std::mem::take(&mut query.relations);
        query.relations = tables_first(&own);
        for atom in &mut query.atoms {
            let position =
                query.relations.iter().position(|known| *known == own[atom.relation.index()]);
            atom.relation = RelationId::new(position.expect("every relation has been kept"));
        }
        query.mark_derived();
        query
    }

    /// This query, and the parts of its derived relations at any depth, each once.
    pub fn with_parts(&self) -> Vec<&Self> {
        let mut all = vec![self];
        let mut seen = Vec::new();
        let mut next = 0;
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

    /// The same rule, reading each of the `earlier` rules whose head it names.
    pub fn reading(&self, earlier: &[&Self]) -> Self {
        let mut derived = Vec::new();
        for (id, relation) in self.tables() {
            // A table that only a part reads is that part's affair.
            if self.atoms_of(id).next().is_some()
                && let Some(&view) = earlier.iter().rfind(|view| view.name == relation.name)
            {
                let derivation =
                    Derivation { operator: Operator::Union, parts: vec![view.clone()] };
                derived.push(Definition {
                    relation: id,
                    columns: result_columns(view),
                    derivation: Arc::new(derivation),
                });
            }
        }
        if derived.is_empty() { self.clone() } else { self.with_derived(derived) }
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

/// What makes one of a query's relations a derived one.
#[derive(Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Definition {
    pub relation: RelationId,
    pub columns: Vec<Column>,
    pub derivation: Arc<Derivation>,
}

/// A query's relations in their order: all tables, those of the parts too, and then the derived ones.
fn tables_first(own: &[Relation]) -> Vec<Relation> {
    let mut all: Vec<Relation> = Vec::new();
    for relation in own {
        let tables: Vec<&Relation> = if relation.is_derived() {
            relation.tables_of_parts().collect()
        } else {
            vec![relation]
        };
        for table in tables {
            if all.iter().all(|known| known.name != table.name) {
                all.push(table.clone());
            }
        }
    }
    // What this query says of a table wins over what its parts say.
    for relation in own {
        match all.iter_mut().find(|known| known.name == relation.name) {
            Some(known) if !relation.is_derived() => *known = relation.clone(),
            _ => all.push(relation.clone()),
        }
    }
    all
}

fn result_columns(query: &Query) -> Vec<Column> {
    match &query.select {
        Some(select) => select.outputs.iter().map(|(name, _)| name.as_str().into()).collect(),
        None => query.head.iter().map(|&variable| query.variable_name(variable).into()).collect(),
    }
}
