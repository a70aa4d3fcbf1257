//! A verdict in words, for someone who has not read the paper.

use cq_classify::{Class, HierarchyViolation, Outlook};
use cq_engine::{Cost, Fraction, Plan};
use cq_syntax::{AtomId, VarId, inert};

use super::Classification;
use crate::forecast;
use crate::prose::{big_o, list, section, slow_updates};

/// The most ways to freeze that are spelled out.
const SHOWN: usize = 6;

impl Classification {
    /// SQL is there to be run, so it leads with the plan. A rule leads with the paper.
    pub(super) fn words(&self) -> String {
        let rule = format!("{}\n", inert(&self.query.to_string()));
        let mut parts = match self.advice.as_ref().filter(|_| self.is_sql()) {
            Some(advice) => vec![
                section("What cq run will do", &forecast::points(advice)),
                format!(
                    "The paper judges {} as written, without keys:\n{rule}",
                    forecast::judged(&self.query)
                ),
                format!("Verdict: {}\n", self.headline()),
                section("What it means", &self.meaning()),
            ],
            None => vec![
                rule,
                format!("Verdict: {}\n", self.headline()),
                section("What it means", &[self.meaning(), self.what_cq_does()].concat()),
            ],
        };
        parts.push(section("With its keys", &self.with_keys()));
        parts.push(section("Why", &self.reasons()));
        parts.push(section("Lower bounds", &self.bounds()));
        if !self.is_sql() && !self.keys_suffice() {
            parts.push(section("What to change", &self.changes()));
        }
        parts.retain(|part| !part.is_empty());
        parts.join("\n")
    }

    fn is_sql(&self) -> bool {
        self.query.select().is_some()
    }

    fn advised_plan(&self) -> Option<&Plan> {
        self.advice.as_ref().map(|advice| &advice.plan)
    }

    /// Whether the plan is as good as it gets, whatever the verdict on the query as written.
    fn keys_suffice(&self) -> bool {
        let is_best = |plan: &Plan| plan.is_constant() && plan.exponent == Fraction::ONE;
        self.closed.is_some() && self.advised_plan().is_some_and(is_best)
    }

    /// Why the lower bounds on the join say nothing of this query, if they do not.
    fn escape(&self) -> Option<&'static str> {
        let plan = self.advised_plan();
        if self.closed.is_some() {
            Some("the tables have keys")
        } else if plan.is_some_and(|plan| !plan.keys.is_empty()) {
            Some("the static data has keys")
        } else if plan.is_some_and(|plan| !plan.hidden.is_empty()) {
            Some(
                "the result keeps its duplicates, and so may as well list the columns that it joins on",
            )
        } else {
            None
        }
    }

    fn with_keys(&self) -> Vec<String> {
        let Some(closed) = &self.closed else { return Vec::new() };
        let mut points = vec![match closed.class {
            Class::Outside => {
                "Closed under its keys, the query is still outside the classes.".into()
            }
            class => format!("Closed under its keys, the query is in {class}."),
        }];
        if !self.is_sql() {
            points.push(format!("That query is {}.", closed.query));
        }
        points
    }

    fn has_static(&self) -> bool {
        self.query.relations().any(|(_, relation)| !relation.is_dynamic())
    }

    fn atom(&self, atom: AtomId) -> String {
        self.query.display_atom(atom).to_string()
    }

    fn path(&self, path: &[VarId]) -> String {
        self.names(path.to_vec()).join(" - ")
    }

    /// Whether the plan is as good as the class promises. `MIN` and `MAX` cost more than the join,
    /// and so may a plan whose search was cut short.
    fn plan_keeps_up(&self) -> bool {
        let (Some(plan), Some(width)) = (self.advised_plan(), &self.width) else { return true };
        plan.is_constant() && plan.exponent <= width.value
    }

    fn headline(&self) -> String {
        match (self.verdict.class, &self.width) {
            (class, _) if !self.plan_keeps_up() => {
                format!("class {class}, for its join alone. The whole query costs more.")
            }
            (Class::Lin, _) => {
                "class lin. Constant time per update, after loading in linear time.".into()
            }
            (_, Some(width)) => format!(
                "class poly. Constant time per update, after loading in {}.",
                big_o(width.value)
            ),
            (Class::Exp, _) => {
                "class exp. Constant time per update only after loading in exponential time.".into()
            }
            _ => "outside the paper's tractable classes lin, poly and exp.".into(),
        }
    }

    fn meaning(&self) -> Vec<String> {
        let mut points = Vec::new();
        if let Some(width) = self.width.as_ref().filter(|_| self.plan_keeps_up()) {
            points.push(
                "Each insert or delete takes the same time however large the tables are, and so \
                 does finding each next row of the result."
                    .into(),
            );
            let exact = if width.exact { "" } else { "at most " };
            if self.verdict.class == Class::Poly {
                points.push({
                format!(
                    "To get there, static tables are joined in advance. For N rows that can take \
                     {} time and memory: the preprocessing width is {exact}{}, by the variable \
                     order {}.",
                    big_o(width.value),
                    width.value,
                    width.order
                )
            });
            }
        }
        if let (Class::Exp, Some(cover)) = (self.verdict.class, &self.static_cover) {
            points.push(format!(
                "Constant time needs every possible state worked out in advance: 2^p of them, \
                 where p is {} for N static rows. --strategy expo does that if the static data \
                 falls into small groups.",
                big_o(cover.value)
            ));
        }
        let outlook = self.verdict.outlook.filter(|_| self.escape().is_none());
        points.extend(outlook.map(|outlook| {
            match outlook {
                Outlook::Tractable => {
                    "Outlook: tractable all the same, like the paper's Q4, after exponential \
                     loading (--strategy expo)."
                }
                Outlook::Intractable => {
                    "Outlook: intractable. No amount of loading gives constant time, if a standard \
                     conjecture holds."
                }
                Outlook::Open => {
                    "Outlook: open. Whether some method has constant time is not known."
                }
            }
            .to_owned()
        }));
        points
    }

    fn what_cq_does(&self) -> Vec<String> {
        let mut points = Vec::new();
        if let Some(plan) = self.advised_plan() {
            if let Some(slow) = slow_updates(plan) {
                let walks =
                    plan.updates.iter().any(|update| matches!(update.cost, Cost::Walk { .. }));
                let unless = if walks && self.has_static() {
                    "unless it finds keys in the static data, "
                } else {
                    ""
                };
                points.push(format!(
                    "cq runs it, loading in {}, but {unless}{slow}.",
                    big_o(plan.exponent)
                ));
            } else if !self.plan_keeps_up() {
                points.push(format!(
                    "cq has constant time per update, and loads in {}.",
                    big_o(plan.exponent)
                ));
            } else if plan.updates.iter().any(|update| !update.keys.is_empty()) {
                points.push(format!(
                    "That is the query as written. With the declared keys, cq has constant time \
                     per update, and loads in {}.",
                    big_o(plan.exponent)
                ));
            } else if self.width.as_ref().is_some_and(|width| plan.exponent < width.value) {
                points.push(format!(
                    "cq does better than the width, and loads in {}.",
                    big_o(plan.exponent)
                ));
            }
        }
        points
    }

    fn violation(&self, violation: HierarchyViolation) -> String {
        let name = |variable: VarId| self.query.variable_name(variable);
        match violation {
            HierarchyViolation::Overlap(a, b) => format!(
                "{} and {} share an atom, and each is also in one without the other",
                name(a),
                name(b)
            ),
            HierarchyViolation::BoundAboveFree { bound, free } => format!(
                "{} is not in the result, yet it is in every atom of {}, which is, and in more",
                name(bound),
                name(free)
            ),
        }
    }

    fn reasons(&self) -> Vec<String> {
        let verdict = &self.verdict;
        let mut points = vec![match &verdict.unsafe_path {
            None => "It is well-behaved: every chain of joins from a dynamic table to another, or \
                     to the result, goes through a variable that both have."
                .into(),
            Some(path) => format!(
                "It is not well-behaved: the path {} leads from {} to {}, through no variable \
                 that both have. So one update can affect any number of rows at the other end.",
                self.path(&path.variables),
                self.atom(path.from),
                path.to.map_or("the result".into(), |to| self.atom(to)),
            ),
        }];
        points.push(match (&verdict.join_tree, &verdict.free_path) {
            (Err(core), _) => format!(
                "It is cyclic: {} close a cycle over {}.",
                list(&core.atoms.iter().map(|&atom| self.atom(atom)).collect::<Vec<_>>()),
                list(&self.names(core.variables.clone()))
            ),
            (_, Some(path)) => format!(
                "It is acyclic but not free-connex: the ends of the path {} are in the result and \
                 share no atom, and what joins them is left out.",
                self.path(path)
            ),
            (Ok(tree), None) => {
                let name = |atom: AtomId| self.query.relation_of(atom).name();
                let edges: Vec<String> = tree
                    .parents
                    .iter()
                    .filter_map(|(atom, parent)| {
                        Some(format!("{} - {}", name(*atom), name((*parent)?)))
                    })
                    .collect();
                let linear = self.advised_plan().is_none_or(|plan| plan.exponent <= Fraction::ONE);
                format!(
                    "It is acyclic and free-connex{}{}.",
                    if linear { ", so linear space is enough" } else { "" },
                    if edges.is_empty() {
                        String::new()
                    } else {
                        format!(" (join tree: {})", edges.join(", "))
                    }
                )
            }
        });
        points.push(verdict.hierarchy_violation.map_or(
            "It is q-hierarchical, so it would be in lin even with every table dynamic.".into(),
            |violation| {
                format!(
                    "It is not q-hierarchical, so it would not be well-behaved with every table \
                     dynamic: {}.",
                    self.violation(violation)
                )
            },
        ));
        points.extend(verdict.uncovered_variable.map(|variable| {
            format!(
                "It is not in exp: {} is in no static table, so its values cannot be known in \
                 advance.",
                self.query.variable_name(variable)
            )
        }));
        points.extend(verdict.reduced_violation.filter(|_| self.has_static()).map(|violation| {
            format!(
                "Even without the static tables and their variables, {}.",
                self.violation(violation)
            )
        }));
        points
    }

    fn bounds(&self) -> Vec<String> {
        let mut points: Vec<String> =
            self.verdict.lower_bounds.iter().map(|bound| format!("For N rows, {bound}.")).collect();
        if self.verdict.class != Class::Lin && self.query.has_repeated_relation() {
            points.push("None are claimed, since a relation occurs twice.".into());
        } else if let Some(reason) = self.escape().filter(|_| !points.is_empty()) {
            points = vec![format!("None are claimed, since {reason}.")];
        } else if !points.is_empty() && !self.query.conditions().is_empty() {
            points.push(
                "These are about the join. A condition that leaves a variable few values can make \
                 it easier."
                    .into(),
            );
        }
        points
    }

    fn changes(&self) -> Vec<String> {
        let sets = self.freeze_sets();
        let ways = sets.iter().take(SHOWN).map(|set| {
            format!(
                "Make {} static (--static {}), and it is in {}.",
                list(set),
                set.join(","),
                self.freeze.class
            )
        });
        let mut points: Vec<String> = ways.collect();
        if sets.len() > SHOWN {
            points.push(format!(
                "There are {}{} more such sets; --json lists them.",
                if self.freeze.complete { "" } else { "over " },
                sets.len() - SHOWN
            ));
        }
        points.extend(self.redundancy.as_ref().map(|found| {
            format!(
                "Drop {}, which the other atoms imply (NULLs aside), and it is in {}.",
                list(&found.atoms.iter().map(|&atom| self.atom(atom)).collect::<Vec<_>>()),
                found.class
            )
        }));
        if let Some([_, inner @ .., _]) = self.verdict.free_path.as_deref() {
            points.push(format!(
                "Put {} in the result too, and that path needs no join in advance.",
                list(&self.names(inner.to_vec()))
            ));
        }
        if self.verdict.class != Class::Lin
            && self
                .query
                .relations()
                .any(|(_, relation)| !relation.is_dynamic() && relation.key().is_empty())
        {
            points.push(
                "If a static table has a key, cq may do better by itself. Run cq explain with \
                 --data to see."
                    .into(),
            );
        }
        points
    }
}
