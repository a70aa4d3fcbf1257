//! Derives the builders of shards, and of the database that checks their updates, from that of a whole database.

use cq_plan::{
    Catalog, Error, PARTIAL_ROWS, Part, Settings, Strategy, TableSettings, ViewSettings,
};
use cq_storage::Repeats;
use cq_syntax::Mark;

use crate::builder::DatabaseBuilder;
use crate::database::Database;
use crate::view::ViewBuilder;

impl DatabaseBuilder {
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

    /// The settings of one view, with a share of the memory limit. All tables keep their numbers and their layouts.
    pub fn one_view(&self, view: usize, shares: usize) -> Result<ViewBuilder, Error> {
        let mut settings = self.settled()?;
        settings.memory_limit /= shares;
        settings.workers = Some(1);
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
            workers: Some(1),
            ..Settings::default()
        }))
    }
}
