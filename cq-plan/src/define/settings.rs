//! All that defines a database, but its rows.

use std::hash::{BuildHasher, RandomState};

use cq_storage::{Meter, Repeats};
use cq_syntax::{Column, Mark, Query, Relation, RelationId, find_name};
use cq_vo::VariableOrder;

use crate::define::fallout::OnFailure;
use crate::error::{Error, ErrorKind};
use crate::planning::plan::Strategy;

/// All that a database is built from, but for its rows.
#[derive(Clone, Debug)]
pub struct Settings {
    /// In the order in which the views first read them.
    pub tables: Vec<TableSettings>,
    /// In the order of their queries.
    pub views: Vec<ViewSettings>,
    /// The strategy of every view.
    pub strategy: Strategy,
    /// Whether each view keeps its number of rows.
    pub maintains_count: bool,
    /// Whether an update that is not constant time makes the plan an error.
    pub requires_constant: bool,
    /// What becomes of a step on which an expression fails.
    pub on_failure: OnFailure,
    /// In bytes, for all tables and views together.
    pub memory_limit: usize,
    /// The most states of one view's transition systems.
    pub max_states: u64,
    /// The most threads that a load or a step uses; `None` for one per core.
    pub workers: Option<usize>,
    /// A table or a stage that starts with fewer rows has one shard.
    pub fewest_sharded_rows: usize,
    /// The key of the hashes that stand for columns which nobody reads.
    pub seed: u64,
}

/// What the queries and the options say of a table.
#[derive(Clone, Debug)]
pub struct TableSettings {
    /// As the first query spells it.
    pub name: String,
    /// Static or dynamic.
    pub mark: Mark,
    /// Rules read sets, and SQL reads bags.
    pub repeats: Repeats,
    /// Whether it takes no deletes.
    pub append_only: bool,
    /// The number of its columns, if some atom lists them all.
    pub arity: Option<usize>,
    /// The columns that atoms pick by name.
    pub mentioned: Vec<String>,
    /// Its columns, if they have been declared.
    pub columns: Option<Vec<Column>>,
    /// The column names of each key. The first is the primary one.
    pub keys: Vec<Vec<String>>,
    /// Columns to store although no view here reads them, so that rows are encoded as elsewhere.
    pub also_stored: Vec<usize>,
}

/// What the user says of a view.
#[derive(Clone, Debug)]
pub struct ViewSettings {
    /// The query, whose name is the view's.
    pub query: Query,
    /// The table of each of the query's relations. Until the catalog is made, the derived ones have none.
    pub tables: Vec<RelationId>,
    /// The result columns that go on top of its variable order.
    pub indexed: Vec<String>,
    /// The order to use in place of the planner's.
    pub order: Option<VariableOrder>,
    /// Which share of the work it does.
    pub part: Part,
}

/// What a view does, where the derivations of a tuple may be spread over several.
#[derive(Clone, Debug)]
pub enum Part {
    /// It does all, and its rows go to the user.
    Whole,
    /// Its rows go to a derived table.
    Inner,
    /// It lists each tuple with its annotation so far.
    Partial,
    /// It adds up such rows of the view with these settings, and makes the result from the sums.
    Combiner(Box<Settings>),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tables: Vec::new(),
            views: Vec::new(),
            strategy: Strategy::Auto,
            maintains_count: false,
            requires_constant: false,
            on_failure: OnFailure::Refuse,
            memory_limit: Meter::MAX_LIMIT,
            max_states: 1 << 24,
            workers: None,
            fewest_sharded_rows: 1 << 14,
            seed: RandomState::new().hash_one(()),
        }
    }
}

impl TableSettings {
    /// A table of which nothing else is known yet.
    pub fn new(name: &str, mark: Mark, repeats: Repeats) -> Self {
        Self {
            name: name.to_owned(),
            mark,
            repeats,
            append_only: false,
            arity: None,
            mentioned: Vec::new(),
            columns: None,
            keys: Vec::new(),
            also_stored: Vec::new(),
        }
    }

    /// Takes in what one more query says about the table.
    fn merge(&mut self, relation: &Relation, repeats: Repeats) -> Result<(), Error> {
        let conflict = |what: &str| {
            Err(Error::unsupported(format!("the views disagree on {}: {what}", relation.name())))
        };
        if self.mark != relation.mark() {
            return conflict("it is static in one and dynamic in another");
        }
        if self.repeats != repeats {
            return conflict("rules read it as a set, and SQL with its duplicates");
        }
        if self.arity.zip(relation.arity()).is_some_and(|(known, own)| known != own) {
            return conflict("they give it different numbers of columns");
        }
        self.append_only |= relation.is_append_only();
        self.arity = self.arity.or(relation.arity());
        let untyped = |columns: &[Column]| columns.iter().all(|column| column.ty().is_none());
        match (&mut self.columns, relation.columns()) {
            (_, None) => {}
            (known @ None, Some(own)) => *known = Some(own.to_vec()),
            (Some(known), Some(own)) if known == own => {}
            // SQL gives a table that nobody declared just the columns that its query mentions.
            (Some(known), Some(own)) if untyped(known) && untyped(own) => {
                for column in own {
                    if find_name(known.iter().map(Column::name), column.name()).is_none() {
                        known.push(column.clone());
                    }
                }
            }
            _ => return conflict("they declare different columns"),
        }
        match self.keys.first() {
            _ if relation.key().is_empty() => {}
            None => self.keys.push(relation.key().to_vec()),
            Some(known) if known == relation.key() => {}
            Some(_) => return conflict("they declare different primary keys"),
        }
        Ok(())
    }
}

/// Whether a query takes this name for a table, which would then start empty.
fn reads(query: &Query, name: &str) -> bool {
    query.tables().any(|(_, table)| table.name() == name)
}

impl Settings {
    /// Adds a view, and each table that it is the first to read.
    pub fn add_view(&mut self, query: &Query) -> Result<(), Error> {
        if self.views.iter().any(|view| view.query.name() == query.name()) {
            return Err(Error::unsupported(format!(
                "two views are called {}; give each its own name",
                query.name()
            )));
        }
        if let Some(reader) = self.views.iter().find(|view| reads(&view.query, query.name())) {
            return Err(Error::unsupported(format!(
                "{} reads the view {}, which comes after it; a view can read only earlier ones",
                reader.query.name(),
                query.name()
            )));
        }
        let query = &query.reading(&Vec::from_iter(self.views.iter().map(|view| &view.query)));
        // Names that differ only in case are one table, unless one query has both.
        let earlier = self.tables.len();
        let mut tables = Vec::new();
        let parts = query.with_parts();
        for (id, relation) in query.tables() {
            let known =
                find_name(self.tables[..earlier].iter().map(|table| &table.name), relation.name());
            let mut table = known
                .filter(|&table| query.find_relation(&self.tables[table].name).ok() == Some(id));
            for part in &parts {
                let repeats =
                    if part.select().is_some() { Repeats::Counted } else { Repeats::Ignored };
                let atoms = part.atoms().filter(|(atom, _)| {
                    let own = part.relation_of(*atom);
                    !own.is_derived() && own.name() == relation.name()
                });
                for (_, atom) in atoms {
                    let table = *table.get_or_insert_with(|| {
                        self.tables.push(TableSettings::new(
                            relation.name(),
                            relation.mark(),
                            repeats,
                        ));
                        self.tables.len() - 1
                    });
                    self.tables[table].merge(relation, repeats)?;
                    self.tables[table]
                        .mentioned
                        .extend_from_slice(atom.columns().unwrap_or_default());
                }
            }
            tables.push(RelationId::new(table.expect("some part reads each table")));
        }
        self.views.push(ViewSettings {
            query: query.clone(),
            tables,
            indexed: Vec::new(),
            order: None,
            part: Part::Whole,
        });
        Ok(())
    }

    /// The table with this name, in any letter case.
    pub fn find_table(&self, name: &str) -> Result<RelationId, Error> {
        let names = || self.tables.iter().map(|table| &table.name);
        let unknown = || ErrorKind::UnknownRelation {
            name: name.to_owned(),
            known: names().cloned().collect(),
        };
        find_name(names(), name).map(RelationId::new).ok_or_else(|| unknown().into())
    }

    /// The position of the view with this name, in any letter case.
    pub fn find_view(&self, name: &str) -> Result<usize, Error> {
        let names = || self.views.iter().map(|view| view.query.name());
        let unknown = || ErrorKind::UnknownView {
            name: name.to_owned(),
            known: names().map(str::to_owned).collect(),
        };
        find_name(names(), name).ok_or_else(|| unknown().into())
    }
}
