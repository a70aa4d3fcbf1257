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
    /// One for each `SELECT` and `CREATE VIEW`.
    views: Vec<ViewStatement>,
}

#[derive(Clone, Debug)]
struct ViewStatement {
    /// `None` for a bare `SELECT`.
    name: Option<String>,
    tables: Vec<String>,
}

/// The name of a bare `SELECT`.
const UNNAMED: &str = "Q";

impl ViewStatement {
    fn new(statement: &Statement) -> Option<Self> {
        let name = match statement {
            Statement::Query(_) => None,
            Statement::CreateView(view) => Some(last_name(&view.name)),
            _ => return None,
        };
        let mut tables = Vec::new();
        let query = if let Statement::CreateView(view) = statement {
            &Statement::Query(view.query.clone())
        } else {
            statement
        };
        let _ = sqlparser::ast::visit_relations(query, |name| {
            tables.push(last_name(name));
            std::ops::ControlFlow::<()>::Continue(())
        });
        Some(Self { name, tables })
    }

    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED)
    }
}

impl Script {
    /// Parses a script and reads its declarations. Its queries are translated later.
    pub fn parse(sql: &str) -> Result<Self, Error> {
        let mut script = Self {
            text: sql.to_owned(),
            schema: Schema::default(),
            used: Vec::new(),
            views: Vec::new(),
        };
        with_statements(sql, |source, statements| {
            script.views = statements.iter().filter_map(ViewStatement::new).collect();
            declare::read(&mut script.schema, source, statements)
        })?;
        script.use_tables(script.views.clone().iter());
        Ok(script)
    }

    fn use_tables<'a>(&mut self, views: impl Iterator<Item = &'a ViewStatement>) {
        for table in views.flat_map(|view| &view.tables) {
            if !self.used.iter().any(|used| used.to_lowercase() == table.to_lowercase()) {
                self.used.push(table.clone());
            }
        }
    }

    /// Parses a script for its views alone.
    #[doc(hidden)]
    pub fn of_views(sql: &str) -> Result<Self, Error> {
        let views = with_statements(sql, |_, statements| {
            Ok(statements.iter().filter_map(ViewStatement::new).collect())
        })?;
        Ok(Self { text: sql.to_owned(), schema: Schema::default(), used: Vec::new(), views })
    }

    /// The name of each query.
    #[doc(hidden)]
    pub fn query_names(&self) -> Vec<String> {
        self.views.iter().map(|view| view.name().to_owned()).collect()
    }

    /// The name of each `CREATE VIEW`.
    #[doc(hidden)]
    pub fn view_names(&self) -> impl Iterator<Item = &String> {
        self.views.iter().filter_map(|view| view.name.as_ref())
    }

    /// Whether its last query is a bare `SELECT`.
    #[doc(hidden)]
    pub fn ends_with_select(&self) -> bool {
        self.views.last().is_some_and(|view| view.name.is_none())
    }

    /// Counts the tables of these views of another script among those that it reads.
    #[doc(hidden)]
    pub fn adopt_tables(&mut self, other: &Self, views: &[String]) {
        self.use_tables(
            other
                .views
                .iter()
                .filter(|view| view.name.as_ref().is_some_and(|name| views.contains(name))),
        );
    }

    /// Translates these views of another script, with what this one knows of the tables.
    #[doc(hidden)]
    pub fn views_of(&self, other: &Self, views: &[String]) -> Result<Vec<Query>, Error> {
        if views.is_empty() {
            return Ok(Vec::new());
        }
        self.translate(&other.text, |statement| matches!(statement, Statement::CreateView(view) if views.contains(&last_name(&view.name))))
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

    /// Whether a table is declared to take no deletes.
    #[doc(hidden)]
    pub fn is_append_only(&self, table: &str) -> bool {
        self.schema.find(table).is_some_and(|table| self.schema.tables[table].append_only)
    }

    /// What was read but has no effect, to tell the user.
    pub fn notes(&self) -> &[String] {
        &self.schema.notes
    }

    /// Translates each `SELECT` and `CREATE VIEW`.
    pub fn queries(&self) -> Result<Vec<Query>, Error> {
        self.translate(&self.text, |_| true)
    }

    fn translate(
        &self,
        text: &str,
        wanted: impl Fn(&Statement) -> bool + Sync,
    ) -> Result<Vec<Query>, Error> {
        with_statements(text, |source, statements| {
            let queries =
                statements.iter().filter(|statement| wanted(statement)).filter_map(|statement| {
                    match statement {
                        Statement::Query(query) => {
                            Some(translate(source, &self.schema, UNNAMED, query))
                        }
                        Statement::CreateView(view) if !view.columns.is_empty() => {
                            Some(source.refuse(
                                &view.name,
                                "name a view's columns with AS in its select list",
                            ))
                        }
                        Statement::CreateView(view) => Some(translate(
                            source,
                            &self.schema,
                            &last_name(&view.name),
                            &view.query,
                        )),
                        _ => None,
                    }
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
