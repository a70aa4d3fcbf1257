//! A plan as graphs to draw, and as a page.

use std::collections::VecDeque;

use cq_draw::{Graph, Style, escape};
use cq_engine::{Query, TransitionSystem, VariableOrder};
use cq_syntax::{AtomId, VarId};

use super::{Explanation, big_o, fact, set, state};

pub(super) const LEGEND: &str = "red: dynamic  |  blue, dotted: static  |  underlined: free  |  \
                                 yellow: unsafe path, or initial state";

fn mark_style(dynamic: bool) -> Style {
    if dynamic { Style::Dynamic } else { Style::Static }
}

fn atom_node(graph: &mut Graph, query: &Query, atom: AtomId) -> usize {
    let (full, relation) = (query.display_atom(atom).to_string(), query.relation_of(atom));
    graph.node(
        if full.chars().count() <= 28 { &full } else { relation.name() },
        mark_style(relation.is_dynamic()),
    )
}

/// Variable `v` is node `v`.
fn with_variables(title: &str, query: &Query, is_free: impl Fn(VarId) -> bool) -> Graph {
    let mut graph = Graph::new(title);
    query.variables().for_each(|variable| {
        _ = graph.node(
            query.variable_name(variable),
            if is_free(variable) { Style::Free } else { Style::Bound },
        )
    });
    graph
}

/// Each hyperedge is a box tied to its variables. Levels are distances from the busiest variable, so
/// an acyclic query comes out as a tree.
fn hypergraph(query: &Query) -> Graph {
    let mut graph =
        with_variables("Hypergraph", query, |variable| query.head().contains(&variable));
    let first = query.variables().len();
    let mut ties: Vec<(usize, usize)> = query
        .atoms()
        .flat_map(|(id, atom)| {
            atom.variables().map(move |variable| (variable.index(), first + id.index()))
        })
        .collect();
    ties.sort_unstable();
    ties.dedup();
    query.atoms().for_each(|(atom, _)| _ = atom_node(&mut graph, query, atom));

    let mut marked = Vec::new();
    if let Some(path) = cq_classify::classify(query).unsafe_path {
        let between = |pair: &[VarId]| {
            query
                .atoms()
                .find(|(_, atom)| {
                    pair.iter().all(|wanted| atom.variables().any(|own| own == *wanted))
                })
                .map(|(id, _)| id)
        };
        let atoms = [Some(path.from)]
            .into_iter()
            .chain(path.variables.windows(2).map(between))
            .chain([path.to])
            .collect::<Vec<_>>();
        for (variable, around) in path.variables.iter().zip(atoms.windows(2)) {
            graph.mark(variable.index());
            marked.extend(
                around.iter().flatten().map(|atom| (variable.index(), first + atom.index())),
            );
        }
    }

    let neighbours = |node: usize| {
        ties.iter().filter_map(move |&(a, b)| (a == node).then_some(b).or((b == node).then_some(a)))
    };
    let (mut level, mut starts) =
        (vec![usize::MAX; first + query.atoms().len()], Vec::from_iter(0..first));
    starts.sort_by_key(|&variable| std::cmp::Reverse(neighbours(variable).count()));
    for start in starts {
        let mut pending = VecDeque::from([(start, 0)]);
        while let Some((node, depth)) = pending.pop_front() {
            if level[node] == usize::MAX {
                level[node] = depth;
                pending.extend(neighbours(node).map(|next| (next, depth + 1)));
            }
        }
    }
    for tie @ &(variable, atom) in &ties {
        let (above, below) =
            if level[variable] < level[atom] { (variable, atom) } else { (atom, variable) };
        graph.edge(above, below, "", marked.contains(tie));
    }
    graph
}

fn variable_order(order: &VariableOrder) -> Graph {
    let query = order.query();
    let mut graph = with_variables("Variable order", query, |variable| order.is_free(variable));
    for variable in query.variables() {
        order
            .parent(variable)
            .into_iter()
            .for_each(|parent| graph.edge(parent.index(), variable.index(), "", false));
        for atom in order.atoms_under(Some(variable)) {
            let node = atom_node(&mut graph, query, atom);
            graph.edge(variable.index(), node, "", false);
        }
    }
    order.atoms_under(None).for_each(|atom| _ = atom_node(&mut graph, query, atom));
    graph
}

fn transition_system(block: usize, system: &TransitionSystem) -> Graph {
    let mut graph = Graph::new(&format!("States of block {block} (down: insert, up: delete)"));
    for number in 0..system.states.len() {
        let (facts, rows) = state(system, number);
        let node = graph.node(&set(&facts), Style::Plain);
        graph.note(node, &format!("result {}", set(&rows)));
        for bit in (0..system.facts.len()).filter(|bit| number >> bit & 1 == 1) {
            graph.edge(number ^ 1 << bit, node, &fact(system, bit), false);
        }
    }
    system.current.into_iter().for_each(|current| graph.mark(current));
    graph
}

impl Explanation {
    pub(super) fn graphs(&self) -> Vec<Graph> {
        let trees =
            self.plan.order.iter().flat_map(|order| [variable_order(order), self.view_tree()]);
        [hypergraph(&self.query)]
            .into_iter()
            .chain(trees)
            .chain(self.systems.iter().map(|(block, system)| transition_system(*block, system)))
            .collect()
    }

    fn view_tree(&self) -> Graph {
        let mut graph = Graph::new("View tree");
        for view in &self.plan.views {
            let node = graph.node(&view.name, mark_style(view.dynamic));
            graph.note(node, &big_o(view.exponent));
        }
        for (node, view) in self.plan.views.iter().enumerate() {
            view.parent
                .into_iter()
                .for_each(|parent| graph.edge(parent, node, view.step.unwrap_or_default(), false));
            for (atom, dynamic) in &view.atoms {
                let leaf = graph.node(atom, mark_style(*dynamic));
                graph.edge(node, leaf, "", false);
            }
        }
        graph
    }
}

/// One page that needs nothing else: no script, font or stylesheet.
pub(super) fn page(query: &Query, graphs: &[Graph], text: &str) -> String {
    let svg: String = graphs.chunks(1).map(|graph| cq_draw::svg(graph, "")).collect();
    let (name, text) =
        (escape(query.name()), text.lines().map(escape).collect::<Vec<_>>().join("\n"));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" \
         content=\"width=device-width\">\n<title>Plan of {name}</title>\n<style>body {{ \
         font-family: sans-serif; margin: 2em; }} svg {{ max-width: 100%; height: auto; \
         vertical-align: top; }} pre {{ white-space: pre-wrap; }}</style>\n<h1>Plan of \
         {name}</h1>\n<div>\n{svg}</div>\n<p>{LEGEND}</p>\n<pre>{text}</pre>\n</html>\n"
    )
}
