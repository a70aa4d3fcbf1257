//! The Rust side of `benches/python.py`: applies a file of updates in batches, and prints the
//! seconds that it took and the number of rows in the view.
//!
//! Arguments: an SQL script, a file with lines such as `+,sales,1,tea`, and the size of a batch.

use std::error::Error;
use std::time::Instant;

use cq_engine::{Action, Batch, RelationId, Value, View};

struct Update {
    table: RelationId,
    action: Action,
    row: Vec<Value>,
}

fn read_update(line: &str, view: &View) -> Result<Update, Box<dyn Error>> {
    let fields: Vec<&str> = line.split(',').collect();
    let [sign, table, cells @ ..] = &fields[..] else { return Err("a line is too short".into()) };
    let action = if *sign == "+" { Action::Insert } else { Action::Delete };
    let value = |cell: &&str| cell.parse::<i64>().map_or_else(|_| Value::from(*cell), Value::from);
    Ok(Update { table: view.relation(table)?, action, row: cells.iter().map(value).collect() })
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [script, path, batch_size] = &arguments[..] else {
        return Err("usage: batches SQL UPDATES BATCH_SIZE".into());
    };
    let mut view = View::builder(&cq_sql::parse(script)?).build()?;
    let text = std::fs::read_to_string(path)?;
    let updates = text.lines().map(|line| read_update(line, &view));
    let updates = updates.collect::<Result<Vec<_>, _>>()?;

    let start = Instant::now();
    let mut batch = Batch::new();
    for step in updates.chunks(batch_size.parse()?) {
        batch.clear();
        for update in step {
            batch.push_slice(update.table, update.action, &update.row);
        }
        view.apply(&batch)?;
    }
    println!("{} {}", start.elapsed().as_secs_f64(), view.count()?);
    Ok(())
}
