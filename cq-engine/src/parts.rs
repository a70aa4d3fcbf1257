//! What the crates that read files and run workers need of a database, beyond what users do.
#![expect(missing_docs, reason = "only the other cq crates see these")]

use cq_block::{Chunk, Layout, Parcel};
use cq_storage::{Repeats, Stop};
use cq_syntax::internal::QueryParts;
use cq_syntax::{Column, Mark, Query, RelationId, Type, VarId};
use cq_value::Value;
use cq_vo::VariableOrder;

use crate::batch::Batch;
use crate::builder::DatabaseBuilder;
use crate::catalog::Catalog;
use crate::database::{Database, Step};
use crate::definition::PARTIAL_ROWS;
use crate::error::{Error, ErrorKind};
use crate::misses::Misses;
use crate::plan::{Plan, Strategy};
use crate::remedy::{Remedy, remedies};
use crate::result_keys::smallest_key;
use crate::rows::{Bounds, Changes, Rows};
use crate::settings::{Part, Settings, TableSettings, ViewSettings};
use crate::table::Contents;
use crate::view::ViewBuilder;
use crate::view_ref::{ViewId, ViewRef};

/// What the queries alone say of a table.
#[derive(Clone, Debug)]
pub struct TableUse {
    pub name: String,
    pub mark: Mark,
    pub arity: Option<usize>,
    /// The columns that atoms pick by name.
    pub mentioned: Vec<String>,
    /// Its primary key; no column if it has none.
    pub key: Vec<String>,
}

/// A table, as the views and the options have settled it.
#[derive(Clone, Debug)]
pub struct TableInfo {
    pub name: String,
    pub mark: Mark,
    pub columns: Vec<Column>,
    /// Whether some atom lists all its columns, by position.
    pub is_positional: bool,
    /// Whether its columns were given, and not just made up from the atoms.
    pub is_declared: bool,
    pub keys: Vec<Vec<usize>>,
    pub append_only: bool,
    pub layout: Layout,
}

/// A view, compiled and not yet planned.
#[derive(Clone, Debug)]
pub struct ViewInfo {
    pub query: Query,
    /// The table of each of the query's relations that is not derived.
    pub tables: Vec<RelationId>,
    pub columns: Vec<Column>,
    /// Per variable, the type to which the columns that it joins are converted.
    variable_types: Vec<Option<Type>>,
    /// Whether different tuples of the head always give different rows.
    pub injective: bool,
    /// Columns on which no two of its rows ever agree, if there are any.
    pub key: Option<Vec<usize>>,
}

impl ViewInfo {
    pub fn variable_type(&self, variable: VarId) -> Option<Type> {
        self.variable_types[variable.index()]
    }
}

#[derive(Clone, Debug)]
pub struct Outline {
    pub tables: Vec<TableInfo>,
    pub views: Vec<ViewInfo>,
}

impl Outline {
    /// Whether some view reads this table.
    pub fn reads(&self, table: RelationId) -> bool {
        self.views.iter().any(|view| view.tables.contains(&table))
    }
}

#[derive(Clone, Debug)]
pub struct Advice {
    pub plan: Plan,
    /// Per update of the plan, the changes that together would make it constant time. None if it is
    /// so already, or if no sensible change is known.
    pub remedies: Vec<Vec<Remedy>>,
}

/// The updates of a batch.
pub trait BatchParts {
    fn parcel(&self) -> &Parcel;
    fn parcel_mut(&mut self) -> &mut Parcel;
}

impl BatchParts for Batch {
    #[inline]
    fn parcel(&self) -> &Parcel {
        &self.0
    }

    #[inline]
    fn parcel_mut(&mut self) -> &mut Parcel {
        &mut self.0
    }
}

pub trait BuilderParts: Sized {
    /// Its tables, before their columns are known.
    fn uses(&self) -> Result<Vec<TableUse>, Error>;
    /// Its tables and views. Once rows have been encoded by these layouts, no column or key may change.
    fn outline(&self) -> Result<Outline, Error>;
    /// Adds rows to a table.
    fn add_rows(&mut self, table: RelationId, rows: Chunk) -> Result<(), Error>;
    /// The key of the layouts' hashes, which processes that exchange encoded rows must share.
    fn seed_mut(&mut self) -> &mut u64;
    /// A database without rows or limits, which refuses the same updates.
    fn checker(&self) -> Result<Database, Error>;
    /// Drops the other views. All tables stay, and those that the view does not read keep no rows.
    fn keep_view(&mut self, view: usize);
    /// Has a view run on this order.
    fn set_order(&mut self, view: usize, order: VariableOrder);
    /// The settings of one view, with a share of the memory limit. All tables keep their numbers and their layouts.
    fn one_view(&self, view: usize, shares: usize) -> Result<ViewBuilder, Error>;
    /// For its one view, the settings with a table of its own for each atom, at that atom's position.
    /// A view with stages keeps its tables.
    fn per_atom(&self) -> Result<Self, Error>;
    /// Makes its one view list partial rows: the head's distinct variables, then the annotation.
    /// Returns the settings of the view that combines such rows, given as its table 0.
    fn split_off_combiner(&mut self) -> Result<Self, Error>;
    /// For each view, its plan and what would make its updates cheaper.
    fn advice(self) -> Result<Vec<Advice>, Error>;
    /// Lets loading, and each later step, be stopped. They then fail as they do at the memory limit.
    fn set_stop(&mut self, stop: Stop);
    /// A copy, with all its rows.
    fn copy(&self) -> Self;
    /// Checks the rows' types and keys, and builds nothing.
    fn check(self) -> Result<(), Error>;
}

impl DatabaseBuilder {
    fn catalog(&self) -> Result<Catalog, Error> {
        self.error.clone().map_or_else(|| Catalog::new(&self.settings), Err)
    }

    /// The settings, with all that the views imply about each table spelled out.
    fn settled(&self) -> Result<Settings, Error> {
        let (Catalog { schemas, layouts, .. }, mut settings) =
            (self.catalog()?, self.settings.clone());
        for ((table, schema), layout) in settings.tables.iter_mut().zip(schemas).zip(layouts) {
            table.also_stored =
                (0..layout.columns()).filter(|&column| layout.position(column).is_some()).collect();
            table.columns = Some(schema.columns);
        }
        Ok(settings)
    }
}

impl BuilderParts for DatabaseBuilder {
    fn uses(&self) -> Result<Vec<TableUse>, Error> {
        let uses = self.settings.tables.iter().cloned().map(
            |TableSettings { name, mark, arity, mentioned, keys, .. }| TableUse {
                name,
                mark,
                arity,
                mentioned,
                key: keys.into_iter().next().unwrap_or_default(),
            },
        );
        self.error.clone().map_or_else(|| Ok(uses.collect()), Err)
    }

    fn outline(&self) -> Result<Outline, Error> {
        let Catalog { schemas, layouts, definitions, .. } = self.catalog()?;
        let own = schemas.iter().cloned().zip(layouts).zip(&self.settings.tables);
        let tables = own.map(|((schema, layout), settings)| TableInfo {
            is_positional: settings.arity.is_some(),
            is_declared: settings.columns.is_some(),
            name: schema.name,
            mark: schema.mark,
            columns: schema.columns,
            keys: schema.keys,
            append_only: schema.append_only,
            layout,
        });
        let views =
            self.settings.views.iter().zip(definitions).map(|(view, definition)| ViewInfo {
                query: view.query.clone(),
                tables: view.tables.clone(),
                key: smallest_key(&definition, &schemas),
                columns: definition.output.columns,
                variable_types: definition
                    .shape
                    .variable_types
                    .iter()
                    .map(|ty| ty.declared())
                    .collect(),
                injective: definition.output.injective,
            });
        Ok(Outline { tables: tables.collect(), views: views.collect() })
    }

    fn add_rows(&mut self, table: RelationId, rows: Chunk) -> Result<(), Error> {
        self.add_chunk(table, rows)
    }

    fn seed_mut(&mut self) -> &mut u64 {
        &mut self.settings.seed
    }

    fn checker(&self) -> Result<Database, Error> {
        let Settings { tables, mut views, seed, .. } = self.settled()?;
        views.iter_mut().for_each(|view| view.order = None);
        let mut builder = Self::new(Settings { tables, views, seed, ..Settings::default() });
        builder.rows.fill(Some(Vec::new()));
        builder.strategy(Strategy::ViewTree).build()
    }

    fn set_stop(&mut self, stop: Stop) {
        self.stop = stop;
    }

    fn keep_view(&mut self, view: usize) {
        self.settings.views = self.settings.views.get(view).cloned().into_iter().collect();
    }

    fn set_order(&mut self, view: usize, order: VariableOrder) {
        if let Some(view) = self.settings.views.get_mut(view) {
            view.order = Some(order);
        }
    }

    fn one_view(&self, view: usize, shares: usize) -> Result<ViewBuilder, Error> {
        let mut settings = self.settled()?;
        settings.memory_limit /= shares;
        settings.views = vec![settings.views.swap_remove(view)];
        Ok(ViewBuilder(Self::new(settings)))
    }

    fn per_atom(&self) -> Result<Self, Error> {
        let mut settings = self.settled()?;
        if self.rows.iter().any(Option::is_some) {
            return Err(Error::unsupported(
                "give the tables to the shard's builder, which keeps its share of them",
            ));
        }
        let view = &mut settings.views[0];
        if view.query.has_stages() {
            return Ok(Self::new(settings));
        }
        let query = view.query.with_relation_per_atom();
        let tables = view.query.atoms().zip(query.relations()).map(|((_, atom), (_, own))| {
            let table = &settings.tables[view.tables[atom.relation().index()].index()];
            // A row that replaces one on another worker is a delete there.
            let append_only = table.append_only && table.keys.is_empty();
            TableSettings { name: own.name().to_owned(), append_only, ..table.clone() }
        });
        settings.tables = tables.collect();
        view.tables = query.relations().map(|(id, _)| id).collect();
        view.query = query;
        Ok(Self::new(settings))
    }

    fn split_off_combiner(&mut self) -> Result<Self, Error> {
        let width = self.catalog()?.definitions[0].partial_width();
        let whole = self.settings.clone();
        self.settings.views[0].part = Part::Partial;
        let table = TableSettings {
            arity: Some(width),
            ..TableSettings::new(PARTIAL_ROWS, Mark::Dynamic, Repeats::Counted)
        };
        let view = ViewSettings {
            query: whole.views[0].query.clone(),
            tables: Vec::new(),
            indexed: Vec::new(),
            order: None,
            part: Part::Combiner(Box::new(whole)),
        };
        let memory_limit = self.settings.memory_limit;
        Ok(Self::new(Settings {
            tables: vec![table],
            views: vec![view],
            memory_limit,
            ..Settings::default()
        }))
    }

    fn copy(&self) -> Self {
        let Self { settings, rows, bytes, error, stop } = self;
        Self {
            settings: settings.clone(),
            rows: rows.clone(),
            bytes: *bytes,
            error: error.clone(),
            stop: stop.clone(),
        }
    }

    fn advice(self) -> Result<Vec<Advice>, Error> {
        let mut loader = self.into_loader()?;
        let plans = loader.plans()?;
        let advise = |(view, plan): (usize, Plan)| Advice {
            remedies: loader.with_chooser(view, |chooser| remedies(chooser, &plan)),
            plan,
        };
        Ok(plans.into_iter().enumerate().map(advise).collect())
    }

    fn check(self) -> Result<(), Error> {
        self.into_loader().map(drop)
    }
}

pub trait DatabaseParts {
    /// Finds what `apply` would refuse in a batch, other than for lack of memory, and applies nothing.
    fn validate(&mut self, batch: &Batch) -> Result<(), Error>;
    /// Adds those of the last batch to each table's.
    fn add_misses(&self, misses: &mut Vec<Misses>);
    /// Checks every view tree against its invariants, and names the first that is broken.
    fn check_invariants(&self) -> Result<(), String>;
    /// In the order of their ids.
    fn table_names(&self) -> Vec<&str>;
    /// What a view's stages take, without the tables and the dictionary that all views share.
    fn view_bytes(&self, view: ViewId) -> usize;
    /// A builder of the same tables and views, without rows.
    fn empty_builder(&self) -> DatabaseBuilder;
    /// As `replace_table`, for each table that such a builder has been given rows for.
    fn replace_tables(&mut self, builder: DatabaseBuilder) -> Result<(), Error>;
}

impl DatabaseParts for Database {
    fn validate(&mut self, batch: &Batch) -> Result<(), Error> {
        self.state.validate(&batch.0)
    }

    fn add_misses(&self, misses: &mut Vec<Misses>) {
        let tables = self.state.user_tables();
        misses.resize(tables.len(), Misses::default());
        for (own, table) in misses.iter_mut().zip(tables) {
            own.add(table.requests.misses);
            own.is_partial |=
                matches!(&table.contents, Contents::Stored(store) if store.is_partial);
        }
    }

    fn check_invariants(&self) -> Result<(), String> {
        self.state.check()
    }

    fn table_names(&self) -> Vec<&str> {
        self.state.user_tables().iter().map(|table| table.schema.name.as_str()).collect()
    }

    fn view_bytes(&self, view: ViewId) -> usize {
        self.state.bytes_under(view.index())
    }

    fn empty_builder(&self) -> DatabaseBuilder {
        self.same_settings()
    }

    fn replace_tables(&mut self, builder: DatabaseBuilder) -> Result<(), Error> {
        self.rebuild_with(builder)
    }
}

/// Reading that can be stopped.
pub trait ViewParts<'a> {
    /// The rows in which the columns at these positions have these values. It refuses text that no value of its column is spelled as.
    fn rows_within(self, given: Vec<(usize, Value)>, bounds: Bounds) -> Result<Rows<'a>, Error>;
    /// If it is stopped, the count may be too low.
    fn count_within(self, stop: Stop) -> Result<u128, Error>;
    /// Whether a column is not computed, so that an index could serve it.
    fn can_index(self, column: usize) -> bool;
}

impl<'a> ViewParts<'a> for ViewRef<'a> {
    fn rows_within(self, given: Vec<(usize, Value)>, bounds: Bounds) -> Result<Rows<'a>, Error> {
        for (column, value) in given.iter().filter(|(_, value)| value.as_str().is_some()) {
            let column = &self.columns()[*column];
            let Some(ty) = column.ty().filter(|ty| !ty.is_numeric() || value.to_decimal().is_err())
            else {
                continue;
            };
            if let Some(cause) = value.cast(ty).err() {
                return Err(
                    ErrorKind::Value { place: format!("column {}", column.name()), cause }.into()
                );
            }
        }
        Ok(Rows::new(self.stage, self.dictionary, given, bounds))
    }

    fn count_within(self, stop: Stop) -> Result<u128, Error> {
        self.count_until(stop)
    }

    fn can_index(self, column: usize) -> bool {
        let output = &self.stage.definition.output;
        output.variable(column).is_some() && !output.select.is_limited()
    }
}

/// The database that a view is.
pub fn database_of(view: &crate::view::View) -> &Database {
    &view.0
}

/// The same, to change.
pub fn database_of_mut(view: &mut crate::view::View) -> &mut Database {
    &mut view.0
}

pub trait StepParts: Sized {
    /// Takes the step back if an expression of some result fails on one of its changes. To know, it
    /// goes through them all, unless no expression can fail.
    fn checked(self) -> Result<Self, Error>;
    /// Takes the step back.
    fn revert(self);
    /// If it is stopped, the changes may be any rows at all.
    fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error>;
}

impl StepParts for Step<'_> {
    fn checked(self) -> Result<Self, Error> {
        let mut fallible = self.0.views().filter(|view| view.stage.definition.output.can_fail());
        let failure = fallible.find_map(|view| {
            let mut changes = self.changes(view.id()).ok()?;
            while changes.next_ref().is_some() {}
            changes.error().cloned()
        });
        drop(fallible);
        match failure {
            Some(error) => {
                self.revert();
                Err(error)
            }
            None => Ok(self),
        }
    }

    fn revert(self) {
        self.0.state.roll_back();
    }

    fn changes_until(&self, view: ViewId, stop: Stop) -> Result<Changes<'_>, Error> {
        self.list_changes(view, stop)
    }
}

/// The same error, about this row of this table.
pub fn placed(error: Error, table: RelationId, position: Option<usize>) -> Error {
    let error = Error::from(error.kind().clone()).in_table(table);
    position.into_iter().fold(error, Error::at)
}
