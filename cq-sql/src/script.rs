//! A script of declarations and queries.

use std::sync::Arc;

use cq_syntax::{Column, Error, ErrorKind, Mark, Native, Query, Type, Zone};
use sqlparser::ast::{self, Spanned, Statement};

use crate::bind::binder::{Binder, ViewText};
use crate::catalog::declare;
use crate::catalog::schema::{Host, Schema, Table, last_name, qualifier};
use crate::logical::block::QueryBlock;
use crate::logical::plan::LogicalPlan;
use crate::logical::print::Trace;
use crate::lower::lower;
use crate::passes::{Progress, run_passes};
use crate::text::parse::with_statements;
use crate::text::reads::Reads;
use crate::text::source::{Role, Source};
use cq_syntax::Dialect;

/// SQL text, and what is known about its tables.
///
/// A table that is neither in a `CREATE TABLE` nor [declared](Self::declare) has just the columns
/// that the query mentions, in that order.
#[derive(Clone, Debug)]
pub struct Script {
    text: String,
    schema: Schema,
    /// One for each `SELECT` and `CREATE VIEW`.
    views: Vec<ViewStatement>,
    /// The added schemas that have views, and those views.
    other_texts: Vec<String>,
    other_views: Vec<ViewStatement>,
    /// Those of them that count among the script's queries.
    adopted: Vec<String>,
}

#[derive(Clone, Debug)]
struct ViewStatement {
    /// `None` for a bare `SELECT`.
    name: Option<String>,
    tables: Vec<String>,
    /// Those of them that are named with their schema.
    qualified: Vec<ast::ObjectName>,
}

/// The name of a bare `SELECT`.
const UNNAMED: &str = "Q";

impl ViewStatement {
    fn new(statement: &Statement) -> Option<Self> {
        let (name, query) = match statement {
            Statement::Query(query) => (None, query),
            Statement::CreateView(view) => (Some(last_name(&view.name)), &view.query),
            _ => return None,
        };
        let reads = Reads::of(query);
        Some(Self { name, tables: reads.names, qualified: reads.qualified })
    }

    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED)
    }
}

/// A query whose names have been resolved.
struct Bound<'a> {
    name: String,
    plan: LogicalPlan<'a>,
    result: QueryBlock,
}

/// What is made of a bound query.
type Finish<T> = fn(Bound<'_>) -> Result<T, Error>;

impl Script {
    /// Parses a script and reads its declarations. Its queries are translated later.
    pub fn parse(sql: &str) -> Result<Self, Error> {
        let mut script = Self {
            text: sql.to_owned(),
            schema: Schema::default(),
            views: Vec::new(),
            other_texts: Vec::new(),
            other_views: Vec::new(),
            adopted: Vec::new(),
        };
        with_statements(sql, Role::Script, Dialect::default(), |source, statements| {
            script.views = statements.iter().filter_map(ViewStatement::new).collect();
            declare::read(&mut script.schema, source, statements)
        })?;
        Ok(script)
    }

    /// Says whose rules its queries follow.
    pub fn set_dialect(&mut self, dialect: Dialect) {
        self.schema.session.dialect = dialect;
        // The dialect decides the letter case of names. What it cannot parse is reported with the queries.
        let views = with_statements(&self.text, Role::Script, dialect, |_, statements| {
            Ok(statements.iter().filter_map(ViewStatement::new).collect())
        });
        if let Ok(views) = views {
            self.views = views;
        }
        self.declare_again();
    }

    /// Sets the zone, such as `Europe/Madrid`, in which a `TIMESTAMPTZ` is read, printed and cut into days. It is UTC at first.
    pub fn set_time_zone(&mut self, name: &str) -> Result<(), Error> {
        // POSIX and ISO 8601 give an offset opposite signs.
        if name.contains(['+', '-']) && !name.contains('/') {
            return Err(Error::new(
                ErrorKind::Name,
                format!("{name} could lie east or west; name a zone, such as Asia/Kolkata"),
            ));
        }
        let zone = cq_value::find_zone(name)
            .map_err(|cause| Error::new(ErrorKind::Name, cause.to_string()))?;
        self.schema.session.zone = zone;
        for column in self.schema.tables.iter_mut().flat_map(|table| &mut table.columns) {
            *column = in_zone(column.clone(), zone);
        }
        self.declare_again();
        Ok(())
    }

    /// These columns, with its zone as that of their instants.
    pub fn in_time_zone(&self, columns: Vec<Column>) -> Vec<Column> {
        columns.into_iter().map(|column| in_zone(column, self.schema.session.zone)).collect()
    }

    /// The dialect and the zone decide what the script's own declarations mean.
    fn declare_again(&mut self) {
        let mut fresh = Schema { session: self.schema.session, ..Schema::default() };
        // The text has been read in this grammar before.
        _ = with_statements(&self.text, Role::Script, Dialect::default(), |source, statements| {
            declare::read(&mut fresh, source, statements)
        });
        for (known, table) in self.schema.tables.iter_mut().zip(fresh.tables) {
            known.columns = table.columns;
            known.traits = table.traits;
        }
    }

    /// The name of each query.
    pub(crate) fn query_names(&self) -> Vec<String> {
        self.views.iter().map(|view| view.name().to_owned()).collect()
    }

    /// Whether its last query is a bare `SELECT`.
    pub(crate) fn ends_with_select(&self) -> bool {
        self.views.last().is_some_and(|view| view.name.is_none())
    }

    /// Reads the declarations of another script. Its views can be read by this one's queries.
    pub fn add_schema(&mut self, sql: &str) -> Result<(), Error> {
        with_statements(sql, Role::Schema, self.schema.session.dialect, |source, statements| {
            declare::read(&mut self.schema, source, statements)?;
            let views =
                statements.iter().filter_map(ViewStatement::new).filter(|view| view.name.is_some());
            let before = self.other_views.len();
            self.other_views.extend(views);
            if self.other_views.len() > before {
                self.other_texts.push(sql.to_owned());
            }
            Ok(())
        })
    }

    /// The tables that the queries read and that have no declaration yet.
    pub fn undeclared(&self) -> Vec<String> {
        let adopted = self
            .other_views
            .iter()
            .filter(|view| self.adopted.iter().any(|own| own == view.name()));
        let mut pending = Vec::from_iter(self.views.iter().chain(adopted));
        let mut next = 0;
        let mut tables: Vec<String> = Vec::new();
        while let Some(&reader) = pending.get(next) {
            for name in reader.tables.iter().filter(|name| self.schema.find(name).is_none()) {
                let is_it = |own: &str| own.to_lowercase() == name.to_lowercase();
                let views = self.views.iter().chain(&self.other_views);
                let is_read = |view: &&ViewStatement| {
                    view.name.as_deref().is_some_and(is_it) && !std::ptr::eq(*view, reader)
                };
                let read = Vec::from_iter(views.filter(is_read));
                if read.is_empty() && !tables.iter().any(|known| is_it(known)) {
                    tables.push(name.clone());
                }
                for view in read {
                    if pending.iter().all(|known| !std::ptr::eq(*known, view)) {
                        pending.push(view);
                    }
                }
            }
            next += 1;
        }
        tables
    }

    /// Gives a table's columns, as from the header of its file. An earlier declaration stays.
    pub fn declare(&mut self, table: &str, columns: impl IntoIterator<Item = impl Into<Column>>) {
        if self.schema.find(table).is_none() {
            let columns = self.in_time_zone(columns.into_iter().map(Into::into).collect());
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
        self.bind_each(|Bound { name, mut plan, result }| {
            let result = run_passes(&mut plan, result, &mut |_| ())?;
            lower(&plan, &name, &result)
        })
    }

    /// For each query, its logical plan as it is bound, and what each pass makes of that. The text is for those who work
    /// on this crate, and may change with any release.
    ///
    /// ```
    /// let script = cq_sql::Script::parse("SELECT SUM(r.x) FROM r, s WHERE r.x < s.y")?;
    /// assert_eq!(
    ///     Vec::from_iter(script.traces()?[0].lines()),
    ///     [
    ///         "bind:",
    ///         "  result = SELECT Sum(r#0.x) FROM r r#0, s s#1 WHERE r#0.x < s#1.y",
    ///         "group rows:",
    ///         "  result = SELECT Sum(rows#2.argument) FROM union0 rows#2",
    ///         "  union0 = SELECT r#0.x FROM r r#0, s s#1 WHERE r#0.x < s#1.y",
    ///         "filter listed rows:",
    ///         "  union0 = SELECT r#0.x FROM r r#0, s s#1 HAVING (r#0.x < s#1.y)",
    ///     ]
    /// );
    /// # Ok::<(), cq_sql::Error>(())
    /// ```
    pub fn traces(&self) -> Result<Vec<String>, Error> {
        self.bind_each(|Bound { mut plan, result, .. }| {
            let mut trace = Trace::default();
            trace.add("bind", &plan, None, &result);
            run_passes(&mut plan, result, &mut |Progress { pass, plan, table, block }| {
                trace.add(pass, plan, table, block)
            })?;
            Ok(trace.text)
        })
    }

    /// Binds each query, and gives it to `finish` while the text that it refers to is at hand.
    fn bind_each<T: Send>(&self, finish: Finish<T>) -> Result<Vec<T>, Error> {
        with_statements(
            &self.text,
            Role::Script,
            self.schema.session.dialect,
            |source, statements| {
                let own_views = views_in(source, statements);
                with_views(&self.other_texts, self.schema.session.dialect, own_views, &|views| {
                    self.bind_statements(source, statements, views, finish)
                })
            },
        )
    }

    fn bind_statements<T>(
        &self,
        source: &Source<'_>,
        statements: &[Statement],
        views: &[ViewText<'_>],
        finish: Finish<T>,
    ) -> Result<Vec<T>, Error> {
        let mut queries = Vec::new();
        for statement in statements {
            match statement {
                Statement::Query(query) => {
                    let mut binder = Binder::new(source, self.schema.clone(), views);
                    let result = binder.query(query)?;
                    queries.push(finish(Bound {
                        name: UNNAMED.to_owned(),
                        plan: binder.plan,
                        result,
                    })?);
                }
                Statement::CreateView(view) => {
                    queries.push(finish(self.bind_view(ViewText { view, source }, views)?)?);
                }
                _ => {}
            }
        }
        for name in &self.adopted {
            let mut named = views.iter().filter(|own| last_name(&own.view.name) == *name);
            let Some(&text) = named.next_back() else { continue };
            if let Some(other) = named.find(|own| own.view.name != text.view.name) {
                let message = format!(
                    "{} and {} have one name; read either with SELECT * FROM it",
                    other.view.name, text.view.name
                );
                return Err(text.source.error(ErrorKind::Name, text.view.name.span(), message));
            }
            queries.push(finish(self.bind_view(text, views)?)?);
        }
        Ok(queries)
    }

    fn bind_view<'a>(
        &self,
        text: ViewText<'a>,
        views: &'a [ViewText<'a>],
    ) -> Result<Bound<'a>, Error> {
        let mut binder = Binder::new(text.source, self.schema.clone(), views);
        let result = binder.view(text, text.view.name.span())?;
        Ok(Bound { name: last_name(&text.view.name), plan: binder.plan, result })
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

    /// The name of each view of the added schemas.
    pub fn schema_views(&self) -> impl Iterator<Item = &str> {
        self.other_views.iter().map(ViewStatement::name)
    }

    /// Counts these views of the added schemas among its queries, after its own.
    pub fn adopt_views(&mut self, views: Vec<String>) {
        self.adopted = views;
    }

    /// Has a database answer for the types of all tables, none of which may be declared yet.
    pub fn set_host(&mut self, host: Arc<dyn Host>) -> Result<(), Error> {
        if let Some(table) = self.schema.tables.first() {
            let message = format!(
                "the script declares the table {}, but tables come from the database; take its CREATE TABLE out",
                table.name
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        self.schema.session = host.session();
        self.schema.host = Some(host);
        Ok(())
    }

    /// Gives a column of a declared table its native type. `ty` is for one that no declaration can name.
    pub fn set_native(&mut self, table: &str, position: usize, native: Native, ty: Option<Type>) {
        let Some(table) = self.schema.find(table) else { return };
        let Table { columns, traits, .. } = &mut self.schema.tables[table];
        if let Some((column, traits)) = columns.get_mut(position).zip(traits.get_mut(position)) {
            *column = column.clone().with_type(ty.or(column.ty()));
            traits.native = Some(native);
        }
    }

    /// Each schema that the script's queries name a table with, and `None` if they also name it alone.
    pub fn qualifiers(&self, table: &str) -> Vec<Option<String>> {
        let is_it = |name: &str| name.to_lowercase() == table.to_lowercase();
        let qualified = self.views.iter().flat_map(|view| &view.qualified);
        let mut all =
            Vec::from_iter(qualified.filter(|name| is_it(&last_name(name))).map(qualifier));
        let mentions = self.views.iter().flat_map(|view| &view.tables).filter(|name| is_it(name));
        if mentions.count() > all.len() {
            all.push(None);
        }
        all.dedup();
        all
    }

    /// Whether a table is declared to take no deletes.
    pub fn is_append_only(&self, table: &str) -> bool {
        self.schema.find(table).is_some_and(|table| self.schema.tables[table].append_only)
    }

    /// The schema that a table is declared in, or else that the script's queries name it with.
    pub fn qualifier(&self, table: &str) -> Option<String> {
        let declared =
            self.schema.find(table).and_then(|own| self.schema.tables[own].qualifier.clone());
        declared.or_else(|| self.qualifiers(table).into_iter().flatten().next())
    }

    /// Whether a `CREATE TABLE` declares a table.
    pub fn is_created(&self, table: &str) -> bool {
        self.schema.find(table).is_some_and(|own| !self.schema.tables[own].traits.is_empty())
    }
}

fn in_zone(column: Column, zone: Zone) -> Column {
    let ty = column.ty().map(|ty| ty.in_zone(zone));
    column.with_type(ty)
}

fn views_in<'a>(source: &'a Source<'a>, statements: &'a [Statement]) -> Vec<ViewText<'a>> {
    let views = statements.iter().filter_map(|statement| match statement {
        Statement::CreateView(view) => Some(ViewText { view, source }),
        _ => None,
    });
    views.collect()
}

type WithViews<'t, T> = &'t dyn Fn(&[ViewText<'_>]) -> Result<Vec<T>, Error>;

/// Runs `work` on the views so far and those of these texts.
fn with_views<T: Send>(
    texts: &[String],
    dialect: Dialect,
    views: Vec<ViewText<'_>>,
    work: WithViews<'_, T>,
) -> Result<Vec<T>, Error> {
    let Some((text, rest)) = texts.split_first() else { return work(&views) };
    with_statements(text, Role::Schema, dialect, |source, statements| {
        with_views(rest, dialect, [&views[..], &views_in(source, statements)].concat(), work)
    })
}
