//! The rows that some routes bring to one worker while it loads.

use cq_block::Chunk;
use cq_engine::{DatabaseBuilder, Error, Outline, RelationId};

use crate::router::{Route, Router};

#[derive(Debug)]
pub(crate) struct Share {
    /// It has a table per atom.
    pub(crate) builder: DatabaseBuilder,
    /// Per table of the user's.
    routes: Vec<Vec<Route>>,
    /// Per atom.
    origins: Vec<Origin>,
}

/// Where an atom's rows come from, so that an error can name its row.
#[derive(Debug)]
struct Origin {
    table: RelationId,
    /// Whether each row offered was kept.
    kept: Vec<bool>,
}

impl Origin {
    fn place(&self, error: Error) -> Error {
        let mut positions = (0..self.kept.len()).filter(|&position| self.kept[position]);
        let position = error.position().and_then(|position| positions.nth(position));
        let error = Error::from(error.kind().clone()).in_table(self.table);
        match position {
            Some(position) => error.at(position),
            None => error,
        }
    }
}

impl Share {
    fn new(
        settings: &DatabaseBuilder,
        outline: &Outline,
        routes: Vec<Vec<Route>>,
    ) -> Result<Self, Error> {
        let view = &outline.views[0];
        let tables: Vec<RelationId> = if view.query.has_stages() {
            (0..outline.tables.len()).map(RelationId::new).collect()
        } else {
            view.query.atoms().map(|(_, atom)| view.tables[atom.relation().index()]).collect()
        };
        let origins = tables.into_iter().map(|table| Origin { table, kept: Vec::new() });
        Ok(Self { builder: settings.per_atom()?, routes, origins: origins.collect() })
    }

    /// The share that the view needs. Rows with one key may go to different workers, so then one for each such key.
    pub(crate) fn all(
        settings: &DatabaseBuilder,
        outline: &Outline,
        router: &Router,
    ) -> Result<Vec<Self>, Error> {
        let mut shares = vec![Self::new(settings, outline, router.routes.clone())?];
        for (index, table) in outline.tables.iter().enumerate() {
            for key in &table.keys {
                let by_key: Option<Vec<Route>> =
                    router.routes[index].iter().map(|route| route.by_key(key)).collect();
                if let Some(route) = by_key.into_iter().flatten().next() {
                    let mut routes = vec![Vec::new(); router.routes.len()];
                    routes[index].push(route);
                    shares.push(Self::new(settings, outline, routes)?);
                }
            }
        }
        Ok(shares)
    }

    /// Keeps the rows that go to worker `index`.
    pub(crate) fn offer(
        &mut self,
        table: RelationId,
        rows: &Chunk,
        index: usize,
        peers: usize,
    ) -> Result<(), Error> {
        for route in &self.routes[table.index()] {
            let mut kept = rows.empty_like();
            for row in rows.rows() {
                let is_own = route.workers(row, peers).contains(&index);
                self.origins[route.atom.index()].kept.push(is_own);
                if is_own {
                    kept.push(row);
                }
            }
            self.builder.add_rows(route.atom, kept)?;
        }
        Ok(())
    }

    /// Finishes the builder, and places an error in the user's table.
    pub(crate) fn finish<T>(
        self,
        finish: fn(DatabaseBuilder) -> Result<T, Error>,
    ) -> Result<T, Error> {
        finish(self.builder).map_err(|error| match error.table() {
            Some(atom) => self.origins[atom.index()].place(error),
            None => error,
        })
    }
}
