//! The tables of a query, and the resolution of names to their columns.

use cq_syntax::internal::{Aggregate, Expr, find_name};
use cq_syntax::{Column, Error, ErrorKind};
use cq_value::internal::ExprType;
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use crate::schema::{Schema, Table, Traits, same_schema};
use crate::source::Source;

/// A column of one occurrence of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Col {
    pub(crate) atom: usize,
    pub(crate) column: usize,
}

pub(crate) type Scalar = Expr<Col>;

/// One occurrence of a table.
pub(crate) struct Occurrence {
    pub(crate) table: usize,
    pub(crate) alias: String,
    /// Whether it is in a sub-query.
    pub(crate) existential: bool,
    /// Its columns that `USING` or `NATURAL` has merged into an earlier table's.
    pub(crate) merged: Vec<usize>,
}

/// The state of one query's translation.
pub(crate) struct Translator<'a> {
    pub(crate) source: &'a Source<'a>,
    /// The declared tables, and after the first `declared` those known only by their use.
    pub(crate) schema: Schema,
    pub(crate) declared: usize,
    pub(crate) atoms: Vec<Occurrence>,
    /// The atoms that names can refer to, innermost query last.
    pub(crate) scopes: Vec<Vec<usize>>,
    pub(crate) conditions: Vec<(Scalar, Span)>,
    /// The functions with their arguments, and whether one may stand at this point.
    pub(crate) aggregates: Vec<Aggregate<Col>>,
    pub(crate) aggregates_allowed: bool,
    pub(crate) aggregate_types: Vec<ExprType>,
    pub(crate) checking: Checking,
    /// The name of the view that is being translated.
    pub(crate) name: &'a str,
    /// The select list's aliases, where a clause may use them.
    pub(crate) aliases: Vec<(String, Scalar)>,
}

/// Which expressions have their types checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Checking {
    /// The next one, as a whole.
    Whole,
    /// None, since they are parts of one that will be.
    Later,
    /// All, to find the smallest part that is at fault.
    Parts,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(source: &'a Source<'a>, schema: Schema, name: &'a str) -> Self {
        Self {
            source,
            declared: schema.tables.len(),
            schema,
            atoms: Vec::new(),
            scopes: Vec::new(),
            conditions: Vec::new(),
            aggregates: Vec::new(),
            aggregates_allowed: false,
            aggregate_types: Vec::new(),
            checking: Checking::Whole,
            name,
            aliases: Vec::new(),
        }
    }

    /// For expressions over the columns of one table.
    pub(crate) fn over_table(source: &'a Source<'a>, table: Table) -> Self {
        let alias = table.name.clone();
        let mut translator =
            Self::new(source, Schema { tables: vec![table], ..Schema::default() }, "");
        translator.atoms.push(Occurrence {
            table: 0,
            alias,
            existential: false,
            merged: Vec::new(),
        });
        translator.scopes.push(vec![0]);
        translator
    }

    pub(crate) fn traits(&self, col: Col) -> Option<&Traits> {
        self.table(col.atom).traits.get(col.column)
    }

    /// What a column stands for: itself, or if it is generated its expression.
    pub(crate) fn value_of(&self, col: Col, span: Span) -> Result<Scalar, Error> {
        match self.traits(col).and_then(|traits| traits.generated.as_ref()) {
            None => Ok(Expr::Variable(col)),
            Some(Ok(expr)) => Ok(expr.map(|&column| Col { column, ..col })),
            Some(Err(reason)) => {
                let name = self.column(col).name();
                self.source.refuse_at(
                    span,
                    format!("the generated column {name} cannot be computed: {reason}"),
                )
            }
        }
    }

    pub(crate) fn table(&self, atom: usize) -> &Table {
        &self.schema.tables[self.atoms[atom].table]
    }

    pub(crate) fn column(&self, col: Col) -> &Column {
        &self.table(col.atom).columns[col.column]
    }

    pub(crate) fn is_declared(&self, atom: usize) -> bool {
        self.atoms[atom].table < self.declared
    }

    pub(crate) fn known_column(&self, atom: usize, name: &str) -> Option<Col> {
        find_name(self.table(atom).columns.iter().map(Column::name), name)
            .map(|column| Col { atom, column })
    }

    /// A table without a declaration gains each column that is asked of it.
    pub(crate) fn column_of(&mut self, atom: usize, name: &Ident) -> Result<Col, Error> {
        match self.known_column(atom, &name.value) {
            Some(col) => Ok(col),
            None if self.is_declared(atom) => Err(self.unknown(&[atom], name)),
            None => {
                let columns = &mut self.schema.tables[self.atoms[atom].table].columns;
                columns.push(name.value.as_str().into());
                Ok(Col { atom, column: columns.len() - 1 })
            }
        }
    }

    fn unknown(&self, atoms: &[usize], name: &Ident) -> Error {
        let listed = atoms.iter().map(|&atom| {
            format!(
                "{} has {}",
                self.atoms[atom].alias,
                self.table(atom).columns.iter().map(Column::name).collect::<Vec<_>>().join(", ")
            )
        });
        let hint =
            if name.quote_style == Some('"') { "; a string takes single quotes" } else { "" };
        self.source.error(
            ErrorKind::Name,
            name.span,
            format!(
                "there is no column {}{hint}; {}",
                name.value,
                listed.collect::<Vec<_>>().join("; ")
            ),
        )
    }

    pub(crate) fn atom_named(&self, alias: &Ident) -> Result<usize, Error> {
        let aliases = |scope: &[usize]| {
            scope.iter().map(|&atom| self.atoms[atom].alias.as_str()).collect::<Vec<_>>()
        };
        self.scopes
            .iter()
            .rev()
            .find_map(|scope| find_name(aliases(scope), &alias.value).map(|at| scope[at]))
            .ok_or_else(|| {
                let message = format!(
                    "there is no table {} here; there is {}",
                    alias.value,
                    aliases(&self.scopes.concat()).join(", ")
                );
                self.source.error(ErrorKind::Name, alias.span, message)
            })
    }

    /// The one column of this name among these atoms, if there is any.
    pub(crate) fn among(
        &mut self,
        atoms: &[usize],
        name: &Ident,
        guess: bool,
    ) -> Result<Option<Col>, Error> {
        let mut found: Vec<Col> =
            atoms.iter().filter_map(|&atom| self.known_column(atom, &name.value)).collect();
        found.retain(|col| !self.atoms[col.atom].merged.contains(&col.column));
        let open: Vec<usize> =
            atoms.iter().copied().filter(|&atom| guess && !self.is_declared(atom)).collect();
        let message = match (&found[..], &open[..]) {
            ([], []) => return Ok(None),
            ([col], _) => return Ok(Some(*col)),
            ([], [atom]) => return self.column_of(*atom, name).map(Some),
            ([], [atom, ..]) => format!(
                "the tables' columns are not known, so {0} could be in any; write {1}.{0}, or \
                 declare the tables with CREATE TABLE",
                name.value, self.atoms[*atom].alias
            ),
            ([a, b, ..], _) => format!(
                "{0} is ambiguous; write {1}.{0} or {2}.{0}",
                name.value, self.atoms[a.atom].alias, self.atoms[b.atom].alias
            ),
        };
        Err(self.source.error(ErrorKind::Name, name.span, message))
    }

    pub(crate) fn resolve(&mut self, parts: &[Ident]) -> Result<Scalar, Error> {
        let name = match parts {
            [schema @ .., table, column] => {
                let atom = self.atom_named(table)?;
                if let (Some(given), Some(own)) = (schema.last(), &self.table(atom).qualifier)
                    && !same_schema(&given.value.to_lowercase(), own)
                {
                    let message = format!("the table {} here is in the schema {own}", table.value);
                    return Err(self.source.error(ErrorKind::Name, given.span, message));
                }
                let col = self.column_of(atom, column)?;
                return self.value_of(col, column.span);
            }
            [name] => name,
            [] => unreachable!("a name has a part"),
        };
        let alias = find_name(self.aliases.iter().map(|(alias, _)| alias), &name.value)
            .map(|at| self.aliases[at].1.clone());
        for scope in self.scopes.clone().iter().rev() {
            if let Some(col) = self.among(scope, name, alias.is_none())? {
                return self.value_of(col, name.span);
            }
        }
        alias.ok_or_else(|| self.unknown(&self.scopes.concat(), name))
    }
}
