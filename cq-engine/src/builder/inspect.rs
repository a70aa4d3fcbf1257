//! What a builder can say without building anything.

use cq_plan::{
    Catalog, Definition, Error, Outline, Plan, Remedy, TableInfo, TableSettings, TableUse,
    ViewInfo, remedies, smallest_key,
};

use crate::builder::DatabaseBuilder;

/// A plan, and what would make its updates cheaper.
#[derive(Clone, Debug)]
pub struct Advice {
    /// The plan of one view.
    pub plan: Plan,
    /// Per update of the plan, the changes that together would make it constant time. None if it is
    /// so already, or if no sensible change is known.
    pub remedies: Vec<Vec<Remedy>>,
}

impl DatabaseBuilder {
    pub(super) fn catalog(&self) -> Result<Catalog, Error> {
        self.error.clone().map_or_else(|| Catalog::new(&self.settings), Err)
    }

    /// Its tables, before their columns are known.
    pub fn uses(&self) -> Result<Vec<TableUse>, Error> {
        let uses = self.settings.tables.iter().cloned().map(
            |TableSettings { name, mark, arity, mentioned, keys, .. }| TableUse {
                name,
                mark,
                arity,
                mentioned,
                key: keys.into_iter().next().unwrap_or_default(),
            },
        );
        self.error.clone().map_or_else(|| Ok(uses.collect()), Err)
    }

    /// Its tables and views. Once rows have been encoded by these layouts, no column or key may change.
    pub fn outline(&self) -> Result<Outline, Error> {
        let Catalog { schemas, layouts, definitions, .. } = self.catalog()?;
        let integer_divisions = definitions.iter().map(Definition::integer_divisions).sum();
        let own = schemas.iter().cloned().zip(layouts).zip(&self.settings.tables);
        let tables = own.map(|((schema, layout), settings)| TableInfo {
            is_positional: settings.arity.is_some(),
            is_declared: settings.columns.is_some(),
            name: schema.name,
            mark: schema.mark,
            columns: schema.columns,
            keys: schema.keys,
            append_only: schema.append_only,
            is_set: schema.repeats == cq_storage::Repeats::Ignored,
            layout,
        });
        let views =
            self.settings.views.iter().zip(definitions).map(|(view, definition)| ViewInfo {
                query: view.query.clone(),
                tables: view.tables.clone(),
                key: smallest_key(&definition, &schemas),
                columns: definition.output.columns,
                variable_types: definition
                    .shape
                    .variable_types
                    .iter()
                    .map(|ty| ty.declared())
                    .collect(),
                injective: definition.output.injective,
            });
        Ok(Outline { tables: tables.collect(), views: views.collect(), integer_divisions })
    }

    /// For each view, its plan and what would make its updates cheaper.
    pub fn advice(self) -> Result<Vec<Advice>, Error> {
        let mut loader = self.into_loader()?;
        let plans = loader.plans()?;
        let advise = |(view, plan): (usize, Plan)| Advice {
            remedies: loader.with_chooser(view, |chooser| remedies(chooser, &plan)),
            plan,
        };
        Ok(plans.into_iter().enumerate().map(advise).collect())
    }

    /// Checks the rows' types and keys, and builds nothing.
    pub fn check(self) -> Result<(), Error> {
        self.into_loader().map(drop)
    }
}
