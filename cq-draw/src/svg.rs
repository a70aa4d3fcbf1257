//! Draws graphs side by side. `layout-rs` places the nodes; the drawing is ours, since it needs
//! underlines and dotted boxes.

use std::fmt::Write;

use cq_syntax::internal::inert;
use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use unicode_width::UnicodeWidthStr;

use crate::graph::{Edge, Graph, MARK, MARK_FILL, Node, Style, escape};

/// The width of a character at the label's size and at a note's, and the height of a line.
const CHARACTER: f64 = 8.5;
const SMALL_CHARACTER: f64 = 6.7;
const LINE: f64 = 16.0;
const MARGIN: f64 = 24.0;
/// The layout leaves more room between nodes than a picture needs, so it is told that they are smaller.
const SLACK: f64 = 18.0;

fn size(node: &Node) -> Point {
    let widths = node.lines.iter().enumerate().map(|(line, text)| {
        inert(text).width() as f64 * if line == 0 { CHARACTER } else { SMALL_CHARACTER }
    });
    Point::new(widths.fold(10.0, f64::max) + 16.0, node.lines.len() as f64 * LINE + 10.0)
}

/// The nodes' centres, and the extent of them all from the origin.
fn place(graph: &Graph) -> (Vec<Point>, Point) {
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
    graph.edges.iter().for_each(|edge| {
        visual.add_edge(Arrow::simple(""), handles[edge.ends[0]], handles[edge.ends[1]])
    });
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

/// One picture of the graphs, with a caption below.
pub fn svg(graphs: &[Graph], caption: &str) -> String {
    let (mut body, mut left, mut bottom) = (String::new(), MARGIN, 0.0_f64);
    for graph in graphs {
        let (centres, extent) = place(graph);
        let width = extent.x.max(graph.title.width() as f64 * CHARACTER);
        _ = writeln!(
            body,
            r#"<text x="{:.0}" y="{MARGIN}" font-weight="bold">{}</text>"#,
            left + width / 2.0,
            escape(&graph.title)
        );
        _ = writeln!(
            body,
            r#"<g transform="translate({:.0} {})">"#,
            left + (width - extent.x) / 2.0,
            2.0 * MARGIN
        );
        for Edge { ends, marked, .. } in &graph.edges {
            let ([a, b], (colour, stroke)) =
                (ends.map(|end| centres[end]), if *marked { (MARK, 4) } else { ("#888888", 1) });
            _ = writeln!(
                body,
                r#"<path d="M{:.0} {:.0}L{:.0} {:.0}" stroke="{colour}" stroke-width="{stroke}"/>"#,
                a.x, a.y, b.x, b.y
            );
        }
        for Edge { ends: [above, below], label, .. } in
            graph.edges.iter().filter(|edge| !edge.label.is_empty())
        {
            // Off the middle, where crossing edges would put their labels on top of each other.
            let spot = centres[*above].scale(0.42).add(centres[*below].scale(0.58));
            _ = writeln!(
                body,
                r##"<text x="{:.0}" y="{:.0}" font-size="11" fill="#555555" stroke="white" stroke-width="4" paint-order="stroke">{}</text>"##,
                spot.x,
                spot.y,
                escape(label)
            );
        }
        graph.nodes.iter().zip(centres).for_each(|(node, centre)| draw(&mut body, node, centre));
        body += "</g>\n";
        (left, bottom) = (left + width + 2.0 * MARGIN, bottom.max(extent.y));
    }
    let (width, height) = (
        (left - MARGIN).max(caption.width() as f64 * SMALL_CHARACTER + 2.0 * MARGIN),
        bottom + 4.0 * MARGIN,
    );
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" \
         viewBox=\"0 0 {width:.0} {height:.0}\" font-family=\"monospace\" font-size=\"14\" \
         text-anchor=\"middle\">\n<rect width=\"100%\" height=\"100%\" \
         fill=\"white\"/>\n{body}<text x=\"{:.0}\" y=\"{:.0}\" font-size=\"11\" \
         fill=\"#555555\">{}</text>\n</svg>\n",
        width / 2.0,
        height - MARGIN / 2.0,
        escape(caption),
    )
}

fn draw(body: &mut String, node: &Node, centre: Point) {
    let (size, colour) = (size(node), node.style.colour());
    let corner = centre.sub(size.scale(0.5));
    let outline = match node.style {
        Style::Bound | Style::Free => r#"rx="13""#.to_owned(),
        Style::Static => {
            format!(r#"rx="6" stroke="{colour}" stroke-width="2" stroke-dasharray="2 3""#)
        }
        _ => format!(r#"rx="6" stroke="{colour}" stroke-width="1.5""#),
    };
    let fill = if node.marked { MARK_FILL } else { "white" };
    _ = writeln!(
        body,
        r#"<rect x="{:.0}" y="{:.0}" width="{:.0}" height="{:.0}" fill="{fill}" {outline}/>"#,
        corner.x, corner.y, size.x, size.y
    );
    for (line, text) in node.lines.iter().enumerate() {
        let look = match (line, node.style) {
            (0, Style::Free) => r#" text-decoration="underline""#,
            (0, _) => "",
            _ => r#" font-size="11""#,
        };
        _ = writeln!(
            body,
            r#"<text x="{:.0}" y="{:.0}" fill="{colour}"{look}>{}</text>"#,
            centre.x,
            corner.y + 2.0 + LINE * (line + 1) as f64,
            escape(text)
        );
    }
}
