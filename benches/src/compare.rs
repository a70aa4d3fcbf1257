//! Runs every engine on every workload, and checks that all end in the same result.

use std::collections::BTreeMap;

use cq_draw::Plot;
use smol_str::SmolStr;

use crate::contender::{Contender, Cq, Mode};
use crate::handwritten::Handwritten;
use crate::measure::{BULK, Run, run};
use crate::median;
use crate::report::{Report, figure};
use crate::workload::Workload;

const CQ: &str = "cq";
pub(crate) const HAND: &str = "hand-written";
const MODES: [Mode; 5] =
    [Mode::Batch(1), Mode::Batch(1000), Mode::Feed(1), Mode::Feed(1000), Mode::Feed(BULK)];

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

/// The runs of one workload, by engine and mode.
struct Runs {
    workload: &'static str,
    runs: BTreeMap<(&'static str, Mode), Vec<Run>>,
}

fn is_headline(workload: &str) -> bool {
    matches!(workload, "W1" | "W2")
}

/// How often a mode is run.
fn repeats(workload: &str, mode: Mode, most: usize) -> usize {
    match (is_headline(workload), mode) {
        (true, Mode::Batch(_)) => most,
        (true, Mode::Feed(_)) | (false, Mode::Batch(_)) => most.div_ceil(2),
        (false, Mode::Feed(1000)) => 1,
        (false, Mode::Feed(_)) => 0,
    }
}

impl Runs {
    fn new(workload: &Workload, entries: &[Entry], most: usize) -> Self {
        let mut runs = BTreeMap::<_, Vec<Run>>::new();
        let mut expected = None;
        // Engines take turns, so that a slow spell of the machine hits all alike.
        for round in 0..most {
            for mode in MODES.into_iter().filter(|&mode| round < repeats(workload.name, mode, most))
            {
                for entry in entries {
                    let Some(run) = (entry.run)(workload, mode) else { continue };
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
        }
        Self { workload: workload.name, runs }
    }

    fn has(&self, engine: &str) -> bool {
        self.runs.keys().any(|(name, _)| *name == engine)
    }

    /// The median in one mode.
    fn of(&self, engine: &'static str, mode: Mode, figure: fn(&Run) -> f64) -> f64 {
        median(self.runs.get(&(engine, mode)).into_iter().flatten().map(figure))
    }

    fn rate(&self, engine: &'static str, mode: Mode) -> f64 {
        self.of(engine, mode, |run| run.rate)
    }

    /// The median at 1,000 updates a time: without the feed, if the engine can do without.
    fn typical(&self, engine: &'static str, figure: fn(&Run) -> f64) -> f64 {
        let can_do_without = self.runs.contains_key(&(engine, Mode::Batch(1000)));
        self.of(engine, if can_do_without { Mode::Batch(1000) } else { Mode::Feed(1000) }, figure)
    }

    fn row(&self, engine: &'static str) -> Vec<String> {
        let mut row = vec![self.workload.to_owned(), engine.to_owned()];
        row.extend(MODES.map(|mode| figure(self.rate(engine, mode) / 1e3, 0)));
        row.push(figure(self.typical(engine, |run| run.load), 2));
        row.push(figure(self.of(engine, Mode::Batch(1000), |run| run.listing) / 1e6, 0));
        row.push(figure(self.typical(engine, |run| run.bytes) / 1e6, 0));
        row
    }

    fn against_hand(&self) -> Vec<String> {
        let ratio = |figure: fn(&Run) -> f64| self.typical(CQ, figure) / self.typical(HAND, figure);
        let single = self.rate(CQ, Mode::Batch(1)) / self.rate(HAND, Mode::Batch(1));
        let ratios = [
            single,
            ratio(|run| run.rate),
            1.0 / ratio(|run| run.load),
            ratio(|run| run.listing),
            ratio(|run| run.bytes),
        ];
        [self.workload.to_owned()].into_iter().chain(ratios.map(times)).collect()
    }

    fn against_peer(&self, peer: &'static str) -> Vec<String> {
        let ratio = |size, figure: fn(&Run) -> f64| {
            self.of(CQ, Mode::Feed(size), figure) / self.of(peer, Mode::Feed(size), figure)
        };
        let ratios = [1, 1000, BULK]
            .map(|size| ratio(size, |run| run.rate))
            .into_iter()
            .chain([ratio(1000, |run| run.bytes)]);
        [self.workload.to_owned(), peer.to_owned()].into_iter().chain(ratios.map(times)).collect()
    }

    fn plot(&self, engines: &[&'static str]) -> Plot {
        let points = |engine| {
            [1, 1000, BULK].map(|size| (size as f64, self.rate(engine, Mode::Feed(size)))).to_vec()
        };
        Plot {
            title: self.workload.to_owned(),
            axes: ["updates per step".into(), "updates per second".into()],
            lines: engines
                .iter()
                .filter(|&&engine| engine != HAND)
                .map(|&engine| (engine.to_owned(), points(engine)))
                .collect(),
        }
    }
}

pub(crate) fn times(ratio: f64) -> String {
    if ratio.is_finite() {
        format!("{}x", figure(ratio, if ratio < 20.0 { 2 } else { 0 }))
    } else {
        "-".into()
    }
}

pub(crate) fn compare(report: &mut Report, peers: &[Entry]) {
    let ours = [
        Entry::new::<Cq<i64>>(CQ),
        Entry::new::<Cq<SmolStr>>(CQ),
        Entry::new::<Handwritten<i64>>(HAND),
        Entry::new::<Handwritten<SmolStr>>(HAND),
    ];
    let entries = [&ours, peers].concat();
    let mut engines: Vec<&str> = entries.iter().map(|entry| entry.name).collect();
    engines.dedup();
    let names = Workload::NAMES.into_iter().filter(|name| report.wants_workload(name));
    let all: Vec<Runs> = names
        .map(|name| Runs::new(&Workload::named(name, report.scale), &entries, report.repeats))
        .collect();

    report.table(
        "Against hand-written code",
        "Each figure is `cq`'s divided by the hand-written code's. Neither has a change feed.",
        &[
            "workload",
            "speed of single updates",
            "speed in steps of 1,000",
            "speed of loading",
            "speed of listing",
            "memory (less is better)",
        ],
        all.iter().filter(|runs| runs.has(HAND)).map(Runs::against_hand).collect(),
    );
    let pairs = || {
        all.iter().flat_map(|runs| {
            engines.iter().filter(|engine| runs.has(engine)).map(move |&engine| (runs, engine))
        })
    };
    if !peers.is_empty() {
        report.table(
            "Against the dataflow engines",
            "Each figure is `cq`'s divided by the peer's. Both read and checksum the change feed.",
            &[
                "workload",
                "peer",
                "speed in steps of 1",
                "speed in steps of 1,000",
                "speed in steps of 100,000",
                "memory (less is better)",
            ],
            pairs()
                .filter(|(_, engine)| ![CQ, HAND].contains(engine))
                .map(|(runs, peer)| runs.against_peer(peer))
                .collect(),
        );
    }
    report.table(
        "All workloads",
        "On one thread. k/s is thousands of updates per second.",
        &[
            "workload",
            "engine",
            "no feed, steps of 1, k/s",
            "no feed, steps of 1,000, k/s",
            "feed read, steps of 1, k/s",
            "feed read, steps of 1,000, k/s",
            "feed read, steps of 100,000, k/s",
            "loading, seconds",
            "listing, million rows/s",
            "memory, MB",
        ],
        pairs().map(|(runs, engine)| runs.row(engine)).collect(),
    );
    let plots: Vec<Plot> = all
        .iter()
        .filter(|runs| is_headline(runs.workload))
        .map(|runs| runs.plot(&engines))
        .collect();
    report.plots(
        "batches",
        "Updates per second with the feed read, against the size of a step",
        &plots,
    );
}
