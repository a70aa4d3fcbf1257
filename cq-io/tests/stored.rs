//! Reading straight into stored rows gives what reading values gives.

use std::io::Cursor;

use cq_block::{Layout, Parcel, RowWords};
use cq_io::{Column, Expected, Next, Options, TableReader, Target, Type, UpdateReader, Value};
use cq_testkit::{Rng, seeded};
use proptest::prelude::*;

fn columns() -> Vec<Column> {
    let types = [
        Some(Type::Integer),
        Some(Type::Decimal { precision: 9, scale: 3 }),
        Some(Type::Date),
        Some(Type::Char),
        None,
    ];
    ["i", "m", "d", "c", "u"]
        .into_iter()
        .zip(types)
        .map(|(name, ty)| Column::new(name, ty))
        .collect()
}

/// The first cells of each column are the usual ones. One row in `rarity` may have any.
fn line(rng: &mut Rng, rarity: usize) -> String {
    let cells: [&[&str]; 5] = [
        &[
            "1",
            "-70",
            "",
            "007",
            "\"5\"",
            " 3",
            "1e2",
            "x",
            "9223372036854775807",
            "-9223372036854775807",
        ],
        &["1.234", "0", "\"\"", "2.5", "\"1,5\"", "\"1,234\"", "1.23456", "NA"],
        &["2024-02-29", "1970-01-01", "", "13/01/2024", "01/02/2024", "01/13/2024", "2023-02-29"],
        &[
            "ab  ",
            "a rather long piece of text",
            "\"two\nlines, \"\"quoted\"\"\"",
            "Zürich",
            "\"NA\"",
            "NA",
            "\"\"",
            "\"a\"b",
        ],
        &[
            "7",
            "7.0",
            "\"1,2,2024-01-01,a,b\n3,4,2024-01-01,a,b\n\"",
            "",
            "b,extra",
            "b,",
            "\"\r\"",
        ],
    ];
    let is_odd = rng.usize(..rarity) == 0;
    match rng.u8(..8) {
        0 if is_odd => ["", ",,,,", "1,2"][rng.usize(..3)].to_owned(),
        _ => cells.map(|cells| cells[rng.usize(..if is_odd { cells.len() } else { 3 })]).join(","),
    }
}

fn options() -> Options {
    let mut options = Options::default();
    options.nulls = vec!["NA".into()];
    options
}

/// A row as the engine would hold it, or `None` if it would refuse it.
fn cast(row: &[Value]) -> Option<Vec<Value>> {
    let cast = |(value, column): (&Value, Column)| {
        column.ty().map_or(Some(value.clone()), |ty| value.cast(ty).ok())
    };
    row.iter().zip(columns()).map(cast).collect::<Option<_>>().filter(|_| row.len() == 5)
}

fn decode(row: RowWords<'_>, layout: &Layout) -> Option<Vec<Value>> {
    (0..5).map(|column| row.value(column, layout)).collect()
}

/// Each row with its line, or the error in its place; then the notes.
type Read = (Vec<Result<(u64, Option<Vec<Value>>), String>>, Vec<String>);

/// Also says how many rows came as they are stored.
fn read_table(text: &str, layout: Option<&Layout>) -> (Read, usize) {
    let mut expected = Expected::default();
    expected.schema = Some(columns());
    let mut reader =
        TableReader::new(Cursor::new(text.to_owned()), "t.csv", &options(), &expected).unwrap();
    let (mut rows, mut stored) = (Vec::new(), 0);
    loop {
        if let Some(layout) = layout {
            for piece in reader.read_pieces(layout).unwrap() {
                for (number, row) in piece.rows.rows().enumerate() {
                    let (from, line) =
                        piece.jumps.iter().rfind(|(from, _)| *from <= number).unwrap();
                    rows.push(Ok((line + (number - from) as u64, decode(row, layout))));
                }
                stored += piece.rows.len();
            }
        }
        let mut row = Vec::new();
        match reader.read_row(&mut row) {
            Ok(Some(line)) => rows.push(Ok((line, cast(&row)))),
            Ok(None) => return ((rows, reader.notes()), stored),
            Err(error) => rows.push(Err(error.to_string())),
        }
    }
}

fn read_updates(text: &str, layout: Option<&Layout>) -> (Read, usize) {
    let mut reader = UpdateReader::new(Cursor::new(text.to_owned()), "u.csv", &options()).unwrap();
    reader.set_targets(vec![Target::new("t", columns())]);
    let (mut rows, mut stored) = (Vec::new(), 0);
    loop {
        let mut parcel = Parcel::default();
        if let Some(line) = reader.read_stored(&mut parcel, |_, _| layout) {
            rows.extend(
                parcel.iter().map(|update| Ok((line, decode(update.row, layout.unwrap())))),
            );
            stored += 1;
            continue;
        }
        match reader.read() {
            Ok(Next::Event(event)) => {
                let line = event.line();
                rows.extend(event.changes().map(|(_, _, row)| Ok((line, cast(row)))));
            }
            Ok(Next::Idle) => {}
            Ok(Next::End) => return ((rows, reader.notes()), stored),
            Err(error) => rows.push(Err(error.to_string())),
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn stored_rows_are_the_rows(seed: u64) {
        let (rng, layout) = (&mut Rng::with_seed(seed), Layout::new(&columns(), &[true; 5], &[], 0));
        // The long files have several pieces, some of which begin inside a quoted cell.
        let (count, rarity) = [(400, 5), (30_000, 3000)][rng.usize(..2)];
        let (lines, end): (Vec<String>, _) = ((0..count).map(|_| line(rng, rarity)).collect(), ["\n", "\r\n"][rng.usize(..2)]);
        let table = format!("i,m,d,c,u{end}{}", lines.join(end));
        let updates: String = lines.iter().map(|line| format!("+,t,{line}{end}")).collect();
        for (read, text) in [(read_table as fn(&str, Option<&Layout>) -> _, table), (read_updates, updates)] {
            let ((expected, _), (found, stored)) = (read(&text, None), read(&text, Some(&layout)));
            prop_assert_eq!(expected.0.iter().zip(&found.0).find(|(a, b)| a != b), None);
            prop_assert_eq!((expected.0.len(), expected.1), (found.0.len(), found.1));
            prop_assert!(stored > 0);
        }
    }
}
