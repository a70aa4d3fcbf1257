//! The resolution of names to the columns of what stands in `FROM`.

use cq_syntax::{Error, ErrorKind, find_name};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::scope::{Columns, Place, Range, RangeId, Scope};
use crate::catalog::schema::{Schema, Table, same_schema};
use crate::logical::block::{Col, Item, QueryBlock, Scalar, text};
use crate::logical::plan::TableId;
use crate::text::source::Source;
use cq_syntax::Dialect;

impl<'a> Binder<'a> {
    /// For expressions over the columns of one table.
    pub(crate) fn over_table(source: &'a Source<'a>, table: Table) -> Result<Self, Error> {
        let alias = table.name.clone();
        let mut binder =
            Self::new(source, Schema { tables: vec![table], ..Schema::default() }, &[]);
        let atom = binder.plan.add_atom(TableId::Stored(0), &alias, Span::empty())?;
        let ranges = vec![Range::new(alias, Columns::Table(atom))];
        binder.scopes.push(Scope { ranges, ..Scope::default() });
        binder.open.push(QueryBlock::over(atom));
        Ok(binder)
    }

    pub(crate) fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("a scope is open")
    }

    /// Some ranges of the innermost scope, by their positions.
    pub(crate) fn range_ids(&self, ranges: std::ops::Range<usize>) -> Vec<RangeId> {
        ranges.map(|range| RangeId { scope: self.scopes.len() - 1, range }).collect()
    }

    fn ranges_of(&self, scope: usize) -> Vec<RangeId> {
        (0..self.scopes[scope].ranges.len()).map(|range| RangeId { scope, range }).collect()
    }

    pub(crate) fn range(&self, id: RangeId) -> &Range {
        &self.scopes[id.scope].ranges[id.range]
    }

    pub(crate) fn range_mut(&mut self, id: RangeId) -> &mut Range {
        &mut self.scopes[id.scope].ranges[id.range]
    }

    pub(crate) fn column_names(&self, id: RangeId) -> Vec<&str> {
        match &self.range(id).columns {
            Columns::Table(atom) => {
                self.plan.table(*atom).columns.iter().map(|column| column.name()).collect()
            }
            Columns::Items(items) => items.iter().map(|item| item.name.as_str()).collect(),
        }
    }

    /// The table of a range that has no declaration, and so gains each column that is asked of it.
    pub(crate) fn open_table(&self, id: RangeId) -> Option<usize> {
        let Columns::Table(atom) = self.range(id).columns else { return None };
        let TableId::Stored(table) = self.plan.atoms[atom].table else { return None };
        (!self.plan.is_declared(atom)).then_some(table)
    }

    pub(crate) fn known_column(&self, range: RangeId, name: &str) -> Option<Place> {
        find_name(self.column_names(range), name).map(|column| Place { range, column })
    }

    fn column_of(&mut self, range: RangeId, name: &Ident) -> Result<Place, Error> {
        match (self.known_column(range, &name.value), self.open_table(range)) {
            (Some(place), _) => Ok(place),
            (None, None) => Err(self.unknown(&[range], name)),
            (None, Some(table)) => {
                let columns = &mut self.plan.schema.tables[table].columns;
                columns.push(name.value.as_str().into());
                Ok(Place { range, column: columns.len() - 1 })
            }
        }
    }

    /// The value of a column that is named with its table.
    pub(crate) fn qualified_value(&mut self, place: Place, span: Span) -> Result<Scalar, Error> {
        let value = match &self.range(place.range).columns {
            Columns::Table(atom) => {
                self.plan.value_of(Col { atom: *atom, column: place.column }, span)?
            }
            Columns::Items(items) => items[place.column].expr.clone(),
        };
        self.cross(place, value, 0, span)
    }

    /// The value of a column that is named by itself.
    pub(crate) fn bare_value(&mut self, place: Place, span: Span) -> Result<Scalar, Error> {
        match self.range(place.range).shared.iter().rfind(|shared| shared.column == place.column) {
            Some(shared) => self.cross(place, shared.expr.clone(), shared.crossed, span),
            None => self.qualified_value(place, span),
        }
    }

    fn cross(
        &mut self,
        place: Place,
        expr: Scalar,
        crossed: usize,
        span: Span,
    ) -> Result<Scalar, Error> {
        self.scopes[place.range.scope].references += 1;
        let mut item = Item::new(self.column_names(place.range)[place.column], expr, span);
        let crossings = self.range(place.range).crossings[crossed..].to_vec();
        for crossing in crossings {
            item.expr = self.plan.pass(crossing, &item)?;
        }
        Ok(item.expr)
    }

    fn unknown(&self, ranges: &[RangeId], name: &Ident) -> Error {
        let listed = ranges.iter().map(|&range| {
            format!("; {} has {}", self.range(range).alias, self.column_names(range).join(", "))
        });
        let hint =
            if name.quote_style == Some('"') { "; a string takes single quotes" } else { "" };
        let message =
            format!("there is no column {}{hint}{}", name.value, listed.collect::<String>());
        self.plan.source.error(ErrorKind::Name, name.span, message)
    }

    fn visible_ranges(&self) -> Vec<RangeId> {
        (0..self.scopes.len()).flat_map(|scope| self.ranges_of(scope)).collect()
    }

    pub(crate) fn range_named(&self, alias: &Ident) -> Result<RangeId, Error> {
        let aliases = |ranges: &[RangeId]| {
            Vec::from_iter(ranges.iter().map(|&id| self.range(id).alias.as_str()))
        };
        let mut scopes = (0..self.scopes.len()).rev().map(|scope| self.ranges_of(scope));
        let found = scopes
            .find_map(|ranges| find_name(aliases(&ranges), &alias.value).map(|at| ranges[at]));
        found.ok_or_else(|| {
            let known = aliases(&self.visible_ranges()).join(", ");
            let message = format!("there is no table {} here; there is {known}", alias.value);
            self.plan.source.error(ErrorKind::Name, alias.span, message)
        })
    }

    /// The one column of this name among these ranges, if there is any. With `guess`, that may be a new
    /// column of a table without a declaration.
    pub(crate) fn among(
        &mut self,
        ranges: &[RangeId],
        name: &Ident,
        guess: bool,
    ) -> Result<Option<Place>, Error> {
        let mut found: Vec<Place> =
            ranges.iter().filter_map(|&range| self.known_column(range, &name.value)).collect();
        found.retain(|place| !self.range(place.range).merged.contains(&place.column));
        let open: Vec<RangeId> = ranges
            .iter()
            .copied()
            .filter(|&range| guess && self.open_table(range).is_some())
            .collect();
        let message = match (&found[..], &open[..]) {
            ([], []) => return Ok(None),
            ([place], _) => return Ok(Some(*place)),
            ([], [range]) => return self.column_of(*range, name).map(Some),
            ([], [range, ..]) => format!(
                "the tables' columns are not known, so {0} could be in any; write {1}.{0}, or \
                 declare the tables with CREATE TABLE",
                name.value,
                self.range(*range).alias
            ),
            ([a, b, ..], _) => format!(
                "{0} is ambiguous; write {1}.{0} or {2}.{0}",
                name.value,
                self.range(a.range).alias,
                self.range(b.range).alias
            ),
        };
        Err(self.plan.source.error(ErrorKind::Name, name.span, message))
    }

    /// The value of an alias in a select list that has not been translated yet.
    fn early_alias(&mut self, scope: usize, name: &Ident) -> Result<Option<Scalar>, Error> {
        let names = self.scopes[scope].early_aliases.iter().map(|(alias, _)| alias);
        let Some(at) = find_name(names, &name.value) else { return Ok(None) };
        // It sees neither the other aliases nor the sub-query that uses it.
        let aliases = std::mem::take(&mut self.scopes[scope].early_aliases);
        let inner = self.scopes.split_off(scope + 1);
        let later = self.named.split_off(self.scopes[scope].named.min(self.named.len()));
        let value = self.scalar(&aliases[at].1)?;
        self.named.extend(later);
        self.scopes.extend(inner);
        self.scopes[scope].early_aliases = aliases;
        Ok(Some(value))
    }

    pub(crate) fn resolve(&mut self, parts: &[Ident]) -> Result<Scalar, Error> {
        let name = match parts {
            [schema @ .., table, column] => {
                let range = self.range_named(table)?;
                if let (Some(given), Columns::Table(atom)) =
                    (schema.last(), &self.range(range).columns)
                    && let Some(own) = &self.plan.table(*atom).qualifier
                    && !same_schema(&given.value.to_lowercase(), own)
                {
                    let message = format!("the table {} here is in the schema {own}", table.value);
                    return Err(self.plan.source.error(ErrorKind::Name, given.span, message));
                }
                let place = self.column_of(range, column)?;
                return self.qualified_value(place, column.span);
            }
            [name] => name,
            [] => unreachable!("a name has a part"),
        };
        let aliases = &self.scope().aliases;
        let alias = find_name(aliases.iter().map(|(alias, _)| alias), &name.value)
            .map(|at| aliases[at].1.clone());
        for scope in (0..self.scopes.len()).rev() {
            if let Some(place) = self.among(&self.ranges_of(scope), name, alias.is_none())? {
                return self.bare_value(place, name.span);
            }
            if let Some(alias) = alias {
                self.scopes[scope].references += 1;
                return Ok(alias);
            }
            if let Some(value) = self.early_alias(scope, name)? {
                return Ok(value);
            }
        }
        // SQLite takes a quoted name that it does not know for a string. As a whole item of a select
        // list or an order, that would hide a typing error, so there it is refused.
        let may_be_text = self.plan.schema.session.dialect == Dialect::Sqlite
            && self.plan.source.is_operand(name.span);
        if name.quote_style == Some('"') && may_be_text {
            return Ok(text(&name.value));
        }
        Err(self.unknown(&self.visible_ranges(), name))
    }
}
