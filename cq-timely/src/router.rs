//! Decides which workers get a row.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use cq_block::{Form, Layout, RowWords, Update};
use cq_engine::{
    Action, Batch, ErrorKind, Outline, RelationId, Sharding, Type, Value, position_in,
};
use cq_syntax::find_name;

/// A shard has a table for each atom, so that the atoms of a self-join can go different ways.
#[derive(Clone, Debug)]
pub(crate) struct Router {
    pub(crate) peers: usize,
    /// Per table of the user's.
    pub(crate) routes: Vec<Vec<Route>>,
    /// The same, with its name if it is append-only.
    append_only: Vec<Option<String>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(crate) atom: RelationId,
    way: Way,
    layout: Layout,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    All,
    First,
    /// By a column whose variable has the type `joined`.
    By {
        column: usize,
        joined: Option<Type>,
    },
}

/// The same in every process, and the same for all values that the engine takes to be equal.
#[inline]
pub(crate) fn hash(value: &Value) -> u64 {
    let number = value.as_i64().or_else(|| cq_value::canonical_integer(value.as_str()?.as_bytes()));
    let bits = number.map_or_else(
        || {
            let mut hasher = DefaultHasher::new();
            value.hash(&mut hasher);
            hasher.finish()
        },
        i64::cast_unsigned,
    );
    bits.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Scales a hash down by its high bits, which are the well-mixed ones.
#[inline]
pub(crate) fn owner(hash: u64, peers: usize) -> usize {
    ((u128::from(hash) * peers as u128) >> 64) as usize
}

impl Route {
    /// The route that brings rows with the same key to one worker, unless this one does.
    pub(crate) fn by_key(&self, key: &[usize]) -> Option<Self> {
        let Way::By { column: own, .. } = self.way else { return None };
        let way = key.first().map_or(Way::First, |&column| Way::By { column, joined: None });
        (!key.contains(&own)).then(|| Self { way, ..self.clone() })
    }

    /// The workers for a whole row, or for a key.
    #[inline]
    pub(crate) fn workers(&self, row: RowWords<'_>, peers: usize) -> Range<usize> {
        let (column, joined) = match self.way {
            Way::All => return 0..peers,
            Way::First => return 0..1,
            Way::By { column, joined } => (column, joined),
        };
        // A row of the wrong width goes everywhere, and is refused there.
        let Some(mut value) = row.value(column, &self.layout) else { return 0..peers };
        let ty = self.layout.codec(column).ty();
        if let (Form::Given, Some(ty)) = (row.form, ty) {
            value = value.cast(ty).unwrap_or(value);
        }
        if let Some(joined) = joined.filter(|_| joined != ty) {
            value = value.equivalent(joined);
        }
        let worker = owner(hash(&value.key()), peers);
        worker..worker + 1
    }

    /// How many workers get a whole row.
    pub(crate) fn row_copies(&self, peers: usize) -> usize {
        if matches!(self.way, Way::All) { peers } else { 1 }
    }

    /// How many workers get a delete that gives only the key.
    pub(crate) fn key_copies(&self, peers: usize) -> usize {
        match self.way {
            Way::By { column, .. } if !self.layout.key().contains(&column) => peers,
            _ => self.row_copies(peers),
        }
    }

    /// Whether the row that this update replaces may be on another worker than its own.
    fn may_move(&self, update: Update<'_>) -> bool {
        let (Way::By { column, .. }, key) = (self.way, self.layout.key()) else { return false };
        let is_whole =
            update.row.form == Form::Stored || update.row.words.len() == self.layout.columns();
        update.action == Action::Insert && is_whole && !key.is_empty() && !key.contains(&column)
    }
}

impl Router {
    /// For the outline's one view.
    pub(crate) fn new(outline: &Outline, peers: usize) -> Self {
        let view = &outline.views[0];
        let variable = Sharding::new(&view.query).variable;
        let mut routes = vec![Vec::new(); outline.tables.len()];
        if view.query.has_stages() {
            for &table in &view.tables {
                let layout = outline.tables[table.index()].layout.clone();
                routes[table.index()].push(Route { atom: table, way: Way::First, layout });
            }
        } else {
            for (id, atom) in view.query.atoms() {
                let index = view.tables[atom.relation().index()].index();
                let table = &outline.tables[index];
                let way = variable.map_or(Way::First, |variable| {
                    let column = position_in(atom, variable).and_then(|at| match atom.columns() {
                        Some(names) => {
                            find_name(table.columns.iter().map(|column| column.name()), &names[at])
                        }
                        None => Some(at),
                    });
                    column.map_or(Way::All, |column| Way::By {
                        column,
                        joined: view.variable_type(variable),
                    })
                });
                routes[index].push(Route {
                    atom: RelationId::new(id.index()),
                    way,
                    layout: table.layout.clone(),
                });
            }
        }
        let append_only =
            outline.tables.iter().map(|own| own.append_only.then(|| own.name.clone()));
        Self { peers, routes, append_only: append_only.collect() }
    }

    /// Refuses a delete from an append-only table. A worker could not tell it from a row that moves.
    pub(crate) fn check(&self, batch: &Batch) -> Result<(), ErrorKind> {
        let mut deletes = batch.parcel().iter().filter(|update| update.action != Action::Insert);
        match deletes.find_map(|update| self.append_only.get(update.table)?.clone()) {
            Some(relation) => Err(ErrorKind::AppendOnly { relation }),
            None => Ok(()),
        }
    }

    /// Appends each update to the batches of the workers that need it.
    pub(crate) fn split(&self, batch: &Batch, parts: &mut [Batch]) {
        for update in batch.parcel().iter() {
            let Some(routes) = self.routes.get(update.table) else {
                parts[0].parcel_mut().push(Update { table: usize::MAX, ..update }); // Refused there.
                continue;
            };
            for route in routes {
                let workers = route.workers(update.row, self.peers);
                if route.may_move(update) {
                    let key = || {
                        route
                            .layout
                            .key()
                            .iter()
                            .map(|&column| update.row.value(column, &route.layout))
                    };
                    for other in (0..self.peers).filter(|worker| !workers.contains(worker)) {
                        parts[other].parcel_mut().push_moved(route.atom.index(), key());
                    }
                }
                for part in &mut parts[workers] {
                    part.parcel_mut().push(Update { table: route.atom.index(), ..update });
                }
            }
        }
    }
}
