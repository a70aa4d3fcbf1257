//! Picks a strategy, and makes its plan.

use cq_expo::Blueprint;
use cq_storage::Rows;
use cq_vo::internal as planner;
use cq_vo::{VarSet, VariableOrder};

use crate::limits::refused;
use crate::load::Loader;
use crate::shape::Shape;
use crate::statistics::Statistics;
use crate::{Cost, Error, ErrorKind, Plan, Strategy, describe};

/// `Auto` prefers transition systems to walks longer than this, if they need no more than this many
/// states and tuples of the static join.
const LONG_WALK: u64 = 64;
const CHEAP_STATES: u64 = 1 << 18;
const CHEAP_JOIN: f64 = 1e6;

pub(crate) enum Choice {
    Tree(planner::Plan),
    Expo(Blueprint),
}

impl Loader {
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        self.choose().map(|(_, plan)| plan)
    }

    pub(crate) fn choose(&self) -> Result<(Choice, Plan), Error> {
        let Self { settings, shape: Shape { core, .. }, .. } = self;
        let statistics = Statistics {
            query: &settings.query,
            core,
            relations: &self.relations,
            inputs: &self.inputs,
            aggregates: &self.shape.aggregates,
        };
        let expo = |max_states: u64| {
            let blueprint = self.blueprint(max_states)?;
            let plan = describe::transition_systems(&blueprint, &statistics);
            Ok((Choice::Expo(blueprint), plan))
        };
        if settings.strategy == Strategy::Expo {
            return expo(settings.max_states);
        }
        let tree = match &settings.order {
            Some(order) => planner::Plan::with_order(self.adopt(order)?),
            None => planner::Plan::new(core, &self.indexed()?, &statistics),
        };
        let plan = describe::view_tree(&tree, &statistics, &self.output);

        let walks_far = plan.updates.iter().any(|update| match update.cost {
            Cost::Walk { bound } => {
                settings.constant || bound.is_none_or(|bound| bound > LONG_WALK)
            }
            _ => false,
        });
        let cheap_join = || {
            let (rows, cover) = (
                self.inputs.iter().flatten().map(|input| input.rows.len()).max().unwrap_or(0),
                describe::static_cover(&statistics),
            );
            (rows as f64).powf(cover.numerator() as f64 / cover.denominator() as f64) <= CHEAP_JOIN
        };
        let free_to_choose = settings.strategy == Strategy::Auto
            && settings.order.is_none()
            && settings.indexed.is_empty();
        if free_to_choose
            && walks_far
            && cheap_join()
            && let Ok(choice) = expo(CHEAP_STATES.min(settings.max_states))
        {
            return Ok(choice);
        }
        match plan.updates.iter().find(|update| settings.constant && update.cost != Cost::Constant)
        {
            Some(update) => Err(ErrorKind::NotConstant {
                relation: update.relation.clone(),
                reason: update.reason.clone(),
            }
            .into()),
            None => Ok((Choice::Tree(tree), plan)),
        }
    }

    fn indexed(&self) -> Result<VarSet, Error> {
        let variable = |name: &String| {
            let column = self.output.find(name)?;
            self.output.variable(column).ok_or_else(|| {
                Error::unsupported(format!(
                    "the result column {name} is computed, so it cannot be indexed"
                ))
            })
        };
        self.settings.indexed.iter().map(variable).collect()
    }

    /// The user's order, over the core query.
    fn adopt(&self, order: &VariableOrder) -> Result<VariableOrder, Error> {
        let name = |variable| order.query().variable_name(variable);
        let mut variables: Vec<_> = order.children(None).collect();
        for next in 0..order.query().variables().len() {
            variables.extend(order.children(Some(variables[next])));
        }
        let order = VariableOrder::from_parents(
            &self.shape.core,
            variables.iter().map(|&variable| (name(variable), order.parent(variable).map(name))),
        );
        let order = order.map_err(|error| {
            Error::unsupported(format!("the order is not one of this query: {error}"))
        })?;
        if !order.is_free_top()
            || self.shape.core.atoms().any(|(_, atom)| atom.is_existential())
                && self.measures.sums > 0
        {
            return Err(Error::unsupported(
                "a supplied order must be free-top, with no bound variable above a free one, and \
                 its query may not count over a sub-query",
            ));
        }
        Ok(order)
    }

    fn blueprint(&self, max_states: u64) -> Result<Blueprint, Error> {
        if self.measures.sums > 0 || self.settings.order.is_some() {
            return Err(Error::unsupported(
                "transition systems take no aggregates, duplicates or variable order; use SELECT \
                 DISTINCT, or the view tree strategy",
            ));
        }
        self.require_static_tables()?;
        let none = Rows::default();
        let rows: Vec<&Rows> = self
            .inputs
            .iter()
            .map(|input| input.as_ref().map_or(&none, |input| &input.rows))
            .collect();
        Blueprint::new(&self.shape.core, &rows, max_states, &self.meter)
            .map_err(|refusal| refused(refusal, &self.meter))
    }
}
