//! One worker's part of a view.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use cq_engine::{Error, ErrorKind, Plan, Query, RelationId, Value, View, ViewBuilder};
use cq_syntax::AtomId;

use crate::Sharding;
use crate::router::{Route, Router};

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
    pub(crate) gauge: Arc<AtomicUsize>,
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
    /// The settings for the user's query.
    whole: ViewBuilder,
    router: Router,
    index: usize,
    /// The rows of this worker's view, and then for each key the rows that it checks that key on.
    shares: Vec<Share>,
}

/// The rows that some routes bring to this worker.
#[derive(Debug)]
struct Share {
    /// For the query with a relation per atom.
    builder: ViewBuilder,
    /// Per relation of the user's.
    routes: Vec<Vec<Route>>,
    /// Per atom, whether each row offered was kept, so that an error can name its row.
    kept: Vec<Vec<bool>>,
}

impl Share {
    fn new(whole: &ViewBuilder, routes: Vec<Vec<Route>>) -> Result<Self, Error> {
        Ok(Self {
            builder: whole.per_atom()?,
            routes,
            kept: vec![Vec::new(); whole.query().atoms().len()],
        })
    }

    /// Rows with one key may go to different workers, so each key gets a share of its own.
    fn all(whole: &ViewBuilder, router: &Router) -> Result<Vec<Self>, Error> {
        let mut shares = vec![Self::new(whole, router.routes.clone())?];
        for (id, _) in whole.query().relations() {
            let (columns, keys) = whole.layout(id)?;
            for key in keys {
                let by_key =
                    router.routes[id.index()].iter().map(|route| route.by_key(&key, &columns));
                if let Some(mut by_key) = by_key.collect::<Option<Vec<Route>>>() {
                    let mut routes = vec![Vec::new(); router.routes.len()];
                    by_key.truncate(1);
                    routes[id.index()] = by_key;
                    shares.push(Self::new(whole, routes)?);
                }
            }
        }
        Ok(shares)
    }

    fn offer(mut self, relation: usize, rows: &[&[Value]], index: usize, peers: usize) -> Self {
        for route in &self.routes[relation] {
            let kept = rows.iter().copied().filter(|row| {
                let own = route.workers(row, peers).contains(&index);
                self.kept[route.atom.index()].push(own);
                own
            });
            let name = self.builder.query().relation(route.atom).name().to_owned();
            self.builder = self.builder.table(&name, kept);
        }
        self
    }

    /// Finishes the builder, and places an error in the user's table.
    fn finish<T>(
        self,
        query: &Query,
        finish: fn(ViewBuilder) -> Result<T, Error>,
    ) -> Result<T, Error> {
        finish(self.builder).map_err(|error| {
            let Some(atom) = error.table().map(RelationId::index) else { return error };
            let kept = &self.kept[atom];
            let mut positions = (0..kept.len()).filter(|&position| kept[position]);
            let position = error.position().and_then(|position| positions.nth(position));
            position
                .into_iter()
                .fold(error, Error::at)
                .in_table(query.atom(AtomId::new(atom)).relation())
        })
    }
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
            let router = Router::new(&settings, &Sharding::new(settings.query()), peers)?;
            Ok(State { shares: Share::all(&settings, &router)?, whole: settings, router, index })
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

    /// Gets the memory that this worker uses when its input has ended.
    #[doc(hidden)]
    pub fn memory_gauge(&self) -> Arc<AtomicUsize> {
        self.gauge.clone()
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
                let chunk: Vec<&[Value]> =
                    ends.windows(2).map(|ends| &values[ends[0]..ends[1]]).collect();
                let offer = |share: Share| share.offer(id, &chunk, state.index, state.router.peers);
                state.shares = state.shares.into_iter().map(offer).collect();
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
        let (State { whole, router, index, mut shares }, emit) = (self.state?, self.emit);
        let query = whole.query();
        for share in shares.split_off(1) {
            share.finish(query, ViewBuilder::check)?;
        }
        let mut view = shares.remove(0).finish(query, ViewBuilder::build)?;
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
            gauge: Arc::default(),
            view,
            router,
            index,
            emit,
            combiner: combiner.map(|combiner| (combiner, spread)),
        })
    }
}
