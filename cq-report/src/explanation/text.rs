//! A plan as text.

use cq_engine::VariableOrder;
use cq_syntax::{VarId, inert};

use super::{Explanation, Spread};
use crate::forecast::{self, as_maintained};
use crate::prose::{big_o, feed_delay, section};
use crate::states::{ShownSystem, set, state};

/// A line of a tree, with the lines below.
struct Branch {
    label: String,
    /// What is said beside it.
    remark: String,
    children: Vec<Self>,
}

impl Branch {
    fn leaf(label: String, remark: String) -> Self {
        Self { label, remark, children: Vec::new() }
    }

    fn lines(&self, lead: &str, indent: &str, out: &mut Vec<(String, String)>) {
        out.push((format!("{lead}{}", self.label), self.remark.clone()));
        for (index, child) in self.children.iter().enumerate() {
            let (lead, below) = if index + 1 == self.children.len() {
                ("└─ ", "   ")
            } else {
                ("├─ ", "│  ")
            };
            child.lines(&format!("{indent}{lead}"), &format!("{indent}{below}"), out);
        }
    }
}

/// Appends a title with its lines, if there are any.
fn push_section(text: &mut String, title: &str, lines: &[String]) {
    if !lines.is_empty() {
        *text += &format!("\n{title}\n");
    }
    for line in lines {
        *text += &format!("  {}\n", inert(line));
    }
}

/// The remarks line up, unless a label is very long.
fn draw(forest: &[Branch]) -> Vec<String> {
    let mut lines = Vec::new();
    for tree in forest {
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
        Branch {
            label: query.variable_name(variable).to_owned(),
            remark,
            children: variables(order, Some(variable)),
        }
    };
    order
        .atoms_under(parent)
        .map(|atom| Branch::leaf(query.display_atom(atom).to_string(), String::new()))
        .chain(order.children(parent).map(branch))
        .collect()
}

impl Explanation {
    pub(super) fn text(&self) -> String {
        let plan = &self.advice.plan;
        let mut text = String::new();
        if self.is_sql() {
            text += &format!(
                "{}\nThe paper judges {} as written, without keys: class {} (see cq classify).\n",
                section("What cq run will do", &forecast::points(&self.advice)),
                forecast::judged(&self.query),
                cq_classify::classify(&as_maintained(self.query.clone())).class,
            );
        }
        text += &format!("{}\n\n{}\n", inert(&self.query.to_string()), self.summary());
        push_section(&mut text, "Stages", &self.stages());
        push_section(&mut text, "Updates", &self.updates());
        let delays = Vec::from_iter(plan.updates.iter().filter_map(feed_delay));
        push_section(&mut text, "Change feed", &delays);
        push_section(&mut text, "Keys of static tables that the plan uses", &plan.keys);
        push_section(&mut text, "Listed, and hidden from the result", &plan.hidden);
        if let Some(order) = &plan.order {
            push_section(&mut text, "Variable order", &draw(&variables(order, None)));
        }
        push_section(&mut text, "View tree", &draw(&self.views(None)));
        self.push_systems(&mut text);
        push_section(&mut text, "With several processes", &self.workers());
        text
    }

    fn is_sql(&self) -> bool {
        self.query.select().is_some()
    }

    fn summary(&self) -> String {
        let plan = &self.advice.plan;
        let mut summary = if self.is_expo() {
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
        if !plan.search_complete {
            summary += "\nThe search for a variable order was cut short, so a better plan may exist; --order gives one.";
        }
        summary
    }

    fn updates(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (update, remedies) in self.advice.plan.updates.iter().zip(&self.advice.remedies) {
            if self.is_sql() {
                // The cost and the remedy have been told at the top.
                lines.push(update.relation.clone());
            } else {
                lines.push(update.to_string());
                lines.extend(forecast::remedy(remedies).map(|words| format!("  remedy: {words}")));
            }
            lines.extend(update.paths.iter().map(|path| format!("  {}", path.join(" > "))));
        }
        lines
    }

    fn push_systems(&self, text: &mut String) {
        for ShownSystem { block, system } in &self.systems {
            let mut states = Vec::new();
            for number in 0..system.states.len() {
                let (facts, rows) = state(system, number);
                let mark = if system.current == Some(number) { "  <- initial state" } else { "" };
                states.push(Branch::leaf(set(&facts), format!("result {}{mark}", set(&rows))));
            }
            let title = format!(
                "States of block {block}; an insert adds its fact, and a delete removes it"
            );
            push_section(text, &title, &draw(&states));
        }
        let blocks = self.advice.plan.blocks.len();
        if self.is_expo() && self.systems.len() < blocks {
            let line = format!(
                "{} blocks; --strategy expo shows the first few of up to {} states",
                blocks - self.systems.len(),
                super::MAX_STATES
            );
            push_section(text, "Not shown", &[line]);
        }
    }

    fn workers(&self) -> Vec<String> {
        let Spread { variable, partitioned, copied } = self.spread();
        let by = match variable {
            Some(variable) => format!("partitioned by {variable}"),
            None => "all go to one worker".to_owned(),
        };
        let copied = if copied.is_empty() { "nothing".to_owned() } else { copied.join(", ") };
        vec![
            format!("{by}: {}", partitioned.join(", ")),
            format!("copied to every worker: {copied}"),
        ]
    }

    /// Each stage with its queries, and last the view's own.
    fn stages(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for stage in &self.advice.plan.stages {
            let is_static = stage.parts.iter().all(|part| part.plan.updates.is_empty());
            let once = if is_static { "; static, so it is computed once" } else { "" };
            lines.push(format!("{}: {}{once}", stage.name, stage.operation));
            lines.extend(stage.parts.iter().map(|part| format!("  {}", part.query)));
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
            let atoms =
                view.atoms.iter().map(|(atom, _)| Branch::leaf(atom.clone(), String::new()));
            Branch {
                label: view.name.clone(),
                remark: remarks.into_iter().flatten().collect::<Vec<_>>().join(", "),
                children: atoms.chain(self.views(Some(id))).collect(),
            }
        });
        branches.collect()
    }
}
