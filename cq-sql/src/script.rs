//! A script of declarations and queries.

use cq_syntax::{Column, Error, ErrorKind, Mark, Query};
use sqlparser::ast::Statement;

use crate::declare;
use crate::schema::{Schema, Table, last_name};
use crate::select::translate;
use crate::source::with_statements;

/// SQL text, and what is known about its tables.
///
/// A table that is neither in a `CREATE TABLE` nor [declared](Self::declare) has just the columns
/// that the query mentions, in that order.
#[derive(Clone, Debug)]
pub struct Script {
    text: String,
    schema: Schema,
    /// Every table name after a `FROM` or `JOIN`.
    used: Vec<String>,
}

impl Script {
    /// Parses a script and reads its declarations. Its queries are translated later.
    pub fn parse(sql: &str) -> Result<Self, Error> {
        let mut script = Self { text: sql.to_owned(), schema: Schema::default(), used: Vec::new() };
        with_statements(sql, |source, statements| {
            declare::read(&mut script.schema, source, statements)?;
            let _ = sqlparser::ast::visit_relations(
                &statements
                    .iter()
                    .filter(|statement| is_query(statement))
                    .cloned()
                    .collect::<Vec<_>>(),
                |name| {
                    if !script
                        .used
                        .iter()
                        .any(|used| used.to_lowercase() == last_name(name).to_lowercase())
                    {
                        script.used.push(last_name(name));
                    }
                    std::ops::ControlFlow::<()>::Continue(())
                },
            );
            Ok(())
        })?;
        Ok(script)
    }

    /// Reads the declarations of another script.
    pub fn add_schema(&mut self, sql: &str) -> Result<(), Error> {
        with_statements(sql, |source, statements| {
            declare::read(&mut self.schema, source, statements)
        })
    }

    /// The tables that the queries read and that have no declaration yet.
    pub fn undeclared(&self) -> Vec<String> {
        self.used.iter().filter(|name| self.schema.find(name).is_none()).cloned().collect()
    }

    /// Gives a table's columns, as from the header of its file. An earlier declaration stays.
    pub fn declare(&mut self, table: &str, columns: impl IntoIterator<Item = impl Into<Column>>) {
        if self.schema.find(table).is_none() {
            let columns = columns.into_iter().map(Into::into).collect();
            self.schema.tables.push(Table::new(table.to_owned(), columns));
        }
    }

    /// A table's declared columns, the columns of its primary key, and its mark.
    pub fn declaration(&self, table: &str) -> Option<(&[Column], &[String], Mark)> {
        let table = &self.schema.tables[self.schema.find(table)?];
        Some((&table.columns, &table.key, self.schema.mark(table)))
    }

    /// What was read but has no effect, to tell the user.
    pub fn notes(&self) -> &[String] {
        &self.schema.notes
    }

    /// Translates each `SELECT` and `CREATE VIEW`.
    pub fn queries(&self) -> Result<Vec<Query>, Error> {
        with_statements(&self.text, |source, statements| {
            let queries = statements.iter().filter_map(|statement| match statement {
                Statement::Query(query) => Some(translate(source, &self.schema, "Q", query)),
                Statement::CreateView(view) if !view.columns.is_empty() => Some(
                    source.refuse(&view.name, "name a view's columns with AS in its select list"),
                ),
                Statement::CreateView(view) => {
                    Some(translate(source, &self.schema, &last_name(&view.name), &view.query))
                }
                _ => None,
            });
            queries.collect()
        })
    }

    /// Translates the script's one query.
    pub fn query(&self) -> Result<Query, Error> {
        let [query] = self.queries()?.try_into().map_err(|queries: Vec<Query>| {
            Error::new(
                ErrorKind::Syntax,
                format!("the script must have one SELECT, and it has {}", queries.len()),
            )
        })?;
        Ok(query)
    }
}

fn is_query(statement: &Statement) -> bool {
    matches!(statement, Statement::Query(_) | Statement::CreateView(_))
}
