//! The operator: route, exchange and apply, and if need be the same again to combine.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cq_engine::{Action, Batch, Database, Error, Misses, Op, RelationId};
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::{Capability, Operator};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::router::{Router, hash, owner};
use crate::shard::{Combiner, Emit, Shard, only_view};
use crate::wire::Packet;
use crate::wire::{Output, Updates};

/// Maintains a view under a stream of updates. Every worker calls this with its own shard, and any
/// worker may send any update. All updates of one time are one step.
pub fn maintain<'scope, T: Timestamp + TotalOrder>(
    updates: Stream<'scope, T, Vec<Updates>>,
    shard: Shard,
) -> Stream<'scope, T, Vec<Output>> {
    let Shard { view, router, index, emit, gauge, combiner, reports_misses } = shard;
    let reporter = reports_misses.then(|| router.clone());
    let peers = router.peers;
    let routed = route(updates, index, peers, move |Updates(batch), parts, failures| match router
        .check(&batch)
    {
        Ok(()) => router.split(&batch, parts),
        Err(cause) => failures.push(Output::Failure { message: cause.to_string(), limit: false }),
    });
    let Some(Combiner { view: combiner, spread }) = combiner else {
        // Even without rows a stage may give some, so only the worker that has the tables runs it.
        let is_idle = index > 0 && only_view(&view).query().has_stages();
        return stage(routed, (!is_idle).then_some(view), emit, gauge, reporter);
    };

    let partial = stage(
        routed,
        Some(view),
        if emit == Emit::Changes { emit } else { Emit::Result },
        gauge.clone(),
        reporter,
    );
    let routed = route(partial, index, peers, move |output, parts, failures| match output {
        Output::Change(op, row) => {
            let worker = owner(
                row[..spread]
                    .iter()
                    .fold(0, |mixed: u64, value| mixed.rotate_left(23) ^ hash(value)),
                peers,
            );
            parts[worker].push(
                RelationId::new(0),
                if op == Op::Insert { Action::Insert } else { Action::Delete },
                row,
            );
        }
        failure => failures.push(failure),
    });
    stage(routed, (spread > 0 || index == 0).then_some(combiner), emit, gauge, None)
}

/// Lets `split` deal each item out into a batch per worker.
fn route<'scope, T: Timestamp, D: 'static>(
    items: Stream<'scope, T, Vec<D>>,
    from: usize,
    peers: usize,
    mut split: impl FnMut(D, &mut [Batch], &mut Vec<Output>) + 'static,
) -> Stream<'scope, T, Vec<Packet>> {
    items.unary(Pipeline, "cq route", move |_, _| {
        move |input, output| {
            input.for_each(|capability, items: &mut Vec<D>| {
                let mut parts = vec![Batch::new(); peers];
                let mut failures = Vec::new();
                items.drain(..).for_each(|item| split(item, &mut parts, &mut failures));
                let packets = parts.into_iter().enumerate().map(|(to, batch)| Packet {
                    from,
                    to,
                    updates: Updates(batch),
                    failures: std::mem::take(&mut failures),
                });
                output.session(&capability).give_iterator(
                    packets.filter(|packet| {
                        !packet.updates.0.is_empty() || !packet.failures.is_empty()
                    }),
                );
            });
        }
    })
}

/// Applies each time's packets once that time is complete. Without a view, it passes on failures.
fn stage<'scope, T: Timestamp + TotalOrder>(
    packets: Stream<'scope, T, Vec<Packet>>,
    mut view: Option<Database>,
    emit: Emit,
    gauge: Arc<AtomicUsize>,
    reporter: Option<Router>,
) -> Stream<'scope, T, Vec<Output>> {
    packets.unary_frontier(
        Exchange::new(|packet: &Packet| packet.to as u64),
        "cq maintain",
        move |capability, _| {
            // One capability trails the input, and covers all that is still to be put out.
            let mut held: Option<Capability<T>> = Some(capability);
            let mut waiting: BTreeMap<T, Vec<Packet>> = [(T::minimum(), Vec::new())].into();
            let mut misses = Vec::new();
            move |(input, frontier), output| {
                input.for_each(|capability, packets: &mut Vec<Packet>| {
                    if let Some(capability) = capability.retain_least(output.output_index()) {
                        waiting.entry(capability.time().clone()).or_default().append(packets);
                    }
                });
                let Some(capability) = &mut held else { return };
                let mut run = |capability: &Capability<T>, passed: Vec<Output>, work: Work<'_>| {
                    let mut session = output.session(capability);
                    session.give_iterator(passed.into_iter());
                    if let Some(Err(error)) =
                        view.as_mut().map(|view| work(view, &mut |item| session.give(item)))
                    {
                        session.give(Output::Failure {
                            message: error.kind().to_string(),
                            limit: error.is_limit(),
                        });
                        view = None;
                    }
                };
                while let Some(entry) =
                    waiting.first_entry().filter(|entry| !frontier.less_equal(entry.key()))
                {
                    let (time, mut packets) = entry.remove_entry();
                    capability.downgrade(&time);
                    packets.sort_by_key(|packet| packet.from);
                    let failures = packets
                        .iter_mut()
                        .flat_map(|packet| std::mem::take(&mut packet.failures))
                        .collect();
                    run(capability, failures, &mut |view, sink| {
                        step(view, &packets, emit, time == T::minimum(), &mut misses, sink)
                    });
                }
                match frontier.frontier().first() {
                    Some(time) => capability.downgrade(time),
                    None => {
                        let report =
                            reporter.iter().map(|own| Output::Misses(own.reports(&misses)));
                        run(capability, report.collect(), &mut |view, sink| match emit {
                            Emit::Changes => Ok(()),
                            Emit::Result => list(view, sink),
                            Emit::Count => {
                                only_view(view).count().map(|count| sink(Output::Count(count)))
                            }
                        });
                        gauge.fetch_add(
                            view.as_ref().map_or(0, Database::memory_used),
                            Ordering::Relaxed,
                        );
                        held = None;
                    }
                }
            }
        },
    )
}

type Sink<'a> = &'a mut dyn FnMut(Output);
type Work<'a> = &'a mut dyn FnMut(&mut Database, Sink<'_>) -> Result<(), Error>;

fn step(
    view: &mut Database,
    packets: &[Packet],
    emit: Emit,
    first: bool,
    misses: &mut Vec<Misses>,
    sink: Sink<'_>,
) -> Result<(), Error> {
    let batches = || packets.iter().map(|packet| &packet.updates.0);
    if emit != Emit::Changes || first {
        for batch in batches() {
            view.apply(batch)?;
            view.add_misses(misses);
        }
        if emit != Emit::Changes {
            return Ok(());
        }
        view.start_feed()?;
        return list(view, sink);
    }
    let mut all = Batch::new();
    batches()
        .flat_map(|batch| batch.parcel().iter())
        .for_each(|update| all.parcel_mut().push(update));
    let id = only_view(view).id();
    let step = view.apply_with_changes(&all)?.unless_result_fails()?;
    step.database().add_misses(misses);
    step.changes(id)?.for_each(|(op, row)| sink(Output::Change(op, row)));
    Ok(())
}

fn list(view: &Database, sink: Sink<'_>) -> Result<(), Error> {
    let mut rows = only_view(view).rows();
    while let Some(row) = rows.next().filter(|_| rows.error().is_none()) {
        sink(Output::Change(Op::Insert, row));
    }
    rows.error().cloned().map_or(Ok(()), Err)
}
