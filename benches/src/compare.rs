//! Runs every engine on every workload, and checks that all end in the same result.

use std::collections::BTreeMap;
use std::time::Instant;

use cq_draw::Plot;
use smol_str::SmolStr;

use crate::report::Report;
use crate::{
    Contender, Cq, Digest, HEAP, Handwritten, Mode, Workload, median, on_threads, seconds,
};

/// A mode that is slow is timed for this long. The rest of its stream goes in untimed, in bulk.
const PATIENCE: f64 = 1.5;
const BULK: usize = 100_000;
pub(crate) const HAND: &str = "hand-written";

/// An engine in the comparison.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    name: &'static str,
    run: fn(&Workload, Mode) -> Option<Run>,
}

impl Entry {
    /// The contender `C`, under this name.
    pub fn new<C: Contender>(name: &'static str) -> Self {
        Self { name, run: run::<C> }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(crate) load: f64,
    pub(crate) rate: f64,
    listing: f64,
    pub(crate) bytes: f64,
    pub(crate) digest: Digest,
}

pub(crate) fn run<C: Contender>(workload: &Workload, mode: Mode) -> Option<Run> {
    C::runs(workload, mode).then(|| {
        let (tables, updates) = (workload.tables::<C::Key>(), workload.updates::<C::Key>());
        let before = HEAP.allocated();
        let (mut engine, load) = seconds(|| C::load(workload, &tables));
        let (size, started, mut done) =
            (if let Mode::Batch(size) = mode { size } else { 1000 }, Instant::now(), 0);
        for chunk in updates
            .chunks(size.max(1000))
            .take_while(|_| started.elapsed().as_secs_f64() < PATIENCE)
        {
            chunk.chunks(size).for_each(|batch| engine.apply(batch, mode));
            done += chunk.len();
        }
        let rate = done as f64 / started.elapsed().as_secs_f64();
        updates[done..].chunks(BULK).for_each(|batch| engine.apply(batch, Mode::Batch(BULK)));
        let (digest, listing) = seconds(|| engine.digest());
        Run {
            load,
            rate,
            listing: digest.count as f64 / listing,
            bytes: HEAP.allocated().saturating_sub(before) as f64,
            digest,
        }
    })
}

/// The runs of one workload, by engine and mode.
struct Runs(BTreeMap<(&'static str, Mode), Vec<Run>>);

impl Runs {
    fn new(workload: &Workload, entries: &[Entry], modes: &[Mode], repeats: usize) -> Self {
        let (mut runs, mut expected) = (BTreeMap::<_, Vec<Run>>::new(), None);
        // Engines take turns, so that a slow spell of the machine hits all alike.
        for (&mode, entry) in (0..repeats)
            .flat_map(|_| modes)
            .flat_map(|mode| entries.iter().map(move |entry| (mode, entry)))
        {
            if let Some(run) = on_threads(1, || (entry.run)(workload, mode)) {
                assert_eq!(
                    run.digest,
                    *expected.get_or_insert(run.digest),
                    "{} on {}",
                    entry.name,
                    workload.name
                );
                runs.entry((entry.name, mode)).or_default().push(run);
            }
        }
        Self(runs)
    }

    fn rate(&self, engine: &'static str, mode: Mode) -> f64 {
        median(self.0.get(&(engine, mode)).into_iter().flatten().map(|run| run.rate))
    }

    fn over_modes(&self, engine: &str, figure: fn(&Run) -> f64) -> f64 {
        median(
            self.0
                .iter()
                .filter(|((name, mode), _)| *name == engine && *mode != Mode::Batch(BULK))
                .flat_map(|(_, runs)| runs)
                .map(figure),
        )
    }
}

pub(crate) fn compare(report: &mut Report, peers: &[Entry]) {
    let ours = [
        Entry::new::<Cq<i64>>("cq"),
        Entry::new::<Cq<SmolStr>>("cq"),
        Entry::new::<Handwritten<i64>>(HAND),
        Entry::new::<Handwritten<SmolStr>>(HAND),
    ];
    let entries = [&ours, peers].concat();
    let mut engines: Vec<&str> = entries.iter().map(|entry| entry.name).collect();
    engines.dedup();
    let (one, thousand, bulk) = (Mode::Batch(1), Mode::Batch(1000), Mode::Batch(BULK));
    let (mut rows, mut targets, mut plots) =
        (Vec::new(), BTreeMap::<(usize, String, &str), Vec<String>>::new(), Vec::new());
    for name in Workload::NAMES.into_iter().filter(|name| report.wants_workload(name)) {
        let (workload, headline) =
            (Workload::named(name, report.scale), matches!(name, "W1" | "W2"));
        let mut runs = Runs::new(
            &workload,
            &ours,
            &[one, thousand, bulk, Mode::Feed][..if headline { 4 } else { 2 }],
            if headline { report.repeats } else { report.repeats.div_ceil(2) },
        );
        let digest = runs.0.values().flatten().next().map(|run| run.digest);
        runs.0.extend(
            if headline {
                Runs::new(
                    &workload,
                    peers,
                    &[one, thousand, bulk, Mode::Stamped],
                    report.repeats.div_ceil(2),
                )
            } else {
                Runs::new(&workload, &[&ours[..2], peers].concat(), &[Mode::Feed], 1)
            }
            .0,
        );
        assert!(
            runs.0.values().flatten().all(|run| Some(run.digest) == digest),
            "the peers differ from cq on {name}"
        );

        for &engine in
            engines.iter().filter(|engine| runs.0.keys().any(|(name, _)| name == *engine))
        {
            let lists = engine == "cq" || engine == HAND;
            // A peer's one figure at 1,000 includes its feed.
            let feed = if lists || !headline {
                runs.rate(engine, Mode::Feed)
            } else {
                runs.rate(engine, thousand)
            };
            let rates = [
                runs.rate(engine, one),
                if lists { runs.rate(engine, thousand) } else { f64::NAN },
                feed,
                runs.rate(engine, bulk),
                runs.rate(engine, Mode::Stamped),
            ];
            let rest = [
                (runs.over_modes(engine, |run| run.load), 2),
                (
                    if lists { runs.over_modes(engine, |run| run.listing) / 1e6 } else { f64::NAN },
                    0,
                ),
                (runs.over_modes(engine, |run| run.bytes) / 1e6, 0),
            ];
            rows.push(
                [name.to_owned(), engine.to_owned()]
                    .into_iter()
                    .chain(rates.map(|rate| figure(rate / 1e3, 0)))
                    .chain(rest.map(|(value, digits)| figure(value, digits)))
                    .collect(),
            );
        }
        let against_hand =
            |figure: fn(&Run) -> f64| runs.over_modes("cq", figure) / runs.over_modes(HAND, figure);
        let mut target = |what: String, wanted: &'static str, ratio: f64| {
            let position =
                targets.keys().find(|key| key.1 == what).map_or(targets.len(), |key| key.0);
            targets
                .entry((position, what, wanted))
                .or_default()
                .push(format!("{name}: {}x", figure(ratio, if ratio < 20.0 { 2 } else { 0 })));
        };
        if headline {
            target(
                format!("single updates, against {HAND}"),
                "at least 1.0x",
                runs.rate("cq", one) / runs.rate(HAND, one),
            );
            target(
                format!("batches of 1,000, against {HAND}"),
                "at least 1.4x",
                runs.rate("cq", thousand) / runs.rate(HAND, thousand),
            );
            for &peer in &engines[2..] {
                let best = [one, thousand, bulk, Mode::Stamped]
                    .map(|mode| runs.rate(peer, mode))
                    .into_iter()
                    .fold(0.0, f64::max);
                target(
                    format!("single updates, against {peer}"),
                    if peer == "dbsp" { "none" } else { "at least 50x" },
                    runs.rate("cq", one) / runs.rate(peer, one),
                );
                target(
                    format!("batches of 1,000, against {peer}"),
                    "at least 8x",
                    runs.rate("cq", thousand) / runs.rate(peer, thousand),
                );
                target(
                    format!("batches of 1,000, against the best of {peer}"),
                    "at least 3x",
                    runs.rate("cq", thousand) / best,
                );
                target(
                    format!("batches of 1,000 with the feed, against {peer}"),
                    "at least 4x",
                    runs.rate("cq", Mode::Feed) / runs.rate(peer, thousand),
                );
            }
            let tables = workload.tables::<i64>();
            let two = median(
                (0..report.repeats)
                    .map(|_| on_threads(2, || seconds(|| Cq::load(&workload, &tables)).1)),
            );
            target(
                format!("load on one thread, against {HAND}"),
                "at least 1.0x",
                1.0 / against_hand(|run| run.load),
            );
            target(
                format!("load on two threads, against {HAND}"),
                "at least 1.5x",
                runs.over_modes(HAND, |run| run.load) / two,
            );
            target(
                format!("memory, against {HAND}"),
                "at most 1.25x",
                against_hand(|run| run.bytes),
            );
            let line = |engine: &'static str| {
                (
                    engine.to_owned(),
                    [1, 1000, BULK]
                        .map(|size| (size as f64, runs.rate(engine, Mode::Batch(size))))
                        .to_vec(),
                )
            };
            plots.push(Plot {
                title: name.to_owned(),
                axes: ["updates per batch".into(), "updates per second".into()],
                lines: engines.iter().map(|engine| line(engine)).collect(),
            });
        }
        if matches!(name, "W1" | "W1-wide") {
            target(
                format!("enumeration, against {HAND}"),
                "at least 1.0x",
                against_hand(|run| run.listing),
            );
        }
    }
    let targets = targets
        .into_iter()
        .map(|((_, what, wanted), found)| vec![what, wanted.to_owned(), found.join(", ")])
        .collect();
    report.table("Ratios", "Speed, except for memory.", &["what", "target", "measured"], targets);
    let columns = [
        "workload",
        "engine",
        "single",
        "batch 1,000",
        "batch 1,000, feed read",
        "batch 100,000",
        "a time per update",
        "load, s",
        "M rows listed/s",
        "MB",
    ];
    report.table(
        "All workloads",
        "Thousands of updates per second, on one thread.",
        &columns,
        rows,
    );
    report.plots("batches", "Updates per second against batch size", &plots);
}

/// A dash stands for what was not measured.
pub(crate) fn figure(value: f64, digits: usize) -> String {
    if value.is_finite() {
        format!("{value:.0$}", if value < 10.0 { digits.max(1) } else { digits })
    } else {
        "-".into()
    }
}
