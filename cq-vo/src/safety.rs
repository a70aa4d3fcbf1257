//! Checks a rewriting against the paper's definition of safety. It shares no code with Rewrite.

use std::fmt;

use cq_hypergraph::VarSet;

use crate::{Rewriting, ViewTree};

/// The four properties of a safe rewriting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Property {
    /// Correctness (1): each connected component lies in one tree.
    Components,
    /// Correctness (2): a variable is projected away only above all its atoms.
    Projections,
    /// A dynamic view has all the variables of each of its siblings.
    Update,
    /// The views connected to the roots that have only free variables have them all.
    Enumeration,
}

/// One way in which a rewriting is not safe. `Display` says where.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The property that fails.
    pub property: Property,
    /// The variables that make it fail.
    pub variables: VarSet,
    message: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Rewriting {
    /// Every violation of safety. The rewriting is safe exactly if there is none.
    pub fn violations(&self) -> Vec<Violation> {
        let mut found = Vec::new();
        let mut report = |property: Property, variables: VarSet, cause: &dyn Fn() -> String| {
            if !variables.is_empty() {
                let name = match property {
                    Property::Components | Property::Projections => "correctness",
                    Property::Update => "update",
                    Property::Enumeration => "enumeration",
                };
                let message =
                    format!("the {name} property fails: {} {}", cause(), self.names(&variables));
                found.push(Violation { property, variables, message });
            }
        };
        let mut seen = VarSet::default();
        for tree in self.trees() {
            let inside = self.atom_variables(tree, true);
            report(Property::Components, &seen & &inside, &|| "two trees share".into());
            seen |= &inside;
        }
        for view in self.trees().iter().flat_map(ViewTree::views) {
            let variables = self.variables(view);
            for child in view.children() {
                let own = self.variables(child);
                let lost = &(&own - &variables) & &self.atom_variables(child, false);
                report(Property::Projections, lost, &|| {
                    format!("atoms outside {} still need", self.label(view))
                });
                if self.is_dynamic(child) {
                    report(Property::Update, &variables - &own, &|| {
                        format!("the dynamic view {} lacks its siblings'", self.label(child))
                    });
                }
            }
        }
        let mut pending = Vec::from_iter(self.trees());
        let mut reached = VarSet::default();
        for &root in &pending {
            report(Property::Enumeration, &self.variables(root) - self.graph.free(), &|| {
                format!("the root {} has the bound", self.label(root))
            });
        }
        pending.retain(|root| self.variables(root).is_subset(self.graph.free()));
        let roots_are_free = pending.len() == self.trees().len();
        while let Some(view) = pending.pop() {
            reached |= &self.variables(view);
            pending.extend(
                view.children()
                    .iter()
                    .filter(|child| self.variables(child).is_subset(self.graph.free())),
            );
        }
        if roots_are_free {
            report(Property::Enumeration, self.graph.free() - &reached, &|| {
                "only views with bound variables lead to".into()
            });
        }
        found
    }

    /// The variables of the atoms inside, or outside, a view's subtree.
    fn atom_variables(&self, view: &ViewTree, inside: bool) -> VarSet {
        let atoms: Vec<_> = view.atoms().collect();
        self.graph
            .edges()
            .iter()
            .filter(|edge| atoms.contains(&edge.atom) == inside)
            .map(|edge| &edge.variables)
            .collect()
    }

    fn names(&self, variables: &VarSet) -> String {
        variables.iter().map(|v| self.query.variable_name(v)).collect::<Vec<_>>().join(",")
    }

    fn label(&self, view: &ViewTree) -> String {
        match view {
            ViewTree::Atom(atom) => self.query.display_atom(*atom).to_string(),
            _ => format!("V({})", self.names(&self.variables(view))),
        }
    }
}
