//! The frame of a window.

use cq_syntax::{Error, Frame, FrameUnit};
use sqlparser::ast::{self, WindowFrameBound, WindowFrameUnits, WindowSpec};
use sqlparser::tokenizer::Span;

use crate::block::OrderKey;
use crate::time::{Interval, epoch};
use crate::translator::Translator;

impl Translator<'_> {
    /// Under a `RANGE` of time, the order's key becomes a number of seconds.
    pub(crate) fn frame(
        &self,
        spec: &WindowSpec,
        order: &mut [OrderKey],
        span: Span,
    ) -> Result<Frame, Error> {
        use WindowFrameBound::{CurrentRow, Following, Preceding};
        let Some(frame) = &spec.window_frame else {
            return Ok(Frame { unit: FrameUnit::Groups, start: None, end: Some(0) });
        };
        let start = &frame.start_bound;
        let end = frame.end_bound.as_ref().unwrap_or(&CurrentRow);
        if *start == Following(None) || *end == Preceding(None) {
            return self.source.refuse_at(span, "this frame ends before it starts");
        }
        let written = [start, end].into_iter().find_map(|bound| match bound {
            Preceding(distance) | Following(distance) => distance.as_deref(),
            CurrentRow => None,
        });
        let unit = match frame.units {
            WindowFrameUnits::Rows => FrameUnit::Rows,
            WindowFrameUnits::Range if written.is_some() => FrameUnit::Range,
            _ => FrameUnit::Groups,
        };
        let is_of_time = unit == FrameUnit::Range && written.and_then(Interval::of).is_some();
        if unit == FrameUnit::Range {
            let [OrderKey { item: key, .. }] = order else {
                return self
                    .source
                    .refuse_at(span, "RANGE with a distance needs one key in ORDER BY");
            };
            if is_of_time {
                key.expr = epoch(key.expr.clone());
            }
            let number = self.program(&key.expr).and_then(|own| own.number());
            number.map_err(|cause| self.type_error(key.span, cause))?;
        }

        let distance = |expr: &ast::Expr| {
            let distance = if is_of_time {
                Interval::of(expr).and_then(|interval| interval.seconds())
            } else {
                expr.to_string().parse().ok()
            };
            match distance {
                Some(distance @ 0..) => Ok(distance),
                _ => self.source.refuse_at(
                    span,
                    "a frame's distance is a whole number, or under RANGE an INTERVAL without months",
                ),
            }
        };
        let bound = |bound: &WindowFrameBound| match bound {
            CurrentRow => Ok(Some(0)),
            Preceding(Some(expr)) => distance(expr).map(|distance| Some(-distance)),
            Following(Some(expr)) => distance(expr).map(Some),
            Preceding(None) | Following(None) => Ok(None),
        };
        Ok(Frame { unit, start: bound(start)?, end: bound(end)? })
    }
}
