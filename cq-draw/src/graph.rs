//! A graph to draw, and its DOT form.

use std::fmt::Write;

use cq_syntax::inert;

/// How a node looks, after the paper's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// A bound variable.
    Bound,
    /// A free variable, underlined.
    Free,
    /// A red box.
    Dynamic,
    /// A blue, dotted box.
    Static,
    /// A grey box.
    Plain,
}

/// A titled graph whose edges lead downwards, one level at a time.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub(crate) title: String,
    pub(crate) nodes: Vec<Node>,
    pub(crate) edges: Vec<Edge>,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) lines: Vec<String>,
    pub(crate) style: Style,
    pub(crate) marked: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub(crate) ends: [usize; 2],
    pub(crate) label: String,
    pub(crate) marked: bool,
}

pub(crate) const MARK: &str = "#e69f00";
pub(crate) const MARK_FILL: &str = "#ffe9b8";

impl Style {
    pub(crate) fn colour(self) -> &'static str {
        match self {
            Self::Dynamic => "#c62828",
            Self::Static => "#1565c0",
            _ => "#333333",
        }
    }
}

impl Graph {
    /// An empty graph.
    pub fn new(title: &str) -> Self {
        Self { title: title.to_owned(), ..Self::default() }
    }

    /// Adds a node, and returns its number.
    pub fn node(&mut self, label: &str, style: Style) -> usize {
        self.nodes.push(Node { lines: vec![label.to_owned()], style, marked: false });
        self.nodes.len() - 1
    }

    /// Adds a smaller line under a node's label.
    pub fn note(&mut self, node: usize, line: &str) {
        self.nodes[node].lines.push(line.to_owned());
    }

    /// Highlights a node.
    pub fn mark(&mut self, node: usize) {
        self.nodes[node].marked = true;
    }

    /// Adds an edge, highlighted if `marked`.
    pub fn edge(&mut self, above: usize, below: usize, label: &str, marked: bool) {
        self.edges.push(Edge { ends: [above, below], label: label.to_owned(), marked });
    }
}

/// The text, safe within XML, HTML and Graphviz's HTML labels.
pub fn escape(text: &str) -> String {
    let text = inert(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\\', "&#92;")
}

/// The graphs as the clusters of one Graphviz graph.
pub fn dot(graphs: &[Graph]) -> String {
    let mut out =
        String::from("digraph cq {\n  node [fontname=\"monospace\"];\n  edge [dir=none];\n");
    for (number, graph) in graphs.iter().enumerate() {
        _ = writeln!(out, "  subgraph cluster_{number} {{\n    label=<{} >;", escape(&graph.title));
        for (index, Node { lines, style, marked }) in graph.nodes.iter().enumerate() {
            let mut lines: Vec<String> = lines.iter().map(|line| escape(line)).collect();
            if *style == Style::Free {
                lines[0] = format!("<U>{} </U>", lines[0]);
            }
            let shape =
                if matches!(style, Style::Free | Style::Bound) { "plaintext" } else { "box" };
            let dotted = if *style == Style::Static { ",dotted" } else { "" };
            let fill = if *marked { MARK_FILL } else { "white" };
            let colour = style.colour();
            _ = writeln!(
                out,
                "    n{number}_{index} [label=<{} >, shape={shape}, \
                 style=\"filled,rounded{dotted}\", color=\"{colour}\", fontcolor=\"{colour}\", \
                 fillcolor=\"{fill}\"];",
                lines.join("<BR/>")
            );
        }
        for Edge { ends: [above, below], label, marked } in &graph.edges {
            let look =
                if *marked { format!(", color=\"{MARK}\", penwidth=3") } else { String::new() };
            _ = writeln!(
                out,
                "    n{number}_{above} -> n{number}_{below} [label=<{} >{look}];",
                escape(label)
            );
        }
        out += "  }\n";
    }
    out + "}\n"
}
