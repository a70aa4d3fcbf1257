//! Collects a view's tables and options.

use std::fmt;

use cq_storage::{Dictionary, Meter, Rows, Word};
use cq_syntax::{Column, Query, RelationId};
use cq_value::Value;
use cq_vo::VariableOrder;

use crate::limits::table_too_large;
use crate::load::Loader;
use crate::{Error, ErrorKind, Plan, View};

/// How a view is maintained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// A view tree, unless its updates would walk far and transition systems are small.
    #[default]
    Auto,
    /// A view tree. It takes every query.
    ViewTree,
    /// The paper's transition systems, for rules in C_exp or of the kind of its Q4.
    Expo,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// All that defines a view, but its rows.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) query: Query,
    /// Per relation.
    pub(crate) columns: Vec<Option<Vec<Column>>>,
    pub(crate) keys: Vec<Vec<Vec<String>>>,
    pub(crate) indexed: Vec<String>,
    pub(crate) order: Option<VariableOrder>,
    pub(crate) strategy: Strategy,
    pub(crate) counted: bool,
    pub(crate) constant: bool,
    pub(crate) memory_limit: usize,
    pub(crate) max_states: u64,
}

/// Sets up a [`View`]. Relations go by name, in any letter case. The first mistake is reported by
/// [`build`](Self::build).
#[derive(Debug)]
#[must_use]
pub struct ViewBuilder {
    pub(crate) settings: Settings,
    /// Per relation. The first row fixes the width.
    pub(crate) tables: Vec<Option<Rows>>,
    pub(crate) dictionary: Dictionary,
    pub(crate) meter: Meter,
    pub(crate) error: Option<Error>,
}

pub(crate) fn find_relation(query: &Query, name: &str) -> Result<RelationId, Error> {
    let known = || query.relations().map(|(_, relation)| relation.name().to_owned()).collect();
    query
        .find_relation(name)
        .map_err(|_| ErrorKind::UnknownRelation { name: name.to_owned(), known: known() }.into())
}

impl ViewBuilder {
    pub(crate) fn new(query: &Query) -> Self {
        let relations = || query.relations().map(|(_, relation)| relation);
        Self::with(Settings {
            query: query.clone(),
            columns: relations()
                .map(|relation| relation.columns().map(<[Column]>::to_vec))
                .collect(),
            keys: relations()
                .map(|relation| {
                    Some(relation.key().to_vec())
                        .filter(|key| !key.is_empty())
                        .into_iter()
                        .collect()
                })
                .collect(),
            indexed: Vec::new(),
            order: None,
            strategy: Strategy::Auto,
            counted: false,
            constant: false,
            memory_limit: Meter::MAX_LIMIT,
            max_states: 1 << 24,
        })
    }

    pub(crate) fn with(settings: Settings) -> Self {
        Self {
            tables: vec![None; settings.columns.len()],
            dictionary: Dictionary::default(),
            meter: Meter::new(settings.memory_limit),
            error: None,
            settings,
        }
    }

    fn on(
        mut self,
        relation: &str,
        change: impl FnOnce(&mut Self, usize) -> Result<(), Error>,
    ) -> Self {
        if self.error.is_none() {
            self.error = find_relation(&self.settings.query, relation)
                .and_then(|id| change(&mut self, id.index()))
                .err();
        }
        self
    }

    /// Adds rows to a relation. A static relation must be given a table, even an empty one; a
    /// dynamic one starts empty otherwise.
    pub fn table(
        self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Self {
        self.on(relation, |builder, index| {
            let Self { settings, tables, dictionary, meter, .. } = builder;
            let (id, table) = (RelationId::new(index), tables[index].get_or_insert_default());
            let name = settings.query.relation(id).name();
            let mut rows = rows.into_iter();
            while let Some(row) = rows.next() {
                let (position, expected) = (table.len(), table.width());
                if position == 1 {
                    // The first row has set the width. An endless iterator must meet the limit first.
                    table.reserve(
                        rows.size_hint()
                            .0
                            .min(1 << 24)
                            .min(meter.limit() / size_of::<Word>() / expected.max(1))
                            + 1,
                    );
                }
                table
                    .try_push(
                        row.into_iter().map(|value| dictionary.encode_owned(value.into(), meter)),
                    )
                    .map_err(|found| {
                        Error::from(ErrorKind::Arity { relation: name.to_owned(), expected, found })
                            .at(position)
                            .in_table(id)
                    })?;
                meter.add(table.width() * size_of::<Word>());
                if meter.exceeded() {
                    return Err(table_too_large(name, meter));
                }
            }
            Ok(())
        })
    }

    /// Names a relation's columns and, optionally, declares their types. Without this, the columns
    /// are those of the query's schema, or else the ones that its atoms list.
    pub fn columns(
        self,
        relation: &str,
        columns: impl IntoIterator<Item = impl Into<Column>>,
    ) -> Self {
        self.on(relation, |builder, index| {
            builder.settings.columns[index] = Some(columns.into_iter().map(Into::into).collect());
            Ok(())
        })
    }

    /// Declares a key, which is checked at load. On a static relation it informs the planner. On a
    /// dynamic one, the first key lets a delete give the key alone, and makes an insert replace the
    /// row with the same key. Unnamed columns go by their position: `"1"`, `"2"`, ...
    pub fn key(self, relation: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.on(relation, |builder, index| {
            builder.settings.keys[index].push(columns.into_iter().map(Into::into).collect());
            Ok(())
        })
    }

    /// Puts these result columns on top of the variable order, so that [`View::rows_where`] finds
    /// their rows without a search. It may cost constant update time; the plan tells.
    pub fn index(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.settings.indexed = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Runs on this free-top order of the query, in place of the planner's.
    pub fn order(mut self, order: VariableOrder) -> Self {
        self.settings.order = Some(order);
        self
    }

    /// Chooses the strategy.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.settings.strategy = strategy;
        self
    }

    /// Keeps the count up to date, so that [`View::count`] takes constant time.
    pub fn maintain_count(mut self) -> Self {
        self.settings.counted = true;
        self
    }

    /// Makes it an error if updates to some relation would not take constant time.
    pub fn require_constant_updates(mut self) -> Self {
        self.settings.constant = true;
        self
    }

    /// Refuses a load or an update that would take the view's rows past this many bytes. The default,
    /// and the highest, is 32 GiB.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.settings.memory_limit = bytes.min(Meter::MAX_LIMIT);
        self.meter.set_limit(self.settings.memory_limit);
        self
    }

    /// The most states that [`Strategy::Expo`] may build. The default is 2^24.
    pub fn max_states(mut self, states: u64) -> Self {
        self.settings.max_states = states;
        self
    }

    /// The plan that [`build`](Self::build) would use, without computing any view. Static tables may
    /// be left out; the plan then knows only their declared keys.
    pub fn plan(self) -> Result<Plan, Error> {
        Loader::new(self)?.plan()
    }

    /// Plans and preprocesses.
    pub fn build(self) -> Result<View, Error> {
        Loader::new(self)?.load()
    }
}
