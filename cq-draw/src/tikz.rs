//! Graphs for a paper. They need the `tikz` package, and none of its libraries.

use std::fmt::Write;

use cq_syntax::inert;

use crate::graph::{Edge, Graph, Node, Style};
use crate::place::place;

/// Each style is defined once, so that an author can change it.
const STYLES: &str = "x=0.5pt, y=-0.5pt, font=\\footnotesize,
  cq variable/.style={align=center, inner sep=2pt},
  cq view/.style={draw, rounded corners=2pt, align=center, inner sep=2pt},
  cq dynamic/.style={cq view, red!75!black},
  cq static/.style={cq view, blue!75!black, densely dotted},
  cq marked/.style={fill=yellow!30},
  cq remark/.style={font=\\tiny, fill=white, inner sep=1pt}";

/// The text, as LaTeX prints it. The marks of an atom become superscripts, as in the paper.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in inert(text).chars() {
        match character {
            '#' | '$' | '%' | '&' | '_' | '{' | '}' => escaped.extend(['\\', character]),
            '\\' => escaped += "\\textbackslash{}",
            '^' => escaped += "\\textasciicircum{}",
            '~' => escaped += "\\textasciitilde{}",
            '<' => escaped += "\\textless{}",
            '>' => escaped += "\\textgreater{}",
            '|' => escaped += "\\textbar{}",
            other => escaped.push(other),
        }
    }
    if let Some((before, power)) = escaped.split_once("O(N\\textasciicircum{}")
        && let Some(exponent) = power.strip_suffix(')')
    {
        return format!("{before}$O(N^{{{}}})$", exponent.trim_matches(['(', ')']));
    }
    escaped.replace("\\textasciicircum{}d(", "$^d$(").replace("\\textasciicircum{}s(", "$^s$(")
}

fn label(node: &Node) -> String {
    let lines = node.lines.iter().enumerate().map(|(line, text)| match (line, node.style) {
        (0, Style::Free) => format!("\\underline{{{}}}", escape(text)),
        (0, _) => format!("{{{}}}", escape(text)),
        _ => format!("{{\\tiny {}}}", escape(text)),
    });
    lines.collect::<Vec<_>>().join("\\\\")
}

/// A `tikzpicture` for each graph.
pub fn tikz(graphs: &[Graph]) -> String {
    let mut out = String::from("% Needs \\usepackage{tikz}.\n");
    for graph in graphs {
        _ = writeln!(out, "\n% {}\n\\begin{{tikzpicture}}[{STYLES}]", inert(&graph.title));
        let (centres, _) = place(graph);
        for (number, (node, centre)) in graph.nodes.iter().zip(centres).enumerate() {
            let style = match node.style {
                Style::Bound | Style::Free => "cq variable",
                Style::Dynamic => "cq dynamic",
                Style::Static => "cq static",
                Style::Plain => "cq view",
            };
            let marked = if node.marked { ", cq marked" } else { "" };
            let x = centre.x;
            let y = centre.y;
            let label = label(node);
            _ = writeln!(
                out,
                "  \\node[{style}{marked}] (n{number}) at ({x:.0}, {y:.0}) {{{label}}};"
            );
        }
        for Edge { ends: [above, below], label, .. } in &graph.edges {
            let remark = if label.is_empty() {
                String::new()
            } else {
                format!(" node[cq remark] {{{}}}", escape(label))
            };
            _ = writeln!(out, "  \\draw (n{above}) --{remark} (n{below});");
        }
        out += "\\end{tikzpicture}\\par\\medskip\n";
    }
    out
}
