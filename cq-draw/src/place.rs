//! Where the nodes of a graph go, in pixels. `layout-rs` does the placing.

use cq_syntax::inert;
use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use unicode_width::UnicodeWidthStr;

use crate::graph::{Graph, Node};

/// The width of a character at the label's size and at a note's, and the height of a line.
pub(crate) const CHARACTER: f64 = 8.5;
pub(crate) const SMALL_CHARACTER: f64 = 6.7;
pub(crate) const LINE: f64 = 16.0;
/// The layout leaves more room between nodes than a picture needs, so it is told that they are smaller.
const SLACK: f64 = 18.0;

pub(crate) fn size(node: &Node) -> Point {
    let widths = node.lines.iter().enumerate().map(|(line, text)| {
        inert(text).width() as f64 * if line == 0 { CHARACTER } else { SMALL_CHARACTER }
    });
    Point::new(widths.fold(10.0, f64::max) + 16.0, node.lines.len() as f64 * LINE + 10.0)
}

/// The nodes' centres, and the extent of them all from the origin.
pub(crate) fn place(graph: &Graph) -> (Vec<Point>, Point) {
    let mut visual = VisualGraph::new(Orientation::TopToBottom);
    let element = |node: &Node| {
        Element::create(
            ShapeKind::new_box(""),
            StyleAttr::simple(),
            Orientation::TopToBottom,
            Point::new(size(node).x - SLACK, size(node).y - SLACK),
        )
    };
    let handles: Vec<_> = graph.nodes.iter().map(|node| visual.add_node(element(node))).collect();
    for edge in &graph.edges {
        visual.add_edge(Arrow::simple(""), handles[edge.ends[0]], handles[edge.ends[1]]);
    }
    if !handles.is_empty() {
        visual.do_it(false, false, false, &mut SVGWriter::new());
    }
    let centres: Vec<Point> = handles.iter().map(|&handle| visual.pos(handle).center()).collect();
    let corners = |sign: f64| {
        centres
            .iter()
            .zip(&graph.nodes)
            .map(move |(centre, node)| centre.add(size(node).scale(sign / 2.0)))
    };
    let low = corners(-1.0)
        .reduce(|a, b| Point::new(a.x.min(b.x), a.y.min(b.y)))
        .unwrap_or(Point::zero());
    let high = corners(1.0).fold(low, |a, b| Point::new(a.x.max(b.x), a.y.max(b.y)));
    (centres.iter().map(|centre| centre.sub(low)).collect(), high.sub(low))
}
