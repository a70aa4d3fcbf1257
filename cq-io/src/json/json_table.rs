//! Reads a table of JSON objects, one per line or in an array.

use cq_syntax::find_name;
use cq_value::{Column, Type, Value};

use crate::defaults::default_of;
use crate::format::{Expected, FormatReader};
use crate::inference::{Inference, type_of};
use crate::input::Input;
use crate::json::{Framing, Object, cell, column_of, object, with_floats_quoted};
use crate::names::FileName;
use crate::nulls::Markers;
use crate::{Error, Options};

/// Bytes read ahead to find the columns.
const SAMPLE: usize = 4 << 20;

/// The columns are the fields of the first objects. A field that an object lacks has its default.
pub(crate) struct JsonTable {
    input: Input,
    framing: Framing,
    markers: Markers,
    columns: Vec<String>,
    /// Per column, as far as a schema tells.
    declarations: Vec<Column>,
    /// Per column, unless the table is declared.
    types: Vec<Option<Type>>,
    unread: Vec<bool>,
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

/// What the start of a file shows.
struct Survey {
    columns: Vec<String>,
    /// Per column.
    inferences: Vec<Inference>,
    objects: usize,
    shape: Shape,
    first_fault: Option<Error>,
    /// Whether the sample ends within an object.
    is_cut_short: bool,
}

impl Survey {
    fn of(input: &Input, markers: &Markers) -> Self {
        let mut survey = Self {
            columns: Vec::new(),
            inferences: Vec::new(),
            objects: 0,
            shape: Shape::Row,
            first_fault: None,
            is_cut_short: false,
        };
        let mut sample = input.pending();
        let mut framing = Framing::Lines;
        let mut line = 1;
        while let Some(span) = framing.next(sample, input.ended) {
            match object(&with_floats_quoted(&sample[..span.length])) {
                Ok(Some(fields)) => survey.add(&fields, framing, markers),
                Ok(None) => {}
                Err(message) => {
                    survey.first_fault.get_or_insert_with(|| input.bad(line, message));
                }
            }
            sample = &sample[span.bytes..];
            line += span.lines;
        }
        survey.is_cut_short = sample.starts_with(b"{");
        survey
    }

    fn add(&mut self, fields: &Object<'_>, framing: Framing, markers: &Markers) {
        self.objects += 1;
        let is_alone = framing == Framing::Lines && self.objects == 1;
        self.shape = if is_alone { Shape::of(fields) } else { Shape::Row };
        for (position, (name, raw)) in fields.iter().enumerate() {
            let column = column_of(position, name, fields, &self.columns, String::as_str)
                .unwrap_or_else(|| {
                    self.columns.push(name.clone());
                    self.inferences.push(Inference::default());
                    self.columns.len() - 1
                });
            let inference = &mut self.inferences[column];
            let value = if inference.is_text() { Value::Null } else { markers.apply(cell(raw)) };
            if value.is_null() {
                continue;
            }
            // JSON has numbers and truth values of its own, so a string is none, though it may be a time.
            let text = value.to_string();
            if raw.get().starts_with('"') && type_of(&text).is_numeric() {
                inference.see_type(Type::UndeclaredText);
            } else {
                inference.see(&text);
            }
        }
    }
}

impl JsonTable {
    pub(crate) fn new(
        mut input: Input,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        input.fill_to(SAMPLE)?;
        let markers = Markers::new(options);
        let Survey { mut columns, inferences, objects, shape, first_fault, is_cut_short } =
            Survey::of(&input, &markers);
        let is_one_document = FileName::new(&input.name).extension == "json";
        if is_one_document && (shape == Shape::Wrapper || objects == 0 && is_cut_short) {
            return Err(input.bad(1, format!("this is one object around a table; {WRAPPED}")));
        }
        // Otherwise a fault is reported when its row is read.
        if objects == 0
            && let Some(fault) = first_fault
        {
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
        let schema = expected.schema.as_deref().unwrap_or_default();
        // A column with a default may be in none of the first rows, and in some later one.
        let has_default =
            |column: &&Column| Value::default_of(column).is_some_and(|default| !default.is_null());
        let has_spare =
            columns.iter().any(|name| find_name(schema.iter().map(Column::name), name).is_none());
        for column in schema.iter().filter(has_default) {
            if !has_spare && find_name(&columns, column.name()).is_none() {
                columns.push(column.name().to_owned());
            }
        }
        let declaration = |name: &String| match find_name(schema.iter().map(Column::name), name) {
            Some(position) => schema[position].clone(),
            None => Column::from(name.as_str()),
        };
        let inferred =
            |column: usize| inferences.get(column).filter(|_| expected.schema.is_none())?.ty();
        Ok(Self {
            types: (0..columns.len()).map(inferred).collect(),
            declarations: columns.iter().map(declaration).collect(),
            unread: Vec::new(),
            input,
            framing: Framing::Lines,
            markers,
            columns,
            declared: expected.schema.is_some(),
            late_field: None,
            is_unclear: is_one_document && shape == Shape::Unclear,
        })
    }

    /// Appends the row in the first `length` pending bytes. False if they hold no object.
    fn cells(&mut self, length: usize, row: &mut Vec<Value>) -> Result<bool, String> {
        let document = with_floats_quoted(&self.input.pending()[..length]);
        let Some(fields) = object(&document)? else { return Ok(false) };
        let start = row.len();
        row.resize(start + self.columns.len(), Value::Null);
        let mut is_given = vec![false; self.columns.len()];
        for (position, (name, raw)) in fields.iter().enumerate() {
            match column_of(position, name, &fields, &self.columns, String::as_str) {
                Some(column) => {
                    row[start + column] = self.markers.apply(cell(raw));
                    is_given[column] = true;
                }
                None if self.declared || self.late_field.is_some() => {}
                None => self.late_field = Some(name.clone()),
            }
        }
        for (column, declaration) in
            self.declarations.iter().enumerate().filter(|(column, _)| !is_given[*column])
        {
            row[start + column] = default_of(declaration, self.unread.get(column) != Some(&true))?;
        }
        Ok(true)
    }
}

impl FormatReader for JsonTable {
    fn columns(&self) -> Option<&[String]> {
        Some(&self.columns)
    }

    fn width(&self) -> usize {
        self.columns.len()
    }

    fn types(&self) -> Vec<Option<Type>> {
        self.types.clone()
    }

    fn infers_types(&self) -> bool {
        !self.declared
    }

    fn set_unread(&mut self, fields: Vec<bool>) {
        self.unread = fields;
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(name) = &self.late_field {
            notes.push(format!(
                "the field {name} is in none of the first rows, which gave the columns, so it was left out; add it to the first row, as null"
            ));
        }
        if self.is_unclear {
            notes.push(format!(
                "its one object was read as a row; if the table is inside it, {WRAPPED}"
            ));
        }
        notes
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        loop {
            let line = self.input.line;
            match self.framing.next(self.input.pending(), self.input.ended) {
                Some(span) => {
                    let outcome = self.cells(span.length, row);
                    self.input.consume(span.bytes, span.lines)?;
                    if outcome.map_err(|message| self.input.bad(line, message))? {
                        return Ok(Some(line));
                    }
                }
                None if self.input.ended => {
                    self.framing.end().map_err(|fault| self.input.bad(line, fault))?;
                    return Ok(None);
                }
                None => self.input.fill()?,
            }
        }
    }
}
