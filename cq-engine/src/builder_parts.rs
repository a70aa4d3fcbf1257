//! What the crates that read files and run workers need of a builder, beyond what users do.
#![expect(missing_docs, reason = "only the other cq crates see these")]

use cq_block::Chunk;
use cq_storage::{Repeats, Stop};
use cq_syntax::{Mark, RelationId};
use cq_vo::VariableOrder;

use crate::builder::DatabaseBuilder;
use crate::database::Database;
use crate::define::catalog::Catalog;
use crate::define::definition::{Definition, PARTIAL_ROWS};
use crate::define::fallout::OnFailure;
use crate::define::outline::{Outline, TableInfo, TableUse, ViewInfo};
use crate::define::result_keys::smallest_key;
use crate::define::settings::{Part, Settings, TableSettings, ViewSettings};
use crate::error::Error;
use crate::planning::plan::{Plan, Strategy};
use crate::planning::remedy::{Remedy, remedies};
use crate::view::ViewBuilder;

#[derive(Clone, Debug)]
pub struct Advice {
    pub plan: Plan,
    /// Per update of the plan, the changes that together would make it constant time. None if it is
    /// so already, or if no sensible change is known.
    pub remedies: Vec<Vec<Remedy>>,
}

impl DatabaseBuilder {
    fn catalog(&self) -> Result<Catalog, Error> {
        self.error.clone().map_or_else(|| Catalog::new(&self.settings), Err)
    }

    /// The settings, with all that the views imply about each table spelled out.
    fn settled(&self) -> Result<Settings, Error> {
        let Catalog { schemas, layouts, .. } = self.catalog()?;
        let mut settings = self.settings.clone();
        for ((table, schema), layout) in settings.tables.iter_mut().zip(schemas).zip(layouts) {
            table.also_stored =
                (0..layout.columns()).filter(|&column| layout.position(column).is_some()).collect();
            table.columns = Some(schema.columns);
        }
        Ok(settings)
    }

    /// Its tables, before their columns are known.
    pub fn uses(&self) -> Result<Vec<TableUse>, Error> {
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

    /// Its tables and views. Once rows have been encoded by these layouts, no column or key may change.
    pub fn outline(&self) -> Result<Outline, Error> {
        let Catalog { schemas, layouts, definitions, .. } = self.catalog()?;
        let integer_divisions = definitions.iter().map(Definition::integer_divisions).sum();
        let own = schemas.iter().cloned().zip(layouts).zip(&self.settings.tables);
        let tables = own.map(|((schema, layout), settings)| TableInfo {
            is_positional: settings.arity.is_some(),
            is_declared: settings.columns.is_some(),
            name: schema.name,
            mark: schema.mark,
            columns: schema.columns,
            keys: schema.keys,
            append_only: schema.append_only,
            is_set: schema.repeats == cq_storage::Repeats::Ignored,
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
        Ok(Outline { tables: tables.collect(), views: views.collect(), integer_divisions })
    }

    /// Adds rows to a table.
    pub fn add_rows(&mut self, table: RelationId, rows: Chunk) -> Result<(), Error> {
        self.add_chunk(table, rows)
    }

    /// The key of the layouts' hashes, which processes that exchange encoded rows must share.
    pub fn seed_mut(&mut self) -> &mut u64 {
        &mut self.settings.seed
    }

    /// A database without rows or limits, which refuses the same updates.
    pub fn checker(&self) -> Result<Database, Error> {
        let Settings { tables, mut views, seed, .. } = self.settled()?;
        views.iter_mut().for_each(|view| view.order = None);
        let mut builder = Self::new(Settings { tables, views, seed, ..Settings::default() });
        builder.rows.fill(Some(Vec::new()));
        builder.strategy(Strategy::ViewTree).build()
    }

    /// For a source that cannot be refused. A step on whose rows an expression fails is then applied, and each view that
    /// the failure reaches has an error in place of its rows, until the cause has gone.
    pub fn keep_failures(&mut self) {
        self.settings.on_failure = OnFailure::Keep;
    }

    /// Lets loading, and each later step, be stopped. They then fail as they do at the memory limit.
    pub fn set_stop(&mut self, stop: Stop) {
        self.stop = stop;
    }

    /// Drops the other views. All tables stay, and those that the view does not read keep no rows.
    pub fn keep_view(&mut self, view: usize) {
        self.settings.views = self.settings.views.get(view).cloned().into_iter().collect();
    }

    /// Has a view run on this order.
    pub fn set_order(&mut self, view: usize, order: VariableOrder) {
        if let Some(view) = self.settings.views.get_mut(view) {
            view.order = Some(order);
        }
    }

    /// The settings of one view, with a share of the memory limit. All tables keep their numbers and their layouts.
    pub fn one_view(&self, view: usize, shares: usize) -> Result<ViewBuilder, Error> {
        let mut settings = self.settled()?;
        settings.memory_limit /= shares;
        settings.views = vec![settings.views.swap_remove(view)];
        Ok(ViewBuilder(Self::new(settings)))
    }

    /// For its one view, the settings with a table of its own for each atom, at that atom's position.
    /// A view with stages keeps its tables.
    pub fn per_atom(&self) -> Result<Self, Error> {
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

    /// Makes its one view list partial rows: the head's distinct variables, then the annotation.
    /// Returns the settings of the view that combines such rows, given as its table 0.
    pub fn split_off_combiner(&mut self) -> Result<Self, Error> {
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

    /// A copy, with all its rows.
    pub fn copy(&self) -> Self {
        let Self { settings, rows, bytes, error, stop } = self;
        Self {
            settings: settings.clone(),
            rows: rows.clone(),
            bytes: *bytes,
            error: error.clone(),
            stop: stop.clone(),
        }
    }

    /// For each view, its plan and what would make its updates cheaper.
    pub fn advice(self) -> Result<Vec<Advice>, Error> {
        let mut loader = self.into_loader()?;
        let plans = loader.plans()?;
        let advise = |(view, plan): (usize, Plan)| Advice {
            remedies: loader.with_chooser(view, |chooser| remedies(chooser, &plan)),
            plan,
        };
        Ok(plans.into_iter().enumerate().map(advise).collect())
    }

    /// Checks the rows' types and keys, and builds nothing.
    pub fn check(self) -> Result<(), Error> {
        self.into_loader().map(drop)
    }
}
