//! Writes what `--emit` asks for.

use std::io::Write;

use cq_engine::{Column, Op, Value};
use cq_io::{Format, Writer};

use crate::args::{Emit, RowFormat, RunArgs, format_for};
use crate::failure::{Failure, Result};
use crate::sink::{self, Sink};

pub(super) struct Output {
    target: Target,
    pub(super) rows: u128,
}

enum Target {
    Rows(Box<Writer<Box<dyn Write + Send>>>),
    /// The same, after a step and an op.
    Changes(Box<Writer<Box<dyn Write + Send>>>),
    /// A count, or the truth of a Boolean query.
    Scalar(Box<dyn Write + Send>, Emit),
}

impl Output {
    pub(super) fn open(args: &RunArgs, columns: &[Column]) -> Result<Self> {
        let extension = args
            .output
            .as_deref()
            .and_then(|path| path.extension()?.to_str())
            .map(str::to_lowercase);
        if let (None, Some(other @ ("json" | "tsv" | "parquet" | "gz" | "xlsx"))) =
            (args.format, extension.as_deref())
        {
            return Err(Failure::usage(format!(
                "cq cannot write .{other} files; name it .csv or .jsonl, or give --format"
            )));
        }
        let Sink { out, terminal } = Sink::open(args.output.as_deref())?;
        let format = match format_for(args.format, args.output.as_deref()) {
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

    #[inline]
    pub(super) fn row(
        &mut self,
        step: u64,
        op: Op,
        row: impl IntoIterator<Item = Value>,
    ) -> Result<()> {
        self.rows += 1;
        match &mut self.target {
            Target::Rows(writer) => writer.write_row(row)?,
            Target::Changes(writer) => writer.write_row(
                [Value::Int(step.cast_signed()), if op == Op::Insert { "+" } else { "-" }.into()]
                    .into_iter()
                    .chain(row),
            )?,
            Target::Scalar(..) => {}
        }
        Ok(())
    }

    /// Only a change feed has anything to show before the end.
    pub(super) fn flush(&mut self) -> Result<()> {
        if let Target::Changes(writer) = &mut self.target {
            writer.flush()?;
        }
        Ok(())
    }

    /// For a count, `rows` must hold it by now.
    pub(super) fn finish(&mut self) -> Result<()> {
        match &mut self.target {
            Target::Rows(writer) | Target::Changes(writer) => writer.flush()?,
            Target::Scalar(out, Emit::Count) => writeln!(out, "{}", self.rows)?,
            Target::Scalar(out, _) => writeln!(out, "{}", self.rows > 0)?,
        }
        sink::commit()
    }
}
