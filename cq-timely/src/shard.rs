//! One worker's part of a view.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use cq_block::Chunk;
use cq_engine::{
    Database, DatabaseBuilder, Error, ErrorKind, Outline, Plan, RelationId, Sharding, Value,
    ViewBuilder, ViewInfo, ViewRef,
};

use crate::router::Router;
use crate::share::Share;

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
    pub(crate) view: Database,
    pub(crate) router: Router,
    pub(crate) index: usize,
    pub(crate) emit: Emit,
    pub(crate) gauge: Arc<AtomicUsize>,
    pub(crate) combiner: Option<Combiner>,
    pub(crate) reports_misses: bool,
}

/// The second stage.
#[derive(Debug)]
pub(crate) struct Combiner {
    pub(crate) view: Database,
    /// How many leading columns of a partial row pick its worker. With none, worker 0 combines everything.
    pub(crate) spread: usize,
}

pub(crate) fn only_view(database: &Database) -> ViewRef<'_> {
    database.views().next().expect("a shard has one view")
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
    outline: Outline,
    router: Router,
    index: usize,
    /// The rows of this worker's view, and then for each key the rows that it checks that key on.
    shares: Vec<Share>,
}

impl State {
    fn offer(&mut self, table: RelationId, rows: &Chunk) -> Result<(), Error> {
        self.shares
            .iter_mut()
            .try_for_each(|share| share.offer(table, rows, self.index, self.router.peers))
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
            let settings = DatabaseBuilder::from(settings);
            let outline = settings.outline()?;
            let router = Router::new(&outline, peers);
            Ok(State { shares: Share::all(&settings, &outline, &router)?, outline, router, index })
        };
        ShardBuilder { state: state(), emit: Emit::default() }
    }

    /// This worker's plan. Its share of the static data may have keys that the whole lacks.
    pub fn plan(&self) -> &Plan {
        only_view(&self.view).plan()
    }

    /// As [`View::memory_used`](cq_engine::View::memory_used), for this worker.
    pub fn memory_used(&self) -> usize {
        self.view.memory_used()
    }

    /// Has it put out at the end how many deletes found no row.
    pub fn report_misses(&mut self) {
        self.reports_misses = true;
    }

    /// Gets the memory that this worker uses when its input has ended.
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
            let view = &state.outline.views[0];
            let relation = view
                .query
                .find_relation(relation)
                .map_err(|error| ErrorKind::Unsupported(error.to_string()))?;
            let derived = || ErrorKind::Unsupported("a sub-query takes no rows".into());
            let table = *view.tables.get(relation.index()).ok_or_else(derived)?;
            Chunk::gather(rows, |chunk| state.offer(table, &chunk))?;
            Ok(state)
        });
        Self { state, ..self }
    }

    /// Chooses what the operator puts out.
    pub fn emit(self, emit: Emit) -> Self {
        Self { emit, ..self }
    }

    /// Plans and preprocesses this worker's part.
    pub fn build(self) -> Result<Shard, Error> {
        let State { outline, router, index, mut shares } = self.state?;
        let emit = self.emit;
        for share in shares.split_off(1) {
            share.finish(DatabaseBuilder::check)?;
        }
        let mut own = shares.remove(0);
        let combiner = match spread(&outline.views[0], emit) {
            Some(spread) => {
                Some(Combiner { view: own.builder.split_off_combiner()?.build()?, spread })
            }
            None => None,
        };
        Ok(Shard {
            view: own.finish(DatabaseBuilder::build)?,
            gauge: Arc::default(),
            router,
            index,
            emit,
            combiner,
            reports_misses: false,
        })
    }

    /// As [`table`](ShardBuilder::table), for rows that are words already.
    pub fn offer(&mut self, table: RelationId, rows: &Chunk) -> Result<(), Error> {
        self.state.as_mut().map_err(|error| error.clone())?.offer(table, rows)
    }
}

/// The spread of the second stage, if one is needed.
fn spread(view: &ViewInfo, emit: Emit) -> Option<usize> {
    let query = &view.query;
    let changes = emit == Emit::Changes;
    if query.has_stages() {
        return None;
    }
    let select = query.select().cloned().unwrap_or_default();
    let is_one_group = query.head().is_empty() && !select.aggregates.is_empty();
    if is_one_group
        || select.is_limited()
        || !changes && select.is_ordered()
        || changes && !view.injective
    {
        return Some(0);
    }
    // Rows that keep their duplicates need no combining, unless changes must cancel.
    let overlap = !Sharding::new(query).disjoint && (changes || !select.duplicates);
    overlap.then(|| query.variables().filter(|variable| query.head().contains(variable)).count())
}
