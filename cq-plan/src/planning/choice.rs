//! Picks a strategy for a view, and makes its plan.

use cq_expo::Blueprint;
use cq_storage::{Meter, Rows};
use cq_vo::{self as planner, Aim, Demands, Fraction, VarSet, VariableOrder};

use crate::define::settings::{Settings, ViewSettings};
use crate::error::{Error, ErrorKind};
use crate::planning::costs::Costs;
use crate::planning::describe;
use crate::planning::plan::{Cost, Plan, Strategy};
use crate::planning::sizes::{self, Size};
use crate::planning::statistics::Statistics;

/// `Auto` prefers transition systems to walks longer than this, if they need no more than this many
/// states and tuples of the static join.
const LONG_WALK: u64 = 64;
const CHEAP_STATES: u64 = 1 << 18;
const CHEAP_JOIN: f64 = 1e6;

/// Static tables are joined in advance if that gives no more than this many rows, or this many for each
/// row of the tables.
const SMALL_JOIN: f64 = 4e6;
const SMALL_GROWTH: f64 = 16.0;

/// What the runtime is built from.
#[derive(Debug)]
pub enum Method {
    /// A view tree, by its variable order.
    Tree(planner::Plan),
    /// The transition systems of the paper's exponential class.
    Expo(Blueprint),
}

/// How a view is to be run, and the same in the user's words.
#[derive(Debug)]
pub struct Choice {
    /// For the runtime.
    pub method: Method,
    /// For the user.
    pub plan: Plan,
}

/// All that goes into the plan of one stage.
#[derive(Clone, Copy, Debug)]
pub struct Chooser<'a> {
    /// Those of the whole database.
    pub settings: &'a Settings,
    /// Those of this stage.
    pub view: &'a ViewSettings,
    /// What its tables hold.
    pub statistics: Statistics<'a>,
    /// The memory that it may take.
    pub meter: &'a Meter,
}

impl Chooser<'_> {
    /// Picks the strategy and the order. It fails if the settings ask for what the query does not allow.
    pub fn choose(&self) -> Result<Choice, Error> {
        let Self { settings, view, statistics, .. } = self;
        let is_stage = statistics.definition.output.is_inner() || view.query.has_stages();
        if settings.strategy == Strategy::Expo && is_stage {
            return Err(Error::unsupported(
                "transition systems read only tables; use the view tree strategy",
            ));
        }
        if settings.strategy == Strategy::Expo {
            return self.transition_systems(settings.max_states);
        }
        let mut tree =
            self.tree(if settings.requires_constant { Aim::Constant } else { Aim::Balanced })?;
        let mut avoided = None;
        let has_static = statistics.core.relations().any(|(_, relation)| !relation.is_dynamic());
        if has_static && tree.exponent() > Fraction::ONE {
            let small = self.tree(Aim::Small)?;
            if self.is_lower_at_no_cost(&small, &tree) {
                tree = small;
            } else if let Some(size) = self.size_to_avoid(&tree, &small) {
                avoided = Some((describe::view_tree(&tree, statistics), size));
                tree = small;
            }
        }
        let mut plan = describe::view_tree(&tree, statistics);
        if let Some((larger, size)) = avoided {
            explain_walks(&mut plan, &larger, size);
        }

        let walks_far = plan.updates.iter().any(|update| match update.cost {
            Cost::Walk { bound } => {
                settings.requires_constant || bound.is_none_or(|bound| bound > LONG_WALK)
            }
            _ => false,
        });
        let free_to_choose =
            settings.strategy == Strategy::Auto && view.order.is_none() && view.indexed.is_empty();
        if free_to_choose
            && !is_stage
            && walks_far
            && statistics.definition.output.sieve().is_none()
            && statistics.definition.measures.sums == 0
            && self.has_cheap_join()
            && let Ok(choice) = self.transition_systems(CHEAP_STATES.min(settings.max_states))
        {
            return Ok(choice);
        }
        Ok(Choice { method: Method::Tree(tree), plan })
    }

    /// The best view tree for an aim, however large the data makes it.
    pub(crate) fn tree(&self, aim: Aim) -> Result<planner::Plan, Error> {
        let statistics = &self.statistics;
        if let Some(order) = &self.view.order {
            return Ok(planner::Plan::with_order(self.adopt(order)?, statistics));
        }
        let duplicates = statistics.definition.measures.duplicates;
        let demands = Demands { indexed: self.indexed()?, duplicates, aim };
        Ok(planner::Plan::new(statistics.core, &demands, statistics))
    }

    /// Whether the tree that ignores which tables are static has the lower exponent, and no dearer update.
    /// The search bounds a join by all keys, and the layout by fewer, so the search can be misled.
    fn is_lower_at_no_cost(&self, small: &planner::Plan, tree: &planner::Plan) -> bool {
        let statistics = &self.statistics;
        let kind = |plan, relation| Costs { plan, statistics }.kind(relation);
        let is_no_dearer = describe::dynamic(statistics).all(|relation| {
            let before = kind(tree, relation);
            matches!(before, Cost::Walk { .. }) || before == kind(small, relation)
        });
        small.exponent() < tree.exponent() && is_no_dearer
    }

    /// The size of a tree's joins, if joining the static tables in advance makes it huge and `small` is not.
    fn size_to_avoid(&self, tree: &planner::Plan, small: &planner::Plan) -> Option<Size> {
        let Self { settings, view, statistics, meter } = self;
        if settings.requires_constant || view.order.is_some() {
            return None;
        }
        let given: usize = statistics.core.atoms().map(|(atom, _)| statistics.len(atom)).sum();
        // The other half is left for the dynamic tables, and for the error of the estimate.
        let room = meter.limit().saturating_sub(meter.used()) as f64 / 2.0;
        let size = sizes::of_joins(tree, statistics);
        let fits = size.bytes <= room;
        if fits && size.rows <= SMALL_JOIN.max(SMALL_GROWTH * given as f64) {
            return None;
        }
        let gain = size.bytes / sizes::of_joins(small, statistics).bytes;
        let is_worth_it = gain > if fits { 2.0 } else { 1.1 };
        is_worth_it.then_some(size)
    }

    fn has_cheap_join(&self) -> bool {
        let relations = self.statistics.core.relations().filter(|(_, own)| !own.is_dynamic());
        let most =
            relations.filter_map(|(id, _)| self.statistics.rows(id)).map(|rows| rows.len()).max();
        let cover = describe::static_cover(&self.statistics);
        (most.unwrap_or(0) as f64).powf(cover.numerator() as f64 / cover.denominator() as f64)
            <= CHEAP_JOIN
    }

    fn indexed(&self) -> Result<VarSet, Error> {
        let output = &self.statistics.definition.output;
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
        let core = self.statistics.core;
        let name = |variable| order.query().variable_name(variable);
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
        if self.statistics.definition.measures.sums > 0 || self.view.order.is_some() {
            return Err(Error::unsupported(
                "transition systems take no aggregates, duplicates or variable order; use SELECT \
                 DISTINCT, or the view tree strategy",
            ));
        }
        let Statistics { core, definition, .. } = self.statistics;
        let mut tables: Vec<Rows> = Vec::new();
        for (id, relation) in core.relations() {
            let name = || {
                self.settings.tables[definition.shape.readings[id.index()].table.index()]
                    .name
                    .clone()
            };
            let missing = || ErrorKind::MissingTable { relation: name() };
            tables.push(if relation.is_dynamic() {
                Rows::default()
            } else {
                self.statistics.rows(id).ok_or_else(missing)?
            });
        }
        let tables: Vec<&Rows> = tables.iter().collect();
        let blueprint = Blueprint::new(core, &tables, max_states, self.meter)
            .map_err(|refusal| Error::from_refusal(refusal, self.meter))?;
        Ok(Choice {
            plan: describe::transition_systems(&blueprint, &self.statistics),
            method: Method::Expo(blueprint),
        })
    }
}

/// Adds to each walk that the larger plan would have spared why it was not spared.
fn explain_walks(plan: &mut Plan, larger: &Plan, size: Size) {
    let walks = |cost: Cost| matches!(cost, Cost::Walk { .. });
    for (update, other) in plan.updates.iter_mut().zip(&larger.updates) {
        if walks(update.cost) && !walks(other.cost) {
            update.reason += &format!(
                "; joining the static tables in advance would spare that, but take about {:.0} MiB",
                (size.bytes / f64::from(1 << 20)).ceil()
            );
        }
    }
}
