//! Reads a sheet of an Excel workbook. It is written out as CSV, so that titles, headers and empty rows
//! are found in the same way.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use cq_syntax::find_name;
use cq_value::Type;

use crate::delimited::Delimited;
use crate::encodings::clock;
use crate::format::{Expected, guarded};
use crate::input::{Input, line_ends};
use crate::names::FileName;
use crate::packing::{Bomb, is_bomb};
use crate::{Error, ErrorKind, Options};

/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
/// A sheet of one column and fewer cells is taken for a cover, if another follows.
const COVER_CELLS: usize = 8;
/// A formula that was written by a program which does not compute.
const UNSAVED: &str = "#UNSAVED!";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Whole,
    Fraction,
    Date,
    Timestamp,
    Truth,
    Text,
    /// Such as `#N/A`.
    Other,
}

struct Cell {
    row: u32,
    column: u32,
    sort: Sort,
    text: String,
}

/// The last line on which a column has each sort of cell.
type Seen = [u64; Sort::Other as usize + 1];

/// A sheet as text, in which an empty row is an empty line.
struct Csv {
    text: Vec<u8>,
    columns: Vec<Seen>,
}

enum Fault {
    TooLarge,
    Bomb,
    Unreadable(String),
}

impl<E: ToString> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::Unreadable(error.to_string())
    }
}

pub(crate) fn open(
    file: File,
    path: &Path,
    options: &Options,
    expected: &Expected,
) -> Result<Delimited, Error> {
    let name = path.display().to_string();
    let limit = options.max_unpacked_size;
    let file_name = path.file_name().unwrap_or_default().to_string_lossy();
    let mut notes = Vec::new();
    let mut read = || {
        check_sizes(&file, limit)?;
        let cells = chosen_cells(&file, FileName::new(&file_name).stem, limit, &mut notes)?;
        as_csv(cells, limit)
    };
    let outcome = guarded(|| Ok::<_, String>(read())).unwrap_or_else(|damage| Err(damage.into()));
    let Csv { text, columns } = outcome.map_err(|fault| match fault {
        Fault::TooLarge => Error::too_large(&name, "this workbook", limit),
        Fault::Bomb => Error::new(ErrorKind::Limit, &name, None, Bomb),
        Fault::Unreadable(message) => Error::new(ErrorKind::Io, &name, None, message),
    })?;

    let options = Options {
        delimiter: Some(b','),
        encoding: Some("utf-8".into()),
        backslash_escapes: false,
        // Whatever a number looks like in Excel, it is stored with a point.
        decimal_comma: None,
        ..options.clone()
    };
    let input = Input::new(Box::new(Cursor::new(text)), &name, &options)?;
    let mut table = Delimited::new(input, "csv", &options, expected)?;
    table.prefer_types(|column, first_line| column_type(columns.get(column)?, first_line));
    table.notes.extend(notes);
    Ok(table)
}

/// Unpacks each entry to nowhere, since the size that it states may be false.
fn check_sizes(file: &File, limit: usize) -> Result<(), Fault> {
    let packed = file.metadata()?.len();
    let mut archive = zip::ZipArchive::new(BufReader::new(file))?;
    let mut total = 0_u64;
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        let stated = entry.size();
        total = total.saturating_add(stated);
        if is_bomb(packed, total) {
            return Err(Fault::Bomb);
        }
        if total > limit as u64 {
            return Err(Fault::TooLarge);
        }
        if io::copy(&mut entry.take(stated + 1), &mut io::sink())? > stated {
            return Err("a part of this workbook is larger than it says".into());
        }
    }
    Ok(())
}

/// The cells of the sheet that has the file's name, or else of the first visible one that is more than a cover.
fn chosen_cells(
    mut file: &File,
    stem: &str,
    limit: usize,
    notes: &mut Vec<String>,
) -> Result<Vec<Cell>, Fault> {
    file.rewind()?;
    let mut workbook = Xlsx::new(BufReader::new(file))?;
    let names = candidates(workbook.sheets_metadata(), stem);
    let mut chosen: Option<(&String, Vec<Cell>)> = None;
    'sheets: for name in &names {
        let mut reader = workbook.worksheet_cells_reader(name)?;
        let mut cells = Vec::new();
        let mut bytes = 0;
        while let Some(found) = reader.next_cell_with_formula()? {
            let (row, column) = found.pos;
            let is_unsaved = found.formula.is_some() && found.value == DataRef::Empty;
            let spelling = if is_unsaved {
                Some((Sort::Other, UNSAVED.to_owned()))
            } else {
                spelled(&found.value)
            };
            let Some((sort, text)) = spelling else { continue };
            // One cell of a second sheet is enough to decide between the two.
            if cells.is_empty()
                && let Some((first, earlier)) = chosen.take()
            {
                if is_cover(&earlier) {
                    notes.push(only_sheet_note(name, first));
                } else {
                    notes.push(only_sheet_note(first, name));
                    chosen = Some((first, earlier));
                    break 'sheets;
                }
            }
            bytes += size_of::<Cell>() + text.len();
            if bytes > limit || row >= MAX_ROWS || column >= MAX_COLUMNS {
                return Err(Fault::TooLarge);
            }
            cells.push(Cell { row, column, sort, text });
        }
        if !cells.is_empty() {
            chosen = Some((name, cells));
        }
    }
    let Some((name, cells)) = chosen else { return Ok(Vec::new()) };
    if cells.iter().any(|cell| cell.sort == Sort::Other && cell.text == UNSAVED) {
        notes.push(format!("some formulas have no saved value, and read as {UNSAVED}; open the workbook in a spreadsheet program, and save it"));
    }
    if workbook.merge_cells_by_sheet_name(name)?.iter().any(|own| own.start.0 < own.end.0) {
        notes.push("some cells are merged across rows; only the first row has their value, and the others have NULL".into());
    }
    Ok(cells)
}

/// The name of the visible sheet that is called `stem`, or else those of all visible ones.
fn candidates(sheets: &[Sheet], stem: &str) -> Vec<String> {
    let is_visible =
        |own: &&Sheet| own.typ == SheetType::WorkSheet && own.visible == SheetVisible::Visible;
    let mut names = Vec::from_iter(sheets.iter().filter(is_visible).map(|own| own.name.clone()));
    match find_name(&names, stem) {
        Some(own) => vec![names.swap_remove(own)],
        None => names,
    }
}

fn is_cover(cells: &[Cell]) -> bool {
    cells.len() < COVER_CELLS && cells.iter().all(|own| own.column == cells[0].column)
}

fn only_sheet_note(read: &str, other: &str) -> String {
    format!(
        "only the sheet {read:?} was read, and not {other:?}; a sheet with the file's name would win"
    )
}

/// `None` for an empty cell.
fn spelled(value: &DataRef<'_>) -> Option<(Sort, String)> {
    let (sort, text) = match value {
        DataRef::Empty => return None,
        DataRef::Int(number) => (Sort::Whole, number.to_string()),
        DataRef::Float(number) if number.fract() == 0.0 => (Sort::Whole, number.to_string()),
        DataRef::Float(number) => (Sort::Fraction, number.to_string()),
        DataRef::Bool(truth) => (Sort::Truth, truth.to_string()),
        DataRef::String(text) | DataRef::DurationIso(text) => (Sort::Text, text.clone()),
        DataRef::SharedString(text) => (Sort::Text, (*text).to_owned()),
        DataRef::DateTimeIso(text) if text.len() == 10 => (Sort::Date, text.clone()),
        DataRef::DateTimeIso(text) if text.contains('T') => {
            (Sort::Timestamp, text.replace('T', " "))
        }
        DataRef::DateTimeIso(text) => (Sort::Text, text.clone()),
        DataRef::DateTime(moment) => spelled_time(moment),
        DataRef::Error(error) => (Sort::Other, error.to_string()),
    };
    (!text.is_empty()).then_some((sort, text))
}

fn spelled_time(moment: &ExcelDateTime) -> (Sort, String) {
    let of_millis = |millis: i128| clock(millis * 1_000_000).to_string();
    if moment.is_duration() || moment.as_f64() < 1.0 {
        return (Sort::Text, of_millis(((moment.as_f64() * 86_400_000.0).round() as i64).into()));
    }
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let seconds = (i128::from(hour) * 60 + i128::from(minute)) * 60 + i128::from(second);
    match seconds * 1000 + i128::from(milli) {
        0 => (Sort::Date, date),
        millis => (Sort::Timestamp, format!("{date} {}", of_millis(millis))),
    }
}

fn as_csv(mut cells: Vec<Cell>, limit: usize) -> Result<Csv, Fault> {
    cells.sort_by_key(|cell| (cell.row, cell.column));
    let first = cells.iter().map(|cell| cell.column).min().unwrap_or(0);
    let width = cells.iter().map(|cell| (cell.column - first) as usize + 1).max().unwrap_or(0);
    let rows = || cells.chunk_by(|one, other| one.row == other.row);
    if rows().count().saturating_mul(width) > limit / size_of::<u64>() {
        return Err(Fault::TooLarge);
    }
    // The mark keeps a first cell from being taken for the start of another format.
    let mut text = "\u{feff}".as_bytes().to_vec();
    let mut columns = vec![Seen::default(); width];
    let mut line = 1;
    let mut next_row = 0;
    for row in rows() {
        text.extend(std::iter::repeat_n(b'\n', (row[0].row - next_row) as usize));
        line += u64::from(row[0].row - next_row);
        let start = text.len();
        let mut commas = 0;
        for cell in row {
            let column = (cell.column - first) as usize;
            text.extend(std::iter::repeat_n(b',', column - commas));
            commas = column;
            columns[column][cell.sort as usize] = line;
            if cell.text.contains([',', '"', '\r', '\n']) || cell.text.starts_with(' ') {
                text.extend(format!("\"{}\"", cell.text.replace('"', "\"\"")).bytes());
            } else {
                text.extend(cell.text.bytes());
            }
        }
        text.extend(std::iter::repeat_n(b',', width - 1 - commas));
        text.push(b'\n');
        line += line_ends(&text[start..]);
        next_row = row[0].row + 1;
    }
    Ok(Csv { text, columns })
}

/// The type of a column whose cells from this line on are all of one sort. Whole numbers need none.
fn column_type(seen: &Seen, first_line: u64) -> Option<Type> {
    let has = |sort: Sort| seen[sort as usize] >= first_line;
    let count = seen.iter().filter(|&&line| line >= first_line).count();
    match count {
        1 if has(Sort::Date) => Some(Type::Date),
        1 if has(Sort::Truth) => Some(Type::Boolean),
        1 if has(Sort::Text) => Some(Type::Text),
        1 | 2 if has(Sort::Fraction) && (count == 1 || has(Sort::Whole)) => Some(Type::Float),
        1 | 2 if has(Sort::Timestamp) && (count == 1 || has(Sort::Date)) => Some(Type::Timestamp),
        _ => None,
    }
}
