//! Writes an instance as files that `cq run` reads.

use std::path::Path;

use cq_engine::{Column, Value};
use cq_io::{Format, Writer};
use cq_lowerbound::{Embedding, Instance, Problem};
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
    let query = embedding.query();
    let data = directory.join("data");
    let problem = instance.problem();
    if let Some((_, relation)) = query.relations().find(|(_, relation)| {
        relation.name().contains(['/', '\\', '\0']) || relation.name().is_empty()
    }) {
        return Err(Failure::input(format!(
            "{:?} cannot be the name of a file; rename that relation",
            relation.name()
        )));
    }
    std::fs::create_dir_all(&data).map_err(|error| Failure::file(&data, error))?;
    for table in embedding.tables(instance) {
        // CSV has no way to write a row without cells.
        let (extension, text) = match table.columns.len() {
            0 => ("jsonl", "{}\n".repeat(table.rows.len())),
            _ => (
                "csv",
                csv(
                    table.columns.into_iter().map(Column::from).collect(),
                    table.rows.iter().map(|row| values(row)),
                )?,
            ),
        };
        destination::print(
            Some(&data.join(format!("{}.{extension}", query.relation(table.relation).name()))),
            &text,
        )?;
    }

    let answers = instance.solve();
    let mut lines = String::new();
    let mut rounds = Vec::new();
    for (number, (round, answer)) in
        instance.rounds().iter().zip(&answers).enumerate().filter(|_| problem != Problem::Bmm)
    {
        let updates = embedding.updates(instance, number);
        let rows = updates.iter().map(|update| {
            [if update.insert { "+" } else { "-" }, query.relation(update.relation).name()]
                .map(Value::from)
                .into_iter()
                .chain(values(&update.row))
        });
        let widest = updates.iter().map(|update| update.row.len()).max().unwrap_or(0);
        lines += csv(vec!["c".into(); 2 + widest], rows)?
            .split_once('\n')
            .map_or("", |(_header, rest)| rest);
        rounds.push(match &round.u {
            Some(u) => json!({
                "u": bits(u),
                "v": bits(&round.v),
                "updates": updates.len(),
                "answer": answer[0],
            }),
            None => json!({"v": bits(&round.v), "updates": updates.len(), "answer": bits(answer)}),
        });
    }
    let matrix: Vec<Vec<u8>> = instance.matrix().iter().map(|row| bits(row)).collect();
    let mut description = json!({
        "problem": problem.to_string(),
        "query": query.to_string(),
        "size": matrix.len(),
        "seed": seed,
        "matrix": matrix,
        "rounds": rounds,
    });
    if problem == Problem::Bmm {
        let transposed = |columns: &[&[bool]]| {
            (0..columns.len())
                .map(|row| columns.iter().map(|column| u8::from(column[row])).collect::<Vec<_>>())
                .collect::<Vec<_>>()
        };
        description["right"] =
            transposed(&instance.rounds().iter().map(|round| &round.v[..]).collect::<Vec<_>>())
                .into();
        description["product"] =
            transposed(&answers.iter().map(Vec::as_slice).collect::<Vec<_>>()).into();
    }
    destination::print(Some(&directory.join("updates.csv")), &lines)?;
    destination::print(Some(&directory.join("instance.json")), &format!("{description}\n"))?;
    tell(
        "note",
        format!(
            "wrote an instance of {problem}; run it with --data {} --updates {}",
            data.display(),
            directory.join("updates.csv").display()
        ),
    );
    Ok(())
}
