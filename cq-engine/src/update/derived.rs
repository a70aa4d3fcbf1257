//! Turns the changes of some stages into those of a derived table.
//!
//! Each of these is a real change, so the table needs to keep no rows. For a union, each shard of each part lists its
//! changes straight into the table. Otherwise it lists them into an inbox, from which the shards of an operator pick theirs.

use cq_block::Codec;
use cq_plan::{Error, Origin};
use cq_storage::{Dictionary, Meter, WeightedRows, Word};
use cq_syntax::Expr;
use cq_value::Program;

use crate::update::life_cycle::LifeCycle;
use crate::update::limits::table_too_large;
use crate::update::operator::{Inlet, Operator};
use crate::update::outlet::Taken;
use crate::update::pad::{Pad, RowsPerKey};
use crate::update::resources::Resources;
use crate::update::shard::Shard;
use crate::update::share::Share;
use crate::update::stage::{Stage, listed_mut};
use crate::update::table::Table;
use crate::update::table_shard::TableShard;
use crate::update::window::Windows;

#[derive(Debug)]
pub(crate) struct Derived {
    pub(crate) origin: Origin,
    /// None for a union.
    operators: Vec<OperatorShard>,
    /// Per part, one for each of its listed shards.
    inboxes: Vec<Vec<WeightedRows>>,
    /// As [`Inlet::columns`].
    stored_columns: Vec<Option<usize>>,
}

#[derive(Debug)]
struct OperatorShard {
    share: Share,
    operator: Box<dyn Operator>,
}

impl Derived {
    /// For parts that have been loaded. It gives the table a shard for each who will list changes into it.
    pub(crate) fn new(
        origin: Origin,
        parts: &[&Stage],
        table: &mut Table,
        dictionary: &mut Dictionary,
    ) -> Result<Self, Error> {
        let Table { schema, layout, .. } = table;
        let codecs =
            Vec::from_iter(schema.value_columns().iter().map(|column| Codec::new(column.ty())));
        let listed = || parts.iter().map(|stage| stage.listed().len());
        let operators = match &origin.derivation.operator {
            cq_syntax::Operator::Unit
            | cq_syntax::Operator::Series { .. }
            | cq_syntax::Operator::Union => Vec::new(),
            cq_syntax::Operator::Window(window) => {
                let windows = Windows::new(window.clone(), origin.part_types.clone(), codecs);
                vec![OperatorShard { share: Share::whole(), operator: Box::new(windows) }]
            }
            cq_syntax::Operator::Pad { defaults } => {
                let key = codecs.len() - defaults.len();
                let words = constants(defaults, &codecs[key..], dictionary)
                    .map_err(|cause| schema.invalid(cause))?;
                let rows_per_key = if schema.keys.is_empty() {
                    RowsPerKey::Any { keeps_marks: schema.mark_column.is_some() }
                } else {
                    RowsPerKey::AtMostOne
                };
                let shards = listed().max().unwrap_or(1);
                let shard = |shard: usize| OperatorShard {
                    share: Share::new((0..key).collect(), shard, shards),
                    operator: Box::new(Pad::new(key, words.clone(), rows_per_key)),
                };
                (0..shards).map(shard).collect()
            }
        };
        let column_at = |position: usize| {
            (0..layout.columns()).find(|&column| layout.position(column) == Some(position))
        };
        let stored_columns = (0..layout.width()).map(column_at).collect();
        let lists = if operators.is_empty() { listed().sum() } else { operators.len() };
        while table.shards.len() < lists {
            table.shards.push(TableShard::new(
                Share::whole(),
                table.shards[0].screen.clone(),
                table.layout.width(),
            ));
        }
        let inboxes = listed().map(|shards| vec![WeightedRows::default(); shards]).collect();
        Ok(Self { origin, operators, inboxes, stored_columns })
    }

    /// Lists the rows or the changes of one part, which come of about this many rows of its tables.
    pub(crate) fn take(
        &mut self,
        taken: Taken,
        part: usize,
        rows: usize,
        stage: &mut Stage,
        table: &mut Table,
        resources: &mut Resources,
    ) -> Result<(), Error> {
        let first_list = self.inboxes[..part].iter().map(Vec::len).sum();
        let is_union = self.operators.is_empty();
        let lists = if is_union { &mut table.shards[first_list..] } else { &mut [] };
        let inboxes = if is_union { &mut [] } else { &mut self.inboxes[part][..] };
        let mut targets = lists.iter_mut().map(|list| &mut list.changes).chain(inboxes);
        let append = |target: &mut WeightedRows, given: &WeightedRows, meter: &Meter| {
            if is_union {
                let mut inlet = Inlet { columns: &self.stored_columns, changes: target };
                given.iter().for_each(|(row, weight)| inlet.push(row, weight));
            } else {
                if target.rows.width() != given.rows.width() {
                    *target = WeightedRows::new(given.rows.width());
                }
                given.iter().for_each(|(row, weight)| target.push(row, weight));
            }
            check_room(target.bytes(), &table.schema.name, meter)
        };
        if let Some(ranked) = stage.ranked_rows(taken, resources) {
            return append(targets.next().expect("a stage has a shard"), &ranked, &resources.meter);
        }
        let output = &stage.definition.output;
        let listed = listed_mut(&mut stage.shards, &mut stage.combiner).iter_mut().zip(targets);
        let listed = listed.filter(|(shard, _)| taken == Taken::Rows || shard.is_touched);
        let outcome = resources.spread(rows, listed, |(shard, target), worker| {
            let Shard { outlet, runtime, failures, .. } = shard;
            outlet.run(taken, runtime, output, failures, worker, &mut |given, worker| {
                append(target, given, worker.meter)
            })
        });
        stage.gather_failures(resources);
        outcome
    }

    /// It comes after all parts have been [taken](Self::take).
    pub(crate) fn finish(
        &mut self,
        table: &mut Table,
        resources: &mut Resources,
    ) -> Result<(), Error> {
        let Self { origin, operators, inboxes, stored_columns: columns } = self;
        if operators.is_empty() {
            // A table without parts gets here only when it is loaded. The one row without columns is a series too.
            let length = match origin.derivation.operator {
                cq_syntax::Operator::Unit => 1,
                cq_syntax::Operator::Series { length } => length,
                _ => 0,
            };
            let mut inlet = Inlet { columns, changes: &mut table.shards[0].changes };
            (0..length).for_each(|number| inlet.push(&[number.into()], 1));
            return Ok(());
        }
        let rows = inboxes.iter().flatten().map(WeightedRows::len).sum();
        let shards = operators.iter_mut().zip(&mut table.shards);
        let outcome =
            resources.spread(rows, shards, |(OperatorShard { share, operator }, list), worker| {
                let mut inlet = Inlet { columns, changes: &mut list.changes };
                for (part, inboxes) in inboxes.iter().enumerate() {
                    for inbox in inboxes {
                        for span in inbox.all().parts(share.span()) {
                            operator.take(part, share.pick(span), &mut inlet, worker);
                            let bytes =
                                inlet.changes.bytes().saturating_add(operator.pending_bytes());
                            check_room(bytes, &table.schema.name, worker.meter)?;
                        }
                    }
                }
                operator.finish(&mut inlet, worker);
                Ok(())
            });
        inboxes.iter_mut().flatten().for_each(WeightedRows::clear);
        outcome
    }

    /// Gives back the memory that a load has needed.
    pub(crate) fn shrink(&mut self) {
        self.inboxes.iter_mut().flatten().for_each(|inbox| *inbox = WeightedRows::default());
    }
}

impl LifeCycle for Derived {
    #[inline]
    fn commit(&mut self, resources: &mut Resources) {
        self.operators.iter_mut().for_each(|shard| shard.operator.commit(resources));
    }

    fn roll_back(&mut self, resources: &mut Resources) {
        self.inboxes.iter_mut().flatten().for_each(WeightedRows::clear);
        self.operators.iter_mut().for_each(|shard| shard.operator.roll_back(resources));
    }
}

/// The number of a derived table's changes is not bounded by any view, so they must fit beside all that is counted.
#[inline]
fn check_room(bytes: usize, table: &str, meter: &Meter) -> Result<(), Error> {
    if bytes > meter.limit().saturating_sub(meter.used()) {
        return Err(table_too_large(table, meter));
    }
    Ok(())
}

/// The words of some constants, which are retained for good.
fn constants(
    exprs: &[Expr],
    codecs: &[Codec],
    dictionary: &mut Dictionary,
) -> Result<Vec<Word>, cq_value::Error> {
    let mut words = Vec::new();
    for (expr, codec) in exprs.iter().zip(codecs) {
        let program = Program::compile(expr, &|_| unreachable!("a default is a constant"))?;
        let value = program.as_constant().cloned().unwrap_or_default();
        let value = codec.ty().map_or(value.clone(), |ty| value.equivalent(ty));
        words.push(codec.encode(&value, dictionary));
    }
    dictionary.retain(&words);
    Ok(words)
}
