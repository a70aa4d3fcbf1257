//! The query model.

use std::sync::Arc;

use crate::derivation::Operator;
use crate::expr::Expr;
use crate::names::{find_name, unused_name};
use crate::select::Select;
use crate::{AtomId, Column, Error, ErrorKind, Literal, RelationId, VarId};

/// A conjunctive query over static and dynamic relations.
///
/// Holding one means that it is well formed: it has an atom, every head variable occurs in the
/// body, each relation has one mark and one arity, and each comparison lies within one atom.
/// Methods that take an id panic if it comes from a larger query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub(crate) name: String,
    pub(crate) variables: Vec<Variable>,
    pub(crate) head: Vec<VarId>,
    pub(crate) atoms: Vec<Atom>,
    pub(crate) relations: Vec<Relation>,
    pub(crate) conditions: Vec<Expr>,
    pub(crate) select: Option<Select>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Variable {
    /// Unique within the query, even if anonymous.
    pub(crate) name: String,
    pub(crate) anonymous: bool,
    /// Whether NULL joins NULL in it.
    pub(crate) matches_null: bool,
}

/// Whether a relation may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mark {
    /// Given once, written `R^s`.
    Static,
    /// Subject to inserts and deletes, written `R^d` or `R`.
    Dynamic,
}

/// A relation that a query reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relation {
    pub(crate) name: String,
    pub(crate) mark: Mark,
    pub(crate) arity: Option<usize>,
    pub(crate) columns: Option<Vec<Column>>,
    pub(crate) key: Vec<String>,
    pub(crate) append_only: bool,
    pub(crate) derivation: Option<Arc<Derivation>>,
}

/// How a relation's rows are computed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Derivation {
    pub operator: Operator,
    pub parts: Vec<Query>,
}

/// A body atom.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Atom {
    pub(crate) relation: RelationId,
    pub(crate) terms: Vec<Term>,
    pub(crate) columns: Option<Vec<String>>,
    pub(crate) computed: Vec<(VarId, Expr)>,
    pub(crate) existential: bool,
}

/// An argument of an atom. A builder takes `Term<String>`, which a `&str` makes a variable of
/// (`"_"` is a fresh one) and an `i64` or a [`Literal`] a constant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term<V = VarId> {
    /// A variable.
    Variable(V),
    /// A constant.
    Constant(Literal),
}

impl Query {
    /// The most atoms in a query.
    pub const MAX_ATOMS: usize = 512;
    /// The most variables in a query.
    pub const MAX_VARIABLES: usize = 1024;

    /// The head's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The head's variables, as written. For SQL with aggregates, the grouping columns.
    pub fn head(&self) -> &[VarId] {
        &self.head
    }

    /// All variables. Each `_` is one of its own.
    pub fn variables(&self) -> impl ExactSizeIterator<Item = VarId> + use<> {
        (0..self.variables.len()).map(VarId::new)
    }

    /// The variable with exactly this name.
    pub fn find_variable(&self, name: &str) -> Option<VarId> {
        self.variables.iter().position(|variable| variable.name == name).map(VarId::new)
    }

    /// A variable's name. Each `_` has a made-up one, such as `_1`.
    pub fn variable_name(&self, variable: VarId) -> &str {
        &self.variables[variable.index()].name
    }

    /// The body atoms, as written.
    pub fn atoms(&self) -> impl ExactSizeIterator<Item = (AtomId, &Atom)> {
        self.atoms.iter().enumerate().map(|(index, atom)| (AtomId::new(index), atom))
    }

    /// One body atom.
    pub fn atom(&self, atom: AtomId) -> &Atom {
        &self.atoms[atom.index()]
    }

    /// The relations, each once. Any that are [derived](Relation::is_derived) come last.
    pub fn relations(&self) -> impl ExactSizeIterator<Item = (RelationId, &Relation)> {
        self.relations
            .iter()
            .enumerate()
            .map(|(index, relation)| (RelationId::new(index), relation))
    }

    /// One relation.
    pub fn relation(&self, relation: RelationId) -> &Relation {
        &self.relations[relation.index()]
    }

    /// The relation that an atom reads.
    pub fn relation_of(&self, atom: AtomId) -> &Relation {
        self.relation(self.atom(atom).relation)
    }

    /// The atoms that read a relation.
    pub fn atoms_of(&self, relation: RelationId) -> impl Iterator<Item = (AtomId, &Atom)> {
        self.atoms().filter(move |(_, atom)| atom.relation == relation)
    }

    /// The relation with this name, in any letter case. An exact match wins.
    pub fn find_relation(&self, name: &str) -> Result<RelationId, Error> {
        let names = || self.relations.iter().map(Relation::name);
        find_name(names(), name).map(RelationId::new).ok_or_else(|| {
            let known = names().collect::<Vec<_>>().join(", ");
            Error::new(
                ErrorKind::Name,
                format!("the query has no relation {name}; it reads {known}"),
            )
        })
    }

    /// Whether some relation occurs in two atoms.
    pub fn has_repeated_relation(&self) -> bool {
        self.relations().any(|(relation, _)| self.atoms_of(relation).nth(1).is_some())
    }

    /// Changes a relation's mark, in all its atoms.
    pub fn set_mark(&mut self, relation: RelationId, mark: Mark) {
        self.relations[relation.index()].mark = mark;
        self.mark_derived();
    }

    /// A derived relation is static if all its tables are. Their marks are this query's, not the parts'.
    pub(crate) fn mark_derived(&mut self) {
        let tables = self.relations.iter().take_while(|relation| !relation.is_derived()).count();
        let (tables, derived) = self.relations.split_at_mut(tables);
        let is_dynamic =
            |read: &Relation| tables.iter().any(|own| own.name == read.name && own.is_dynamic());
        for relation in derived {
            let changes = relation.tables_of_parts().any(is_dynamic);
            relation.mark = if changes { Mark::Dynamic } else { Mark::Static };
        }
    }

    /// Lets NULL join NULL in a variable. All its columns must have one type.
    pub fn set_matches_null(&mut self, variable: VarId) {
        self.variables[variable.index()].matches_null = true;
    }

    /// Whether NULL joins NULL on this variable.
    pub fn matches_null(&self, variable: VarId) -> bool {
        self.variables[variable.index()].matches_null
    }

    /// Says that a relation takes no deletes.
    pub fn set_append_only(&mut self, relation: RelationId) {
        self.relations[relation.index()].append_only = true;
    }

    /// What the rows must meet, besides the joins.
    pub fn conditions(&self) -> &[Expr] {
        &self.conditions
    }

    /// What SQL makes of the joined rows: aggregates, outputs, order and limit.
    pub fn select(&self) -> Option<&Select> {
        self.select.as_ref()
    }

    /// The same query with `select` as its SQL clauses.
    pub fn with_select(&self, select: Select) -> Self {
        Self { select: Some(select), ..self.clone() }
    }

    /// The same query with these variables free too.
    pub fn with_free(&self, variables: impl IntoIterator<Item = VarId>) -> Self {
        let mut wider = self.clone();
        for variable in variables {
            if !wider.head.contains(&variable) {
                wider.head.push(variable);
            }
        }
        wider
    }

    /// The same query with a copy of the relation for each atom, at that atom's position.
    pub fn with_relation_per_atom(&self) -> Self {
        let mut split = Self { relations: Vec::new(), ..self.clone() };
        for (index, atom) in split.atoms.iter_mut().enumerate() {
            let relation = self.relation(atom.relation);
            let name =
                unused_name(&relation.name, |name| split.relations.iter().any(|r| r.name == name));
            split.relations.push(Relation { name, derivation: None, ..relation.clone() });
            atom.relation = RelationId::new(index);
        }
        split
    }
}

impl Relation {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its mark.
    pub fn mark(&self) -> Mark {
        self.mark
    }

    /// Whether it is marked dynamic.
    pub fn is_dynamic(&self) -> bool {
        self.mark == Mark::Dynamic
    }

    /// Its number of columns, unless all its atoms pick columns by name.
    pub fn arity(&self) -> Option<usize> {
        self.arity
    }

    /// Its columns, if the query came with a schema.
    pub fn columns(&self) -> Option<&[Column]> {
        self.columns.as_deref()
    }

    /// The columns of its declared primary key; empty if it has none.
    pub fn key(&self) -> &[String] {
        &self.key
    }

    /// Whether it stands for a sub-query or another view, rather than for a table.
    pub fn is_derived(&self) -> bool {
        self.derivation.is_some()
    }

    /// The tables that it is derived from at any depth, with repeats.
    pub(crate) fn tables_of_parts(&self) -> impl Iterator<Item = &Self> {
        let parts = self.derivation.iter().flat_map(|derivation| &derivation.parts);
        parts.flat_map(|part| &part.relations).filter(|relation| !relation.is_derived())
    }

    /// Whether it is declared to take no deletes.
    pub fn is_append_only(&self) -> bool {
        self.append_only
    }
}

impl Atom {
    /// The relation that it reads.
    pub fn relation(&self) -> RelationId {
        self.relation
    }

    /// Its arguments.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// The column of each argument, if it picks columns by name.
    pub fn columns(&self) -> Option<&[String]> {
        self.columns.as_deref()
    }

    /// Its variables, with repeats, including those that SQL computes from its columns.
    pub fn variables(&self) -> impl Iterator<Item = VarId> {
        let plain = self.terms.iter().filter_map(|term| match term {
            Term::Variable(variable) => Some(*variable),
            Term::Constant(_) => None,
        });
        plain.chain(self.computed.iter().map(|(variable, _)| *variable))
    }

    /// Variables defined by an expression over the atom's other variables.
    pub fn computed(&self) -> &[(VarId, Expr)] {
        &self.computed
    }

    /// Whether it stands in a semi-join, so that it filters rows but does not multiply them.
    pub fn is_existential(&self) -> bool {
        self.existential
    }

    /// Whether it has every variable of `expr`.
    pub fn covers(&self, expr: &Expr) -> bool {
        expr.variables()
            .into_iter()
            .all(|wanted| self.variables().any(|variable| variable == *wanted))
    }
}

impl From<&str> for Term<String> {
    fn from(variable: &str) -> Self {
        Self::Variable(variable.to_owned())
    }
}

impl From<String> for Term<String> {
    fn from(variable: String) -> Self {
        Self::Variable(variable)
    }
}

impl From<i64> for Term<String> {
    fn from(number: i64) -> Self {
        Self::Constant(Literal::Number(number.to_string()))
    }
}

impl From<Literal> for Term<String> {
    fn from(constant: Literal) -> Self {
        Self::Constant(constant)
    }
}
