//! Decides which workers get a row.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use cq_engine::{Action, Batch, Column, Error, RelationId, Type, Value, ViewBuilder};
use cq_syntax::internal::find_name;

use crate::Sharding;
use crate::sharding::position;

/// A shard has a relation for each atom, so that the atoms of a self-join can go different ways.
#[derive(Clone, Debug)]
pub(crate) struct Router {
    pub(crate) peers: usize,
    /// Per relation of the user's.
    pub(crate) routes: Vec<Vec<Route>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(crate) atom: RelationId,
    way: Way,
    key: Vec<usize>,
    width: usize,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    All,
    First,
    /// By a column of type `ty`, whose variable has the type `joined`.
    By {
        column: usize,
        ty: Option<Type>,
        joined: Option<Type>,
    },
}

/// The same in every process, and the same for all values that the engine takes to be equal.
#[inline]
pub(crate) fn hash(value: &Value) -> u64 {
    let number = value.as_i64().or_else(|| Value::canonical_integer(value.as_str()?.as_bytes()));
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
    pub(crate) fn by_key(&self, key: &[usize], columns: &[Column]) -> Option<Self> {
        let Way::By { column: own, .. } = self.way else { return None };
        let way = key.first().map_or(Way::First, |&column| {
            let ty = columns[column].ty();
            Way::By { column, ty, joined: ty }
        });
        (!key.contains(&own)).then(|| Self { way, ..self.clone() })
    }

    /// The workers for a whole row, or for a key.
    #[inline]
    pub(crate) fn workers(&self, row: &[Value], peers: usize) -> Range<usize> {
        let Way::By { column, ty, joined } = self.way else {
            return 0..if matches!(self.way, Way::All) { peers } else { 1 };
        };
        let position = if row.len() == self.width {
            Some(column)
        } else {
            self.key.iter().position(|&part| part == column)
        };
        // A row of the wrong width goes everywhere, and is refused there.
        let Some(value) = position.and_then(|position| row.get(position)) else { return 0..peers };
        let stored = ty.and_then(|ty| value.cast(ty).ok());
        let stored = stored.as_ref().unwrap_or(value);
        let converted = joined.filter(|_| joined != ty).map(|joined| stored.equivalent(joined));
        let worker = owner(hash(converted.as_ref().unwrap_or(stored)), peers);
        worker..worker + 1
    }
}

impl Router {
    pub(crate) fn new(
        builder: &ViewBuilder,
        sharding: &Sharding,
        peers: usize,
    ) -> Result<Self, Error> {
        let query = builder.query();
        let mut routes = vec![Vec::new(); query.relations().len()];
        let joined = sharding
            .variable
            .map(|variable| builder.variable_type(variable))
            .transpose()?
            .flatten();
        for (id, atom) in query.atoms() {
            let (columns, keys) = builder.layout(atom.relation())?;
            let key = keys.into_iter().next().unwrap_or_default();
            let way = sharding.variable.map_or(Way::First, |variable| {
                let column = position(atom, variable).and_then(|at| {
                    atom.columns().map_or(Some(at), |names| {
                        find_name(columns.iter().map(|column| column.name()), &names[at])
                    })
                });
                column.map_or(Way::All, |column| Way::By {
                    column,
                    ty: columns[column].ty(),
                    joined,
                })
            });
            routes[atom.relation().index()].push(Route {
                atom: RelationId::new(id.index()),
                way,
                key,
                width: columns.len(),
            });
        }
        Ok(Self { peers, routes })
    }

    /// Appends each update to the batches of the workers that need it.
    pub(crate) fn split(&self, batch: &Batch, parts: &mut [Batch]) {
        for (relation, action, row) in (0..batch.len()).map(|index| batch.get(index)) {
            let Some(routes) = self.routes.get(relation.index()) else {
                parts[0].push(RelationId::new(usize::MAX), action, row); // Refused there.
                continue;
            };
            for route in routes {
                let workers = route.workers(row, self.peers);
                // The row that an insert replaces may be anywhere, unless the key decides the worker.
                if let Way::By { column, .. } = route.way
                    && action == Action::Insert
                    && !route.key.is_empty()
                    && !route.key.contains(&column)
                    && row.len() == route.width
                {
                    for (_, part) in
                        parts.iter_mut().enumerate().filter(|(worker, _)| !workers.contains(worker))
                    {
                        part.delete(route.atom, route.key.iter().map(|&column| &row[column]));
                    }
                }
                for part in &mut parts[workers] {
                    part.push(route.atom, action, row);
                }
            }
        }
    }
}
