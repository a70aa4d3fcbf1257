//! The text that defines views, be it SQL or rules.

use cq_syntax::{Error, ErrorKind, Mark, Query, RelationId};

use crate::script::Script;

/// Views in either language, with what is said of their tables beside the text.
#[derive(Debug)]
pub struct Definitions {
    /// None if it is SQL.
    pub rules: Vec<Query>,
    /// The SQL, or for rules just the declarations that have been added.
    pub script: Script,
    /// Whether the text is SQL.
    pub is_sql: bool,
    /// The tables that are static, whatever the text says.
    pub fixed: Vec<String>,
    /// Those that take no deletes.
    pub append_only: Vec<String>,
}

impl Definitions {
    /// Whether a text starts as SQL does, and as no rule can.
    pub fn looks_like_sql(text: &str) -> bool {
        let text = text.trim_start().to_lowercase();
        let starts = |word: &str| {
            text.strip_prefix(word)
                .is_some_and(|rest| rest.starts_with([' ', '\t', '\r', '\n', '*']))
        };
        ["--", "/*", "("].iter().any(|start| text.starts_with(start))
            || ["select", "values", "create", "with", "drop", "insert", "update", "delete"]
                .into_iter()
                .any(starts)
    }

    /// Reads SQL.
    pub fn of_sql(text: &str) -> Result<Self, Error> {
        Ok(Self {
            rules: Vec::new(),
            script: Script::parse(text)?,
            is_sql: true,
            fixed: Vec::new(),
            append_only: Vec::new(),
        })
    }

    /// Reads whichever language the text is in.
    pub fn parse(text: &str) -> Result<Self, Error> {
        if Self::looks_like_sql(text) {
            return Self::of_sql(text);
        }
        Ok(Self { rules: cq_syntax::parse_rules(text)?, is_sql: false, ..Self::of_sql("")? })
    }

    /// The names of its own views.
    pub fn names(&self) -> Vec<String> {
        if self.is_sql {
            self.script.query_names()
        } else {
            self.rules.iter().map(|rule| rule.name().to_owned()).collect()
        }
    }

    /// The view that is meant where none is named: the only one, or a final `SELECT`.
    pub fn default_view(&self) -> Option<String> {
        let mut names = self.names();
        if names.len() == 1 || self.script.ends_with_select() { names.pop() } else { None }
    }

    /// All its queries, of which there is one at least, with their tables marked.
    pub fn queries(&self) -> Result<Vec<Query>, Error> {
        let mut queries = if self.is_sql { self.script.queries()? } else { self.rules.clone() };
        if queries.is_empty() {
            return Err(Error::new(
                ErrorKind::Syntax,
                "there is no query here; write a rule such as Q(A) = R(A,B), or a SELECT",
            ));
        }
        for query in &mut queries {
            self.mark(query);
        }
        Ok(queries)
    }

    fn mark(&self, query: &mut Query) {
        let relations: Vec<RelationId> = query.relations().map(|(id, _)| id).collect();
        for relation in relations {
            let name = query.relation(relation).name();
            let is_in = |names: &[String]| {
                names.iter().any(|name| query.find_relation(name).ok() == Some(relation))
            };
            let is_static = is_in(&self.fixed)
                || self.script.declaration(name).is_some_and(|(.., mark)| mark == Mark::Static);
            let is_append_only = is_in(&self.append_only) || self.script.is_append_only(name);
            if is_append_only {
                query.set_append_only(relation);
            }
            if is_static {
                query.set_mark(relation, Mark::Static);
            }
        }
    }

    /// Refuses a name that none of the queries reads.
    pub fn check_tables(queries: &[Query], names: &[String]) -> Result<(), Error> {
        let is_unknown =
            |name: &&String| queries.iter().all(|query| query.find_relation(name).is_err());
        match names.iter().find(is_unknown).zip(queries.first()) {
            Some((name, first)) => first.find_relation(name).map(drop),
            None => Ok(()),
        }
    }
}
