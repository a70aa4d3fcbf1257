//! The command line.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum};

/// Keeps the result of a join query up to date, and tells you beforehand what each update costs.
#[derive(Parser)]
#[command(
    name = "cq",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  cq classify 'Q(A,B) = R(A), S^s(A,B), T(B)'
  cq explain late.cq --data tables
  cq run late.sql --data tables --static planes --updates changes.csv --emit changes

Exit codes: 0 done, 1 bad query or data, 2 bad arguments, 3 refused by a limit."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Say whether a query can be maintained in constant time, why, and what to change
    #[command(after_help = "\
Examples:
  cq classify 'Q(A,B) = R^d(A), S^s(A,B), T^d(B)'
  cq classify 'SELECT r.a FROM r JOIN s ON r.b = s.b' --static s --json
  cq classify many.cq")]
    Classify(ClassifyArgs),
    /// Show the plan that `run` would use, and what each update costs
    #[command(after_help = "\
Examples:
  cq explain 'Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)'
  cq explain star.cq --data tables --format html --output plan.html
  cq explain 'Q(A,B) = R(A), S^s(A,B), T(B)' --table S=s.csv --strategy expo")]
    Explain(Box<ExplainArgs>),
    /// Load the tables, apply the updates, and write the result or its changes
    #[command(after_help = "\
Examples:
  cq run 'Q(A,C) = R(A,B), S^s(B,C)' --data tables --updates updates.csv
  printf '+,R,1,2\\n-,R,1,2\\n' | cq run 'Q(A) = R(A,B)' --updates - --emit changes
  cq run revenue.sql --data tables --updates debezium.jsonl --workers 4
  cq run revenue.sql --postgres postgres://localhost/shop")]
    Run(Box<RunArgs>),
    /// Keep every view up to date until told to stop, and let it be read over HTTP
    #[cfg(feature = "serve")]
    #[command(after_help = "\
Examples:
  cq serve revenue.sql --data tables --updates updates.csv --pace 50
  cq serve views.sql --postgres postgres://localhost/shop --create-publication --into live")]
    // These come with the options that it shares with `run`, and it refuses them.
    #[command(mut_arg("order", |arg| arg.hide(true)))]
    Serve(Box<ServeArgs>),
    /// Embed a matrix problem into a hard rule (not SQL), and export it or measure how its cost grows
    #[command(after_help = "\
Examples:
  cq hardness 'Q() = R(A), S^s(A,B), T(B)'
  cq hardness 'Q(A) = S^s(A,B), T(B)' --size 512 --format svg --output cost.svg
  cq hardness 'Q(A) = S^s(A,B), T(B)' --size 64 --seed 7 --out instance")]
    Hardness(HardnessArgs),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(cq completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(crate) struct QueryArgs {
    /// A rule or SQL, or the path of a .cq or .sql file
    pub(crate) query: String,
    /// Make these relations static
    #[arg(long = "static", value_name = "R,S", value_delimiter = ',')]
    pub(crate) fixed: Vec<String>,
    /// These tables take no deletes; without a key, SQL then keeps none of their rows
    #[arg(long, value_name = "R,S", value_delimiter = ',')]
    pub(crate) append_only: Vec<String>,
    /// Read CREATE TABLE statements from this file
    #[arg(long, value_name = "FILE")]
    pub(crate) schema: Option<PathBuf>,
    /// Take the tables from this database: a URL or key=value pairs, with libpq's PG* variables
    #[arg(long, value_name = "URL", conflicts_with = "schema")]
    pub(crate) postgres: Option<String>,
    /// Whose rules SQL follows [default: sqlite, or postgres with --postgres]
    #[arg(long)]
    pub(crate) dialect: Option<Dialect>,
    /// The zone of TIMESTAMPTZ values, such as Europe/Madrid [default: UTC, or the session's with --postgres]
    #[arg(long, value_name = "ZONE", conflicts_with = "postgres")]
    pub(crate) time_zone: Option<String>,
}

/// The options that rule `--postgres` out. Beside one of them, clap would no longer require it for the others.
const NOT_WITH_POSTGRES: [&str; 5] = ["time_zone", "data", "table", "key", "updates"];

#[derive(Args, Default)]
#[command(next_help_heading = "Tables")]
pub(crate) struct DataArgs {
    /// Read relation R from DIR/R.csv, or .tsv, .tbl, .facts, .jsonl, .parquet, .csv.gz, ...
    #[arg(long, value_name = "DIR", conflicts_with = "postgres")]
    pub(crate) data: Option<PathBuf>,
    /// Read one relation from this file
    #[arg(long, value_name = "R=FILE", value_parser = assignment, conflicts_with = "postgres")]
    pub(crate) table: Vec<Assignment>,
    /// Declare a key, which the plan uses; on a dynamic relation, inserts then replace and deletes need only the key
    #[arg(long, value_name = "R=A,B", value_parser = assignment, conflicts_with = "postgres")]
    pub(crate) key: Vec<Assignment>,
    /// An unquoted cell that means NULL, such as NA; may be repeated
    #[arg(long, value_name = "MARKER", allow_hyphen_values = true)]
    pub(crate) null: Vec<String>,
    /// Delimited files have no header row
    #[arg(long, conflicts_with = "header")]
    pub(crate) no_header: bool,
    /// The first row is a header, even if it looks like data
    #[arg(long)]
    pub(crate) header: bool,
    /// The delimiter, or `tab` [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub(crate) delimiter: Option<u8>,
    /// How delimited text escapes, as PostgreSQL's COPY and MySQL's OUTFILE write it
    #[arg(long, value_name = "HOW")]
    pub(crate) escape: Option<Escape>,
    /// Lines above the header [default: detected]
    #[arg(long, value_name = "N")]
    pub(crate) skip_lines: Option<u64>,
    /// Read empty rows as rows of NULLs, wherever they are
    #[arg(long)]
    pub(crate) keep_empty_rows: bool,
    /// The text encoding, such as windows-1251 [default: detected]
    #[arg(long, value_name = "LABEL")]
    pub(crate) encoding: Option<String>,
    /// How to read 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub(crate) date_order: Option<DateOrder>,
    /// How to read 1,234
    #[arg(long, value_name = "MARK")]
    pub(crate) decimal_mark: Option<DecimalMark>,
    /// The longest row or event [default: 16M]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) max_row_size: Option<usize>,
}

#[derive(Args)]
#[command(next_help_heading = "Plan and limits")]
pub(crate) struct PlanArgs {
    /// How to maintain the view
    #[arg(long, default_value = "auto")]
    pub(crate) strategy: Strategy,
    /// Use this variable order, such as 'A(B, C(D))'
    #[arg(long)]
    pub(crate) order: Option<String>,
    /// Fail unless every update takes constant time
    #[arg(long)]
    pub(crate) require_constant: bool,
    /// Such as 512M [default: most of the machine's memory]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) memory_limit: Option<usize>,
    /// The most states for --strategy expo [default: 16777216]
    #[arg(long, value_name = "N")]
    pub(crate) max_states: Option<u64>,
    /// Workers in this process [default: one per core, or one in each of several processes]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub(crate) workers: Option<u16>,
}

#[derive(Args)]
pub(crate) struct ClassifyArgs {
    #[command(flatten)]
    pub(crate) query: QueryArgs,
    /// Write one line of JSON per query
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) data: DataArgs,
}

#[derive(Args)]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    pub(crate) query: QueryArgs,
    /// The view to show [default: the only one, or a final SELECT]
    #[arg(long, value_name = "NAME")]
    pub(crate) view: Option<String>,
    /// The form of the plan [default: text, or by the output's extension]
    #[arg(long)]
    pub(crate) format: Option<PlanFormat>,
    /// Write to this file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) data: DataArgs,
    #[command(flatten)]
    pub(crate) plan: PlanArgs,
}

/// What `run` and `serve` share.
#[derive(Args)]
pub(crate) struct JobArgs {
    #[command(flatten)]
    pub(crate) query: QueryArgs,
    /// CSV lines such as +,R,1,2, JSON lines or Debezium events; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "postgres")]
    pub(crate) updates: Option<PathBuf>,
    /// Updates per step of the change feed, or `transaction` for each of the source's [default: transaction where the source has them, or else 1]
    #[arg(long, value_name = "N", value_parser = batch)]
    pub(crate) batch: Option<Batch>,
    /// What a bad update does
    #[arg(long, value_name = "ACTION", default_value = "stop")]
    pub(crate) on_error: OnError,
    /// Report rows, memory and times on standard error
    #[arg(long)]
    pub(crate) stats: bool,
    #[command(flatten)]
    pub(crate) data: DataArgs,
    #[command(flatten)]
    pub(crate) plan: PlanArgs,
    /// The publication to follow
    #[arg(
        long,
        value_name = "NAME",
        default_value = "cq",
        requires = "postgres", conflicts_with_all = NOT_WITH_POSTGRES,
        help_heading = "PostgreSQL"
    )]
    pub(crate) publication: String,
    /// Make or extend that publication, for the tables that the views read
    #[arg(long, requires = "postgres", conflicts_with_all = NOT_WITH_POSTGRES, help_heading = "PostgreSQL")]
    pub(crate) create_publication: bool,
    /// Keep each view as a table of its name in this schema, which is made if need be
    #[arg(long, value_name = "SCHEMA", help_heading = "PostgreSQL")]
    #[arg(requires = "postgres", conflicts_with_all = NOT_WITH_POSTGRES)]
    pub(crate) into: Option<String>,
    /// The unit of timestamps [default: for each column, the one that gives its first a plausible year]
    #[arg(long, value_name = "UNIT", help_heading = "Debezium events without a schema")]
    pub(crate) timestamp_unit: Option<TimeUnit>,
    /// How decimals are sent [default: detected]
    #[arg(long, value_name = "FORM", help_heading = "Debezium events without a schema")]
    pub(crate) debezium_decimals: Option<DecimalForm>,
}

#[cfg(feature = "serve")]
#[derive(Args)]
pub(crate) struct ServeArgs {
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7432")]
    pub(crate) listen: String,
    /// Read the token that all clients must send from this file [default: CQ_TOKEN, or else one is made, which only other users need]
    #[arg(long, value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,
    /// Answer every user of the machine; the address must be on loopback
    #[arg(long, conflicts_with = "token_file")]
    pub(crate) no_token: bool,
    /// Make lookups by these columns of a view take constant time; may be repeated
    #[arg(long, value_name = "VIEW=A,B", value_parser = assignment)]
    pub(crate) index: Vec<Assignment>,
    /// The longest that one request may hold up the updates: 1 to 5000 milliseconds
    #[arg(long, value_name = "MS", default_value = "250", value_parser = clap::value_parser!(u64).range(1..=5000))]
    pub(crate) max_hold: u64,
    /// Replay at most this many updates a second
    #[arg(long, value_name = "N", conflicts_with = "postgres")]
    pub(crate) pace: Option<std::num::NonZeroU32>,
    #[command(flatten)]
    pub(crate) job: JobArgs,
}

#[derive(Args)]
pub(crate) struct RunArgs {
    /// The view to write [default: the only one, or a final SELECT]
    #[arg(long, value_name = "NAME")]
    pub(crate) view: Option<String>,
    /// What to write
    #[arg(long, default_value = "result")]
    pub(crate) emit: Emit,
    /// The form of the rows [default: table on a terminal, else csv, or by the output's extension]
    #[arg(long)]
    pub(crate) format: Option<RowFormat>,
    /// Write to this file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Write every view, to DIR/NAME.csv or by --format
    #[arg(long, value_name = "DIR", conflicts_with_all = ["output", "view", "order"])]
    pub(crate) output_dir: Option<PathBuf>,
    /// Put ' before CSV cells that a spreadsheet could take for formulas
    #[arg(long)]
    pub(crate) safe_csv: bool,
    #[command(flatten)]
    pub(crate) job: JobArgs,
    /// The number of processes [default: the lines of the host file, or 1]
    #[arg(long, value_name = "N", help_heading = "Several processes")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(crate) processes: Option<u16>,
    /// This one's index; process 0 reads the updates and writes the output
    #[arg(long, value_name = "I", default_value = "0", help_heading = "Several processes")]
    pub(crate) process: u16,
    /// One host:port per process; connections are not encrypted [default: 127.0.0.1:2101, :2102, ...]
    #[arg(long, value_name = "FILE", help_heading = "Several processes")]
    pub(crate) hostfile: Option<PathBuf>,
    /// Read the token that all processes must have from this file [default: CQ_TOKEN, or else this user's on this machine]
    #[arg(long, value_name = "FILE", help_heading = "Several processes")]
    pub(crate) token_file: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct HardnessArgs {
    #[command(flatten)]
    pub(crate) query: QueryArgs,
    /// The side of the matrix; without --out, the largest of the growing sizes
    #[arg(long, value_name = "N", default_value = "256")]
    pub(crate) size: std::num::NonZeroUsize,
    /// The seed of the instance
    #[arg(long, default_value = "0")]
    pub(crate) seed: u64,
    /// Export one instance to this directory, ready for `cq run`
    #[arg(long, value_name = "DIR", conflicts_with_all = ["format", "output"])]
    pub(crate) out: Option<PathBuf>,
    /// The form of the measurements [default: table, or by the output's extension]
    #[arg(long)]
    pub(crate) format: Option<CostFormat>,
    /// Write the measurements to this file
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
}

macro_rules! choices {
    ($($name:ident { $($(#[$doc:meta])* $choice:ident),* })*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
        pub(crate) enum $name { $($(#[$doc])* $choice),* }
    )*};
}

choices! {
    Emit {
        /// The result after the last update
        Result,
        /// The number of rows in that result, found without listing them
        Count,
        /// The initial result, then the rows that each step adds and removes
        Changes
    }
    OnError {
        /// End the run, after writing all earlier changes
        Stop,
        /// Report it, count it and go on
        Skip
    }
    Dialect { Sqlite, Postgres }
    Strategy { Auto, Viewtree, Expo }
    RowFormat { Csv, #[value(alias = "ndjson")] Jsonl, Table, Parquet }
    PlanFormat { Text, Json, Dot, Svg, Html, #[value(alias = "tex")] Tikz }
    CostFormat { Table, Csv, Svg }
    Escape { Backslash }
    DateOrder { Dmy, Mdy }
    DecimalMark { Point, Comma }
    TimeUnit { Ms, Us, Ns }
    DecimalForm { String, Base64 }
}

/// The format that was asked for, or else the one that the output file's extension names.
pub(crate) fn format_for<F: ValueEnum>(given: Option<F>, output: Option<&Path>) -> Option<F> {
    given.or_else(|| F::from_str(output?.extension()?.to_str()?, true).ok())
}

#[derive(Clone, Copy)]
pub(crate) enum Batch {
    Updates(std::num::NonZeroUsize),
    Transaction,
}

fn batch(text: &str) -> Result<Batch, &'static str> {
    if text == "transaction" {
        return Ok(Batch::Transaction);
    }
    text.parse().map(Batch::Updates).map_err(|_| "expected a number from 1, or `transaction`")
}

/// `NAME=VALUE`.
#[derive(Clone)]
pub(crate) struct Assignment {
    pub(crate) name: String,
    pub(crate) value: String,
}

fn assignment(text: &str) -> Result<Assignment, &'static str> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or("expected a relation's name, then =, then its value")?;
    Ok(Assignment { name: name.to_owned(), value: value.to_owned() })
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character other than a quote, or `tab`"),
    }
}

fn size(text: &str) -> Result<usize, &'static str> {
    let bytes = parse_size::Config::new()
        .with_binary()
        .parse_size(text)
        .ok()
        .and_then(|bytes| bytes.try_into().ok());
    bytes.filter(|&bytes| bytes > 0).ok_or("expected a size such as 512M or 4G")
}

impl DataArgs {
    pub(crate) fn options(&self) -> cq_io::Options {
        let mut options = cq_io::Options::default();
        options.header = match (self.header, self.no_header) {
            (true, _) => cq_io::Header::Present,
            (_, true) => cq_io::Header::Absent,
            _ => cq_io::Header::Expected,
        };
        options.delimiter = self.delimiter;
        options.skip_lines = self.skip_lines;
        options.keep_empty_rows = self.keep_empty_rows;
        options.nulls = self.null.clone();
        options.encoding = self.encoding.clone();
        options.date_order = self.date_order.map(|order| {
            if order == DateOrder::Dmy {
                cq_io::DateOrder::DayFirst
            } else {
                cq_io::DateOrder::MonthFirst
            }
        });
        options.backslash_escapes = self.escape == Some(Escape::Backslash);
        options.decimal_comma = self.decimal_mark.map(|mark| mark == DecimalMark::Comma);
        options.max_row_size = self.max_row_size.unwrap_or(options.max_row_size);
        options
    }
}

impl JobArgs {
    pub(crate) fn update_options(&self) -> cq_io::Options {
        let mut options = self.data.options();
        options.base64_decimals = self.debezium_decimals.map(|form| form == DecimalForm::Base64);
        options.timestamp_unit = self.timestamp_unit.map(|unit| match unit {
            TimeUnit::Ms => cq_io::TimeUnit::Millis,
            TimeUnit::Us => cq_io::TimeUnit::Micros,
            TimeUnit::Ns => cq_io::TimeUnit::Nanos,
        });
        options
    }
}
