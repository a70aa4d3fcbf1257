//! Compiles all views, and from what they read decides how each table's rows are stored.

use cq_block::Layout;
use cq_syntax::{Mark, RelationId};

use crate::definition::Definition;
use crate::error::Error;
use crate::schema::Schema;
use crate::settings::{Part, Settings, ViewSettings};

pub(crate) struct Catalog {
    pub(crate) schemas: Vec<Schema>,
    pub(crate) layouts: Vec<Layout>,
    pub(crate) definitions: Vec<Definition>,
}

impl Catalog {
    pub(crate) fn new(settings: &Settings) -> Result<Self, Error> {
        let tables = (0..).map(RelationId::new).zip(&settings.tables);
        let schemas =
            tables.map(|(id, table)| Schema::new(id, table).map_err(|error| error.in_table(id)));
        let schemas: Vec<Schema> = schemas.collect::<Result<_, _>>()?;
        let define = |view: &ViewSettings| match &view.part {
            Part::Whole => Definition::new(view, &schemas, settings.counted),
            Part::Partial => Definition::new(view, &schemas, settings.counted)?.into_partial(),
            Part::Combiner(whole) => Self::new(whole)?.definitions.swap_remove(0).into_combiner(),
        };
        let definitions: Vec<Definition> =
            settings.views.iter().map(define).collect::<Result<_, _>>()?;

        let lay_out = |schema: &Schema| {
            let bindings = definitions.iter().flat_map(|definition| &definition.shape.bindings);
            let columns = bindings
                .filter(|binding| binding.table == schema.id)
                .flat_map(|binding| binding.columns());
            let also = settings.tables[schema.id.index()]
                .also_stored
                .iter()
                .chain(schema.keys.iter().flatten());
            let mut read = vec![false; schema.columns.len()];
            for column in columns.chain(also.copied()) {
                read[column] = true;
            }
            // Only a dynamic table finds its rows by their key.
            let key = schema.keys.first().filter(|_| schema.mark == Mark::Dynamic);
            Layout::new(&schema.columns, &read, key.map_or(&[], Vec::as_slice), settings.seed)
        };
        Ok(Self { layouts: schemas.iter().map(lay_out).collect(), schemas, definitions })
    }
}
