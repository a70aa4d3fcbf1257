//! Runs the parts of the benchmark that were asked for.

use crate::compare::{self, Entry};
use crate::report::Report;
use crate::sql::{self, SqlEntry};
use crate::workload::Workload;
use crate::{command, dichotomy, scaling, shapes, tpch};

const USAGE: &str = "\
Usage: [--write] [--scale FACTOR] [--repeats N] [PART or WORKLOAD ...]
Parts: compare, pauses, growth, views, workers, command, sql, tpch, planning, dichotomy; all by default.
--write puts the plots in docs/img, and after a run of all parts the tables in docs/results.md.";

/// Runs the benchmark by the command line, with these peers.
pub fn main(peers: &[Entry], sql_peers: &[SqlEntry]) {
    let compare = |report: &mut Report| compare::compare(report, peers);
    let sql = |report: &mut Report| sql::sql(report, sql_peers);
    let parts: [(&str, Part<'_>); 10] = [
        ("compare", &compare),
        ("pauses", &scaling::pauses),
        ("growth", &scaling::growth),
        ("views", &scaling::views),
        ("workers", &scaling::workers),
        ("command", &command::command),
        ("sql", &sql),
        ("tpch", &tpch::tpch),
        ("planning", &shapes::planning),
        ("dichotomy", &dichotomy::dichotomy),
    ];
    let mut report =
        Report { scale: 1.0, repeats: 5, wanted: Vec::new(), write: false, text: String::new() };
    let mut args = std::env::args().skip(1);
    while let Some(arg) = args.next() {
        match arg.as_str() {
            "--write" => report.write = true,
            "--scale" => {
                report.scale = args.next().and_then(|factor| factor.parse().ok()).expect(USAGE);
            }
            "--repeats" => {
                report.repeats = args.next().and_then(|count| count.parse().ok()).expect(USAGE);
            }
            name if Workload::NAMES.contains(&name)
                || parts.iter().any(|(part, _)| *part == name) =>
            {
                report.wanted.push(arg);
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
