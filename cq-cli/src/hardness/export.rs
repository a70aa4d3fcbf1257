//! Writes an instance as files that `cq run` reads.

use std::path::Path;

use cq_engine::{Column, Value};
use cq_io::{Format, Writer};
use cq_lowerbound::{Embedding, Instance, Problem, Round};
use cq_report::values;
use serde_json::json;

use crate::destination;
use crate::failure::{Failure, Result, tell};

fn bits(vector: &[bool]) -> Vec<u8> {
    vector.iter().map(|&bit| bit.into()).collect()
}

fn csv(
    columns: Vec<Column>,
    rows: impl Iterator<Item = impl Iterator<Item = Value>>,
) -> Result<String> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, Format::Csv, columns);
    rows.into_iter().try_for_each(|row| writer.write_row(row))?;
    writer.flush()?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

pub(super) fn write(
    embedding: &Embedding,
    instance: &Instance,
    seed: u64,
    directory: &Path,
) -> Result<()> {
    let data = directory.join("data");
    let updates = directory.join("updates.csv");
    write_tables(embedding, instance, &data)?;
    destination::print(Some(&updates), &update_lines(embedding, instance)?)?;
    let description = description(embedding, instance, seed);
    destination::print(Some(&directory.join("instance.json")), &format!("{description}\n"))?;
    tell(
        "note",
        format!(
            "wrote an instance of {}; run it with --data {} --updates {}",
            instance.problem(),
            data.display(),
            updates.display()
        ),
    );
    Ok(())
}

fn write_tables(embedding: &Embedding, instance: &Instance, data: &Path) -> Result<()> {
    let query = embedding.query();
    for (_, relation) in query.relations() {
        let name = relation.name();
        if name.is_empty() || name.contains(['/', '\\', '\0']) {
            return Err(Failure::input(format!(
                "{name:?} cannot be the name of a file; rename that relation"
            )));
        }
    }
    std::fs::create_dir_all(data).map_err(|error| Failure::file(data, error))?;
    for table in embedding.tables(instance) {
        let name = query.relation(table.relation).name();
        // CSV has no way to write a row without cells.
        if table.columns.is_empty() {
            let text = "{}\n".repeat(table.rows.len());
            destination::print(Some(&data.join(format!("{name}.jsonl"))), &text)?;
        } else {
            let columns = table.columns.into_iter().map(Column::from).collect();
            let text = csv(columns, table.rows.iter().map(|row| values(row)))?;
            destination::print(Some(&data.join(format!("{name}.csv"))), &text)?;
        }
    }
    Ok(())
}

/// A product of matrices is all in the tables, so it has none.
fn rounds_with_updates(instance: &Instance) -> &[Round] {
    if instance.problem() == Problem::Bmm { &[] } else { instance.rounds() }
}

fn update_lines(embedding: &Embedding, instance: &Instance) -> Result<String> {
    let mut lines = String::new();
    for number in 0..rounds_with_updates(instance).len() {
        let updates = embedding.updates(instance, number);
        let rows = updates.iter().map(|update| {
            let sign = if update.insert { "+" } else { "-" };
            let relation = embedding.query().relation(update.relation).name();
            [sign, relation].map(Value::from).into_iter().chain(values(&update.row))
        });
        let widest = updates.iter().map(|update| update.row.len()).max().unwrap_or(0);
        let text = csv(vec!["c".into(); 2 + widest], rows)?;
        lines += text.split_once('\n').map_or("", |(_header, rest)| rest);
    }
    Ok(lines)
}

/// The instance with its answers.
fn description(embedding: &Embedding, instance: &Instance, seed: u64) -> serde_json::Value {
    let answers = instance.solve();
    let mut rounds = Vec::new();
    for (number, (round, answer)) in rounds_with_updates(instance).iter().zip(&answers).enumerate()
    {
        let updates = embedding.updates(instance, number).len();
        rounds.push(match &round.u {
            Some(u) => {
                json!({"u": bits(u), "v": bits(&round.v), "updates": updates, "answer": answer[0]})
            }
            None => json!({"v": bits(&round.v), "updates": updates, "answer": bits(answer)}),
        });
    }
    let matrix: Vec<Vec<u8>> = instance.matrix().iter().map(|row| bits(row)).collect();
    let mut description = json!({
        "problem": instance.problem().to_string(),
        "query": embedding.query().to_string(),
        "size": matrix.len(),
        "seed": seed,
        "matrix": matrix,
        "rounds": rounds,
    });
    if instance.problem() == Problem::Bmm {
        let right = Vec::from_iter(instance.rounds().iter().map(|round| round.v.clone()));
        description["right"] = rows_of(&right).into();
        description["product"] = rows_of(&answers).into();
    }
    description
}

/// The rows of a square matrix that is given by its columns.
fn rows_of(columns: &[Vec<bool>]) -> Vec<Vec<u8>> {
    let row = |row: usize| columns.iter().map(|column| u8::from(column[row])).collect();
    (0..columns.len()).map(row).collect()
}
