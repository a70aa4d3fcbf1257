//! One worker's part of a view.

use cq_engine::{Error, ErrorKind, Plan, RelationId, Value, View, ViewBuilder};

use crate::Sharding;
use crate::router::Router;

/// What the operator puts out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Emit {
    /// At the least time, the result once that time's updates are in. At each later time, the net change.
    #[default]
    Changes,
    /// The result, once the input has ended. With `ORDER BY`, worker 0 puts it all out, in order.
    Result,
    /// Counts that sum to the size of the result, once the input has ended.
    Count,
}

/// One worker's part of a view, loaded and ready for [`maintain`](crate::maintain).
#[derive(Debug)]
pub struct Shard {
    pub(crate) view: View,
    pub(crate) router: Router,
    pub(crate) index: usize,
    pub(crate) emit: Emit,
    /// The second stage, and how many leading columns of a partial row pick its worker. With none,
    /// worker 0 combines everything.
    pub(crate) combiner: Option<(View, usize)>,
}

/// Collects a worker's share of the tables.
#[derive(Debug)]
#[must_use]
pub struct ShardBuilder {
    state: Result<State, Error>,
    emit: Emit,
}

#[derive(Debug)]
struct State {
    /// The settings for the user's query, and the builder for the one with a relation per atom.
    whole: ViewBuilder,
    own: ViewBuilder,
    router: Router,
    index: usize,
    /// Per atom, whether each row offered was kept, so that an error can name its row.
    kept: Vec<Vec<bool>>,
}

impl Shard {
    /// Starts the part for worker `index` of `peers`. `settings` has columns, keys and limits, which
    /// must be the same on every worker, but no tables.
    pub fn builder(settings: ViewBuilder, index: usize, peers: usize) -> ShardBuilder {
        let state = || {
            if index >= peers {
                return Err(ErrorKind::Unsupported(format!(
                    "there is no worker {index} among {peers}"
                ))
                .into());
            }
            let (own, router) = (
                settings.per_atom()?,
                Router::new(&settings, &Sharding::new(settings.query()), peers)?,
            );
            let kept = vec![Vec::new(); settings.query().atoms().len()];
            Ok(State { whole: settings, own, router, index, kept })
        };
        ShardBuilder { state: state(), emit: Emit::default() }
    }

    /// This worker's plan. Its share of the static data may have keys that the whole lacks.
    pub fn plan(&self) -> &Plan {
        self.view.plan()
    }

    /// As [`View::memory_used`], for this worker.
    pub fn memory_used(&self) -> usize {
        self.view.memory_used()
    }
}

impl ShardBuilder {
    /// Offers rows of a relation, of which this worker keeps its share. Every worker must be offered
    /// all rows, in one call or in many.
    pub fn table(
        self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Self {
        let state = self.state.and_then(|mut state| {
            let id = state
                .whole
                .query()
                .find_relation(relation)
                .map_err(|error| ErrorKind::Unsupported(error.to_string()))?
                .index();
            let mut rows = rows.into_iter().peekable();
            loop {
                let (mut values, mut ends) = (Vec::new(), vec![0]);
                for row in rows.by_ref().take(4096) {
                    values.extend(row.into_iter().map(Into::into));
                    ends.push(values.len());
                }
                for route in &state.router.routes[id] {
                    let kept =
                        ends.windows(2).map(|ends| &values[ends[0]..ends[1]]).filter(|row| {
                            let own = route.workers(row, state.router.peers).contains(&state.index);
                            state.kept[route.atom.index()].push(own);
                            own
                        });
                    let name = state.own.query().relation(route.atom).name().to_owned();
                    state.own = state.own.table(&name, kept);
                }

                if rows.peek().is_none() {
                    return Ok(state);
                }
            }
        });
        Self { state, ..self }
    }

    /// Chooses what the operator puts out.
    pub fn emit(self, emit: Emit) -> Self {
        Self { emit, ..self }
    }

    /// Plans and preprocesses this worker's part.
    pub fn build(self) -> Result<Shard, Error> {
        let (State { whole, own, router, index, kept }, emit) = (self.state?, self.emit);
        let query = whole.query();
        let mut view = own.build().map_err(|error| {
            let Some(atom) = error.table().map(RelationId::index) else { return error };
            let mut positions = (0..kept[atom].len()).filter(|&position| kept[atom][position]);
            let position = error.position().and_then(|position| positions.nth(position));
            position
                .into_iter()
                .fold(error, Error::at)
                .in_table(query.atom(cq_syntax::AtomId::new(atom)).relation())
        })?;
        let select = query.select().cloned().unwrap_or_default();
        // Rows that keep their duplicates need no combining, unless changes must cancel.
        let overlap =
            !Sharding::new(query).disjoint && (emit == Emit::Changes || !select.duplicates);
        let central = query.head().is_empty() && !select.aggregates.is_empty()
            || select.is_ordered()
            || emit == Emit::Changes && !view.is_injective();
        let spread = if central {
            0
        } else {
            query.variables().filter(|variable| query.head().contains(variable)).count()
        };
        let combiner = (overlap || central).then(|| view.split_off_combiner()).transpose()?;
        Ok(Shard {
            view,
            router,
            index,
            emit,
            combiner: combiner.map(|combiner| (combiner, spread)),
        })
    }
}
