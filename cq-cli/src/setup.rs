//! Matches a query's relations with their files and columns, and streams the rows to a builder.

use std::collections::HashMap;
use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use cq_engine::{Column, Query, RelationId, Strategy, Value, VariableOrder, View, ViewBuilder};
use cq_io::{Expected, TableReader, find_table};
use cq_syntax::internal::find_name;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::args::{self, DataArgs, PlanArgs};
use crate::failure::{Failure, Result, tell};
use crate::source::Source;

/// Rows handed to the builder at a time.
const CHUNK: usize = 4096;

/// Given relations whose columns are unknown, finds them in the update stream.
pub(crate) type FirstColumns<'a> = &'a mut dyn FnMut(&[&str]) -> Result<Vec<Option<Vec<String>>>>;

/// The table files, opened as they are asked for.
pub(crate) struct Files<'a> {
    args: &'a DataArgs,
    /// Those that were opened for their headers, by their relation's name in lower case.
    open: HashMap<String, TableReader>,
    progress: ProgressBar,
}

/// A query with all that is known of its relations.
pub(crate) struct Setup {
    pub(crate) query: Query,
    pub(crate) tables: Vec<Table>,
    progress: ProgressBar,
}

pub(crate) struct Table {
    pub(crate) reader: Option<TableReader>,
    /// `None` if nothing but the query's atoms tells.
    pub(crate) columns: Option<Vec<Column>>,
    key: Vec<String>,
    pub(crate) rows: usize,
    /// Each row that is not on the line after the row before, with its line.
    jumps: Vec<(usize, u64)>,
}

impl<'a> Files<'a> {
    pub(crate) fn new(args: &'a DataArgs) -> Self {
        let style = ProgressStyle::with_template("loading {msg} {wide_bar} {bytes}/{total_bytes}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            args,
            open: HashMap::new(),
            progress: ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden())
                .with_style(style),
        }
    }

    fn open(&self, relation: &str, expected: &Expected) -> Result<Option<TableReader>> {
        let given = find_name(self.args.table.iter().map(|(name, _)| name), relation)
            .map(|at| PathBuf::from(&self.args.table[at].1));
        let found = || {
            self.args.data.as_ref().map_or(Ok(None), |directory| find_table(directory, relation))
        };
        let Some(path) = given.map_or_else(found, |path| Ok(Some(path)))? else { return Ok(None) };
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("parquet")) {
            return Ok(Some(TableReader::open(&path, &self.args.options(), expected)?));
        }
        let file = File::open(&path).map_err(|error| Failure::file(&path, error))?;
        self.progress.inc_length(file.metadata().map_or(0, |metadata| metadata.len()));
        Ok(Some(TableReader::new(
            self.progress.wrap_read(file),
            &path.display().to_string(),
            &self.args.options(),
            expected,
        )?))
    }

    /// Gives SQL the columns of its undeclared tables: from their headers, or else their first events.
    pub(crate) fn declare(
        &mut self,
        source: &mut Source,
        first_columns: FirstColumns<'_>,
    ) -> Result<()> {
        for name in source.script.undeclared() {
            if let Some(reader) =
                self.open(&name, &Expected::default())?.filter(|reader| reader.width() > 0)
            {
                source.script.declare(
                    &name,
                    reader.columns().map_or_else(
                        || (1..=reader.width()).map(|column| format!("c{column}")).collect(),
                        <[String]>::to_vec,
                    ),
                );
                self.open.insert(name.to_lowercase(), reader);
            }
        }
        let unknown = source.script.undeclared();
        for (name, columns) in unknown
            .iter()
            .zip(first_columns(&unknown.iter().map(String::as_str).collect::<Vec<_>>())?)
        {
            columns.into_iter().for_each(|columns| source.script.declare(name, columns));
        }
        Ok(())
    }

    pub(crate) fn setup(
        mut self,
        mut source: Source,
        first_columns: FirstColumns<'_>,
    ) -> Result<Setup> {
        self.declare(&mut source, first_columns)?;
        let query = source.query()?;
        for (option, given) in [("--table", &self.args.table), ("--key", &self.args.key)] {
            let mut named: Vec<RelationId> = given
                .iter()
                .map(|(name, _)| {
                    query.find_relation(name).map_err(|error| Failure::from(error).at(option))
                })
                .collect::<Result<_>>()?;
            named.sort();
            if let Some(twice) = named.windows(2).find(|pair| pair[0] == pair[1]) {
                return Err(Failure::usage(format!(
                    "{option} names {} twice",
                    query.relation(twice[0]).name()
                )));
            }
        }
        let mut tables: Vec<Table> = query
            .relations()
            .map(|(id, _)| self.table(&source, &query, id))
            .collect::<Result<_>>()?;
        let needs_names = |(id, relation): &(RelationId, &cq_syntax::Relation)| {
            let Table { columns, key, .. } = &tables[id.index()];
            let named = relation.arity().is_none()
                || key.iter().any(|column| column.parse::<usize>().is_err());
            relation.is_dynamic() && !source.is_sql && columns.is_none() && named
        };
        let (ids, names): (Vec<RelationId>, Vec<&str>) = query
            .relations()
            .filter(needs_names)
            .map(|(id, relation)| (id, relation.name()))
            .unzip();
        for (id, columns) in ids.into_iter().zip(first_columns(&names)?) {
            tables[id.index()].columns =
                columns.map(|names| names.into_iter().map(Column::from).collect());
        }
        Ok(Setup { query, tables, progress: self.progress })
    }

    fn table(&mut self, source: &Source, query: &Query, id: RelationId) -> Result<Table> {
        let (relation, mut expected) = (query.relation(id), Expected::default());
        let declaration = source.script.declaration(relation.name());
        expected.schema = declaration.map(|(columns, ..)| columns.to_vec());
        expected.arity = relation.arity().filter(|_| declaration.is_none());
        expected.names = query
            .atoms_of(id)
            .flat_map(|(_, atom)| atom.columns().unwrap_or_default().to_vec())
            .collect();
        let reader = self
            .open
            .remove(&relation.name().to_lowercase())
            .map_or_else(|| self.open(relation.name(), &expected), |reader| Ok(Some(reader)))?;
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
        let header = reader
            .as_ref()
            .and_then(TableReader::columns)
            .filter(|names| !names.is_empty())
            .map(|names| names.iter().map(|name| name.as_str().into()).collect());
        let given =
            find_name(self.args.key.iter().map(|(name, _)| name), relation.name()).map(|at| {
                self.args.key[at].1.split(',').map(|column| column.trim().to_owned()).collect()
            });
        let key = given
            .or(declaration.map(|(_, key, _)| key.to_vec()))
            .filter(|key| key != relation.key())
            .unwrap_or_default();
        Ok(Table { reader, columns: expected.schema.or(header), key, rows: 0, jumps: Vec::new() })
    }
}

impl Setup {
    /// A builder with the columns, keys and options, and no rows.
    pub(crate) fn settings(&self, args: &PlanArgs, memory_limit: usize) -> Result<ViewBuilder> {
        let mut builder = self.schemas().memory_limit(memory_limit).strategy(match args.strategy {
            args::Strategy::Auto => Strategy::Auto,
            args::Strategy::Viewtree => Strategy::ViewTree,
            args::Strategy::Expo => Strategy::Expo,
        });
        if let Some(order) = &args.order {
            builder = builder.order(
                VariableOrder::parse(&self.query, order)
                    .map_err(|error| Failure::input(error).at("--order"))?,
            );
        }
        builder = args.max_states.into_iter().fold(builder, ViewBuilder::max_states);
        Ok(if args.require_constant { builder.require_constant_updates() } else { builder })
    }

    pub(crate) fn schemas(&self) -> ViewBuilder {
        self.query.relations().zip(&self.tables).fold(
            View::builder(&self.query),
            |mut builder, ((_, relation), table)| {
                builder = table.columns.iter().fold(builder, |builder, columns| {
                    builder.columns(relation.name(), columns.clone())
                });
                if table.key.is_empty() {
                    builder
                } else {
                    builder.key(relation.name(), &table.key)
                }
            },
        )
    }

    /// Reads the files of the relations that `wanted` accepts, and gives `take` their rows in chunks.
    pub(crate) fn load<B>(
        &mut self,
        mut builder: B,
        wanted: impl Fn(&cq_syntax::Relation) -> bool,
        mut take: impl FnMut(B, RelationId, &[&[Value]]) -> B,
    ) -> Result<B> {
        for ((id, relation), table) in self
            .query
            .relations()
            .zip(&mut self.tables)
            .filter(|((_, relation), _)| wanted(relation))
        {
            let Some(reader) = &mut table.reader else { continue };
            self.progress.set_message(cq_syntax::internal::inert(relation.name()).into_owned());
            let (width, mut values, mut last) = (reader.width(), Vec::new(), 0);
            loop {
                let first = table.rows;
                values.clear();
                while table.rows < first + CHUNK
                    && let Some(line) = reader
                        .read_row(&mut values)
                        .inspect_err(|_| self.progress.finish_and_clear())?
                {
                    if line != std::mem::replace(&mut last, line) + 1 || table.rows == 0 {
                        table.jumps.push((table.rows, line));
                    }
                    table.rows += 1;
                }
                builder = take(
                    builder,
                    id,
                    &(0..table.rows - first)
                        .map(|row| &values[row * width..][..width])
                        .collect::<Vec<_>>(),
                );
                if table.rows < first + CHUNK {
                    break;
                }
                if self.progress.is_hidden() && self.progress.elapsed() > Duration::from_millis(500)
                {
                    self.progress.set_draw_target(ProgressDrawTarget::stderr());
                }
            }
            self.progress.suspend(|| reader.notes().iter().for_each(|note| tell("warning", note)));
        }
        self.progress.finish_and_clear();
        Ok(builder)
    }

    /// Adds the file and line to an error of the builder's.
    pub(crate) fn locate(&self, error: cq_engine::Error) -> Failure {
        let table = error.table().map(|id| &self.tables[id.index()]);
        let Some((table, reader)) = table.and_then(|table| Some((table, table.reader.as_ref()?)))
        else {
            return error.into();
        };
        let line = error.position().and_then(|row| {
            table
                .jumps
                .iter()
                .rfind(|(from, _)| *from <= row)
                .map(|(from, line)| line + (row - from) as u64)
        });
        let failure = match error.kind() {
            cq_engine::ErrorKind::Arity { relation, expected, found } if line.is_none() => {
                Failure::input(format!(
                    "{relation} has {expected} columns here, and the query lists {found}; list \
                     all, with _ for those not needed, or pick some by name"
                ))
            }
            _ => error.into(),
        };
        failure.at(line
            .map_or_else(|| reader.name().to_owned(), |line| format!("{}:{line}", reader.name())))
    }
}
