//! Picks a strategy for a view, and makes its plan.

use cq_expo::Blueprint;
use cq_storage::{Meter, Rows};
use cq_vo::internal as planner;
use cq_vo::{VarSet, VariableOrder};

use crate::definition::Definition;
use crate::describe;
use crate::error::{Error, ErrorKind};
use crate::limits::refused;
use crate::plan::{Cost, Plan, Strategy};
use crate::settings::{Settings, ViewSettings};
use crate::statistics::Statistics;

/// `Auto` prefers transition systems to walks longer than this, if they need no more than this many
/// states and tuples of the static join.
const LONG_WALK: u64 = 64;
const CHEAP_STATES: u64 = 1 << 18;
const CHEAP_JOIN: f64 = 1e6;

pub(crate) enum Method {
    Tree(planner::Plan),
    Expo(Blueprint),
}

/// How a view is to be run, and the same in the user's words.
pub(crate) struct Choice {
    pub(crate) method: Method,
    pub(crate) plan: Plan,
}

pub(crate) struct Chooser<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) view: &'a ViewSettings,
    pub(crate) definition: &'a Definition,
    pub(crate) statistics: Statistics<'a>,
    pub(crate) meter: &'a Meter,
}

impl Chooser<'_> {
    pub(crate) fn choose(&self) -> Result<Choice, Error> {
        let Self { settings, view, definition, statistics, .. } = self;
        if settings.strategy == Strategy::Expo {
            return self.transition_systems(settings.max_states);
        }
        let tree = match &view.order {
            Some(order) => planner::Plan::with_order(self.adopt(order)?),
            None => planner::Plan::new(&definition.shape.core, &self.indexed()?, statistics),
        };
        let plan = describe::view_tree(&tree, statistics, &definition.output);

        let walks_far = plan.updates.iter().any(|update| match update.cost {
            Cost::Walk { bound } => {
                settings.constant || bound.is_none_or(|bound| bound > LONG_WALK)
            }
            _ => false,
        });
        let free_to_choose =
            settings.strategy == Strategy::Auto && view.order.is_none() && view.indexed.is_empty();
        if free_to_choose
            && walks_far
            && definition.measures.sums == 0
            && self.has_cheap_join()
            && let Ok(choice) = self.transition_systems(CHEAP_STATES.min(settings.max_states))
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
            None => Ok(Choice { method: Method::Tree(tree), plan }),
        }
    }

    fn has_cheap_join(&self) -> bool {
        let relations = self.definition.shape.core.relations();
        let most =
            relations.filter_map(|(id, _)| self.statistics.rows(id)).map(|rows| rows.len()).max();
        let cover = describe::static_cover(&self.statistics);
        (most.unwrap_or(0) as f64).powf(cover.numerator() as f64 / cover.denominator() as f64)
            <= CHEAP_JOIN
    }

    fn indexed(&self) -> Result<VarSet, Error> {
        let output = &self.definition.output;
        let variable = |name: &String| {
            let computed = || {
                Error::unsupported(format!(
                    "the result column {name} is computed, so it cannot be indexed"
                ))
            };
            output.variable(output.find(name)?).ok_or_else(computed)
        };
        self.view.indexed.iter().map(variable).collect()
    }

    /// The user's order, over the core query.
    fn adopt(&self, order: &VariableOrder) -> Result<VariableOrder, Error> {
        let (core, name) =
            (&self.definition.shape.core, |variable| order.query().variable_name(variable));
        let mut variables: Vec<_> = order.children(None).collect();
        for next in 0..order.query().variables().len() {
            variables.extend(order.children(Some(variables[next])));
        }
        let parents =
            variables.iter().map(|&variable| (name(variable), order.parent(variable).map(name)));
        let order = VariableOrder::from_parents(core, parents).map_err(|error| {
            Error::unsupported(format!("the order is not one of this query: {error}"))
        })?;
        if !order.is_free_top() || core.atoms().any(|(_, atom)| atom.is_existential()) {
            return Err(Error::unsupported(
                "a supplied order must be free-top, with no bound variable above a free one, and \
                 its query may not count over a sub-query",
            ));
        }
        Ok(order)
    }

    fn transition_systems(&self, max_states: u64) -> Result<Choice, Error> {
        if self.definition.measures.sums > 0 || self.view.order.is_some() {
            return Err(Error::unsupported(
                "transition systems take no aggregates, duplicates or variable order; use SELECT \
                 DISTINCT, or the view tree strategy",
            ));
        }
        let core = &self.definition.shape.core;
        let mut tables: Vec<Rows> = Vec::new();
        for (id, relation) in core.relations() {
            let name = || {
                self.settings.tables[self.definition.shape.bindings[id.index()].table.index()]
                    .name
                    .clone()
            };
            tables.push(match self.statistics.rows(id) {
                None if !relation.is_dynamic() => {
                    return Err(ErrorKind::MissingTable { relation: name() }.into());
                }
                rows => rows.unwrap_or_default(),
            });
        }
        let tables: Vec<&Rows> = tables.iter().collect();
        let blueprint = Blueprint::new(core, &tables, max_states, self.meter)
            .map_err(|refusal| refused(refusal, self.meter))?;
        Ok(Choice {
            plan: describe::transition_systems(&blueprint, &self.statistics),
            method: Method::Expo(blueprint),
        })
    }
}
