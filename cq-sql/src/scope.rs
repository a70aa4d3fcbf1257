//! The tables of a query, and the resolution of names to their columns.

use cq_syntax::internal::{Aggregate, Expr, find_name};
use cq_syntax::{Column, Error, ErrorKind};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use crate::schema::{Schema, Table};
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
    /// The select list's aliases, where a clause may use them.
    pub(crate) aliases: Vec<(String, Scalar)>,
}

impl Translator<'_> {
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
            [.., table, column] => {
                return self.column_of(self.atom_named(table)?, column).map(Expr::Variable);
            }
            [name] => name,
            [] => unreachable!("a name has a part"),
        };
        let alias = find_name(self.aliases.iter().map(|(alias, _)| alias), &name.value)
            .map(|at| self.aliases[at].1.clone());
        for scope in self.scopes.clone().iter().rev() {
            if let Some(col) = self.among(scope, name, alias.is_none())? {
                return Ok(Expr::Variable(col));
            }
        }
        alias.ok_or_else(|| self.unknown(&self.scopes.concat(), name))
    }
}
