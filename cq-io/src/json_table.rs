//! Reads a table of JSON objects, one per line or in an array.

use cq_syntax::internal::find_name;
use cq_value::Value;

use crate::format::{Expected, Rows};
use crate::input::Input;
use crate::json::{Framing, Object, cell, column_of, object, with_floats_quoted};
use crate::names::FileName;
use crate::nulls::Markers;
use crate::{Error, Options};

/// Bytes read ahead to find the columns.
const SAMPLE: usize = 4 << 20;

/// The columns are the fields of the first objects. A field that an object lacks is NULL.
pub(crate) struct JsonTable {
    input: Input,
    framing: Framing,
    markers: Markers,
    columns: Vec<String>,
    /// Whether a schema says which fields matter. If not, the first that came too late to be a column is noted.
    declared: bool,
    late_field: Option<String>,
    is_unclear: bool,
}

/// What the one object of a file is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Row,
    /// A row with a list of rows in it, which may be the table that is meant.
    Unclear,
    /// It has nothing but columns or rows.
    Wrapper,
}

impl Shape {
    fn of(fields: &Object<'_>) -> Self {
        let values = || fields.values().map(|raw| raw.get());
        let is_rows = |text: &str| {
            text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
        };
        if !fields.is_empty() && values().all(|text| text.starts_with(['{', '['])) {
            Self::Wrapper
        } else if values().any(is_rows) {
            Self::Unclear
        } else {
            Self::Row
        }
    }
}

const WRAPPED: &str =
    "save an array of objects, or an object per line, as pandas does with orient=\"records\"";

impl JsonTable {
    pub(crate) fn new(
        mut input: Input,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        input.fill_to(SAMPLE)?;
        let (mut sample, mut columns) = (input.pending(), Vec::<String>::new());
        let (mut framing, mut objects, mut shape) = (Framing::Lines, 0, Shape::Row);
        let (mut line, mut fault) = (1, None);
        while let Some(frame) = framing.next(sample, input.ended) {
            let document = with_floats_quoted(&sample[..frame.length]);
            let parsed = object(&document);
            if let (Err(message), None) = (&parsed, &fault) {
                fault = Some(input.bad(line, message));
            }
            if let Ok(Some(fields)) = parsed {
                objects += 1;
                shape = if framing == Framing::Lines && objects == 1 {
                    Shape::of(&fields)
                } else {
                    Shape::Row
                };
                for (position, name) in fields.keys().enumerate() {
                    if columns.get(position) != Some(name)
                        && column_of(name, &fields, columns.iter().map(String::as_str)).is_none()
                    {
                        columns.push(name.clone());
                    }
                }
            }
            sample = &sample[frame.bytes..];
            line += frame.lines;
        }
        let is_one_document = FileName::new(&input.name).extension == "json";
        if is_one_document && (shape == Shape::Wrapper || objects == 0 && sample.starts_with(b"{"))
        {
            return Err(input.bad(1, format!("this is one object around a table; {WRAPPED}")));
        }
        // Otherwise a fault is reported when its row is read.
        if let Some(fault) = fault.filter(|_| objects == 0) {
            return Err(fault);
        }
        if columns.is_empty() {
            for name in expected.names() {
                if find_name(&columns, name).is_none() {
                    columns.push(name.to_owned());
                }
            }
            columns.extend(
                (columns.len()..expected.arity.unwrap_or(0)).map(|column| (column + 1).to_string()),
            );
        }
        Ok(Self {
            input,
            framing: Framing::Lines,
            markers: Markers::new(options),
            columns,
            declared: expected.schema.is_some(),
            late_field: None,
            is_unclear: is_one_document && shape == Shape::Unclear,
        })
    }

    fn cells(&mut self, length: usize, row: &mut Vec<Value>) -> Result<bool, String> {
        let document = with_floats_quoted(&self.input.pending()[..length]);
        let Some(fields) = object(&document)? else { return Ok(false) };
        let start = row.len();
        row.resize(start + self.columns.len(), Value::Null);
        for (position, (name, raw)) in fields.iter().enumerate() {
            match (self.columns.get(position) == Some(name))
                .then_some(position)
                .or_else(|| column_of(name, &fields, self.columns.iter().map(String::as_str)))
            {
                Some(column) => row[start + column] = self.markers.apply(cell(raw)),
                None if self.declared => {}
                None => _ = self.late_field.get_or_insert_with(|| name.clone()),
            }
        }
        Ok(true)
    }
}

impl Rows for JsonTable {
    fn columns(&self) -> Option<&[String]> {
        Some(&self.columns)
    }

    fn width(&self) -> usize {
        self.columns.len()
    }

    fn notes(&self) -> Vec<String> {
        let note = |name| {
            format!(
                "the field {name} is in none of the first rows, which gave the columns, so it was left out; add it to the first row, as null"
            )
        };
        let unclear = self.is_unclear.then(|| {
            format!("its one object was read as a row; if the table is inside it, {WRAPPED}")
        });
        self.late_field.iter().map(note).chain(unclear).collect()
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        loop {
            let line = self.input.line;
            match self.framing.next(self.input.pending(), self.input.ended) {
                Some(frame) => {
                    let outcome = self.cells(frame.length, row);
                    self.input.consume(frame.bytes, frame.lines)?;
                    if outcome.map_err(|message| self.input.bad(line, message))? {
                        return Ok(Some(line));
                    }
                }
                None if self.input.ended => {
                    return self
                        .framing
                        .end()
                        .map(|()| None)
                        .map_err(|fault| self.input.bad(line, fault));
                }
                None => self.input.fill()?,
            }
        }
    }
}
