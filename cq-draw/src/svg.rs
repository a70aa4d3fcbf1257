//! Draws graphs on one page.

use std::fmt::Write;

use layout::core::geometry::Point;
use unicode_width::UnicodeWidthStr;

use crate::graph::{Edge, Graph, MARK, MARK_FILL, Node, Style, escape};
use crate::place::{CHARACTER, LINE, SMALL_CHARACTER, place, size};

const MARGIN: f64 = 24.0;
/// A larger picture is scaled down to this, which has the shape of an A4 sheet.
const PAGE: Point = Point { x: 1200.0, y: 1700.0 };

/// Where some graphs go.
struct Arrangement {
    /// The top left corner of each.
    corners: Vec<Point>,
    size: Point,
}

impl Arrangement {
    /// Puts boxes of these sizes side by side, in rows of at most this width.
    fn new(sizes: &[Point], width: f64) -> Self {
        let mut corners = Vec::new();
        let mut next = Point::new(MARGIN, 0.0);
        let mut end = Point::zero();
        for size in sizes {
            if next.x > MARGIN && next.x + size.x + MARGIN > width {
                next = Point::new(MARGIN, end.y);
            }
            corners.push(next);
            end = Point::new(end.x.max(next.x + size.x + MARGIN), end.y.max(next.y + size.y));
            next.x += size.x + 2.0 * MARGIN;
        }
        Self { corners, size: Point::new(end.x, end.y + MARGIN) }
    }

    /// The one that has to be scaled down the least.
    fn best(sizes: &[Point]) -> Self {
        let all = (10..=30).map(|tenths| Self::new(sizes, PAGE.x * f64::from(tenths) / 10.0));
        all.reduce(|best, other| if other.scale() > best.scale() { other } else { best })
            .expect("some widths are tried")
    }

    fn scale(&self) -> f64 {
        (PAGE.x / self.size.x).min(PAGE.y / self.size.y).min(1.0)
    }
}

/// One picture of the graphs, with a caption below.
pub fn svg(graphs: &[Graph], caption: &str) -> String {
    let placed: Vec<(Vec<Point>, Point)> = graphs.iter().map(place).collect();
    let sizes = graphs.iter().zip(&placed).map(|(graph, (_, extent))| {
        Point::new(extent.x.max(graph.title.width() as f64 * CHARACTER), extent.y + 3.0 * MARGIN)
    });
    let sizes: Vec<Point> = sizes.collect();
    let mut body = String::new();
    let mut page = Arrangement::best(&sizes);
    for (number, (graph, (centres, extent))) in graphs.iter().zip(placed).enumerate() {
        let corner = page.corners[number];
        let width = sizes[number].x;
        _ = writeln!(
            body,
            r#"<text x="{:.0}" y="{:.0}" font-weight="bold">{}</text>"#,
            corner.x + width / 2.0,
            corner.y + MARGIN,
            escape(&graph.title)
        );
        _ = writeln!(
            body,
            r#"<g transform="translate({:.0} {:.0})">"#,
            corner.x + (width - extent.x) / 2.0,
            corner.y + 2.0 * MARGIN
        );
        for Edge { ends, marked, .. } in &graph.edges {
            let [a, b] = ends.map(|end| centres[end]);
            let (colour, stroke) = if *marked { (MARK, 4) } else { ("#888888", 1) };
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
        for (node, centre) in graph.nodes.iter().zip(centres) {
            draw(&mut body, node, centre);
        }
        body += "</g>\n";
    }
    page.size.x = page.size.x.max(caption.width() as f64 * SMALL_CHARACTER + 2.0 * MARGIN);
    let width = page.size.x;
    let height = page.size.y;
    let scale = page.scale();
    let shown_width = width * scale;
    let shown_height = height * scale;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{shown_width:.0}\" height=\"{shown_height:.0}\" \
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
    let size = size(node);
    let colour = node.style.colour();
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
