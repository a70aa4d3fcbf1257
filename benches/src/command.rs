//! The `cq` command on files, parsing included.

use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::compare::HAND;
use crate::measure::run;
use crate::report::{Report, figure};
use crate::{Handwritten, Mode, Workload, median};

fn export(workload: &Workload, directory: &Path) {
    let write = |name: &str, text: String| {
        std::fs::write(directory.join(name), text).expect("room for the files");
    };
    for (name, rows) in ["R", "S", "T"].into_iter().zip(workload.tables::<i64>()) {
        let lines: String = rows.iter().map(|[x, y, ..]| format!("{x},{y}\n")).collect();
        write(&format!("{name}.csv"), format!("x,y\n{lines}"));
    }
    let updates = workload.updates::<i64>();
    let lines = updates.iter().map(|update| {
        format!(
            "{},{},{},{}\n",
            if update.insert { '+' } else { '-' },
            ["R", "S"][update.relation],
            update.row[0],
            update.row[1]
        )
    });
    write("updates.csv", lines.collect());
}

fn start(cq: &Path, workload: &Workload, directory: &Path, more: &[&str]) -> Child {
    let mut command = Command::new(cq);
    command
        .current_dir(directory)
        .args([
            "run",
            workload.query,
            "--data",
            ".",
            "--updates",
            "updates.csv",
            "--emit",
            "count",
            "--stats",
        ])
        .args(more);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().expect("cq starts")
}

/// The count, and the number after each label in the statistics.
fn finish<const N: usize>(child: Child, labels: [&str; N]) -> (Option<i64>, [f64; N]) {
    let output = child.wait_with_output().expect("cq ends");
    let stats = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{stats}");
    let after = |label: &str| stats.split_once(label)?.1.split(' ').next()?.parse().ok();
    (
        String::from_utf8_lossy(&output.stdout).trim().parse().ok(),
        labels.map(|label| after(label).unwrap_or(f64::NAN)),
    )
}

pub(crate) fn command(report: &mut Report) {
    let root = Report::root();
    let built = Command::new("cargo")
        .current_dir(&root)
        .args(["build", "--quiet", "--release", "-p", "cq-cli", "--target-dir"])
        .arg(root.join("target"))
        .status();
    assert!(built.is_ok_and(|status| status.success()), "the command builds");
    let cq = root.join("target/release/cq");
    let directory = tempfile::tempdir().expect("a temporary directory");

    let w1 = Workload::named("W1", report.scale);
    export(&w1, directory.path());
    let updates = w1.updates::<i64>().len() as f64;
    let rounds: Vec<[f64; 4]> = (0..report.repeats)
        .map(|_| {
            let hand = run::<Handwritten<i64>>(&w1, Mode::Batch(1)).expect("it runs W1");
            let (count, [rate, total]) =
                finish(start(&cq, &w1, directory.path(), &[]), [" s (", "MiB; "]);
            assert_eq!(count, Some(hand.digest.count));
            [rate / 1e3, hand.rate / 1e3, total, hand.load + updates / hand.rate]
        })
        .collect();
    let [rate, hand_rate, total, hand_total] =
        [0, 1, 2, 3].map(|column| median(rounds.iter().map(|round| round[column])));

    let w2 = Workload::named("W2", 2.0 * report.scale);
    export(&w2, directory.path());
    let (count, [alone]) = finish(start(&cq, &w2, directory.path(), &[]), ["process peak "]);
    let pair = ["0", "1"]
        .map(|process| {
            start(&cq, &w2, directory.path(), &["--processes", "2", "--process", process])
        })
        .map(|child| finish(child, ["process peak "]));
    assert_eq!(pair[0].0, count);
    let larger = pair[0].1[0].max(pair[1].1[0]);

    let row = |measure: &str, ours: f64, other: &str, theirs: f64| {
        let digits = if ours < 10.0 { 2 } else { 0 };
        vec![
            measure.to_owned(),
            figure(ours, digits),
            other.to_owned(),
            figure(theirs, digits),
            format!("{:.2}x", ours / theirs),
        ]
    };
    let by_hand = format!("{HAND}, from memory");
    let rows = vec![
        row("W1 from CSV, thousands of updates per second", rate, &by_hand, hand_rate),
        row("W1 from CSV, seconds to load and update", total, &by_hand, hand_total),
        row(
            "W2 at twice its size on two processes, peak MiB of each",
            larger,
            "one process",
            alone,
        ),
    ];
    report.table(
        "The command",
        "`cq run` parses on a second thread.",
        &["measure", "cq run", "compared with", "its figure", "cq run ÷ the other"],
        rows,
    );
}
