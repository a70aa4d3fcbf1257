//! Reads a table of JSON objects, one per line.

use cq_syntax::internal::find_name;
use cq_value::Value;

use crate::Error;
use crate::format::{Expected, Rows};
use crate::input::Input;
use crate::json::{cell, frame, object};

/// Bytes read ahead to find the columns.
const SAMPLE: usize = 4 << 20;

/// The columns are the fields of the first objects. A field that an object lacks is NULL.
pub(crate) struct JsonTable {
    input: Input,
    columns: Vec<String>,
    /// Whether a schema says which fields matter, so that a late new one can be passed over.
    declared: bool,
}

impl JsonTable {
    pub(crate) fn new(mut input: Input, expected: &Expected) -> Result<Self, Error> {
        input.fill_to(SAMPLE)?;
        let (mut sample, mut columns) = (input.pending(), Vec::<String>::new());
        while let Some((bytes, _)) = frame(sample, input.ended) {
            // A fault is reported when its row is read.
            for (position, name) in object(&sample[..bytes])
                .ok()
                .flatten()
                .into_iter()
                .flat_map(|row| row.into_keys())
                .enumerate()
            {
                if columns.get(position) != Some(&name) && find_name(&columns, &name).is_none() {
                    columns.push(name);
                }
            }
            sample = &sample[bytes..];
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
        Ok(Self { input, columns, declared: expected.schema.is_some() })
    }

    fn cells(&self, document: &[u8], row: &mut Vec<Value>) -> Result<bool, String> {
        let Some(fields) = object(document)? else { return Ok(false) };
        let start = row.len();
        row.resize(start + self.columns.len(), Value::Null);
        for (position, (name, raw)) in fields.iter().enumerate() {
            match (self.columns.get(position) == Some(name))
                .then_some(position)
                .or_else(|| find_name(&self.columns, name))
            {
                Some(column) => row[start + column] = cell(raw),
                None if self.declared => {}
                None => {
                    return Err(format!(
                        "the field {name} is in none of the first rows, which gave the columns; \
                         add it to the first row, as null"
                    ));
                }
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

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        loop {
            let line = self.input.line;
            match frame(self.input.pending(), self.input.ended) {
                Some((bytes, lines)) => {
                    let outcome = self.cells(&self.input.pending()[..bytes], row);
                    self.input.consume(bytes, lines)?;
                    if outcome.map_err(|message| self.input.bad(line, message))? {
                        return Ok(Some(line));
                    }
                }
                None if self.input.ended => return Ok(None),
                None => self.input.fill()?,
            }
        }
    }
}
