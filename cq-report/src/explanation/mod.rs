//! A view's plan.

mod json;
mod text;

use std::fmt;

use cq_draw::Graph;
use cq_engine::{Advice, DatabaseBuilder, ErrorKind, Query, Sharding, Strategy, ViewRef};
use cq_syntax::AtomId;

use crate::error::Error;
use crate::pictures;
use crate::states::ShownSystem;

/// Transition systems are shown up to this many states each, and this many in all.
const MAX_STATES: usize = 64;
const MAX_SYSTEMS: usize = 4;

/// What `cq explain` says of a view.
#[derive(Debug)]
pub struct Explanation {
    query: Query,
    advice: Advice,
    systems: Vec<ShownSystem>,
}

/// How several workers would share the view.
struct Spread {
    variable: Option<String>,
    partitioned: Vec<String>,
    copied: Vec<String>,
}

impl Explanation {
    /// Plans a builder's first view on the rows that it has, and looks for what would make its updates cheaper.
    pub fn new(mut views: DatabaseBuilder) -> Result<Self, Error> {
        views.keep_view(0);
        let none =
            || cq_engine::Error::from(ErrorKind::Unsupported("there is no view to explain".into()));
        let query = views.outline()?.views.pop().ok_or_else(none)?.query;
        Ok(Self::advised(query, views.advice()?.pop().ok_or_else(none)?))
    }

    /// Of a plan that was made elsewhere.
    pub fn advised(query: Query, advice: Advice) -> Self {
        Self { query, advice, systems: Vec::new() }
    }

    /// Of a view that is running. It has no remedies, and shows small transition systems in their current state.
    pub fn of(view: ViewRef<'_>) -> Self {
        let plan = view.plan().clone();
        let small = plan.blocks.iter().enumerate().filter(|(_, facts)| 1 << **facts <= MAX_STATES);
        let shown =
            |(block, _)| Some(ShownSystem { block, system: view.transition_system(block)? });
        let systems = small.take(MAX_SYSTEMS).filter_map(shown).collect();
        let advice = Advice { remedies: vec![Vec::new(); plan.updates.len()], plan };
        Self { query: view.query().clone(), advice, systems }
    }

    /// What `cq explain --format json` writes.
    pub fn json(&self) -> String {
        format!("{:#}\n", self.json_value())
    }

    /// The hypergraph, the variable order and the view tree, as one picture.
    pub fn svg(&self) -> Result<String, Error> {
        Ok(cq_draw::svg(&self.drawable_graphs()?, pictures::LEGEND))
    }

    /// The same for Graphviz.
    pub fn dot(&self) -> String {
        cq_draw::dot(&pictures::graphs(&self.query, &self.advice.plan, &self.systems))
    }

    /// The same without the hypergraph, for LaTeX.
    pub fn tikz(&self) -> Result<String, Error> {
        Ok(cq_draw::tikz(&self.drawable_graphs()?[1..]))
    }

    /// A page with the pictures and the words.
    pub fn html(&self) -> Result<String, Error> {
        Ok(pictures::page(&self.query, &self.drawable_graphs()?, &self.text()))
    }

    fn drawable_graphs(&self) -> Result<Vec<Graph>, Error> {
        pictures::check_size(&self.query, Some(&self.advice.plan))?;
        Ok(pictures::graphs(&self.query, &self.advice.plan, &self.systems))
    }

    fn is_expo(&self) -> bool {
        self.advice.plan.strategy == Strategy::Expo
    }

    fn states(&self) -> u64 {
        self.advice.plan.blocks.iter().map(|facts| 1 << facts).sum()
    }

    fn spread(&self) -> Spread {
        let query = &self.query;
        let sharding = Sharding::new(&self.query);
        let spelled = |atoms: &[AtomId]| {
            atoms.iter().map(|&atom| query.display_atom(atom).to_string()).collect()
        };
        Spread {
            variable: sharding.variable.map(|variable| query.variable_name(variable).to_owned()),
            partitioned: spelled(&sharding.partitioned),
            copied: spelled(&sharding.copied),
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text())
    }
}
