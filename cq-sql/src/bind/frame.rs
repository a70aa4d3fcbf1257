//! The frame of a window.

use cq_syntax::{Error, Frame, FrameUnit, Type, Zone};
use cq_value::Interval;
use sqlparser::ast::{self, WindowFrameBound, WindowFrameUnits, WindowSpec};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::logical::block::{OrderKey, apply, text};

fn whole_seconds(interval: Interval) -> Option<i64> {
    let is_fixed = interval.months == 0 && interval.micros % 1_000_000 == 0;
    is_fixed.then(|| i64::from(interval.days) * 86_400 + interval.micros / 1_000_000)
}

impl Binder<'_> {
    /// Under a `RANGE` of time, the order's key becomes a number of seconds.
    pub(crate) fn frame(
        &mut self,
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
            return self.plan.source.refuse_at(span, "this frame ends before it starts");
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
        let interval =
            written.map(|distance| self.constant_interval(distance)).transpose()?.flatten();
        let is_of_time = unit == FrameUnit::Range && interval.is_some();
        let mut has_even_days = true;
        if unit == FrameUnit::Range {
            let [OrderKey { item: key, .. }] = order else {
                return self
                    .plan
                    .source
                    .refuse_at(span, "RANGE with a distance needs one key in ORDER BY");
            };
            if is_of_time {
                let ty = self.plan.type_of(&key.expr);
                if ty == Type::Interval {
                    return self
                        .plan
                        .source
                        .refuse_at(span, "RANGE cannot go by an interval; use its EPOCH");
                }
                has_even_days =
                    ty != Type::Time && !matches!(ty, Type::Instant(zone) if zone != Zone::UTC);
                key.expr =
                    apply(self.plan.lenient_op("extract"), [text("epoch"), key.expr.clone()]);
            }
            let number = self.plan.program(&key.expr).and_then(|own| own.number());
            number.map_err(|cause| self.plan.type_error(key.span, cause))?;
        }

        let mut distance = |expr: &ast::Expr| {
            let distance = if is_of_time {
                self.constant_interval(expr)?
                    .filter(|interval| interval.days == 0 || has_even_days)
                    .and_then(whole_seconds)
            } else {
                expr.to_string().parse().ok()
            };
            match distance {
                Some(distance @ 0..) => Ok(distance),
                _ => self.plan.source.refuse_at(
                    span,
                    "a frame's distance is a whole number, or under RANGE an INTERVAL of whole seconds; a month has no fixed length, nor has a day in a time zone or beside a time of day",
                ),
            }
        };
        let mut bound = |bound: &WindowFrameBound| match bound {
            CurrentRow => Ok(Some(0)),
            Preceding(Some(expr)) => distance(expr).map(|distance| Some(-distance)),
            Following(Some(expr)) => distance(expr).map(Some),
            Preceding(None) | Following(None) => Ok(None),
        };
        Ok(Frame { unit, start: bound(start)?, end: bound(end)? })
    }
}
