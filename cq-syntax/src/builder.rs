//! Makes and checks queries. The rule parser and the SQL translation both end here.

use std::collections::{HashMap, HashSet};

use crate::expr::{Expr, Op};
use crate::lexer::number_length;
use crate::query::Variable;
use crate::select::Select;
use crate::{
    Atom, Column, Comparison, Error, ErrorKind, Literal, Mark, Query, Relation, RelationId, Term,
    VarId,
};

impl Query {
    /// Starts a query whose head has this name.
    pub fn builder(name: impl Into<String>) -> QueryBuilder {
        QueryBuilder::new(name.into())
    }
}

/// Makes a [`Query`] in code. Everything is checked by [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct QueryBuilder {
    name: String,
    head: Vec<String>,
    atoms: Vec<Draft>,
    conditions: Vec<Expr<String>>,
    select: Option<Select<String>>,
}

/// An atom whose variables and relation are still names.
#[derive(Clone, Debug)]
struct Draft {
    relation: Relation,
    terms: Vec<Term<String>>,
    columns: Option<Vec<String>>,
    computed: Vec<(String, Expr<String>)>,
    existential: bool,
}

/// The part of a query that an error is about, by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Whole,
    Head(usize),
    Atom(usize),
    Condition(usize),
}

/// An error with the part that it is about, which the parser turns into a place in the text.
pub(crate) struct Fault {
    pub(crate) part: Part,
    pub(crate) error: Error,
}

impl Part {
    fn fault(self, error: Error) -> Fault {
        Fault { part: self, error }
    }
}

impl QueryBuilder {
    pub(crate) fn new(name: String) -> Self {
        Self { name, head: Vec::new(), atoms: Vec::new(), conditions: Vec::new(), select: None }
    }

    /// Sets the free variables. Without any, the query is Boolean.
    pub fn head(mut self, variables: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.head = variables.into_iter().map(Into::into).collect();
        self
    }

    /// Adds an atom that lists all its columns by position.
    pub fn atom(
        self,
        mark: Mark,
        relation: impl Into<String>,
        terms: impl IntoIterator<Item = impl Into<Term<String>>>,
    ) -> Self {
        self.push(mark, relation.into(), terms.into_iter().map(Into::into).collect(), None)
    }

    /// Adds an atom that picks columns by name.
    pub fn named_atom(
        self,
        mark: Mark,
        relation: impl Into<String>,
        terms: impl IntoIterator<Item = (impl Into<String>, impl Into<Term<String>>)>,
    ) -> Self {
        let (columns, terms) =
            terms.into_iter().map(|(column, term)| (column.into(), term.into())).unzip();
        self.push(mark, relation.into(), terms, Some(columns))
    }

    fn push(
        mut self,
        mark: Mark,
        name: String,
        terms: Vec<Term<String>>,
        columns: Option<Vec<String>>,
    ) -> Self {
        let arity = columns.is_none().then_some(terms.len());
        let relation = Relation {
            name,
            mark,
            arity,
            columns: None,
            key: Vec::new(),
            append_only: false,
            derivation: None,
        };
        self.atoms.push(Draft {
            relation,
            terms,
            columns,
            computed: Vec::new(),
            existential: false,
        });
        self
    }

    /// Adds a comparison between a variable and a constant, or two variables of one atom.
    pub fn compare(
        self,
        left: impl Into<Term<String>>,
        comparison: Comparison,
        right: impl Into<Term<String>>,
    ) -> Self {
        let sides = [left.into(), right.into()].map(|term| match term {
            Term::Variable(name) => Expr::Variable(name),
            Term::Constant(literal) => Expr::Literal(literal),
        });
        self.condition(Expr::Call(Op::Compare(comparison), sides.into()))
    }

    /// Checks the query and returns it.
    pub fn build(self) -> Result<Query, Error> {
        self.finish().map_err(|fault| fault.error)
    }

    pub(crate) fn finish(self) -> Result<Query, Fault> {
        if self.atoms.is_empty() {
            let message = "a query needs at least one atom, such as R(A,B)";
            return Err(Part::Whole.fault(Error::new(ErrorKind::Syntax, message)));
        }
        check_limit(self.atoms.len(), "atoms", Query::MAX_ATOMS)?;

        // Only atoms declare variables, so they come first.
        let mut scope = Scope::new(&self.atoms);
        let mut atoms = Vec::new();
        let mut relations = Vec::new();
        for (index, draft) in self.atoms.into_iter().enumerate() {
            let atom = draft.resolve(&mut scope, &mut relations);
            atoms.push(atom.map_err(|error| Part::Atom(index).fault(error))?);
        }
        check_limit(scope.variables.len(), "variables", Query::MAX_VARIABLES)?;

        let mut head = Vec::new();
        for (index, name) in self.head.iter().enumerate() {
            head.push(scope.find(name).map_err(|error| Part::Head(index).fault(error))?);
        }
        let mut conditions = Vec::new();
        for (index, condition) in self.conditions.iter().enumerate() {
            let condition = scope.condition(condition, &atoms);
            conditions.push(condition.map_err(|error| Part::Condition(index).fault(error))?);
        }
        let select = self.select.map(|select| select.try_map(|expr| scope.expr(expr)));
        let select = select.transpose().map_err(|error| Part::Whole.fault(error))?;
        Ok(Query {
            name: self.name,
            variables: scope.variables,
            head,
            atoms,
            relations,
            conditions,
            select,
        })
    }

    /// Adds a condition that the rows must meet.
    pub fn condition(mut self, condition: Expr<String>) -> Self {
        self.conditions.push(condition);
        self
    }

    /// What SQL makes of the joined rows: aggregates, outputs, order and limit.
    pub fn select(mut self, select: Select<String>) -> Self {
        self.select = Some(select);
        self
    }

    /// Declares the columns and primary key of the last atom's relation.
    pub fn schema(mut self, columns: Vec<Column>, key: Vec<String>) -> Self {
        if let Some(Draft { relation, .. }) = self.atoms.last_mut() {
            relation.columns = Some(columns);
            relation.key = key;
        }
        self
    }

    /// Gives the last atom variables that it computes from its others.
    pub fn computing(mut self, computed: Vec<(String, Expr<String>)>) -> Self {
        if let Some(atom) = self.atoms.last_mut() {
            atom.computed = computed;
        }
        self
    }

    /// Has the last atom only filter rows, and not multiply them.
    pub fn existential(mut self) -> Self {
        if let Some(atom) = self.atoms.last_mut() {
            atom.existential = true;
        }
        self
    }
}

impl Draft {
    /// The id of its relation, which is added if it is new, and must else agree with the earlier atoms.
    fn relation_in(&self, relations: &mut Vec<Relation>) -> Result<RelationId, Error> {
        let Relation { name, mark, arity, .. } = &self.relation;
        let Some(index) = relations.iter().position(|known| known.name == *name) else {
            relations.push(self.relation.clone());
            return Ok(RelationId::new(relations.len() - 1));
        };
        let known = &mut relations[index];
        if known.mark != *mark {
            let message = format!(
                "{name} is both static and dynamic; give all its atoms the same mark (no mark \
                 means dynamic)"
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        if let (Some(before), Some(here)) = (known.arity, *arity)
            && before != here
        {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("{name} has arity {here} here but {before} earlier"),
            ));
        }
        known.arity = known.arity.or(*arity);
        Ok(RelationId::new(index))
    }

    fn resolve(self, scope: &mut Scope, relations: &mut Vec<Relation>) -> Result<Atom, Error> {
        let relation = self.relation_in(relations)?;
        let mut seen = HashSet::new();
        if let Some(column) = self.columns.iter().flatten().find(|column| !seen.insert(*column)) {
            return Err(Error::new(
                ErrorKind::Name,
                format!("the column {column} is picked twice"),
            ));
        }
        let terms = self.terms.into_iter().map(|term| match term {
            Term::Variable(name) => Ok(Term::Variable(scope.declare(name))),
            Term::Constant(literal) => check_number(&literal).map(|()| Term::Constant(literal)),
        });
        let terms = terms.collect::<Result<_, _>>()?;
        let computed = self
            .computed
            .into_iter()
            .map(|(name, expr)| Ok((scope.declare(name), scope.expr(&expr)?)));
        let computed = computed.collect::<Result<_, Error>>()?;
        Ok(Atom { relation, terms, columns: self.columns, computed, existential: self.existential })
    }
}

fn check_limit(count: usize, what: &str, limit: usize) -> Result<(), Fault> {
    if count > limit {
        let message = format!("the query has {count} {what}, and the fixed limit is {limit}");
        return Err(Part::Whole.fault(Error::new(ErrorKind::Limit, message)));
    }
    Ok(())
}

/// A builder takes any text as a number, but the printed rule must parse back.
fn check_number(literal: &Literal) -> Result<(), Error> {
    match literal {
        Literal::Number(text) if text.is_empty() || number_length(text) != text.len() => {
            Err(Error::new(ErrorKind::Syntax, format!("{text:?} is not a number")))
        }
        _ => Ok(()),
    }
}

/// The variables declared so far.
struct Scope {
    variables: Vec<Variable>,
    ids: HashMap<String, VarId>,
    /// Every name in the body, which the names made up for `_` avoid.
    written: HashSet<Term<String>>,
    made_up: usize,
}

impl Scope {
    fn new(atoms: &[Draft]) -> Self {
        let written = atoms.iter().flat_map(|atom| atom.terms.iter().cloned()).collect();
        Self { variables: Vec::new(), ids: HashMap::new(), written, made_up: 0 }
    }

    /// The variable with this name, which is added if it is new. Each `_` is new.
    fn declare(&mut self, name: String) -> VarId {
        if let Some(&known) = self.ids.get(&name) {
            return known;
        }
        let id = VarId::new(self.variables.len());
        let anonymous = name == "_";
        let name = if anonymous { self.make_up_name() } else { name };
        if !anonymous {
            self.ids.insert(name.clone(), id);
        }
        self.variables.push(Variable { name, anonymous, matches_null: false });
        id
    }

    fn make_up_name(&mut self) -> String {
        loop {
            self.made_up += 1;
            let name = format!("_{}", self.made_up);
            if !self.written.contains(&name.as_str().into()) {
                return name;
            }
        }
    }

    fn find(&self, name: &str) -> Result<VarId, Error> {
        self.ids.get(name).copied().ok_or_else(|| {
            let message =
                match self.variables.iter().find(|known| known.name.eq_ignore_ascii_case(name)) {
                    _ if name == "_" => "_ can only stand in an atom; name the variable".to_owned(),
                    Some(Variable { name: similar, anonymous: false, .. }) => {
                        format!("the variable {name} occurs in no atom; did you mean {similar}?")
                    }
                    _ => format!("the variable {name} occurs in no atom"),
                };
            Error::new(ErrorKind::Name, message)
        })
    }

    fn expr(&self, expr: &Expr<String>) -> Result<Expr, Error> {
        expr.try_map(&mut |name| self.find(name))
    }

    fn condition(&self, condition: &Expr<String>, atoms: &[Atom]) -> Result<Expr, Error> {
        if let Expr::Call(_, arguments) = condition {
            for argument in arguments {
                if let Expr::Literal(literal) = argument {
                    check_number(literal)?;
                }
            }
        }
        let condition = self.expr(condition)?;
        if !atoms.iter().any(|atom| atom.covers(&condition)) {
            let message = "no atom has both variables of this comparison; to join two atoms, use \
                           one variable in both";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(condition)
    }
}
