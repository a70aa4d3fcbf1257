//! The QUERY argument: rules or SQL, given as text or in a file.

use std::path::Path;

use cq_sql::Script;
use cq_syntax::{Mark, Query};

use crate::args::QueryArgs;
use crate::failure::{Failure, Result, tell};

pub(crate) struct Source {
    /// The rules; none if it is SQL.
    pub(crate) rules: Vec<Query>,
    /// The SQL, or for rules just the declarations of `--schema`.
    pub(crate) script: Script,
    pub(crate) is_sql: bool,
    file: Option<String>,
    fixed: Vec<String>,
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

fn looks_like_sql(text: &str) -> bool {
    let text = text.trim_start().to_lowercase();
    let starts = |word: &str| {
        text.strip_prefix(word).is_some_and(|rest| rest.starts_with([' ', '\t', '\r', '\n', '*']))
    };
    ["--", "/*", "("].iter().any(|start| text.starts_with(start))
        || ["select", "create", "with", "drop", "insert", "update", "delete"]
            .into_iter()
            .any(starts)
}

impl Source {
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
            || matches!(extension.as_str(), "cq" | "sql") && !looks_like_sql(&args.query);
        let text = if in_file { read_text(path)? } else { args.query.clone() };
        let is_sql = in_file && extension == "sql" || looks_like_sql(&text);
        let file = in_file.then(|| args.query.clone());
        let placed = |error: cq_syntax::Error| placed(error, file.as_deref());
        let rules =
            if is_sql { Vec::new() } else { cq_syntax::parse_rules(&text).map_err(placed)? };
        let mut script = Script::parse(if is_sql { &text } else { "" }).map_err(placed)?;
        if let Some(path) = &args.schema {
            script
                .add_schema(&read_text(path)?)
                .map_err(|error| Failure::from(error).at(path.display()))?;
        }
        script.notes().iter().for_each(|note| tell("note", note));
        Ok(Self {
            rules,
            script,
            is_sql,
            file,
            fixed: args.fixed.iter().map(|name| name.trim().to_owned()).collect(),
        })
    }

    /// All its queries, with the marks that `--static` and `--schema` give.
    pub(crate) fn queries(&self) -> Result<Vec<Query>> {
        let mut queries = if self.is_sql {
            self.script.queries().map_err(|error| placed(error, self.file.as_deref()))?
        } else {
            self.rules.clone()
        };
        let Some(first) = queries.first() else {
            return Err(Failure::input(
                "there is no query here; write a rule such as Q(A) = R(A,B), or a SELECT",
            ));
        };
        if let Some(name) = self
            .fixed
            .iter()
            .find(|name| queries.iter().all(|query| query.find_relation(name).is_err()))
        {
            first.find_relation(name).map_err(|error| Failure::from(error).at("--static"))?;
        }
        for query in &mut queries {
            let declared = query.relations().filter(|(_, relation)| {
                self.script
                    .declaration(relation.name())
                    .is_some_and(|(.., mark)| mark == Mark::Static)
            });
            let fixed: Vec<_> = declared
                .map(|(id, _)| id)
                .chain(self.fixed.iter().filter_map(|name| query.find_relation(name).ok()))
                .collect();
            fixed.into_iter().for_each(|relation| query.set_mark(relation, Mark::Static));
        }
        Ok(queries)
    }

    pub(crate) fn query(&self) -> Result<Query> {
        let [query] = self.queries()?.try_into().map_err(|all: Vec<Query>| {
            Failure::input(format!(
                "this command takes one query, and there are {}; only classify takes many",
                all.len()
            ))
        })?;
        Ok(query)
    }
}

fn placed(error: cq_syntax::Error, file: Option<&str>) -> Failure {
    file.into_iter().fold(error.into(), Failure::at)
}
