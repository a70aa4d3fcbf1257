//! Writes what `--emit` asks for, and the notices of a run.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use cq_engine::internal::Outline;
use cq_engine::{Column, Op, Value};
use cq_io::{Format, Writer};
use cq_run::{Change, Notice};

use crate::args::{Emit, RowFormat, RunArgs, format_for};
use crate::failure::{Failure, Result, tell};
use crate::sink::{self, Sink};

pub(super) struct Outputs {
    /// Per view. Only process 0 has any.
    views: Vec<Output>,
    stats: bool,
}

struct Output {
    target: Target,
    /// Those written or counted.
    rows: u128,
}

enum Target {
    Rows(Box<Writer<Box<dyn Write + Send>>>),
    /// The same, after a step and an op.
    Changes(Box<Writer<Box<dyn Write + Send>>>),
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
            None => vec![args.output.clone()],
        };
        let views = paths
            .iter()
            .zip(&outline.views)
            .map(|(path, view)| Output::open(args, path.as_deref(), &view.columns));
        Ok(Self { views: views.collect::<Result<_>>()?, stats: args.stats })
    }

    /// Puts the files in their places, and returns the rows written or counted.
    pub(super) fn finish(&mut self) -> Result<u128> {
        for Output { target, rows } in &mut self.views {
            match target {
                Target::Rows(writer) | Target::Changes(writer) => writer.flush()?,
                Target::Scalar(out, Emit::Count) => writeln!(out, "{rows}")?,
                Target::Scalar(out, _) => writeln!(out, "{}", *rows > 0)?,
            }
        }
        sink::commit()?;
        Ok(self.views.iter().fold(0, |sum, view| view.rows.saturating_add(sum)))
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
        if let (None, Some(other @ ("json" | "tsv" | "parquet" | "gz" | "xlsx"))) =
            (args.format, extension.as_deref())
        {
            return Err(Failure::usage(format!(
                "cq cannot write .{other} files; name it .csv or .jsonl, or give --format"
            )));
        }
        let Sink { out, terminal } = Sink::open(path)?;
        let format = match format_for(args.format, path) {
            Some(RowFormat::Jsonl) => Format::JsonLines,
            Some(RowFormat::Table) => Format::Table,
            None if terminal && !args.safe_csv => Format::Table,
            _ => Format::Csv,
        };
        let writer = |out, columns: Vec<Column>| {
            let writer = Writer::new(out, format, columns);
            let writer = if terminal { writer.for_terminal() } else { writer };
            Box::new(if args.safe_csv { writer.for_spreadsheet() } else { writer })
        };
        let target = match args.emit {
            Emit::Changes => {
                Target::Changes(writer(out, [&["step".into(), "op".into()], columns].concat()))
            }
            Emit::Result if !columns.is_empty() => Target::Rows(writer(out, columns.to_vec())),
            emit => Target::Scalar(out, emit),
        };
        Ok(Self { target, rows: 0 })
    }
}

impl cq_run::Sink for Outputs {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        let (output, row) = (&mut self.views[change.view], change.row.iter().cloned());
        output.rows += 1;
        match &mut output.target {
            Target::Rows(writer) => writer.write_row(row),
            Target::Changes(writer) => {
                let sign = if change.op == Op::Insert { "+" } else { "-" };
                writer.write_row(
                    [Value::Int(change.step.cast_signed()), sign.into()].into_iter().chain(row),
                )
            }
            Target::Scalar(..) => Ok(()),
        }
    }

    fn count(&mut self, view: usize, count: u128) -> io::Result<()> {
        self.views[view].rows = count;
        Ok(())
    }

    /// Only a change feed has anything to show before the end.
    fn flush(&mut self) -> io::Result<()> {
        self.views.iter_mut().try_for_each(|output| match &mut output.target {
            Target::Changes(writer) => writer.flush(),
            Target::Rows(_) | Target::Scalar(..) => Ok(()),
        })
    }

    fn notice(&mut self, notice: Notice) {
        match notice {
            Notice::Skipped(error) => {
                tell("warning", format!("{} (skipped)", Failure::from(error)))
            }
            Notice::Warning(warning) => tell("warning", warning),
            Notice::MissedDelete => tell(
                "note",
                "a delete found no such row, and changed nothing; if the stream spells values \
                 differently from the table, as 20.0 for 20, declare the types with --schema",
            ),
            Notice::Ended { events, skipped, elapsed, .. } => {
                if skipped > 0 {
                    tell(
                        "warning",
                        format!(
                            "skipped {skipped} bad update{}",
                            if skipped == 1 { "" } else { "s" }
                        ),
                    );
                }
                if self.stats {
                    let (seconds, rate) =
                        (elapsed.as_secs_f64(), events as f64 / elapsed.as_secs_f64());
                    tell(
                        "stats",
                        format!("updates read: {events}, in {seconds:.3} s ({rate:.0} per second)"),
                    );
                }
            }
            _ => {}
        }
    }
}
