//! Compiles all views, and from what they read decides how each table's rows are stored.
//!
//! A view with derived relations unfolds here. Each becomes a table after the user's, and each of its
//! parts a stage after the user's.

use std::sync::Arc;

use cq_block::Layout;
use cq_storage::Repeats;
use cq_syntax::{
    Column, Derivation, DerivedRelation, Function, Mark, Operator, Query, Relation, RelationId,
    WindowCall, WindowFunction,
};
use cq_value::{Type, window_type};

use crate::define::definition::Definition;
use crate::define::output::Output;
use crate::define::result_keys::{is_unique_on, smallest_key};
use crate::define::schema::Schema;
use crate::define::settings::{Part, Settings, ViewSettings};
use crate::error::{Error, ErrorKind};

/// All tables and stages of a database, compiled. The user's come first, and then those that sub-queries add.
#[derive(Debug)]
pub struct Catalog {
    /// Per table.
    pub schemas: Vec<Schema>,
    /// Per table, how its rows are stored.
    pub layouts: Vec<Layout>,
    /// Per stage.
    pub views: Vec<ViewSettings>,
    /// Per stage.
    pub definitions: Vec<Definition>,
    /// One per derived table, each after those that its parts read.
    pub origins: Vec<Origin>,
}

/// Where a derived table's rows come from.
#[derive(Clone, Debug)]
pub struct Origin {
    /// The derived table.
    pub table: usize,
    /// Its operator, and the query of each part.
    pub derivation: Arc<Derivation>,
    /// The stage of each part.
    pub parts: Vec<usize>,
    /// The type of each column of the first part.
    pub part_types: Vec<Type>,
}

struct Unfolder<'a> {
    settings: &'a Settings,
    schemas: Vec<Schema>,
    inner: Vec<(ViewSettings, Definition)>,
    origins: Vec<Origin>,
}

impl Catalog {
    /// Compiles the views. It fails where they do not fit the tables' columns or types.
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        let tables = (0..).map(RelationId::new).zip(&settings.tables);
        let schemas =
            tables.map(|(id, table)| Schema::new(id, table).map_err(|error| error.in_table(id)));
        let schemas = schemas.collect::<Result<_, _>>()?;
        let mut unfolder = Unfolder { settings, schemas, inner: Vec::new(), origins: Vec::new() };
        let mut views = Vec::new();
        let mut definitions = Vec::new();
        for view in &settings.views {
            let mut view = view.clone();
            if let Part::Combiner(whole) = &view.part {
                definitions.push(Self::new(whole)?.definitions.swap_remove(0).into_combiner()?);
            } else {
                definitions
                    .push(unfolder.define(&mut view).map_err(|error| unfolder.placed(error))?);
            }
            views.push(view);
        }
        let Unfolder { schemas, inner, origins, .. } = unfolder;
        for (view, definition) in inner {
            views.push(view);
            definitions.push(definition);
        }

        let lay_out = |schema: &Schema| {
            let readings = definitions.iter().flat_map(|definition| &definition.shape.readings);
            let columns = readings
                .filter(|reading| reading.table == schema.id)
                .flat_map(|reading| reading.columns());
            let own = settings.tables.get(schema.id.index());
            let also =
                own.iter().flat_map(|own| &own.also_stored).chain(schema.keys.iter().flatten());
            let mut read = vec![false; schema.columns.len()];
            for column in columns.chain(also.copied()) {
                read[column] = true;
            }
            // Only a dynamic table finds its rows by their key.
            let key = schema.keys.first().filter(|_| schema.mark == Mark::Dynamic);
            Layout::new(&schema.columns, &read, key.map_or(&[], Vec::as_slice), settings.seed)
        };
        let layouts = schemas.iter().map(lay_out).collect();
        Ok(Self { layouts, schemas, views, definitions, origins })
    }
}

impl Unfolder<'_> {
    /// The user knows nothing of a derived table.
    fn placed(&self, error: Error) -> Error {
        match error.table() {
            Some(table) if table.index() >= self.settings.tables.len() => {
                error.kind().clone().into()
            }
            _ => error,
        }
    }

    /// Gives a view the tables of its derived relations, and compiles it.
    fn define(&mut self, view: &mut ViewSettings) -> Result<Definition, Error> {
        let derived = view.query.relations().filter(|(_, relation)| relation.is_derived());
        for relation in Vec::from_iter(derived.map(|(_, relation)| relation.clone())) {
            let table = self.derived_table(&relation, view)?;
            view.tables.push(table);
        }
        let definition = Definition::new(view, &self.schemas, self.settings)?;
        match view.part {
            Part::Partial => definition.into_partial(),
            Part::Inner => Ok(definition.into_inner()),
            Part::Whole | Part::Combiner(_) => Ok(definition),
        }
    }

    /// Equal sub-queries share one table, even across views.
    fn derived_table(
        &mut self,
        relation: &Relation,
        reader: &ViewSettings,
    ) -> Result<RelationId, Error> {
        let derivation = relation.derivation().expect("the relation is derived");
        let names = relation.columns().unwrap_or_default().iter().map(Column::name);
        let is_equal = |origin: &&Origin| {
            origin.derivation == *derivation
                && self.schemas[origin.table]
                    .value_columns()
                    .iter()
                    .map(Column::name)
                    .eq(names.clone())
        };
        if let Some(known) = self.origins.iter().find(is_equal) {
            return Ok(RelationId::new(known.table));
        }
        let mut parts = Vec::new();
        for part in &derivation.parts {
            let mut view = self.part(part, reader);
            let definition = self.define(&mut view)?;
            parts.push(self.inner.len());
            self.inner.push((view, definition));
        }
        let definitions: Vec<&Definition> = parts.iter().map(|&part| &self.inner[part].1).collect();
        let first_part = definitions.iter().take(1);
        let part_types = Vec::from_iter(
            first_part.flat_map(|own| (0..).map_while(|at| own.output.column_type(at))),
        );
        let columns = derived_columns(relation, &derivation.operator, &definitions, &part_types)?;
        let key = derived_key(&derivation.operator, &definitions, &self.schemas);
        let id = RelationId::new(self.schemas.len());
        let mut schema = Schema {
            id,
            name: relation.name().to_owned(),
            mark: relation.mark(),
            repeats: Repeats::Counted,
            append_only: false,
            columns,
            keys: key.into_iter().collect(),
            fallible: Vec::new(),
            mark_column: None,
        };
        schema.check_arity(relation.arity().unwrap_or(schema.columns.len()))?;
        let inner = self.inner.iter_mut().enumerate().filter(|(stage, _)| parts.contains(stage));
        let outputs = inner.map(|(_, (_, definition))| &mut definition.output);
        connect(&derivation.operator, outputs.collect(), &mut schema);
        self.schemas.push(schema);
        let parts = parts.into_iter().map(|part| self.settings.views.len() + part).collect();
        self.origins.push(Origin {
            table: id.index(),
            derivation: derivation.clone(),
            parts,
            part_types,
        });
        Ok(id)
    }

    /// The view of a part. Its tables are among those of the view that reads it.
    fn part(&self, part: &Query, reader: &ViewSettings) -> ViewSettings {
        let mut query = part.clone();
        let mut tables = Vec::new();
        for (id, relation) in part.tables() {
            let mut known = reader.query.tables();
            let (outer, known) = known
                .find(|(_, known)| known.name() == relation.name())
                .expect("a query has the tables of its parts");
            query.set_mark(id, known.mark());
            tables.push(reader.tables[outer.index()]);
        }
        ViewSettings { query, tables, indexed: Vec::new(), order: None, part: Part::Inner }
    }
}

/// Settles how the rows of the parts come into a derived table, and which failures come with them.
fn connect(operator: &Operator, mut parts: Vec<&mut Output>, schema: &mut Schema) {
    let computed = if let Operator::Window(window) = operator { window.calls.len() } else { 0 };
    for output in &mut parts {
        let is_untyped = |&column: &usize| schema.columns[computed + column].ty().is_none();
        output.spelled = (0..output.columns.len()).filter(is_untyped).collect();
    }
    match operator {
        Operator::Window(window) => {
            // Such a failure would spoil the values of other rows too.
            parts[0].passes_marks = false;
            parts[0].fallible.retain(|&column| !window.reads(column));
        }
        // Its second part gives only keys, and one that has failed is looked up by no row that has not.
        Operator::Pad { .. } => parts.truncate(1),
        _ => {}
    }
    schema.fallible =
        parts.iter().flat_map(|output| &output.fallible).map(|column| computed + column).collect();
    if let Operator::Window(window) = operator {
        let calls = window.calls.iter().enumerate();
        schema
            .fallible
            .extend(calls.filter(|(_, call)| can_fail(call, parts[0])).map(|(column, _)| column));
    }
    if !parts.iter().any(|output| output.passes_marks) {
        return;
    }
    let width = schema.columns.len();
    match operator {
        // Each key has just one row, be it the marked one or the default. Only its values are in doubt.
        Operator::Pad { defaults } if !schema.keys.is_empty() => {
            schema.fallible.extend(width - defaults.len()..width)
        }
        _ => {
            schema.columns.push(Column::new("$mark", Some(Type::Text)));
            schema.fallible.push(width);
            schema.mark_column = Some(width);
        }
    }
}

/// Whether a window function can fail on some rows of this part.
fn can_fail(call: &WindowCall, part: &Output) -> bool {
    match call.function {
        WindowFunction::Ntile | WindowFunction::NthValue => true,
        WindowFunction::Aggregate(Function::Sum | Function::Avg | Function::DecimalAvg)
        | WindowFunction::ContinuousPercentile => {
            !part.column_type(call.arguments[0]).is_some_and(Type::is_numeric)
        }
        _ => false,
    }
}

/// First those that the operator computes, and then those of the parts.
fn derived_columns(
    relation: &Relation,
    operator: &Operator,
    definitions: &[&Definition],
    part_types: &[Type],
) -> Result<Vec<Column>, Error> {
    let mut computed = Vec::new();
    if let Operator::Series { .. } = operator {
        computed.push(Type::SmallInteger);
    }
    if let Operator::Window(window) = operator {
        for call in &window.calls {
            let argument = call.arguments.first().map_or(Type::Null, |&own| part_types[own]);
            let invalid = |cause| ErrorKind::Value { place: relation.name().to_owned(), cause };
            computed.push(window_type(call.function, argument).map_err(invalid)?);
        }
    }
    // Where the parts differ in type, each cell goes by its spelling.
    let column = |(position, name): (usize, &str)| {
        let Some(position) = position.checked_sub(computed.len()) else {
            return Column::new(name, computed[position].declared());
        };
        let types = definitions.iter().filter_map(|own| own.output.column_type(position));
        let mut types = types.filter(|&ty| ty != Type::Null);
        let first = types.next().filter(|&first| types.all(|other| other == first));
        Column::new(name, first.and_then(Type::declared))
    };

    let names = relation.columns().unwrap_or_default().iter().map(Column::name);
    Ok(names.enumerate().map(column).collect())
}

fn derived_key(
    operator: &Operator,
    definitions: &[&Definition],
    schemas: &[Schema],
) -> Option<Vec<usize>> {
    match (operator, definitions) {
        (Operator::Unit, _) => Some(Vec::new()),
        (Operator::Series { .. }, _) => Some(vec![0]),
        (Operator::Union, [only]) => smallest_key(only, schemas),
        (Operator::Pad { .. }, [rows, keys]) => {
            let key = Vec::from_iter(0..keys.output.columns.len());
            is_unique_on(rows, &key, schemas).then_some(key)
        }
        _ => None,
    }
}
