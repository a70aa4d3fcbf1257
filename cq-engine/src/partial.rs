//! What `cq-timely` needs to run a query in parts.
//!
//! If a tuple's derivations are spread over several views, each lists it with its annotation so far.
//! A combining view takes those as the weighted rows of one atom, so its tree adds them up, and
//! it makes result rows from the sums just as a single view would.

use cq_storage::{Dictionary, Meter};
use cq_syntax::internal::{Expr, Select};
use cq_syntax::{Column, Mark, Query, RelationId, Type, VarId};
use cq_value::internal::{ExprType, Program};
use cq_viewtree::{Input, Measures, Tree};
use cq_vo::VarSet;
use cq_vo::internal::Plan;

use crate::feed::Feed;
use crate::output::Output;
use crate::relation::{Base, Relation, Schema, Store};
use crate::runtime::Runtime;
use crate::shape::{Shape, variable_types};
use crate::{Error, View, ViewBuilder};

impl ViewBuilder {
    #[doc(hidden)]
    pub fn query(&self) -> &Query {
        &self.settings.query
    }

    /// A relation's columns, and the positions of each key.
    #[doc(hidden)]
    pub fn layout(&self, relation: RelationId) -> Result<(Vec<Column>, Vec<Vec<usize>>), Error> {
        let schema = Schema::new(&self.settings, relation)?;
        Ok((schema.columns, schema.keys))
    }

    /// Checks the tables' types and keys, and builds nothing.
    #[doc(hidden)]
    pub fn check(self) -> Result<(), Error> {
        crate::load::Loader::new(self).map(drop)
    }

    /// The type to which the columns that this variable joins are converted, if they differ.
    #[doc(hidden)]
    pub fn variable_type(&self, variable: VarId) -> Result<Option<Type>, Error> {
        let schemas = self.query().relations().map(|(id, _)| Schema::new(&self.settings, id));
        let types = variable_types(self.query(), &schemas.collect::<Result<Vec<_>, _>>()?)?;
        Ok(types[variable.index()].declared())
    }

    /// The same settings for a query with a relation of its own for each atom, and no rows.
    #[doc(hidden)]
    pub fn per_atom(&self) -> Result<Self, Error> {
        self.error.clone().map_or(Ok(()), Err)?;
        if self.tables.iter().any(Option::is_some) {
            return Err(Error::unsupported(
                "give the tables to the shard's builder, which keeps its share of them",
            ));
        }
        let mut settings = self.settings.clone();
        let relations = || self.query().atoms().map(|(_, atom)| atom.relation());
        settings.columns = relations()
            .map(|relation| Ok(Some(self.layout(relation)?.0)))
            .collect::<Result<_, Error>>()?;
        settings.keys =
            relations().map(|relation| self.settings.keys[relation.index()].clone()).collect();
        settings.query = self.query().with_relation_per_atom();
        Ok(Self::with(settings))
    }
}

impl View {
    /// Whether different tuples of the head always give different rows.
    #[doc(hidden)]
    pub fn is_injective(&self) -> bool {
        self.output.injective
    }

    /// Makes this view list partial rows: the head's distinct variables, then the annotation. Returns
    /// an empty view that combines such rows, given as its relation 0.
    #[doc(hidden)]
    pub fn split_off_combiner(&mut self) -> Result<Self, Error> {
        let (query, aggregates) = (&self.settings.query, &self.shape.aggregates);
        let head: Vec<VarId> = query.head().iter().copied().collect::<VarSet>().iter().collect();
        let names = || head.iter().map(|&variable| query.variable_name(variable));
        let core = Query::builder(query.name())
            .head(names())
            .atom(Mark::Dynamic, "partial", names())
            .build()
            .expect("the names are distinct");
        let duplicates = self.output.select.duplicates;
        let measures = Measures { duplicates, ..aggregates.measures() };

        let untyped = (0..head.len() + measures.sums).map(|_| None);
        let columns: Vec<Column> = untyped
            .chain(aggregates.extremum_types(&self.shape.aggregate_types))
            .map(|ty| Column::new("", ty))
            .collect();
        let mut outputs: Vec<Program> = columns
            .iter()
            .enumerate()
            .map(|(position, column)| Program::input(position, ExprType::of_column(column.ty())))
            .collect();
        let weigher = aggregates.verbatim_weigher(outputs.split_off(head.len()));
        let feed = Feed {
            core: RelationId::new(0),
            present: Vec::new(),
            equal: Vec::new(),
            constants: Vec::new(),
            filters: Vec::new(),
            checks: Vec::new(),
            whole: weigher.is_none(),
            outputs,
            weigher,
        };
        let schema = Schema { name: "partial".into(), columns, typed: false, keys: Vec::new() };
        let relation = Relation {
            store: Store::Base(Box::new(Base::new(&schema, true))),
            schema,
            feeds: vec![feed],
        };

        let (plan, meter) =
            (Plan::new(&core, &VarSet::default(), &()), Meter::new(self.settings.memory_limit));
        let tree = Tree::load(&plan, &[Input::new(head.len(), measures, false)], measures, &meter)
            .map_err(|_| self.runtime.too_large(&self.plan, &meter))?;
        let shape = Shape { core, ..self.shape.clone() };
        let statistics = crate::statistics::Statistics {
            query: &shape.core,
            core: &shape.core,
            relations: &[],
            inputs: &[None],
            aggregates,
        };
        let combiner = Self {
            settings: self.settings.clone(),
            plan: crate::describe::view_tree(&plan, &statistics, &self.output),
            relations: vec![relation],
            runtime: Runtime::Tree(tree),
            output: Output::new(query, &shape)?,
            dictionary: Dictionary::default(),
            scratch: Default::default(),
            shape,
            meter,
        };

        let outputs =
            head.iter().map(|&variable| (String::new(), Expr::Variable(variable))).collect();
        self.output =
            Output::new(&query.with_select(Select { outputs, ..Select::default() }), &self.shape)?;
        if measures.sums > 0 {
            (self.output.partial, self.output.plain) = (true, None);
        }
        Ok(combiner)
    }
}
