//! CreateVO and the preprocessing width of a query.

use cq_hypergraph::Hypergraph;
use cq_syntax::Query;

use crate::search::{Found, Goal, Problem, search};
use crate::tiers::Tier;
use crate::{Fraction, VariableOrder};

/// The preprocessing width of a query, with an order that attains it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Width {
    /// The width of `order`.
    pub value: Fraction,
    /// False if the search was cut short, so that `value` is only an upper bound.
    pub exact: bool,
    /// The order. [`VariableOrder::cover`] gives the edge covers.
    pub order: VariableOrder,
}

/// The paper's CreateVO: a well-structured order, or `None` if the query is not well-behaved.
///
/// The dynamic sub-query gives the top of the order, and each static part hangs under its
/// intersection set. The parts are ordered for the least exponent, which is what the engine pays.
/// For the least width, see [`preprocessing_width`].
pub fn create_vo(query: &Query) -> Option<VariableOrder> {
    let graph = Hypergraph::new(query);
    let found = free_top(&graph, Goal::Exponent)?;
    Some(VariableOrder::new(query, graph, found.parents))
}

/// The least width over all well-structured orders, or `None` if the query is not well-behaved.
///
/// The search does a fixed amount of work at most, enough for twelve variables and often far more.
pub fn preprocessing_width(query: &Query) -> Option<Width> {
    let first = create_vo(query)?;
    let mut best = Width { value: first.width(), exact: true, order: first };
    if best.value > Fraction::ONE {
        let graph = best.order.graph.clone();
        let Found { parents, exact, .. } = free_top(&graph, Goal::Width)?;
        let order = VariableOrder::new(query, graph, parents);
        let value = order.width();
        best = if value < best.value {
            Width { value, exact, order }
        } else {
            Width { exact, ..best }
        };
    }
    Some(best)
}

fn free_top(graph: &Hypergraph, goal: Goal) -> Option<Found> {
    let tier = |variable| if graph.free().contains(variable) { Tier::Free } else { Tier::Bound };
    let tiers: Vec<Tier> = graph.variables().iter().map(tier).collect();
    search(Problem { graph, tiers: &tiers, dependencies: &[], fan_out: None }, goal)
}
