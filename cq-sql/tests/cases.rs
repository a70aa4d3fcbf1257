//! Holds each file in `cases/sqlite` against SQLite, and each in `cases/postgres` against PostgreSQL.
//!
//! A file is a script whose statements each end a line with `;`. It creates tables with typed columns, inserts rows,
//! and asks queries. Every query is compared on all the rows, and again after each of some random steps that take rows
//! out and put them back. Its feed must add up to the same result.
//!
//! - A line `-- the same as` within a statement separates our spelling of a query from the database's.
//! - A line `-- numbers are approximate` lets the file's numbers differ in their spelling, and in their last digits.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use cq_engine::{Action, Batch, Op, Row, Type, Value, View};
use cq_sql::{Dialect, Script};
use cq_testkit::Rng;
use rusqlite::Connection;
use rusqlite::types::ValueRef;

const STEPS: usize = 40;
const SAME_AS: &str = "-- the same as";
const APPROXIMATE: &str = "-- numbers are approximate";
/// A row that ends the rows of one query.
const END: &str = "#end";

/// Runs statements in a real database. It gives a line per row, with `|` between the cells.
type Oracle<'a> = &'a dyn Fn(&[String]) -> Vec<String>;

struct Case {
    path: PathBuf,
    dialect: Dialect,
    is_approximate: bool,
    tables: Vec<String>,
    creations: Vec<String>,
    inserts: Vec<String>,
    queries: Vec<String>,
}

struct TableRow {
    table: String,
    cells: Vec<Option<String>>,
}

impl Case {
    fn all_in(folder: &str, dialect: Dialect) -> Vec<Self> {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(folder);
        let files = std::fs::read_dir(folder).unwrap();
        let cases = Vec::from_iter(files.map(|file| Self::read(file.unwrap().path(), dialect)));
        assert!(!cases.is_empty());
        cases
    }

    fn read(path: PathBuf, dialect: Dialect) -> Self {
        let text = std::fs::read_to_string(&path).unwrap();
        let is_code = |line: &&str| !line.starts_with("--") || *line == SAME_AS;
        let code = Vec::from_iter(text.lines().filter(is_code)).join("\n") + "\n";
        let mut case = Self {
            path,
            dialect,
            is_approximate: text.lines().any(|line| line == APPROXIMATE),
            tables: Vec::new(),
            creations: Vec::new(),
            inserts: Vec::new(),
            queries: Vec::new(),
        };
        for statement in code.split(";\n").map(str::trim).filter(|text| !text.is_empty()) {
            if let Some(rest) = statement.strip_prefix("CREATE TABLE ") {
                case.tables.push(rest.split(' ').next().unwrap().to_owned());
                case.creations.push(statement.to_owned());
            } else if statement.starts_with("INSERT ") {
                case.inserts.push(statement.to_owned());
            } else {
                case.queries.push(statement.to_owned());
            }
        }
        assert!(!case.queries.is_empty(), "{} has no query", case.path.display());
        case
    }

    fn run(&self, oracle: Oracle<'_>) {
        let rows = self.set_up(oracle);
        let states = random_states(rows.len());
        for query in &self.queries {
            let (ours, theirs) = query.split_once(SAME_AS).unwrap_or((query, query));
            let expected = self.answers_of(oracle, theirs, &rows, &states);
            let found = self.our_answers(ours, &rows, &states);
            assert_eq!(found.len(), expected.len());
            for (step, (found, expected)) in found.into_iter().zip(expected).enumerate() {
                assert_eq!(found, expected, "{}, step {step}: {ours}", self.path.display());
            }
        }
        oracle(&Vec::from_iter(self.tables.iter().map(|table| format!("DROP TABLE {table}"))));
    }

    /// Makes the tables in the oracle, and reads their rows back.
    fn set_up(&self, oracle: Oracle<'_>) -> Vec<TableRow> {
        oracle(&[self.creations.clone(), self.inserts.clone()].concat());
        let mut rows = Vec::new();
        for table in &self.tables {
            for line in oracle(&[format!("SELECT * FROM {table}")]) {
                let cells = line.split('|').map(|cell| (cell != "NULL").then(|| cell.to_owned()));
                rows.push(TableRow { table: table.clone(), cells: cells.collect() });
            }
        }
        rows
    }

    fn answers_of(
        &self,
        oracle: Oracle<'_>,
        query: &str,
        rows: &[TableRow],
        states: &[State],
    ) -> Vec<Vec<String>> {
        let mut statements = Vec::new();
        for state in states {
            statements.extend(self.tables.iter().map(|table| format!("DELETE FROM {table}")));
            statements.extend(present(rows, state).map(TableRow::insert));
            statements.extend([query.to_owned(), format!("SELECT '{END}'")]);
        }
        let lines = oracle(&statements);
        let answers = lines.split(|line| line == END).take(states.len());
        answers.map(|answer| self.comparable(answer)).collect()
    }

    fn our_answers(&self, query: &str, rows: &[TableRow], states: &[State]) -> Vec<Vec<String>> {
        let mut view = self.load(query, rows).unwrap_or_else(|error| panic!("{query}: {error}"));
        let mut fed = counted(view.rows());
        let mut answers = vec![self.answer_of(&view)];
        for pair in states.windows(2) {
            let mut batch = Batch::new();
            for (position, row) in rows.iter().enumerate() {
                let action = match (pair[0][position], pair[1][position]) {
                    (false, true) => Action::Insert,
                    (true, false) => Action::Delete,
                    _ => continue,
                };
                if let Ok(table) = view.relation(&row.table) {
                    batch.push(table, action, row.values());
                }
            }
            let delta =
                view.apply_with_changes(&batch).unwrap_or_else(|error| panic!("{query}: {error}"));
            for (op, row) in delta.changes() {
                *fed.entry(row).or_default() += if op == Op::Insert { 1 } else { -1 };
            }
            drop(delta);
            fed.retain(|_, copies| *copies != 0);
            assert_eq!(fed, counted(view.rows()), "the feed of {query}");
            assert_eq!(view.database().check_invariants(), Ok(()), "{query}");
            answers.push(self.answer_of(&view));
        }
        answers
    }

    fn load(&self, query: &str, rows: &[TableRow]) -> Result<View, Box<dyn std::error::Error>> {
        let mut script = Script::parse(&format!("{}; {query}", self.creations.join("; ")))?;
        script.set_dialect(self.dialect);
        let query = script.query()?;
        // It starts with no rows or with some, and is split in the second case.
        let mut builder =
            View::builder(&query).workers(3).fewest_sharded_rows(usize::from(rows.is_empty()));
        for row in rows.iter().filter(|row| query.find_relation(&row.table).is_ok()) {
            builder = builder.table(&row.table, [row.values()]);
        }
        Ok(builder.build()?)
    }

    fn answer_of(&self, view: &View) -> Vec<String> {
        let mut lines = Vec::new();
        for row in view.rows() {
            let cells = row.iter().zip(view.columns()).map(|(value, column)| match value {
                Value::Null => "NULL".to_owned(),
                _ if self.dialect == Dialect::Sqlite => value.to_string(),
                _ if column.ty() == Some(Type::Boolean) => {
                    if value.as_i64() == Some(1) { "t" } else { "f" }.to_owned()
                }
                _ => value.display_as(column.ty()).to_string(),
            });
            lines.push(Vec::from_iter(cells).join("|"));
        }
        self.comparable(&lines)
    }

    /// The lines sorted, with approximate numbers rounded.
    fn comparable(&self, lines: &[String]) -> Vec<String> {
        let cell = |cell: &str| match cell.parse::<f64>() {
            // Adding zero takes the sign off a zero.
            Ok(number) if self.is_approximate => format!("{:.10e}", number + 0.0),
            _ => cell.to_owned(),
        };
        let line = |line: &String| Vec::from_iter(line.split('|').map(cell)).join("|");
        let mut lines = Vec::from_iter(lines.iter().map(line));
        lines.sort();
        lines
    }
}

impl TableRow {
    fn values(&self) -> Vec<Value> {
        self.cells.iter().map(|cell| cell.as_deref().into()).collect()
    }

    fn insert(&self) -> String {
        let literal = |cell: &Option<String>| match cell {
            Some(text) => format!("'{}'", text.replace('\'', "''")),
            None => "NULL".to_owned(),
        };
        format!(
            "INSERT INTO {} VALUES ({})",
            self.table,
            Vec::from_iter(self.cells.iter().map(literal)).join(", ")
        )
    }
}

/// Per row, whether it is in its table.
type State = Vec<bool>;

/// The first has all rows, and the last has none.
fn random_states(rows: usize) -> Vec<State> {
    let mut rng = Rng::with_seed(1);
    let mut state = vec![true; rows];
    let mut states = vec![state.clone()];
    for _ in 0..STEPS {
        for _ in 0..rng.usize(1..=4) {
            state[rng.usize(..rows)] ^= true;
        }
        states.push(state.clone());
    }
    states.push(vec![false; rows]);
    states
}

fn present<'a>(rows: &'a [TableRow], state: &'a State) -> impl Iterator<Item = &'a TableRow> {
    rows.iter().zip(state).filter(|(_, is_there)| **is_there).map(|(row, _)| row)
}

fn counted(rows: impl Iterator<Item = Row>) -> BTreeMap<Row, i64> {
    let mut copies = BTreeMap::new();
    rows.for_each(|row| *copies.entry(row).or_default() += 1);
    copies
}

fn ask_sqlite(sqlite: &Connection, statements: &[String]) -> Vec<String> {
    let mut lines = Vec::new();
    for sql in statements {
        let mut statement = sqlite.prepare(sql).unwrap();
        let width = statement.column_count();
        let mut rows = statement.query([]).unwrap();
        while let Some(row) = rows.next().unwrap() {
            let cells = (0..width).map(|column| match row.get_ref_unwrap(column) {
                ValueRef::Null => "NULL".to_owned(),
                ValueRef::Integer(number) => number.to_string(),
                ValueRef::Real(number) => number.to_string(),
                ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                    String::from_utf8_lossy(bytes).into_owned()
                }
            });
            lines.push(Vec::from_iter(cells).join("|"));
        }
    }
    lines
}

#[test]
fn each_case_gives_sqlites_answers() {
    let sqlite = Connection::open_in_memory().unwrap();
    for case in Case::all_in("sqlite", Dialect::Sqlite) {
        case.run(&|statements| ask_sqlite(&sqlite, statements));
    }
}

#[cfg(unix)]
#[test]
fn each_case_gives_postgresqls_answers() {
    let Some(server) = cq_testkit::postgres::Server::start() else { return };
    for case in Case::all_in("postgres", Dialect::Postgres) {
        case.run(&|statements| {
            let script = format!("BEGIN;\n{};\nCOMMIT", statements.join(";\n"));
            server.run(&script).lines().map(str::to_owned).collect()
        });
    }
}
