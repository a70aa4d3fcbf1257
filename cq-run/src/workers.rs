//! Spreads a database over workers.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroUsize;

use cq_block::Chunk;
use cq_engine::{Database, DatabaseBuilder, ErrorKind, Outline, Plan, RelationId, Value};
use cq_syntax::find_name;
use cq_timely::{Shard, ShardBuilder};
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::error::Error;
use crate::peers::Peers;
use crate::run::Run;
use crate::sink::{Emit, Sink};

/// The views of a database on several threads, while their tables load.
///
/// Each view is sharded by a variable of its own, so each keeps its own share of the tables.
#[derive(Debug)]
pub struct Workers {
    outline: Outline,
    checker: Database,
    peers: Peers,
    /// Per thread, and then per view.
    builders: Vec<Vec<ShardBuilder>>,
    /// Per table. Copies of a table may have their rows in any order, so the rows' hashes are summed.
    checksums: Vec<u64>,
}

impl Workers {
    /// `settings` has the views, columns, keys and limits, but no rows. The workers share the memory limit evenly.
    pub fn new(settings: &DatabaseBuilder, threads: NonZeroUsize) -> Result<Self, Error> {
        Self::among(Peers::alone(), settings, threads)
    }

    /// Adds rows to a table, as [`DatabaseBuilder::table`] does.
    pub fn table(
        mut self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Result<Self, Error> {
        let names = || self.outline.tables.iter().map(|table| &table.name);
        let unknown = || ErrorKind::UnknownRelation {
            name: relation.to_owned(),
            known: names().cloned().collect(),
        };
        let table =
            find_name(names(), relation).ok_or_else(|| cq_engine::Error::from(unknown()))?;
        Chunk::gather(rows, |chunk| self.add_rows(RelationId::new(table), &chunk))?;
        Ok(self)
    }

    /// Builds the views, and runs as [`Run::on`] does. Returns the memory that they use in the end.
    pub fn run(self, run: Run, sink: &mut dyn Sink) -> Result<usize, Error> {
        self.run_announced(run, sink, &mut |_| {})
    }

    /// As [`Workers::new`], for one of several processes, whose settings have one seed.
    pub fn among(
        peers: Peers,
        settings: &DatabaseBuilder,
        threads: NonZeroUsize,
    ) -> Result<Self, Error> {
        let outline = settings.outline()?;
        let threads = threads.get();
        let views = outline.views.len();
        let first = peers.index * threads;
        let all = peers.sockets.len() * threads;
        let shard = |worker, view| {
            Ok(Shard::builder(settings.one_view(view, threads * views)?, worker, all))
        };
        let builders = (first..first + threads)
            .map(|worker| (0..views).map(|view| shard(worker, view)).collect());
        let builders = builders.collect::<Result<_, Error>>()?;
        Ok(Self {
            checker: settings.checker()?,
            checksums: vec![0; outline.tables.len()],
            outline,
            peers,
            builders,
        })
    }

    /// As [`Workers::table`], for rows that are words already.
    pub fn add_rows(&mut self, table: RelationId, rows: &Chunk) -> Result<(), cq_engine::Error> {
        if self.peers.sockets.len() > 1 {
            for row in rows.rows() {
                let mut hasher = DefaultHasher::new();
                for value in row.values() {
                    value.hash(&mut hasher);
                }
                self.checksums[table.index()] =
                    self.checksums[table.index()].wrapping_add(hasher.finish());
            }
        }
        let builders = self.builders.par_iter_mut().flatten();
        all_or_earliest(builders.map(|builder| builder.offer(table, rows)).collect()).map(drop)
    }

    /// As [`Workers::run`], and tells the plans of the first worker here once the views are built.
    pub fn run_announced(
        mut self,
        run: Run,
        sink: &mut dyn Sink,
        announce: &mut dyn FnMut(Vec<&Plan>),
    ) -> Result<usize, Error> {
        let emit = match run.emit() {
            Emit::Result => cq_timely::Emit::Result,
            Emit::Count => cq_timely::Emit::Count,
            Emit::Changes => cq_timely::Emit::Changes,
        };
        let build = |builders: Vec<ShardBuilder>| {
            all_or_earliest(
                builders.into_iter().map(|builder| builder.emit(emit).build()).collect(),
            )
        };
        let shards = all_or_earliest(self.builders.into_par_iter().map(build).collect())?;
        let tables = self.outline.tables.iter().zip(&self.checksums);
        self.peers.agree(
            tables
                .map(|(table, sum)| (format!("the rows of {}", table.name), sum.to_string()))
                .collect(),
        )?;
        announce(shards[0].iter().map(Shard::plan).collect());
        Cluster { peers: self.peers, shards, checker: self.checker }.run(run, sink)
    }
}

/// Each worker sees only its own rows, so the first bad row of a table is the earliest that any has found.
fn all_or_earliest<T>(
    outcomes: Vec<Result<T, cq_engine::Error>>,
) -> Result<Vec<T>, cq_engine::Error> {
    let mut values = Vec::new();
    let mut errors = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(value) => values.push(value),
            Err(error) => errors.push(error),
        }
    }
    let earliest = errors.into_iter().min_by_key(|error| (error.table(), error.position()));
    earliest.map_or(Ok(values), Err)
}
