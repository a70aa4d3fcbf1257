//! Record batches as tables and as updates.

use std::convert::Infallible;
use std::sync::OnceLock;

use cq_block::{Chunk, Form};
use cq_engine::{
    Action, Batch, Column, DatabaseBuilder, Error, ErrorKind, RelationId, TableInfo, Value,
};
use cq_io::arrow::RecordBatch;
use cq_io::{Frame, Origin};
use cq_syntax::find_name;
use cq_threads::Threads;

/// The rows that a thread encodes at a time, for a table and for a step.
const LOADED_ROWS: usize = 4096;
const PUSHED_ROWS: usize = 512;

/// Turns Arrow record batches into rows of a database's tables, without making a value of each cell.
///
/// ```
/// use cq_engine::{Action, Batch, Column, Database, Type};
///
/// let mut views = Database::builder([&"Large(A) = R(a: A), A > 2".parse()?]).columns("R", ["a"]);
/// let rows = |numbers: [[i64; 1]; 2]| cq_io::arrow::record_batch(&[Column::new("a", Some(Type::Integer))], numbers);
/// let encoder = cq_run::ArrowEncoder::new(&views)?;
/// let table = encoder.table("R")?;
/// encoder.load(&mut views, table, &rows([[1], [3]])?)?;
///
/// let (mut database, mut batch) = (views.build()?, Batch::new());
/// encoder.push(&mut batch, table, Action::Insert, &rows([[2], [4]])?)?;
/// database.apply(&batch)?;
/// assert_eq!(database.view("Large")?.count()?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Columns are matched by name, and those that the table lacks are passed over. A delete may have just the primary key,
/// and a column with a constant `DEFAULT` may be left out.
/// NaN is NULL.
///
/// Where a rule lists a table's columns by position, a batch with none of their names is read by position too. The first
/// such batch names the positions, so a later one with the same names may have them in any order.
#[derive(Debug)]
pub struct ArrowEncoder {
    tables: Vec<TableInfo>,
    /// Per table, the names of the first fields that were read by position.
    first_names: Vec<OnceLock<Vec<String>>>,
    threads: Threads,
}

/// Which of some named fields make an update.
#[derive(Debug)]
pub struct Fields {
    /// Per value.
    pub origins: Vec<Origin>,
    /// Whether the values are just the primary key.
    is_key: bool,
}

fn names_in(rows: &RecordBatch) -> Vec<&str> {
    rows.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
}

/// The field for each position, by the names that the positions were first given. Fields with all other names keep their order.
fn in_order_of(first: &[String], names: &[&str], table: &str) -> Result<Vec<Origin>, Error> {
    let positions = Vec::from_iter(first.iter().map(|name| find_name(names, name)));
    let is_in_place =
        |(position, field): (usize, &Option<usize>)| field.is_none_or(|field| field == position);
    if first == names || positions.iter().enumerate().all(is_in_place) {
        return Ok((0..names.len()).map(Origin::Field).collect());
    }
    if (0..names.len()).all(|field| positions.contains(&Some(field))) {
        return Ok(positions.into_iter().flatten().map(Origin::Field).collect());
    }
    Err(ErrorKind::Unsupported(format!(
        "{table} was first given the columns {}, and now {}; give the same names, or the same order",
        first.join(", "),
        names.join(", ")
    ))
    .into())
}

impl ArrowEncoder {
    /// For this builder and the database that it builds. Its views, columns and keys must not change afterwards.
    pub fn new(views: &DatabaseBuilder) -> Result<Self, Error> {
        let tables = views.outline()?.tables;
        Ok(Self {
            first_names: vec![OnceLock::new(); tables.len()],
            tables,
            threads: views.threads(),
        })
    }

    /// The threads that it encodes on, which are the database's workers.
    pub fn threads(&self) -> Threads {
        self.threads
    }

    /// The table with this name, in any letter case.
    pub fn table(&self, name: &str) -> Result<RelationId, Error> {
        let names = || self.tables.iter().map(|table| table.name.clone());
        let found = find_name(self.tables.iter().map(|table| &table.name), name);
        let unknown =
            || ErrorKind::UnknownRelation { name: name.to_owned(), known: names().collect() };
        Ok(RelationId::new(found.ok_or_else(unknown)?))
    }

    /// Adds rows to a table that is yet to be built. A bad cell is refused then.
    pub fn load(
        &self,
        views: &mut DatabaseBuilder,
        table: RelationId,
        rows: &RecordBatch,
    ) -> Result<(), Error> {
        let fields = self.fields(table, Action::Insert, &names_in(rows))?;
        let frame = Frame::new(rows, &fields.origins);
        let chunks = self.encode(table, &frame, rows.num_rows(), LOADED_ROWS);
        chunks.into_iter().try_for_each(|chunk| views.add_rows(table, chunk))
    }

    /// The rows of a frame in order, in one chunk at least. Threads take this many at a time.
    fn encode(
        &self,
        table: RelationId,
        frame: &Frame<'_>,
        rows: usize,
        rows_at_a_time: usize,
    ) -> Vec<Chunk> {
        let layout = &self.tables[table.index()].layout;
        let encode_from = |mut next: usize| {
            let end = rows.min(next + rows_at_a_time);
            let mut chunks = Vec::new();
            let mut stored = Chunk::new(Form::Stored);
            while next < end {
                let taken = stored.push_columns(layout, frame, next..end);
                // A row with a bad cell goes as it is given. The engine has the words for it, and knows its position.
                if taken == 0 {
                    chunks.push(std::mem::replace(&mut stored, Chunk::new(Form::Stored)));
                    let Ok(()) = Chunk::gather([frame.values(next)], |given| {
                        chunks.push(given);
                        Ok::<_, Infallible>(())
                    });
                }
                next += taken.max(1);
            }
            chunks.push(stored);
            chunks
        };
        let firsts = (0..rows.max(1)).step_by(rows_at_a_time);
        self.threads.for_rows(rows).map(firsts, encode_from).into_iter().flatten().collect()
    }

    /// Adds an insert or a delete for each row. A bad cell is refused when the batch is applied.
    pub fn push(
        &self,
        batch: &mut Batch,
        table: RelationId,
        action: Action,
        rows: &RecordBatch,
    ) -> Result<(), Error> {
        let fields = self.fields(table, action, &names_in(rows))?;
        let updates = batch.parcel_mut();
        let frame = Frame::new(rows, &fields.origins);
        if fields.is_key {
            (0..rows.num_rows())
                .for_each(|row| updates.push_values(table.index(), action, frame.values(row)));
            return Ok(());
        }
        for chunk in self.encode(table, &frame, rows.num_rows(), PUSHED_ROWS) {
            updates.push_run(table.index(), action, chunk);
        }
        Ok(())
    }

    /// A table's name, as the views spell it.
    pub fn name(&self, table: RelationId) -> &str {
        self.tables.get(table.index()).map_or("", |table| &table.name)
    }

    /// Whether a table has a column of this name.
    pub fn has(&self, table: RelationId, column: &str) -> bool {
        let mut columns = self.tables.get(table.index()).into_iter().flat_map(|info| &info.columns);
        columns.any(|declared| find_name([declared.name()], column).is_some())
    }

    /// Whether any result can depend on the field of this name.
    pub fn needs(&self, table: RelationId, field: &str) -> bool {
        let Some(info) = self.tables.get(table.index()) else { return false };
        let column = find_name(info.columns.iter().map(Column::name), field);
        // In a set, every column tells rows apart.
        info.is_positional
            || column.is_some_and(|column| info.is_set || info.layout.position(column).is_some())
    }

    /// Which of the fields with these names make an update to a table.
    pub fn fields(
        &self,
        table: RelationId,
        action: Action,
        names: &[impl AsRef<str>],
    ) -> Result<Fields, Error> {
        let unknown = || ErrorKind::UnknownRelation {
            name: format!("number {}", table.index()),
            known: Vec::new(),
        };
        let info = self.tables.get(table.index()).ok_or_else(unknown)?;
        let names = Vec::from_iter(names.iter().map(AsRef::as_ref));
        let positions =
            Vec::from_iter(info.columns.iter().map(|column| find_name(&names, column.name())));
        if info.is_positional && (!info.is_declared || positions.iter().all(Option::is_none)) {
            let relation = info.name.clone();
            let expected = info.columns.len();
            let found = names.len();
            if found != expected {
                return Err(ErrorKind::Arity { relation, expected, found }.into());
            }
            let first = self.first_names[table.index()]
                .get_or_init(|| names.iter().map(|&name| name.to_owned()).collect());
            return Ok(Fields { origins: in_order_of(first, &names, &info.name)?, is_key: false });
        }
        let is_repeated =
            |field: &&usize| names.iter().filter(|name| **name == names[**field]).count() > 1;
        if let Some(&field) = positions.iter().flatten().find(is_repeated) {
            return Err(ErrorKind::Unsupported(format!(
                "two columns are called {}; rename one",
                names[field]
            ))
            .into());
        }
        let mut columns = info.columns.iter().zip(&positions);
        let is_whole = columns.all(|(column, field)| field.is_some() || column.is_generated());
        let key: Option<Vec<Origin>> =
            info.layout.key().iter().map(|&column| positions[column].map(Origin::Field)).collect();
        if let Some(origins) =
            key.filter(|key| !is_whole && action == Action::Delete && !key.is_empty())
        {
            return Ok(Fields { origins, is_key: true });
        }
        // Beside a field that is no column, a missing one may just be misspelled.
        let has_spare = (0..names.len()).any(|field| !positions.contains(&Some(field)));
        let origins = info.columns.iter().zip(&positions).map(|(column, field)| {
            match (field, Value::default_of(column)) {
                (Some(field), _) => Ok(Origin::Field(*field)),
                (None, _) if column.is_generated() => Ok(Origin::Constant(Value::Null)),
                (None, Some(default)) if !default.is_null() && !has_spare => {
                    Ok(Origin::Constant(default))
                }
                (None, _) => Err(column),
            }
        });
        let missing = match origins.collect() {
            Ok(origins) => return Ok(Fields { origins, is_key: false }),
            Err(missing) => missing,
        };
        Err(ErrorKind::UnknownColumn {
            table: format!("what is given for {}", info.name),
            column: missing.name().to_owned(),
            known: names.into_iter().map(str::to_owned).collect(),
        }
        .into())
    }
}
