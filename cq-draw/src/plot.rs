//! Line plots on two logarithmic axes, where a power law is a straight line.

use plotters::coord::Shift;
use plotters::prelude::*;

/// One plot.
#[derive(Clone, Debug, Default)]
pub struct Plot {
    /// Its title.
    pub title: String,
    /// What the x axis and the y axis measure.
    pub axes: [String; 2],
    /// Each line's name and points. Points that are not above zero are left out.
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

/// The Okabe-Ito colours, which readers with any colour vision can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
];

impl Plot {
    /// The exponent of the power law that fits the points best, if there are two to fit.
    pub fn exponent(points: &[(f64, f64)]) -> Option<f64> {
        let logs: Vec<(f64, f64)> =
            points.iter().filter(|point| drawable(point)).map(|(x, y)| (x.ln(), y.ln())).collect();
        let mean = |part: &dyn Fn(&(f64, f64)) -> f64| {
            logs.iter().map(part).sum::<f64>() / logs.len() as f64
        };
        let x = mean(&|point| point.0);
        let y = mean(&|point| point.1);
        Some(mean(&|point| (point.0 - x) * (point.1 - y)) / mean(&|point| (point.0 - x).powi(2)))
            .filter(|slope| slope.is_finite())
    }

    fn draw<'a>(
        &self,
        area: &DrawingArea<SVGBackend<'a>, Shift>,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let points =
            || self.lines.iter().flat_map(|(_, points)| points).filter(|point| drawable(point));
        let span =
            |values: &mut dyn Iterator<Item = f64>| {
                values
                    .fold(None, |span: Option<(f64, f64)>, value| {
                        Some(span.map_or((value, value), |(low, high)| {
                            (low.min(value), high.max(value))
                        }))
                    })
                    .unwrap_or((1.0, 1.0))
            };
        let x = span(&mut points().map(|point| point.0));
        let y = span(&mut points().map(|point| point.1));
        // Room above the lines, for the legend.
        let top = y.1 * (3.0 * y.1 / y.0).powf(0.15 + 0.09 * self.lines.len() as f64);
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(64)
            .build_cartesian_2d((x.0 / 1.2..x.1 * 1.2).log_scale(), (y.0 / 1.5..top).log_scale())?;
        let label = |value: &f64| {
            if *value >= 1e4 {
                format!("{value:.0e}")
            } else {
                format!("{}", (value * 100.0).round() / 100.0)
            }
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_desc(&self.axes[0])
            .y_desc(&self.axes[1])
            .label_style(("sans-serif", 15))
            .x_label_formatter(&label)
            .y_label_formatter(&label)
            .draw()?;
        for ((name, points), colour) in self.lines.iter().zip(COLOURS.into_iter().cycle()) {
            let line = LineSeries::new(
                points.iter().copied().filter(drawable),
                colour.filled().stroke_width(2),
            )
            .point_size(3);
            chart.draw_series(line)?.label(name).legend(move |(x, y)| {
                PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))
            });
        }
        Ok(chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.9))
            .draw()?)
    }
}

fn drawable((x, y): &(f64, f64)) -> bool {
    x.is_normal() && y.is_normal() && *x > 0.0 && *y > 0.0
}

/// The plots side by side, as SVG.
pub fn plots(plots: &[Plot]) -> String {
    let mut out = String::new();
    let whole = SVGBackend::with_string(&mut out, (500 * plots.len().max(1) as u32, 400))
        .into_drawing_area();
    whole.fill(&WHITE).expect("drawing into a string cannot fail");
    for (plot, area) in plots.iter().zip(whole.split_evenly((1, plots.len().max(1)))) {
        plot.draw(&area).expect("drawing into a string cannot fail");
    }
    drop(whole);
    out
}
