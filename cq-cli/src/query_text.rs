//! The QUERY argument: rules or SQL, given as text or in a file.

use std::path::{Path, PathBuf};

use cq_sql::{Definitions, Dialect};
use cq_syntax::{Query, find_name};

use crate::args::{self, QueryArgs};
use crate::failure::{Failure, Result, tell};
use crate::postgres::Postgres;

pub(crate) struct QueryText {
    pub(crate) definitions: Definitions,
    /// The database that has declared its tables.
    pub(crate) postgres: Option<Postgres>,
    file: Option<String>,
    schema_file: Option<String>,
    /// The one view that is wanted, if not all are.
    pub(crate) chosen: Option<String>,
}

/// The views that a command is to work on.
#[derive(Clone, Copy)]
pub(crate) enum Choice<'a> {
    All,
    /// The one with this name, or else the only one, or a final `SELECT`.
    One(Option<&'a str>),
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    use std::io::Read;
    // The parsers refuse more than 16 MiB, so there is no need to read much further.
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(40 << 20).read_to_end(&mut bytes))
        .map_err(|error| Failure::file(path, error))?;
    match encoding_rs::UTF_8.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        _ => Err(Failure::file(path, "this is not UTF-8 text; save it as UTF-8")),
    }
}

impl QueryText {
    pub(crate) fn read(args: &QueryArgs) -> Result<Self> {
        let path = Path::new(&args.query);
        let extension = path
            .extension()
            .map(|extension| extension.to_string_lossy().to_lowercase())
            .unwrap_or_default();
        // Every rule has a bracket, and all SQL a space.
        let bare =
            !args.query.is_empty() && !args.query.contains(|c: char| c == '(' || c.is_whitespace());
        let in_file = path.exists()
            || bare
            || matches!(extension.as_str(), "cq" | "sql")
                && !Definitions::looks_like_sql(&args.query);
        let text = if in_file { read_text(path)? } else { args.query.clone() };
        let file = in_file.then(|| args.query.clone());
        let definitions = if in_file && extension == "sql" {
            Definitions::of_sql(&text)
        } else {
            Definitions::parse(&text)
        };
        let mut definitions = Definitions {
            fixed: trimmed(&args.fixed),
            append_only: trimmed(&args.append_only),
            ..definitions.map_err(|error| placed(error, file.as_deref()))?
        };
        let is_sql = definitions.is_sql;
        let script = &mut definitions.script;
        if args.dialect == Some(args::Dialect::Postgres) {
            script.set_dialect(Dialect::Postgres);
        }
        if let Some(zone) = &args.time_zone {
            script.set_time_zone(zone).map_err(|error| Failure::from(error).at("--time-zone"))?;
        }
        let postgres = match &args.postgres {
            None => None,
            Some(_) if !is_sql || args.dialect == Some(args::Dialect::Sqlite) => {
                return Err(Failure::usage("--postgres takes SQL, in PostgreSQL's dialect"));
            }
            Some(url) => Some(Postgres::declare(url, script)?),
        };
        if let Some(path) = &args.schema {
            let text = read_text(path)?;
            let name = path.display().to_string();
            script.add_schema(&text).map_err(|error| Failure::from(error).at(&name))?;
        }
        for note in script.notes() {
            tell("note", note);
        }
        Ok(Self {
            definitions,
            postgres,
            file,
            schema_file: args.schema.as_ref().map(|path| path.display().to_string()),
            chosen: None,
        })
    }

    /// The files that it has been read from.
    pub(crate) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.file.iter().chain(&self.schema_file).map(PathBuf::from)
    }

    /// Settles which views are wanted. A view of `--schema` is translated only if it is, since a
    /// dump may have many that `cq` cannot run.
    pub(crate) fn choose(mut self, choice: Choice<'_>) -> Result<Self> {
        let own = self.definitions.names();
        let declared = self
            .definitions
            .script
            .schema_views()
            .filter(|name| self.definitions.is_sql && find_name(&own, name).is_none());
        let mut declared: Vec<String> = declared.map(str::to_owned).collect();
        let all: Vec<String> = own.iter().chain(&declared).cloned().collect();
        self.chosen = match choice {
            Choice::All => None,
            Choice::One(Some(name)) => {
                let unknown = || {
                    Failure::input(format!(
                        "--view: there is no view {name}; the views are {}",
                        all.join(", ")
                    ))
                };
                Some(all[find_name(&all, name).ok_or_else(unknown)?].clone())
            }
            Choice::One(None) if let Some(name) = self.definitions.default_view() => Some(name),
            Choice::One(None) if all.len() <= 1 => all.first().cloned(),
            Choice::One(None) => {
                return Err(Failure::input(format!(
                    "this command takes one query, and there are {}: {}; pick one with --view, or \
                     have cq run write them all with --output-dir",
                    all.len(),
                    all.join(", ")
                )));
            }
        };
        declared.retain(|name| self.chosen.as_ref().is_none_or(|chosen| chosen == name));
        self.definitions.script.adopt_views(declared);
        Ok(self)
    }

    /// All its queries, with what `--static`, `--append-only` and `--schema` say of their tables.
    pub(crate) fn queries(&self) -> Result<Vec<Query>> {
        let queries = self.definitions.queries().map_err(|error| {
            let file = if error.is_in_schema() { &self.schema_file } else { &self.file };
            placed(error, file.as_deref())
        })?;
        for (option, names) in [
            ("--static", &self.definitions.fixed),
            ("--append-only", &self.definitions.append_only),
        ] {
            Definitions::check_tables(&queries, names)
                .map_err(|error| Failure::from(error).at(option))?;
        }
        Ok(queries)
    }

    pub(crate) fn query(&self) -> Result<Query> {
        let [query] = self.queries()?.try_into().map_err(|all: Vec<Query>| {
            Failure::input(format!("this command takes one query, and there are {}", all.len()))
        })?;
        Ok(query)
    }
}

fn trimmed(names: &[String]) -> Vec<String> {
    names.iter().map(|name| name.trim().to_owned()).collect()
}

fn placed(error: cq_syntax::Error, file: Option<&str>) -> Failure {
    let failure = Failure::from(error);
    match file {
        Some(file) => failure.at(file),
        None => failure,
    }
}
