//! A plan as graphs to draw, and as a page.

use std::collections::{BTreeSet, HashMap, VecDeque};

use cq_classify::UnsafePath;
use cq_draw::{Graph, Style, escape};
use cq_engine::{Plan, Query, TransitionSystem, VariableOrder};
use cq_syntax::{AtomId, VarId};
use cq_vo::Hypergraph;

use crate::error::Error;
use crate::prose::big_o;
use crate::states::{ShownSystem, fact, set, state};

pub(crate) const LEGEND: &str = "red: dynamic  |  blue, dotted: static  |  underlined: free  |  \
                                 yellow: a path that updates walk, or the initial state";

/// Up to this many variables, each is drawn. Beyond, a picture keeps to those that shape the plan.
const FEW_VARIABLES: usize = 12;
/// The most characters in a label.
const LABEL: usize = 28;

/// The layout of a larger picture would take too long.
const MAX_NODES: usize = 400;

pub(crate) fn check_size(query: &Query, plan: Option<&Plan>) -> Result<(), Error> {
    let views = plan.map_or(0, |plan| plan.views.len());
    if (query.variables().len() + query.atoms().len()).max(views) <= MAX_NODES {
        return Ok(());
    }
    Err(Error::Limit(format!(
        "a picture may have {MAX_NODES} variables and atoms, and that limit is fixed; use --format dot or text"
    )))
}

/// A plan as one picture.
pub fn plan_svg(query: &Query, plan: &Plan) -> Result<String, Error> {
    check_size(query, Some(plan))?;
    Ok(cq_draw::svg(&graphs(query, plan, &[]), LEGEND))
}

fn mark_style(dynamic: bool) -> Style {
    if dynamic { Style::Dynamic } else { Style::Static }
}

/// A label such as `R^d(A,B)`, without what is in the brackets if it is long.
fn short(label: &str) -> &str {
    match label.split_once(['^', '(']) {
        Some((name, _)) if label.chars().count() > LABEL => name,
        _ => label,
    }
}

fn atom_node(graph: &mut Graph, query: &Query, atom: AtomId) -> usize {
    let full = query.display_atom(atom).to_string();
    let relation = query.relation_of(atom);
    let is_brief = query.variables().len() <= FEW_VARIABLES && full.chars().count() <= LABEL;
    graph.node(if is_brief { &full } else { relation.name() }, mark_style(relation.is_dynamic()))
}

fn holders(query: &Query, variable: VarId) -> Vec<AtomId> {
    let has = query.atoms().filter(|(_, atom)| atom.variables().any(|own| own == variable));
    has.map(|(id, _)| id).collect()
}

/// Gives each variable its node, if it has one. In a large query, one that is bound and joins nothing
/// has none, and the free ones that only one atom has share a node if `together` lets them.
fn variable_nodes(
    graph: &mut Graph,
    query: &Query,
    is_free: impl Fn(VarId) -> bool,
    together: impl Fn(VarId, VarId) -> bool,
) -> Vec<Option<usize>> {
    let is_large = query.variables().len() > FEW_VARIABLES;
    let mut groups: Vec<Vec<VarId>> = Vec::new();
    for variable in query.variables() {
        let atoms = holders(query, variable);
        let is_minor = is_large && atoms.len() == 1;
        let takes = |group: &&mut Vec<VarId>| {
            holders(query, group[0]) == atoms && group.iter().any(|&own| together(own, variable))
        };
        match groups.iter_mut().find(takes) {
            _ if is_minor && !is_free(variable) => {}
            Some(group) if is_minor => group.push(variable),
            _ => groups.push(vec![variable]),
        }
    }
    let mut nodes = vec![None; query.variables().len()];
    for group in groups {
        let style = if is_free(group[0]) { Style::Free } else { Style::Bound };
        let node = graph.node(query.variable_name(group[0]), style);
        if group.len() > 1 {
            graph.note(node, &format!("and {} more", group.len() - 1));
        }
        for variable in &group {
            nodes[variable.index()] = Some(node);
        }
    }
    nodes
}

/// A shortest unsafe path that some update walks. Keys may have made the others harmless.
fn walked_path(query: &Query, plan: &Plan) -> Option<UnsafePath> {
    let update = plan.updates.iter().find(|update| !update.walked.is_empty())?;
    let name = |atom: AtomId| query.relation_of(atom).name();
    let (walker, _) = query.atoms().find(|&(atom, _)| name(atom) == update.relation)?;
    let dynamic = query.atoms().filter(|&(atom, _)| query.relation_of(atom).is_dynamic());
    let ends = dynamic.map(|(atom, _)| Some(atom)).filter(|&atom| atom != Some(walker));
    let graph = Hypergraph::new(query);
    let is_walked = |atom: &AtomId| update.walked.iter().any(|table| table == name(*atom));
    let is_paid = |path: &UnsafePath| {
        let mut steps = path.variables.windows(2);
        steps.any(|pair| holding_both(query, pair).iter().any(is_walked))
    };
    let paths = ends.chain([None]).flat_map(|end| graph.unsafe_paths(walker, end));
    paths.filter(is_paid).min_by_key(|path| path.variables.len())
}

/// The atoms that have two neighbours on a path.
fn holding_both(query: &Query, pair: &[VarId]) -> Vec<AtomId> {
    let mut atoms = holders(query, pair[0]);
    atoms.retain(|atom| holders(query, pair[1]).contains(atom));
    atoms
}

/// Each hyperedge is a box tied to its variables. Levels are distances from the busiest node, so an
/// acyclic query comes out as a tree.
pub(crate) fn hypergraph(query: &Query, path: Option<UnsafePath>) -> Graph {
    let mut graph = Graph::new("Hypergraph");
    let variables =
        variable_nodes(&mut graph, query, |own| query.head().contains(&own), |_, _| true);
    let atoms: Vec<usize> =
        query.atoms().map(|(atom, _)| atom_node(&mut graph, query, atom)).collect();
    let tie =
        |variable: VarId, atom: AtomId| Some([variables[variable.index()]?, atoms[atom.index()]]);
    let ties =
        query.atoms().flat_map(|(id, atom)| atom.variables().filter_map(move |own| tie(own, id)));
    let mut ties: Vec<[usize; 2]> = ties.collect();
    ties.sort_unstable();
    ties.dedup();

    let mut marked = Vec::new();
    if let Some(path) = path {
        let stops = path.variables.windows(2).map(|pair| holding_both(query, pair).pop());
        let stops = Vec::from_iter([Some(path.from)].into_iter().chain(stops).chain([path.to]));
        for (&variable, around) in path.variables.iter().zip(stops.windows(2)) {
            if let Some(node) = variables[variable.index()] {
                graph.mark(node);
            }
            marked.extend(around.iter().flatten().filter_map(|&atom| tie(variable, atom)));
        }
    }

    let neighbours = |node: usize| {
        ties.iter().filter_map(move |&[a, b]| (a == node).then_some(b).or((b == node).then_some(a)))
    };
    let nodes = atoms.last().map_or(0, |last| last + 1);
    let mut level = vec![usize::MAX; nodes];
    let mut starts = Vec::from_iter(0..nodes);
    starts.sort_by_key(|&node| std::cmp::Reverse(neighbours(node).count()));
    for start in starts {
        let mut pending = VecDeque::from([(start, 0)]);
        while let Some((node, depth)) = pending.pop_front() {
            if level[node] == usize::MAX {
                level[node] = depth;
                pending.extend(neighbours(node).map(|next| (next, depth + 1)));
            }
        }
    }
    for tie @ &[variable, atom] in &ties {
        let (above, below) =
            if level[variable] < level[atom] { (variable, atom) } else { (atom, variable) };
        graph.edge(above, below, "", marked.contains(tie));
    }
    graph
}

fn variable_order(order: &VariableOrder) -> Graph {
    let query = order.query();
    let mut graph = Graph::new("Variable order");
    let is_chain = |a: VarId, b: VarId| order.parent(a) == Some(b) || order.parent(b) == Some(a);
    let nodes = variable_nodes(&mut graph, query, |variable| order.is_free(variable), is_chain);
    // What hangs under a variable that is not drawn hangs under the next one that is.
    let drawn = |start: Option<VarId>| {
        std::iter::successors(start, |&own| order.parent(own)).find_map(|own| nodes[own.index()])
    };
    for variable in query.variables() {
        if let (Some(above), Some(own)) = (drawn(order.parent(variable)), nodes[variable.index()])
            && above != own
        {
            graph.edge(above, own, "", false);
        }
    }
    for variable in query.variables().map(Some).chain([None]) {
        for atom in order.atoms_under(variable) {
            let node = atom_node(&mut graph, query, atom);
            if let Some(above) = drawn(variable) {
                graph.edge(above, node, "", false);
            }
        }
    }
    graph
}

/// Each stage stands above what it reads, and each table has its cost through them all.
fn stages(query: &Query, plan: &Plan) -> Graph {
    let inner = plan.stages.iter().map(|stage| {
        (stage.name.as_str(), Vec::from_iter(stage.parts.iter().map(|part| &part.query)))
    });
    let mut graph = Graph::new("Stages");
    let mut nodes = HashMap::new();
    for (_, table) in query.tables() {
        let node = graph.node(table.name(), mark_style(table.is_dynamic()));
        if let Some(update) = plan.updates.iter().find(|update| update.relation == table.name()) {
            graph.note(node, update.cost.word());
        }
        nodes.insert(table.name(), node);
    }
    for (name, parts) in inner.chain([(query.name(), vec![query])]) {
        let read =
            parts.iter().flat_map(|part| part.atoms().map(|(atom, _)| part.relation_of(atom)));
        let read = Vec::from_iter(read);
        let node = graph.node(name, mark_style(read.iter().any(|relation| relation.is_dynamic())));
        let inputs: BTreeSet<usize> =
            read.iter().filter_map(|relation| nodes.get(relation.name()).copied()).collect();
        for input in inputs {
            graph.edge(node, input, "", false);
        }
        nodes.insert(name, node);
    }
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
    if let Some(current) = system.current {
        graph.mark(current);
    }
    graph
}

/// The hypergraph comes first.
pub(crate) fn graphs(query: &Query, plan: &Plan, systems: &[ShownSystem]) -> Vec<Graph> {
    let trees = plan.order.iter().flat_map(|order| [variable_order(order), view_tree(query, plan)]);
    [hypergraph(query, walked_path(query, plan))]
        .into_iter()
        .chain((!plan.stages.is_empty()).then(|| stages(query, plan)))
        .chain(trees)
        .chain(systems.iter().map(|shown| transition_system(shown.block, &shown.system)))
        .collect()
}

/// In a large query a view goes by its number, and names its atoms itself.
fn view_tree(query: &Query, plan: &Plan) -> Graph {
    let views = &plan.views;
    let mut graph = Graph::new("View tree");
    let is_large = query.variables().len() > FEW_VARIABLES;
    let name = |label: &str| label.split(['^', '(']).next().unwrap_or(label).to_owned();
    for view in views {
        let style = mark_style(view.dynamic);
        if is_large {
            let node = graph.node(&format!("{} {}", name(&view.name), big_o(view.exponent)), style);
            for (atom, _) in &view.atoms {
                graph.note(node, &name(atom));
            }
        } else {
            let node = graph.node(short(&view.name), style);
            graph.note(node, &big_o(view.exponent));
        }
    }
    for (node, view) in views.iter().enumerate() {
        if let Some(parent) = view.parent {
            graph.edge(parent, node, view.step.unwrap_or_default(), false);
        }
        if !is_large {
            for (atom, dynamic) in &view.atoms {
                let leaf = graph.node(short(atom), mark_style(*dynamic));
                graph.edge(node, leaf, "", false);
            }
        }
    }
    graph
}

/// One page that needs nothing else: no script, font or stylesheet.
pub(crate) fn page(query: &Query, graphs: &[Graph], text: &str) -> String {
    let svg: String = graphs.chunks(1).map(|graph| cq_draw::svg(graph, "")).collect();
    let name = escape(query.name());
    let text = text.lines().map(escape).collect::<Vec<_>>().join("\n");
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" \
         content=\"width=device-width\">\n<title>Plan of {name}</title>\n<style>body {{ \
         font-family: sans-serif; margin: 2em; }} svg {{ max-width: 100%; height: auto; \
         vertical-align: top; }} pre {{ white-space: pre-wrap; }}</style>\n<h1>Plan of \
         {name}</h1>\n<div>\n{svg}</div>\n<p>{LEGEND}</p>\n<pre>{text}</pre>\n</html>\n"
    )
}
