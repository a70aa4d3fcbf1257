//! From a builder's tables to a loaded view.

use cq_expo::Machine;
use cq_storage::{Dictionary, Meter, Rows};
use cq_syntax::RelationId;
use cq_viewtree::{Input, Measures, TooLarge, Tree};

use crate::builder::Settings;
use crate::choice::Choice;
use crate::limits::{refused, table_too_large, view_too_large};
use crate::output::Output;
use crate::relation::{Base, Relation, Schema, Store};
use crate::runtime::Runtime;
use crate::shape::Shape;
use crate::{Error, ErrorKind, View, ViewBuilder};

pub(crate) struct Loader {
    pub(crate) settings: Settings,
    pub(crate) shape: Shape,
    pub(crate) output: Output,
    pub(crate) measures: Measures,
    pub(crate) relations: Vec<Relation>,
    /// Per relation, until it is fed to the inputs.
    tables: Vec<Option<Rows>>,
    /// Per core relation.
    pub(crate) inputs: Vec<Option<Input>>,
    dictionary: Dictionary,
    pub(crate) meter: Meter,
}

impl Loader {
    /// Checks all tables, and feeds the static ones, which the planner reads.
    pub(crate) fn new(
        ViewBuilder { settings, mut tables, mut dictionary, mut meter, error }: ViewBuilder,
    ) -> Result<Self, Error> {
        error.map_or(Ok(()), Err)?;
        let ids = || (0..tables.len()).map(RelationId::new);
        let schemas: Vec<Schema> = ids()
            .map(|id| Schema::new(&settings, id).map_err(|error| error.in_table(id)))
            .collect::<Result<_, _>>()?;
        let (shape, mut feeds) = Shape::new(&settings, &schemas, &mut dictionary, &mut meter)?;
        let output = Output::new(&settings.query, &shape)?;
        for (id, atom) in settings.query.atoms() {
            let core = shape.core.atom(id).relation();
            for feed in feeds[atom.relation().index()].iter_mut().filter(|feed| feed.core == core) {
                feed.checks.extend(output.checks(&settings.query, &shape, id));
            }
        }
        for (index, (table, schema)) in tables.iter_mut().zip(&schemas).enumerate() {
            if let Some(rows) = table {
                conform(
                    rows,
                    schema,
                    settings.query.select().is_some(),
                    &mut dictionary,
                    &mut meter,
                )
                .map_err(|error| error.in_table(RelationId::new(index)))?;
            }
        }
        let relations = schemas.into_iter().zip(feeds).map(|(schema, feeds)| Relation {
            schema,
            feeds,
            store: Store::Leaves,
        });
        let duplicates = settings.query.select().is_some_and(|select| select.duplicates);
        let inputs = vec![None; shape.core.relations().len()];
        let mut loader = Self {
            measures: Measures {
                duplicates,
                counted: settings.counted,
                ..shape.aggregates.measures()
            },
            relations: relations.collect(),
            inputs,
            output,
            shape,
            settings,
            tables,
            dictionary,
            meter,
        };
        for id in (0..loader.tables.len()).map(RelationId::new) {
            if !loader.settings.query.relation(id).is_dynamic()
                && let Some(rows) = loader.tables[id.index()].take()
            {
                loader.relations[id.index()].store = Store::Static(Rows::default());
                loader.feed(id, &rows)?;
                loader.dictionary.retain(rows.words());
                loader.relations[id.index()].store = Store::Static(rows);
            }
        }
        Ok(loader)
    }

    fn new_input(&self, id: RelationId, width: usize) -> Input {
        let once = matches!(self.relations[id.index()].store, Store::Leaves)
            && self.settings.query.select().is_none();
        Input::new(width, self.measures, once)
    }

    /// Passes a relation's rows through its feeds, and into its base table if it has one.
    fn feed(&mut self, id: RelationId, rows: &Rows) -> Result<(), Error> {
        let mut inputs: Vec<Input> = self.relations[id.index()]
            .feeds
            .iter()
            .map(|feed| self.new_input(id, feed.outputs.len()))
            .collect();
        let (Relation { schema, feeds, store }, dictionary, meter) =
            (&mut self.relations[id.index()], &mut self.dictionary, &mut self.meter);
        for (_, input) in feeds.iter().zip(&mut inputs).filter(|(feed, _)| feed.filters.is_empty())
        {
            input.rows.reserve(rows.len());
        }
        let mut words = Vec::new();
        for (position, row) in rows.iter().enumerate() {
            let mut stored = None;
            for (feed, input) in feeds.iter().zip(&mut inputs) {
                words.clear();
                let taken = feed
                    .take(row, schema, dictionary, meter, &mut words)
                    .map_err(|error| schema.blame(error).at(position).in_table(id))?;
                let Some(weight) = taken else { continue };
                if let Store::Base(base) = store
                    && !*stored.get_or_insert_with(|| {
                        base.change(row, true, meter) && {
                            dictionary.retain(row);
                            true
                        }
                    })
                {
                    continue;
                }
                if !matches!(store, Store::Leaves) {
                    dictionary.retain(&words);
                }
                input.rows.push(words.iter().copied());
                weight.into_iter().for_each(|weight| input.push_weight(weight));
            }
            if meter.exceeded() {
                return Err(table_too_large(&schema.name, meter));
            }
        }
        feeds
            .iter()
            .zip(inputs)
            .for_each(|(feed, input)| self.inputs[feed.core.index()] = Some(input));
        Ok(())
    }

    pub(crate) fn require_static_tables(&self) -> Result<(), Error> {
        let mut relations = self.settings.query.relations();
        match relations.find(|(id, relation)| {
            !relation.is_dynamic() && !matches!(self.relations[id.index()].store, Store::Static(_))
        }) {
            Some((_, relation)) => {
                Err(ErrorKind::MissingTable { relation: relation.name().to_owned() }.into())
            }
            None => Ok(()),
        }
    }

    pub(crate) fn load(mut self) -> Result<View, Error> {
        self.require_static_tables()?;
        let (choice, plan) = self.choose()?;
        let dynamic: Vec<RelationId> = self
            .settings
            .query
            .relations()
            .filter(|(_, relation)| relation.is_dynamic())
            .map(|(id, _)| id)
            .collect();
        for &id in &dynamic {
            self.feed_dynamic(id, &choice)?;
        }
        let Self {
            settings,
            shape,
            output,
            measures,
            relations,
            inputs,
            mut dictionary,
            mut meter,
            ..
        } = self;
        let inputs: Vec<Input> = inputs.into_iter().flatten().collect();
        let runtime = match choice {
            Choice::Tree(tree) => Runtime::Tree(
                Tree::load(&tree, &inputs, measures, &meter)
                    .map_err(|TooLarge(node)| view_too_large(&plan, node, &meter))?,
            ),
            Choice::Expo(blueprint) => {
                let mut machine = Machine::new(blueprint, &mut meter)
                    .map_err(|refusal| refused(refusal, &meter))?;
                for (id, _) in shape.core.relations().filter(|(_, relation)| relation.is_dynamic())
                {
                    inputs[id.index()]
                        .rows
                        .iter()
                        .for_each(|row| machine.update(id, row, true, &mut meter));
                }
                Runtime::Expo(machine)
            }
        };
        drop(inputs);
        let interned = !dictionary.is_empty();
        for relation in
            relations.iter().filter(|relation| interned && matches!(relation.store, Store::Leaves))
        {
            dictionary.retain(runtime.stored_rows(relation).words());
        }
        dictionary.sweep(&mut meter);
        if meter.used() > meter.limit() {
            return Err(runtime.too_large(&plan, &meter));
        }
        Ok(View {
            settings,
            shape,
            plan,
            relations,
            runtime,
            output,
            dictionary,
            meter,
            scratch: Default::default(),
        })
    }

    fn feed_dynamic(&mut self, id: RelationId, choice: &Choice) -> Result<(), Error> {
        let Relation { schema, feeds, store } = &mut self.relations[id.index()];
        let rows =
            self.tables[id.index()].take().unwrap_or_else(|| Rows::new(schema.columns.len()));
        self.meter.remove(size_of_val(rows.words()));
        match (&feeds[..], choice) {
            ([feed], Choice::Tree(plan))
                if feed.whole && schema.keys.is_empty() && Tree::keeps_rows(plan, feed.core) =>
            {
                if feed.is_verbatim() && rows.iter().all(|row| feed.matches(row)) {
                    let core = feed.core.index();
                    let mut input = self.new_input(id, 0);
                    input.rows = rows;
                    self.inputs[core] = Some(input);
                    return Ok(());
                }
            }
            _ => {
                *store =
                    Store::Base(Box::new(Base::new(schema, self.settings.query.select().is_some())))
            }
        }
        self.feed(id, &rows)
    }
}

/// Checks a table's arity and keys, and brings its cells to their declared types.
fn conform(
    rows: &mut Rows,
    schema: &Schema,
    duplicates: bool,
    dictionary: &mut Dictionary,
    meter: &mut Meter,
) -> Result<(), Error> {
    if rows.is_empty() {
        *rows = Rows::new(schema.columns.len());
    }
    schema.check_arity(rows.width()).map_err(|error| error.at(0))?;
    for position in (0..rows.len()).filter(|_| schema.typed) {
        for (column, word) in rows.get_mut(position).iter_mut().enumerate() {
            *word = schema
                .encode(column, &dictionary.decode(*word), dictionary, meter)
                .map_err(|error| error.at(position))?;
        }
    }
    schema.keys.iter().try_for_each(|key| schema.check_key(key, rows, duplicates, dictionary))
}
