//! Matches the queries' tables with their files and columns.

use std::collections::HashMap;
use std::fs::File;
use std::path::PathBuf;

use cq_block::Chunk;
use cq_engine::{
    Column, Database, DatabaseBuilder, ErrorKind, Mark, Outline, Query, RelationId, Strategy,
    TableInfo, TableUse, VariableOrder,
};
use cq_io::{Directory, Expected, Options, TableName, TableReader, is_text};
use cq_run::{Inputs, Lines};
use cq_syntax::find_name;

use crate::args::{self, Assignment, DataArgs, PlanArgs};
use crate::failure::{Failure, Result, tell};
use crate::progress::Progress;
use crate::query_text::QueryText;
use crate::widening::{FileTable, declare_widest, widened};

/// Given relations whose columns are unknown, finds them in the update stream.
pub(crate) type FirstColumns<'a> =
    &'a mut dyn FnMut(&[TableName]) -> Result<Vec<Option<Vec<Column>>>>;

/// The table files, opened as they are asked for.
pub(crate) struct Files<'a> {
    args: &'a DataArgs,
    pub(crate) options: Options,
    /// The files that the command names for other purposes.
    pub(crate) taken: Vec<PathBuf>,
    /// Those that were opened for their headers, by their relation's name in lower case.
    open: HashMap<String, TableReader>,
    progress: Progress,
}

/// The queries, with all that is known of their tables.
pub(crate) struct Setup {
    queries: Vec<Query>,
    /// The position of the one query that is wanted, if not all are.
    chosen: Option<usize>,
    /// In the database's order.
    pub(crate) tables: Vec<Table>,
    pub(crate) progress: Progress,
}

pub(crate) struct Table {
    name: String,
    pub(crate) reader: Option<TableReader>,
    /// `None` if nothing but the queries' atoms tells.
    pub(crate) columns: Option<Vec<Column>>,
    /// Those of a file without a header, which have types but no names.
    headless_columns: Vec<Column>,
    /// Whether some atom lists all its columns, by position.
    pub(crate) is_positional: bool,
    key: Vec<String>,
    pub(crate) lines: Lines,
    pub(crate) qualifier: Option<String>,
    pub(crate) is_declared: bool,
    /// If it has no file, one with almost its name.
    pub(crate) near_miss: Option<PathBuf>,
}

impl<'a> Files<'a> {
    pub(crate) fn new(args: &'a DataArgs, text: &QueryText) -> Self {
        Self {
            args,
            options: args.options(),
            taken: text.files().collect(),
            open: HashMap::new(),
            progress: Progress::new(),
        }
    }

    fn directory(&self, relation: &str) -> Result<Option<Directory<'a>>> {
        let listed =
            self.args.data.as_ref().map(|path| Directory::list(path, &self.taken, relation));
        Ok(listed.transpose()?)
    }

    fn open(&self, relation: &str, expected: &Expected) -> Result<Option<TableReader>> {
        let given = find_name(self.args.table.iter().map(|given| &given.name), relation)
            .map(|at| PathBuf::from(&self.args.table[at].value));
        let found = || {
            Ok::<_, Failure>(
                self.directory(relation)?.map(|own| own.find(relation)).transpose()?.flatten(),
            )
        };
        let Some(path) = given.map_or_else(found, |path| Ok(Some(path)))? else { return Ok(None) };
        if !is_text(&path) {
            return Ok(Some(TableReader::open(&path, &self.options, expected)?));
        }
        let file = File::open(&path).map_err(|error| Failure::file(&path, error))?;
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        Ok(Some(TableReader::new(
            self.progress.watch(file, length),
            &path.display().to_string(),
            &self.options,
            expected,
        )?))
    }

    /// Gives SQL the columns of its undeclared tables: from their headers, or else their first events.
    pub(crate) fn declare(
        &mut self,
        text: &mut QueryText,
        first_columns: FirstColumns<'_>,
    ) -> Result<()> {
        let mut tables = Vec::new();
        for name in text.definitions.script.undeclared() {
            if let Some(reader) =
                self.open(&name, &Expected::default())?.filter(|reader| reader.width() > 0)
            {
                tables.push(FileTable { name: name.clone(), columns: columns_of(&reader) });
                self.open.insert(name.to_lowercase(), reader);
            }
        }
        let named =
            |name: String| TableName { qualifier: text.definitions.script.qualifier(&name), name };
        let fileless = text
            .definitions
            .script
            .undeclared()
            .into_iter()
            .filter(|name| !self.open.contains_key(&name.to_lowercase()));
        let unknown = Vec::from_iter(fileless.map(named));
        for (table, columns) in unknown.iter().zip(first_columns(&unknown)?) {
            if let Some(columns) = columns {
                text.definitions.script.declare(&table.name, columns);
            }
        }
        declare_widest(text, tables);
        Ok(())
    }

    pub(crate) fn setup(
        mut self,
        mut text: QueryText,
        first_columns: FirstColumns<'_>,
    ) -> Result<Setup> {
        self.declare(&mut text, first_columns)?;
        let queries = text.queries()?;
        let chosen = text
            .chosen
            .as_ref()
            .and_then(|name| queries.iter().rposition(|query| query.name() == name));
        let uses = Database::builder(&queries).uses()?;
        for (option, given) in [("--table", &self.args.table), ("--key", &self.args.key)] {
            let mut named = Vec::new();
            for Assignment { name, .. } in given {
                let names = || uses.iter().map(|table| table.name.as_str());
                let unknown = || ErrorKind::UnknownRelation {
                    name: name.clone(),
                    known: names().map(str::to_owned).collect(),
                };
                let table =
                    find_name(names(), name).ok_or_else(|| Failure::input(unknown()).at(option))?;
                if named.contains(&table) {
                    return Err(Failure::usage(format!(
                        "{option} names {} twice",
                        uses[table].name
                    )));
                }
                named.push(table);
            }
        }
        let mut tables: Vec<Table> =
            uses.iter().map(|table| self.table(&text, table)).collect::<Result<_>>()?;
        let needs_names = |(table, used): &(&mut Table, &TableUse)| {
            let named = !table.is_positional
                || table.key.iter().any(|column| column.parse::<usize>().is_err());
            used.mark == Mark::Dynamic
                && !text.definitions.is_sql
                && table.columns.is_none()
                && named
        };
        let (unnamed, names): (Vec<&mut Table>, Vec<TableName>) = tables
            .iter_mut()
            .zip(&uses)
            .filter(needs_names)
            .map(|(table, used)| {
                (
                    table,
                    TableName {
                        name: used.name.clone(),
                        qualifier: text.definitions.script.qualifier(&used.name),
                    },
                )
            })
            .unzip();
        for (table, columns) in unnamed.into_iter().zip(first_columns(&names)?) {
            table.columns = columns.map(|columns| text.definitions.script.in_time_zone(columns));
        }
        let names = Vec::from_iter(uses.iter().map(|table| table.name.as_str()));
        for table in tables.iter_mut().filter(|table| table.reader.is_none()) {
            table.near_miss =
                self.directory(&table.name)?.and_then(|own| own.near_miss(&table.name, &names));
        }
        Ok(Setup { queries, chosen, tables, progress: self.progress })
    }

    /// For one query, whatever the others say of its tables.
    pub(crate) fn setup_alone(&mut self, text: &QueryText, query: &Query) -> Result<Setup> {
        let uses = Database::builder([query]).uses()?;
        let tables = uses.iter().map(|table| self.table(text, table)).collect::<Result<_>>()?;
        let progress = std::mem::replace(&mut self.progress, Progress::new());
        Ok(Setup { queries: vec![query.clone()], chosen: None, tables, progress })
    }

    fn table(&mut self, text: &QueryText, used: &TableUse) -> Result<Table> {
        let declaration = text.definitions.script.declaration(&used.name);
        let mut expected = Expected::default();
        expected.schema = declaration.map(|(columns, ..)| columns.to_vec());
        expected.arity = used.arity.filter(|_| declaration.is_none());
        expected.names = used.mentioned.clone();
        // A key is read too, and an option may give it by position.
        let given_key = find_name(self.args.key.iter().map(|given| &given.name), &used.name);
        expected.reads_only_names = used.arity.is_none() && given_key.is_none();
        if let Some((_, key, _)) = declaration.filter(|_| expected.reads_only_names) {
            expected.names.extend(key.iter().cloned());
        }
        let reader = self
            .open
            .remove(&used.name.to_lowercase())
            .map_or_else(|| self.open(&used.name, &expected), |reader| Ok(Some(reader)))?;
        if let Some(reader) = reader.as_ref().filter(|reader| {
            reader.columns().is_none()
                && reader.width() > 0
                && declaration.is_none()
                && !expected.names.is_empty()
        }) {
            return Err(Failure::input(format!(
                "{}: the query picks columns by name, and this file has no header; list them by \
                 position, or name them with --schema",
                reader.name()
            )));
        }
        let has_header =
            |reader: &&TableReader| reader.columns().is_some_and(|names| !names.is_empty());
        // No rule divides.
        let widest =
            |reader: &TableReader| Vec::from_iter(columns_of(reader).into_iter().map(widened));
        let header = reader.as_ref().filter(has_header).map(widest);
        let headless = reader.as_ref().filter(|reader| reader.columns().is_none()).map(widest);
        let given = given_key.map(|at| {
            self.args.key[at].value.split(',').map(|column| column.trim().to_owned()).collect()
        });
        let key = given
            .or(declaration.map(|(_, key, _)| key.to_vec()))
            .filter(|key| *key != used.key)
            .unwrap_or_default();
        let columns =
            expected.schema.or(header).map(|columns| text.definitions.script.in_time_zone(columns));
        let is_positional = used.arity.is_some();
        Ok(Table {
            name: used.name.clone(),
            reader,
            columns,
            headless_columns: text.definitions.script.in_time_zone(headless.unwrap_or_default()),
            is_positional,
            key,
            lines: Lines::default(),
            qualifier: text.definitions.script.qualifier(&used.name),
            is_declared: text.definitions.script.is_created(&used.name),
            near_miss: None,
        })
    }
}

/// With the names of the header, or else `c1`, `c2` and so on.
fn columns_of(reader: &TableReader) -> Vec<Column> {
    let name = |column: usize| {
        reader.columns().map_or(format!("c{}", column + 1), |names| names[column].clone())
    };
    let columns =
        reader.types().iter().enumerate().map(|(column, &ty)| Column::new(name(column), ty));
    columns.map(|column| if reader.infers_types() { column.inferred() } else { column }).collect()
}

impl Setup {
    /// A builder with all views, the columns and the keys.
    pub(crate) fn builder(&self) -> DatabaseBuilder {
        let mut builder = Database::builder(&self.queries);
        for table in &self.tables {
            if let Some(columns) = &table.columns {
                builder = builder.columns(&table.name, columns.clone());
            } else if !table.headless_columns.is_empty() {
                // Rules know such columns by their positions.
                let numbered = table.headless_columns.iter().zip(1..).map(|(column, position)| {
                    Column::new(format!("{position}"), column.ty()).inferred()
                });
                builder = builder.columns(&table.name, numbered);
            }
            if !table.key.is_empty() {
                builder = builder.key(&table.name, &table.key);
            }
        }
        builder
    }

    /// The same with just the wanted views, and with the options. It has no rows.
    pub(crate) fn settings(&self, args: &PlanArgs, memory_limit: usize) -> Result<DatabaseBuilder> {
        let mut builder = self.builder().memory_limit(memory_limit).strategy(match args.strategy {
            args::Strategy::Auto => Strategy::Auto,
            args::Strategy::Viewtree => Strategy::ViewTree,
            args::Strategy::Expo => Strategy::Expo,
        });
        if let Some(view) = self.chosen {
            builder.keep_view(view);
            if let Some(order) = &args.order {
                let order = VariableOrder::parse(&self.queries[view], order);
                builder.set_order(0, order.map_err(|error| Failure::input(error).at("--order"))?);
            }
        }
        if let Some(workers) = args.workers {
            builder = builder.workers(workers.into());
        }
        if let Some(states) = args.max_states {
            builder = builder.max_states(states);
        }
        Ok(if args.require_constant { builder.require_constant_updates() } else { builder })
    }

    /// The tables that some wanted view reads.
    pub(crate) fn read_tables<'a>(
        &'a self,
        outline: &'a Outline,
    ) -> impl Iterator<Item = (&'a Table, &'a TableInfo)> {
        let tables = self.tables.iter().zip(&outline.tables).enumerate();
        tables.filter(|(index, _)| outline.reads(RelationId::new(*index))).map(|(_, table)| table)
    }

    /// Reads the files of those tables, if `wanted` accepts them, and gives `take` their rows.
    pub(crate) fn load(
        &mut self,
        outline: &Outline,
        inputs: &mut Inputs<'_>,
        wanted: impl Fn(&TableInfo) -> bool,
        mut take: impl FnMut(RelationId, Chunk) -> std::result::Result<(), cq_engine::Error>,
    ) -> Result<()> {
        self.progress.start();
        for (id, table) in (0..).map(RelationId::new).zip(&mut self.tables) {
            let is_wanted = outline.reads(id) && wanted(&outline.tables[id.index()]);
            let Some(reader) = table.reader.as_mut().filter(|_| is_wanted) else { continue };
            self.progress.loading(&table.name);
            table.lines = inputs.load(id, reader, &mut |rows| take(id, rows))?;
            self.progress.suspend(|| reader.notes().iter().for_each(|note| tell("warning", note)));
        }
        self.progress.building();
        Ok(())
    }

    /// Adds the file and line to an error of the builder's.
    pub(crate) fn locate(&self, error: cq_engine::Error) -> Failure {
        let table = error.table().map(|id| &self.tables[id.index()]);
        let Some((table, reader)) = table.and_then(|table| Some((table, table.reader.as_ref()?)))
        else {
            return error.into();
        };
        let line = error.position().and_then(|row| table.lines.line_of(row));
        let file =
            error.position().and_then(|row| table.lines.file_of(row)).unwrap_or(reader.name());
        let failure = match error.kind() {
            ErrorKind::Arity { relation, expected, found } if line.is_none() => {
                Failure::input(format!(
                    "{relation} has {expected} columns here, and the query lists {found}; list \
                     all, with _ for those not needed, or pick some by name"
                ))
            }
            _ => error.into(),
        };
        failure.at(line.map_or_else(|| file.to_owned(), |line| format!("{file}:{line}")))
    }
}
