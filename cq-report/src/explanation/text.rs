//! A plan as text.

use cq_engine::VariableOrder;
use cq_syntax::VarId;
use cq_syntax::internal::{QueryParts, inert};

use super::{Explanation, Spread};
use crate::forecast::{self, as_maintained};
use crate::prose::{big_o, feed_delay, section};
use crate::states::{ShownSystem, set, state};

/// A line of a tree, what is said beside it, and the lines below.
struct Branch(String, String, Vec<Branch>);

impl Branch {
    fn leaf(label: String) -> Self {
        Self(label, String::new(), Vec::new())
    }

    fn lines(&self, lead: &str, indent: &str, out: &mut Vec<(String, String)>) {
        out.push((format!("{lead}{}", self.0), self.1.clone()));
        for (index, child) in self.2.iter().enumerate() {
            let (lead, below) =
                if index + 1 == self.2.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            child.lines(&format!("{indent}{lead}"), &format!("{indent}{below}"), out);
        }
    }
}

/// The remarks line up, unless a label is very long.
fn draw(forest: &[Branch]) -> Vec<String> {
    let mut lines = Vec::new();
    for tree in forest.iter() {
        tree.lines("", "", &mut lines);
    }
    let width = lines
        .iter()
        .filter(|(_, remark)| !remark.is_empty())
        .map(|(label, _)| label.chars().count())
        .filter(|&width| width <= 56)
        .max()
        .unwrap_or(0);
    lines
        .into_iter()
        .map(|(label, remark)| format!("{label:width$}  {remark}").trim_end().to_owned())
        .collect()
}

fn variables(order: &VariableOrder, parent: Option<VarId>) -> Vec<Branch> {
    let query = order.query();
    let branch = |variable: VarId| {
        let dep: Vec<&str> =
            order.dep(variable).iter().map(|above| query.variable_name(above)).collect();
        let remark = format!(
            "{}, dep {{{}}}",
            if order.is_free(variable) { "free" } else { "bound" },
            dep.join(",")
        );
        Branch(query.variable_name(variable).to_owned(), remark, variables(order, Some(variable)))
    };
    order
        .atoms_under(parent)
        .map(|atom| Branch::leaf(query.display_atom(atom).to_string()))
        .chain(order.children(parent).map(branch))
        .collect()
}

impl Explanation {
    pub(super) fn text(&self) -> String {
        let plan = &self.advice.plan;
        let summary = if self.is_expo() {
            let blocks = plan.blocks.len();
            let largest = plan.blocks.iter().max().unwrap_or(&0);
            format!(
                "Transition systems: {} states in {blocks} block{}, the largest of {largest} \
                 facts.",
                self.states(),
                if blocks == 1 { "" } else { "s" }
            )
        } else {
            format!(
                "A view tree. For N rows, loading takes {} time and memory. The result is listed \
                 with constant delay.",
                big_o(plan.exponent)
            )
        };
        let summary = match plan.search_complete {
            true => summary,
            false => {
                summary
                    + "\nThe search for a variable order was cut short, so a better plan may exist; --order gives one."
            }
        };
        let is_sql = self.query.select().is_some();
        let mut updates = Vec::new();
        for (update, remedies) in plan.updates.iter().zip(&self.advice.remedies) {
            // For SQL, the cost and the remedy have been told at the top.
            updates.push(if is_sql { update.relation.clone() } else { update.to_string() });
            let remedy = forecast::remedy(remedies).filter(|_| !is_sql);
            updates.extend(remedy.map(|words| format!("  remedy: {words}")));
            updates.extend(update.paths.iter().map(|path| format!("  {}", path.join(" > "))));
        }
        let mut sections = vec![
            ("Stages".to_owned(), self.stages()),
            ("Updates".to_owned(), updates),
            ("Change feed".to_owned(), plan.updates.iter().filter_map(feed_delay).collect()),
            ("Keys of static tables that the plan uses".to_owned(), plan.keys.clone()),
            ("Listed, and hidden from the result".to_owned(), plan.hidden.clone()),
            (
                "Variable order".to_owned(),
                plan.order.as_ref().map(|order| draw(&variables(order, None))).unwrap_or_default(),
            ),
            ("View tree".to_owned(), draw(&self.views(None))),
        ];
        for ShownSystem { block, system } in &self.systems {
            let states = (0..system.states.len()).map(|number| {
                let (facts, rows) = state(system, number);
                Branch(
                    set(&facts),
                    format!(
                        "result {}{}",
                        set(&rows),
                        if system.current == Some(number) { "  <- initial state" } else { "" }
                    ),
                    Vec::new(),
                )
            });
            sections.push((
                format!(
                    "States of block {block}; an insert adds its fact, and a delete removes it"
                ),
                draw(&states.collect::<Vec<_>>()),
            ));
        }
        if self.is_expo() && self.systems.len() < plan.blocks.len() {
            sections.push((
                "Not shown".to_owned(),
                vec![format!(
                    "{} blocks; --strategy expo shows the first few of up to {} states",
                    plan.blocks.len() - self.systems.len(),
                    super::MAX_STATES
                )],
            ));
        }
        let Spread { variable, partitioned, copied } = self.spread();
        let by = match variable {
            Some(variable) => format!("partitioned by {variable}"),
            None => "all go to one worker".to_owned(),
        };
        let copied = if copied.is_empty() { "nothing".to_owned() } else { copied.join(", ") };
        sections.push((
            "With several workers".to_owned(),
            vec![
                format!("{by}: {}", partitioned.join(", ")),
                format!("copied to every worker: {copied}"),
            ],
        ));
        let sections = sections.into_iter().filter(|(_, lines)| !lines.is_empty());
        let body = sections.map(|(title, lines)| {
            format!(
                "\n{title}\n{}",
                lines.iter().map(|line| format!("  {}\n", inert(line))).collect::<String>()
            )
        });
        let rule = self.query.to_string();
        let body = body.collect::<String>();
        let judged = forecast::judged(&self.query);
        if !is_sql {
            return format!("{}\n\n{summary}\n{body}", inert(&rule));
        }
        format!(
            "{}\nThe paper judges {judged} as written, without keys: class {} (see cq classify).\n{}\n\n\
             {summary}\n{body}",
            section("What cq run will do", &forecast::points(&self.advice)),
            cq_classify::classify(&as_maintained(self.query.clone())).class,
            inert(&rule)
        )
    }

    /// Each stage with its queries, and last the view's own.
    fn stages(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for stage in &self.advice.plan.stages {
            let is_static = stage.parts.iter().all(|(_, plan)| plan.updates.is_empty());
            let once = if is_static { "; static, so it is computed once" } else { "" };
            lines.push(format!("{}: {}{once}", stage.name, stage.operation));
            lines.extend(stage.parts.iter().map(|(query, _)| format!("  {query}")));
        }
        if !lines.is_empty() {
            lines.push(format!(
                "{}: the result; the order and the tree below are its own",
                self.query.name()
            ));
            lines.push(format!("  {}", self.query));
        }
        lines
    }

    fn views(&self, parent: Option<usize>) -> Vec<Branch> {
        let children =
            self.advice.plan.views.iter().enumerate().filter(|(_, view)| view.parent == parent);
        let branches = children.map(|(id, view)| {
            let remarks = [
                Some(format!("{} rows", big_o(view.exponent))),
                (!view.dynamic).then(|| "static".into()),
                view.step.map(|step| format!("changes go up by {step}")),
                view.enumerated.then(|| "enumerated".into()),
            ];
            let atoms = view.atoms.iter().map(|(atom, _)| Branch::leaf(atom.clone()));
            Branch(
                view.name.clone(),
                remarks.into_iter().flatten().collect::<Vec<_>>().join(", "),
                atoms.chain(self.views(Some(id))).collect(),
            )
        });
        branches.collect()
    }
}
