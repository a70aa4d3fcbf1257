//! Runs the parts of the benchmark that were asked for, and writes what they found.

use std::path::{Path, PathBuf};

use cq_draw::Plot;

use crate::{Entry, Workload, command, compare, dichotomy, scaling, shapes};

const USAGE: &str = "\
Usage: [--write] [--scale FACTOR] [--repeats N] [PART or WORKLOAD ...]
Parts: compare, pauses, growth, workers, command, sql, planning, dichotomy; all by default.
--write puts the plots in docs/img, and after a run of all parts the tables in docs/results.md.";

pub(crate) struct Report {
    pub(crate) scale: f64,
    pub(crate) repeats: usize,
    wanted: Vec<String>,
    write: bool,
    text: String,
}

/// Runs the benchmark by the command line, with these peers.
pub fn main(peers: Vec<Entry>) {
    let compare = |report: &mut Report| compare::compare(report, &peers);
    let parts: [(&str, Part<'_>); 8] = [
        ("compare", &compare),
        ("pauses", &scaling::pauses),
        ("growth", &scaling::growth),
        ("workers", &scaling::workers),
        ("command", &command::command),
        ("sql", &shapes::sql),
        ("planning", &shapes::planning),
        ("dichotomy", &dichotomy::dichotomy),
    ];
    let (mut report, mut args) = (
        Report { scale: 1.0, repeats: 5, wanted: Vec::new(), write: false, text: String::new() },
        std::env::args().skip(1),
    );
    while let Some(arg) = args.next() {
        match arg.as_str() {
            "--write" => report.write = true,
            "--scale" => {
                report.scale = args.next().and_then(|factor| factor.parse().ok()).expect(USAGE)
            }
            "--repeats" => {
                report.repeats = args.next().and_then(|count| count.parse().ok()).expect(USAGE)
            }
            name if Workload::NAMES.contains(&name)
                || parts.iter().any(|(part, _)| *part == name) =>
            {
                report.wanted.push(arg)
            }
            _ => return eprintln!("{USAGE}"),
        }
    }
    for (name, part) in parts {
        if report.wants(name)
            || name == "compare" && Workload::NAMES.iter().any(|name| report.wants(name))
        {
            part(&mut report);
        }
    }
    if report.write && report.wanted.is_empty() {
        let cpu = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let cpu = cpu
            .lines()
            .find_map(|line| line.strip_prefix("model name"))
            .map_or("an unknown processor", |name| name.trim_start_matches([' ', '\t', ':']));
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let head = format!(
            "# Benchmark results\n\nWritten by the command in [benchmarks.md](benchmarks.md), \
             which gives the method and discusses them.\nMachine: {cores} cores of {cpu}.\n"
        );
        std::fs::write(Report::root().join("docs/results.md"), head + &report.text)
            .expect("the docs can be written");
    }
}

type Part<'a> = &'a dyn Fn(&mut Report);

impl Report {
    pub(crate) fn root() -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
    }

    fn wants(&self, name: &str) -> bool {
        self.wanted.is_empty() || self.wanted.iter().any(|wanted| wanted == name)
    }

    pub(crate) fn wants_workload(&self, name: &str) -> bool {
        self.wants(name) || self.wants("compare")
    }

    pub(crate) fn table(
        &mut self,
        title: &str,
        note: &str,
        columns: &[&str],
        rows: Vec<Vec<String>>,
    ) {
        let lines: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
        let text = format!(
            "\n## {title}\n\n{note}{}| {} |\n|{}\n{lines}",
            if note.is_empty() { "" } else { "\n\n" },
            columns.join(" | "),
            "---|".repeat(columns.len())
        );
        print!("{text}");
        self.text += &text;
    }

    pub(crate) fn picture(&self, name: &str, plots: &[Plot]) {
        plots.iter().for_each(|plot| {
            println!(
                "{}: {}",
                plot.title,
                plot.lines.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join("; ")
            )
        });
        if self.write {
            std::fs::write(
                Self::root().join(format!("docs/img/{name}.svg")),
                cq_draw::plots(plots),
            )
            .expect("the docs can be written");
        }
    }

    /// A picture that the results show.
    pub(crate) fn plots(&mut self, name: &str, description: &str, plots: &[Plot]) {
        self.picture(name, plots);
        self.text += &format!("\n![{description}](img/{name}.svg)\n");
    }
}
