//! Writes what `--emit` asks for.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use cq_engine::{Column, Op, Outline, Value};
use cq_io::{Format, Writer};
use cq_run::{Change, Notice};

use crate::args::{Emit, RowFormat, RunArgs, format_for};
use crate::destination::{self, Destination};
use crate::failure::{Failure, Result};
use crate::notices;

pub(super) struct Outputs {
    /// Per view. Only process 0 has any.
    views: Vec<Output>,
    /// Whether each row comes after a step and an op.
    is_feed: bool,
    stats: bool,
}

struct Output {
    form: Form,
    /// Those written or counted.
    rows: u128,
}

enum Form {
    Text(Box<Writer<Box<dyn Write + Send>>>),
    #[cfg(feature = "parquet")]
    Parquet(Box<cq_io::arrow::ParquetWriter>, Box<dyn Write + Send>),
    /// A count, or the truth of a Boolean query.
    Scalar(Box<dyn Write + Send>, Emit),
}

impl Outputs {
    pub(super) fn open(args: &RunArgs, outline: &Outline) -> Result<Self> {
        let paths = match &args.output_dir {
            _ if args.process > 0 => Vec::new(),
            Some(directory) => {
                paths_in(directory, args.format, outline)?.into_iter().map(Some).collect()
            }
            // With --into, standard output has only the feed or the count of a single view.
            None if args.job.into.is_some()
                && args.output.is_none()
                && (args.emit == Emit::Result || outline.views.len() > 1) =>
            {
                Vec::new()
            }
            None => vec![args.output.clone()],
        };
        let views = paths
            .iter()
            .zip(&outline.views)
            .map(|(path, view)| Output::open(args, path.as_deref(), &view.columns));
        Ok(Self {
            views: views.collect::<Result<_>>()?,
            is_feed: args.emit == Emit::Changes,
            stats: args.job.stats,
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.views.is_empty()
    }

    /// Puts the files in their places, and returns the rows written or counted.
    pub(super) fn finish(&mut self) -> Result<u128> {
        let mut total = 0_u128;
        for Output { form, rows } in std::mem::take(&mut self.views) {
            match form {
                Form::Text(mut writer) => writer.flush()?,
                #[cfg(feature = "parquet")]
                Form::Parquet(writer, out) => writer.finish(out)?,
                Form::Scalar(mut out, Emit::Count) => writeln!(out, "{rows}")?,
                Form::Scalar(mut out, _) => writeln!(out, "{}", rows > 0)?,
            }
            total = total.saturating_add(rows);
        }
        destination::commit()?;
        Ok(total)
    }
}

/// Makes the directory, and names a file in it for each view.
fn paths_in(
    directory: &Path,
    format: Option<RowFormat>,
    outline: &Outline,
) -> Result<Vec<PathBuf>> {
    let extension = match format {
        None | Some(RowFormat::Csv) => "csv",
        Some(RowFormat::Jsonl) => "jsonl",
        Some(RowFormat::Table) => "txt",
        Some(RowFormat::Parquet) => "parquet",
    };
    let names: Vec<&str> = outline.views.iter().map(|view| view.query.name()).collect();
    for (index, name) in names.iter().enumerate() {
        // A name must not lead out of the directory, nor share a file where letter case is ignored.
        let is_taken =
            names[..index].iter().any(|earlier| earlier.to_lowercase() == name.to_lowercase());
        if is_taken
            || name.is_empty()
            || name.contains(|c: char| matches!(c, '/' | '\\' | ':') || c.is_control())
        {
            return Err(Failure::input(format!(
                "the view {name:?} cannot have a file of its own name; rename it, or write it with --view and --output"
            )));
        }
    }
    std::fs::create_dir_all(directory).map_err(|error| {
        Failure::file(directory, format!("cannot make this directory: {error}"))
    })?;
    Ok(names.iter().map(|name| directory.join(format!("{name}.{extension}"))).collect())
}

impl Output {
    fn open(args: &RunArgs, path: Option<&Path>, columns: &[Column]) -> Result<Self> {
        let extension = path.and_then(|path| path.extension()?.to_str()).map(str::to_lowercase);
        if let (None, Some(other @ ("json" | "tsv" | "gz" | "xlsx"))) =
            (args.format, extension.as_deref())
        {
            return Err(Failure::usage(format!(
                "cq cannot write .{other} files; name it .csv, .jsonl or .parquet, or give --format"
            )));
        }
        let Destination { out, terminal } = Destination::open(path)?;
        let columns = match args.emit {
            Emit::Changes => [&["step".into(), "op".into()], columns].concat(),
            Emit::Result => columns.to_vec(),
            Emit::Count => Vec::new(),
        };
        let format = match format_for(args.format, path) {
            #[cfg(feature = "parquet")]
            Some(RowFormat::Parquet) if !terminal && !columns.is_empty() => {
                let writer = Box::new(cq_io::arrow::ParquetWriter::new(columns));
                return Ok(Self { form: Form::Parquet(writer, out), rows: 0 });
            }
            Some(RowFormat::Parquet) => {
                return Err(Failure::usage(
                    "Parquet needs rows with columns, a file or a pipe to go to, and a build with the parquet feature",
                ));
            }
            _ if columns.is_empty() => {
                return Ok(Self { form: Form::Scalar(out, args.emit), rows: 0 });
            }
            Some(RowFormat::Jsonl) => Format::JsonLines,
            Some(RowFormat::Table) => Format::Table,
            None if terminal && !args.safe_csv => Format::Table,
            _ => Format::Csv,
        };
        let writer = Writer::new(out, format, columns);
        let writer = if terminal { writer.for_terminal() } else { writer };
        let writer = if args.safe_csv { writer.for_spreadsheet() } else { writer };
        Ok(Self { form: Form::Text(Box::new(writer)), rows: 0 })
    }

    #[inline]
    fn write(&mut self, row: impl Iterator<Item = Value>) -> io::Result<()> {
        self.rows += 1;
        match &mut self.form {
            Form::Text(writer) => writer.write_row(row),
            #[cfg(feature = "parquet")]
            Form::Parquet(writer, _) => writer.write_row(row),
            Form::Scalar(..) => Ok(()),
        }
    }
}

impl cq_run::Sink for Outputs {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        let Some(output) = self.views.get_mut(change.view) else { return Ok(()) };
        let row = change.row.iter().cloned();
        if !self.is_feed {
            return output.write(row);
        }
        let sign = if change.op == Op::Insert { "+" } else { "-" };
        output.write([Value::Int(change.step.cast_signed()), sign.into()].into_iter().chain(row))
    }

    fn count(&mut self, view: usize, count: u128) -> io::Result<()> {
        if let Some(output) = self.views.get_mut(view) {
            output.rows = count;
        }
        Ok(())
    }

    fn wanted_changes(&self, view: usize) -> u64 {
        if view < self.views.len() { u64::MAX } else { 0 }
    }

    /// Only a change feed has anything to show before the end.
    fn flush(&mut self) -> io::Result<()> {
        self.views.iter_mut().try_for_each(|output| match &mut output.form {
            Form::Text(writer) if self.is_feed => writer.flush(),
            _ => Ok(()),
        })
    }

    fn notice(&mut self, notice: Notice) {
        notices::report(notice, self.stats);
    }
}
