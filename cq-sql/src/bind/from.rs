//! What stands in `FROM`: tables, views, named queries and sub-queries.

use cq_syntax::{Error, ErrorKind, find_name};
use sqlparser::ast::{self, Ident, ObjectName, Spanned, TableAlias, TableFactor};
use sqlparser::tokenizer::Span;

use crate::bind::binder::{Binder, ViewText};
use crate::bind::scope::{Columns, Range};
use crate::bind::series::SERIES;
use crate::catalog::schema::{Table, last_name, qualifier, same_schema};
use crate::logical::block::{Col, Item, QueryBlock};
use crate::logical::plan::TableId;

/// The most views that may read each other in a row.
const MAX_VIEW_DEPTH: usize = 200;

impl<'a> Binder<'a> {
    /// Adds one item of `FROM` to the current block and scope. Conditions of joins in brackets go to `pending`.
    pub(crate) fn factor<'q>(
        &mut self,
        factor: &'q TableFactor,
        pending: &mut Vec<&'q ast::Expr>,
    ) -> Result<(), Error> {
        let span = factor.span();
        self.scope().inherited_order.clear();
        let (name, alias, mut columns) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                version: None,
                with_ordinality: false,
                json_path: None,
                sample: None,
                inheritance: None,
                with_hints,
                partitions,
                // These only advise a planner.
                index_directives: _,
            } if with_hints.is_empty() && partitions.is_empty() => {
                let own = last_name(name);
                let shown = alias.as_ref().map_or(own.clone(), |alias| alias.name.value.clone());
                (own, alias, self.relation(name, &shown)?)
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(arguments),
                with_ordinality: false,
                ..
            } if last_name(name).eq_ignore_ascii_case(SERIES) => {
                // PostgreSQL names the column as the table, and SQLite `value`.
                let shown = alias.as_ref().map_or(SERIES, |alias| &alias.name.value);
                let column = if self.plan.is_postgres() { shown } else { "value" };
                let block = self.series(arguments, column, name.span())?;
                (SERIES.to_owned(), alias, self.take_in(block, span)?)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                let first = self.scope().ranges.len();
                let (block, ()) = self.within(QueryBlock::default(), |own| {
                    own.joined(first, table_with_joins, pending)
                })?;
                self.current().merge(block);
                return Ok(());
            }
            TableFactor::Derived { lateral, subquery, alias, sample: None } => {
                let name =
                    alias.as_ref().map_or("subquery".to_owned(), |alias| alias.name.value.clone());
                // Only with LATERAL does it see the tables before it.
                let hidden =
                    if *lateral { Vec::new() } else { std::mem::take(&mut self.scope().ranges) };
                let block = self.query(subquery)?;
                let block = self.plain(&name, block, span)?;
                self.scope().ranges.extend(hidden);
                (String::new(), alias, self.take_in(block, span)?)
            }
            _ => {
                return self
                    .plan
                    .source
                    .refuse(factor, "only a table, a view or a sub-query can stand here");
            }
        };
        if let Some(TableAlias { columns: names, at, name: _, explicit: _ }) = alias {
            let mut types = names.iter().flat_map(|column| &column.data_type);
            if at.is_some() || types.any(|ty| *ty != sqlparser::ast::DataType::Unspecified) {
                return self
                    .plan
                    .source
                    .refuse(factor, "an alias may only name the table and its columns");
            }
            columns = self.renamed(columns, names.iter().map(|column| &column.name), span)?;
        }
        let alias = alias.as_ref().map_or(name, |alias| alias.name.value.clone());
        let ranges = &mut self.scope().ranges;
        if !alias.is_empty()
            && ranges.iter().any(|range| range.alias.to_lowercase() == alias.to_lowercase())
        {
            let message = format!("two tables are called {alias}; give each its own alias");
            return Err(self.plan.source.error(ErrorKind::Name, span, message));
        }
        ranges.push(Range::new(alias, columns));
        Ok(())
    }

    /// Merges a plain block into the current one.
    fn take_in(&mut self, mut block: QueryBlock, span: Span) -> Result<Columns, Error> {
        // Grouping sets blank each column by itself, so they must tell it from a constant, or from another with its value.
        if self.scope().has_grouping_sets && !block.has_distinct_columns() {
            block = self.staged("subquery", block, span)?;
        }
        let outputs = std::mem::take(&mut block.outputs);
        if self.scope().ranges.is_empty() {
            self.scope().inherited_order = std::mem::take(&mut block.order);
        }
        self.current().merge(block);
        Ok(Columns::Items(outputs))
    }

    fn renamed<'n>(
        &self,
        columns: Columns,
        names: impl ExactSizeIterator<Item = &'n Ident>,
        span: Span,
    ) -> Result<Columns, Error> {
        let mut items = match columns {
            _ if names.len() == 0 => return Ok(columns),
            Columns::Table(atom) => self.plan.items_of(atom, span)?,
            Columns::Items(items) => items,
        };
        self.rename(&mut items, names, span)?;
        Ok(Columns::Items(items))
    }

    /// Gives the first items these names.
    pub(crate) fn rename<'n>(
        &self,
        items: &mut [Item],
        names: impl ExactSizeIterator<Item = &'n Ident>,
        span: Span,
    ) -> Result<(), Error> {
        if names.len() > items.len() {
            let message =
                format!("{} names are given for {} known columns", names.len(), items.len());
            return Err(self.plan.source.error(ErrorKind::Conflict, span, message));
        }
        for (item, name) in items.iter_mut().zip(names) {
            item.name.clone_from(&name.value);
        }
        Ok(())
    }

    /// A name in `FROM`: of a query in `WITH`, or else of a declared table, a view or some other table.
    fn relation(&mut self, full_name: &ObjectName, alias: &str) -> Result<Columns, Error> {
        let name = last_name(full_name);
        let span = full_name.span();
        let is_named =
            |own: &str| qualifier(full_name).is_none() && own.to_lowercase() == name.to_lowercase();
        if let Some(position) =
            self.named.iter().rposition(|named| is_named(&named.cte.alias.name.value))
        {
            let block = self.named_query(position, alias, span)?;
            return self.take_in(block, span);
        }
        if self.entered_recursive.iter().any(|own| is_named(own)) {
            return self.plan.source.refuse_at(span, "a recursive query cannot be maintained");
        }
        if let Some(view) = self.find_view(full_name)? {
            let block = self.view(view, span)?;
            let block = self.plain(&name, block, span)?;
            return self.take_in(block, span);
        }
        let table = self.find_table(full_name)?;
        let atom = self.plan.add_atom(TableId::Stored(table), alias, span)?;
        self.current().merge(QueryBlock::over(atom));
        Ok(Columns::Table(atom))
    }

    /// The view that a name means, unless it means a table. Of two declarations the later counts.
    fn find_view(&self, full_name: &ObjectName) -> Result<Option<ViewText<'a>>, Error> {
        let name = last_name(full_name);
        let given = qualifier(full_name);
        let fits = |own: &Option<String>| match (own, &given) {
            (Some(own), Some(given)) => same_schema(own, given),
            _ => true,
        };
        if self
            .plan
            .schema
            .find(&name)
            .is_some_and(|own| fits(&self.plan.schema.tables[own].qualifier))
        {
            return Ok(None);
        }
        let mut views = self.views.to_vec();
        // A view that names itself reads the table of that name.
        let reader = self.entered_views.last().map(|own| &own.view.name);
        views.retain(|own| fits(&qualifier(&own.view.name)) && Some(&own.view.name) != reader);
        let names = Vec::from_iter(views.iter().map(|own| last_name(&own.view.name)));
        let Some(found) = find_name(&names, &name) else { return Ok(None) };
        views.retain(|own| last_name(&own.view.name) == names[found]);
        if views.iter().any(|own| qualifier(&own.view.name) == given) {
            views.retain(|own| qualifier(&own.view.name) == given);
        }
        let first = views[0];
        if let Some(other) =
            views.iter().find(|own| qualifier(&own.view.name) != qualifier(&first.view.name))
        {
            let message =
                format!("{name} is ambiguous; write {} or {}", first.view.name, other.view.name);
            return Err(self.plan.source.error(ErrorKind::Name, full_name.span(), message));
        }
        // The script's own views come first, and hide those of a schema.
        Ok(views.into_iter().rfind(|own| std::ptr::eq(own.source, first.source)))
    }

    /// A plain block for a query of `WITH`. One that cannot merge into its reader is translated only once.
    fn named_query(
        &mut self,
        position: usize,
        alias: &str,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        if let Some(mut block) = self.named[position].derived.clone() {
            let atom =
                self.plan.add_atom(self.plan.atoms[block.members[0].atom].table, alias, span)?;
            block.members[0].atom = atom;
            for item in block.results_mut() {
                item.expr = item.expr.map(|&col| Col { atom, ..col });
                item.span = span;
            }
            return Ok(block);
        }
        let mut later = self.named.split_off(position);
        let cte = later[0].cte.clone();
        let inner_scopes = self.scopes.split_off(later[0].scopes);
        let name = &cte.alias.name.value;
        let recursive = self.entered_recursive.len();
        if later[0].may_recur {
            self.entered_recursive.push(name.clone());
        }
        let mut block = self.query(&cte.query)?;
        self.rename(&mut block.outputs, cte.alias.columns.iter().map(|column| &column.name), span)?;
        let is_shared = !block.is_plain() && self.plan.outer_columns(&block).is_empty();
        let block = self.plain(name, block, span)?;
        later[0].derived = is_shared.then(|| block.clone());
        self.entered_recursive.truncate(recursive);
        self.scopes.extend(inner_scopes);
        self.named.extend(later);
        Ok(block)
    }

    /// The block of a view, which sees nothing of the query that reads it.
    pub(crate) fn view(&mut self, text: ViewText<'a>, span: Span) -> Result<QueryBlock, Error> {
        text.source.check_parsed(text.view.name.span())?;
        let name = last_name(&text.view.name);
        let is_entered = self.entered_views.iter().any(|own| std::ptr::eq(own.view, text.view));
        if is_entered || self.entered_views.len() == MAX_VIEW_DEPTH {
            let message = format!(
                "the view {name} reads itself, or lies more than {MAX_VIEW_DEPTH} views deep"
            );
            return self.plan.source.refuse_at(span, message);
        }
        let scopes = std::mem::take(&mut self.scopes);
        let named = std::mem::take(&mut self.named);
        let source = std::mem::replace(&mut self.plan.source, text.source);
        self.entered_views.push(text);
        let block = self.query(&text.view.query).and_then(|mut block| {
            let names = text.view.columns.iter().map(|column| &column.name);
            self.rename(&mut block.outputs, names, text.view.name.span())?;
            Ok(block)
        });
        self.entered_views.pop();
        self.scopes = scopes;
        self.named = named;
        self.plan.source = source;
        if std::ptr::eq(source, text.source) {
            return block;
        }
        // Its places are in another text, so all that goes wrong with it is put where it is read.
        let mut block = block.map_err(|error| {
            source.error(error.kind(), span, format!("in the view {name}: {}", error.message()))
        })?;
        for item in block.results_mut() {
            item.span = span;
        }
        for condition in &mut block.conditions {
            condition.span = span;
        }
        Ok(block)
    }

    /// A table that is not declared comes to be known by its first use.
    fn find_table(&mut self, full_name: &ObjectName) -> Result<usize, Error> {
        let name = last_name(full_name);
        let table = self.plan.schema.find(&name).unwrap_or_else(|| {
            self.plan.schema.tables.push(Table::new(name.clone(), Vec::new()));
            self.plan.schema.tables.len() - 1
        });
        if let Some(fault) = &self.plan.schema.tables[table].fault {
            return self.plan.source.refuse(full_name, format!("{name} cannot be read: {fault}"));
        }
        if let Some(given) = qualifier(full_name) {
            let known =
                self.plan.schema.tables[table].qualifier.get_or_insert_with(|| given.clone());
            if !same_schema(known, &given) {
                let message = format!(
                    "{name} is a table of both the schema {known} and the schema {given}; tables \
                     go by their name alone, so rename one"
                );
                return Err(self.plan.source.error(ErrorKind::Name, full_name.span(), message));
            }
        }
        Ok(table)
    }
}
