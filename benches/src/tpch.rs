//! All 22 queries of TPC-H under updates, against running each again in DuckDB.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use cq_engine::{Action, Batch, Cost, Mark, Value, View};
use cq_testkit::tpch;

use crate::median;
use crate::report::{Report, figure};

const DYNAMIC: [&str; 4] = ["partsupp", "customer", "orders", "lineitem"];
const BATCH: usize = 1000;
/// A stream is timed for so many seconds at most.
const PATIENCE: f64 = 2.0;

struct Table {
    name: &'static str,
    loaded: Vec<Vec<Value>>,
    /// A fifth of a dynamic table, evenly spread.
    arriving: Vec<Vec<Value>>,
}

/// Also writes the rows that are loaded to a file per table.
fn tables(scale: f64, directory: &Path) -> Vec<Table> {
    let split = |(name, rows): (&'static str, Vec<Vec<String>>)| {
        let mut table = Table { name, loaded: Vec::new(), arriving: Vec::new() };
        let mut text = String::new();
        for (number, row) in rows.iter().enumerate() {
            let values = row.iter().map(|cell| Value::from_cell(cell)).collect();
            if DYNAMIC.contains(&name) && number % 5 == 0 {
                table.arriving.push(values);
            } else {
                table.loaded.push(values);
                text += &(row.join("|") + "\n");
            }
        }
        std::fs::write(directory.join(name), text).expect("room for the files");
        table
    };
    tpch::tables(scale).into_iter().map(split).collect()
}

struct Ours {
    /// The dearest that the plan gives for any table.
    cost: &'static str,
    loaded_rows: usize,
    rate: f64,
}

fn maintain(sql: &str, tables: &[Table]) -> Ours {
    let script = cq_sql::Script::parse(&format!("{} {sql}", tpch::SCHEMA)).expect("valid SQL");
    let mut query = script.queries().expect("valid SQL").pop().expect("it ends in a SELECT");
    let read = Vec::from_iter(
        tables.iter().filter_map(|table| Some((query.find_relation(table.name).ok()?, table))),
    );
    for (id, _) in read.iter().filter(|(_, table)| table.arriving.is_empty()) {
        query.set_mark(*id, Mark::Static);
    }
    let builder = read.iter().fold(View::builder(&query).workers(1), |builder, (_, table)| {
        builder.table(table.name, &table.loaded)
    });
    let mut view = builder.build().expect("valid tables");
    let loaded_rows = view.rows().count();

    // Each batch has the same share of every table's updates.
    let steps =
        (2 * read.iter().map(|(_, table)| table.arriving.len()).sum::<usize>()).div_ceil(BATCH);
    let mut batch = Batch::new();
    view.apply_with_changes(&batch).expect("the feed starts").changes().count();
    let start = Instant::now();
    let mut updates = 0;
    for step in (0..steps).take_while(|_| start.elapsed().as_secs_f64() < PATIENCE) {
        batch.clear();
        for (id, table) in &read {
            for number in (step..table.arriving.len()).step_by(steps) {
                batch.push_slice(*id, Action::Insert, &table.arriving[number]);
                batch.push_slice(*id, Action::Delete, &table.loaded[4 * number]);
                updates += 2;
            }
        }
        std::hint::black_box(
            view.apply_with_changes(&batch).expect("valid updates").changes().count(),
        );
    }
    let rate = f64::from(updates) / start.elapsed().as_secs_f64();
    let walks = view.plan().updates.iter().any(|update| matches!(update.cost, Cost::Walk { .. }));
    let cost = match view.plan().is_constant() {
        true => "constant",
        false if walks => "walk",
        false => "logarithmic",
    };
    Ours { cost, loaded_rows, rate }
}

struct Theirs {
    rows: usize,
    seconds: f64,
}

/// Per query. `None` without DuckDB's package for Python.
fn rerun(tables: &[Table], directory: &Path, repeats: usize) -> Option<Vec<Theirs>> {
    let copies = tables.iter().map(|Table { name, .. }| {
        format!("COPY {name} FROM '{name}' (DELIMITER '|', HEADER false);")
    });
    let load = format!("SET threads = 1; {} {}", tpch::SCHEMA, String::from_iter(copies));
    let queries =
        (1..=22).map(|number| tpch::query(number).replace("create view", "create or replace view"));
    let output = Command::new("python3")
        .current_dir(directory)
        .args(["-c", include_str!("../rerun.py"), &repeats.to_string(), &load])
        .args(queries)
        .output();
    let printed =
        String::from_utf8(output.ok().filter(|output| output.status.success())?.stdout).ok()?;
    let parse = |line: &str| {
        let (rows, times) = line.split_once(' ')?;
        let times: Option<Vec<f64>> = times.split(' ').map(|time| time.parse().ok()).collect();
        Some(Theirs { rows: rows.parse().ok()?, seconds: median(times?) })
    };
    printed.lines().map(parse).collect()
}

pub(crate) fn tpch(report: &mut Report) {
    let scale = 0.1 * report.scale;
    let directory = tempfile::tempdir().expect("a temporary directory");
    let tables = tables(scale, directory.path());
    let duckdb = rerun(&tables, directory.path(), report.repeats);
    if duckdb.is_none() {
        eprintln!("DuckDB is left out; it needs python3 with the package duckdb");
    }
    let rows = (1..=22).map(|number| {
        let runs = Vec::from_iter(
            (0..report.repeats.div_ceil(2)).map(|_| maintain(&tpch::query(number), &tables)),
        );
        let rate = median(runs.iter().map(|run| run.rate));
        let theirs = duckdb.as_ref().map(|all| &all[number - 1]);
        assert!(theirs.is_none_or(|theirs| theirs.rows == runs[0].loaded_rows), "query {number}");
        let seconds = theirs.map_or(f64::NAN, |theirs| theirs.seconds);
        vec![
            number.to_string(),
            runs[0].cost.to_owned(),
            figure(rate / 1e3, 1),
            figure(seconds * 1e3, 1),
            figure(rate * seconds, 0),
        ]
    });
    let rows = rows.collect();
    let note = format!(
        "Scale factor {scale}, one thread each. `lineitem`, `orders`, `customer` and `partsupp` are dynamic, and a fifth of \
         each is replaced, in batches of 1,000 with the feed read. DuckDB's time is for the query alone, on loaded tables. \
         With more updates between two reads than the last column gives, running the query again is faster."
    );
    let columns = [
        "TPC-H query",
        "dearest cost in the plan",
        "cq, thousands of updates per second",
        "DuckDB, ms per run",
        "updates that cq applies during one run of DuckDB",
    ];
    report.table("All of TPC-H", &note, &columns, rows);
}
