//! Computes window functions over one partition, in about linear time.

use std::collections::VecDeque;
use std::ops::Range;

use cq_syntax::{Frame, FrameUnit, Function, Type, WindowCall, WindowFunction};
use cq_value::{Decimal, Error, Ordered, Program, Sum, Total, Value, sum_type};

use crate::update::ranking::{Ranked, SortValue};

/// The rows of a partition, in order.
#[derive(Default)]
pub(crate) struct Sorted<'a> {
    rows: Vec<&'a Ranked>,
    /// Per row, its group of ties; per group, its first row.
    groups: Vec<usize>,
    starts: Vec<usize>,
}

fn number(count: usize) -> Value {
    Value::Int(count as i64)
}

fn ratio(numerator: usize, denominator: usize) -> Value {
    (numerator as f64 / denominator.max(1) as f64).into()
}

fn failed(cause: Error) -> Value {
    Value::Failed(cause.arisen_at("a window"))
}

/// What `compute` makes of a count that must be positive. It is NULL if the count is.
fn with_positive(
    function: &str,
    count: Option<i64>,
    compute: impl FnOnce(usize) -> Value,
) -> Value {
    match count.map(usize::try_from) {
        None => Value::Null,
        Some(Ok(count)) if count > 0 => compute(count),
        Some(_) => failed(Error::other(format!("the count of {function} must be 1 or more"))),
    }
}

impl<'a> Sorted<'a> {
    pub(crate) fn push(&mut self, row: &'a Ranked) {
        if self.rows.last().is_none_or(|last| last.keys != row.keys) {
            self.starts.push(self.rows.len());
        }
        self.groups.push(self.starts.len() - 1);
        self.rows.push(row);
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn row(&self, position: usize) -> &'a [Value] {
        &self.rows[position].row
    }

    /// By one of the functions that number rows.
    pub(crate) fn rank(&self, function: WindowFunction, position: usize) -> i64 {
        let before = match function {
            WindowFunction::Rank => self.starts[self.groups[position]],
            WindowFunction::DenseRank => self.groups[position],
            _ => position,
        };
        before as i64 + 1
    }

    /// Both of its ends only move forward from row to row.
    fn frame(&self, Frame { unit, start, end }: Frame, position: usize) -> Range<usize> {
        // The first row of the unit that lies this far from the current one.
        let first = |distance: i64| {
            let from =
                |own: usize| usize::try_from((own as i64).saturating_add(distance)).unwrap_or(0);
            match unit {
                FrameUnit::Rows => from(position).min(self.len()),
                _ => self.starts.get(from(self.groups[position])).map_or(self.len(), |&own| own),
            }
        };
        let (start, end) = if unit == FrameUnit::Range {
            let bound = |distance: i64| self.rows[position].keys[0].moved(distance);
            let before = |bound: SortValue| self.rows.partition_point(|row| row.keys[0] < bound);
            let up_to = |bound: SortValue| self.rows.partition_point(|row| row.keys[0] <= bound);
            (start.map(bound).map(before), end.map(bound).map(up_to))
        } else {
            (start.map(first), end.map(|end| first(end.saturating_add(1))))
        };
        let end = end.unwrap_or(self.len());
        start.unwrap_or(0).min(end)..end
    }

    /// Of the values that are not NULL. The fraction is from 0 to 1.
    fn percentile(&self, call: &WindowCall) -> Result<Value, Error> {
        let values = self.rows.iter().map(|row| &row.row[call.arguments[0]]);
        let values = Vec::from_iter(values.filter(|value| !value.is_null()));
        let Some(last) = values.len().checked_sub(1) else { return Ok(Value::Null) };
        let fraction = self.row(0)[call.arguments[1]].to_decimal()?.to_f64();
        if call.function == WindowFunction::DiscretePercentile {
            let reached = (fraction * values.len() as f64).ceil() as usize;
            return Ok(values[reached.saturating_sub(1).min(last)].clone());
        }
        let place = fraction * last as f64;
        values[place.floor() as usize].interpolated(values[place.ceil() as usize], place.fract())
    }

    /// The value of a call for each of the first `wanted` rows. `types` has one for each column. A value is a failure only
    /// where the catalog has said that it may be.
    pub(crate) fn compute(&self, call: &WindowCall, wanted: usize, types: &[Type]) -> Vec<Value> {
        use WindowFunction as W;
        let argument = |position: usize, which: usize| &self.row(position)[call.arguments[which]];
        let value = |position: Option<usize>| position.map(|own| argument(own, 0)).into();
        let count = |position: usize, which: usize| argument(position, which).as_i64();
        let frames = (0..wanted).map(|position| self.frame(call.frame, position));
        let one = |position: usize, mut frame: Range<usize>| match call.function {
            W::PercentRank => ratio(self.starts[self.groups[position]], self.len() - 1),
            W::CumeDist => {
                let after = self.starts.get(self.groups[position] + 1);
                ratio(after.map_or(self.len(), |&own| own), self.len())
            }
            W::Ntile => with_positive("NTILE", count(position, 0), |tiles| {
                number(self.tile(position, tiles))
            }),
            W::Lag | W::Lead => {
                let Some(distance) = count(position, 1) else { return Value::Null };
                let distance =
                    if call.function == W::Lag { distance.saturating_neg() } else { distance };
                let other = usize::try_from((position as i64).saturating_add(distance)).ok();
                let other = other.filter(|&other| other < self.len());
                other.map_or(argument(position, 2), |other| argument(other, 0)).clone()
            }
            W::FirstValue => value(frame.next()),
            W::LastValue => value(frame.next_back()),
            W::NthValue => {
                with_positive("NTH_VALUE", count(position, 1), |nth| value(frame.nth(nth - 1)))
            }
            W::Concat => {
                let mut pieces = frame.filter(|&own| !argument(own, 0).is_null());
                let first = pieces.next().map(|own| argument(own, 0).to_string());
                let add = |text: String, own: usize| {
                    text + &format!("{}{}", argument(own, 1), argument(own, 0))
                };
                first.map(|first| pieces.fold(first, add)).into()
            }
            _ => self.rank(call.function, position).into(),
        };
        match call.function {
            W::Aggregate(function @ (Function::Min | Function::Max)) => {
                self.extrema(function, call.arguments[0], types, frames)
            }
            W::DiscretePercentile | W::ContinuousPercentile => {
                vec![self.percentile(call).unwrap_or_else(failed); wanted]
            }
            W::Aggregate(function) => self
                .sums(function, call.arguments[0], types, frames)
                .unwrap_or_else(|cause| vec![failed(cause); wanted]),
            _ => frames.enumerate().map(|(position, frame)| one(position, frame)).collect(),
        }
    }

    /// The tiles differ by at most one row, and the larger come first.
    fn tile(&self, position: usize, tiles: usize) -> usize {
        let small = self.len() / tiles;
        let large_tiles = self.len() % tiles;
        match position.checked_sub(large_tiles * (small + 1)) {
            None => position / (small + 1) + 1,
            Some(beyond) => large_tiles + beyond / small + 1,
        }
    }

    /// A queue holds the rows of the frame that no later one beats, so the best is its first.
    fn extrema(
        &self,
        function: Function,
        column: usize,
        types: &[Type],
        frames: impl Iterator<Item = Range<usize>>,
    ) -> Vec<Value> {
        let mut queue = VecDeque::<(usize, Ordered)>::new();
        let mut next = 0;
        let best = |frame: Range<usize>| {
            for position in (next..frame.end).filter(|&own| !self.row(own)[column].is_null()) {
                let new = Ordered::new(self.row(position)[column].clone(), types[column]);
                let beats =
                    |old: &Ordered| if function == Function::Min { new < *old } else { new > *old };
                while queue.pop_back_if(|(_, old)| beats(old)).is_some() {}
                queue.push_back((position, new));
            }
            next = next.max(frame.end);
            while queue.pop_front_if(|(position, _)| *position < frame.start).is_some() {}
            queue.front().filter(|_| !frame.is_empty()).map(|(_, best)| &best.value).into()
        };
        frames.map(best).collect()
    }

    /// Sums are exact, so that of a frame is the difference of two running ones.
    fn sums(
        &self,
        function: Function,
        column: usize,
        types: &[Type],
        frames: impl Iterator<Item = Range<usize>>,
    ) -> Result<Vec<Value>, Error> {
        #[derive(Clone, Default)]
        struct Running {
            present: usize,
            sum: Sum,
            /// A [tally](Sum::tally), where that matters.
            places: Sum,
        }
        // A computed number has come as a cell.
        let cell = Program::input(column, Type::of_column(types[column].declared()));
        let term = if function == Function::Count { cell } else { cell.number()? };
        let ty = sum_type(&[vec![term.ty()]]);
        let mut running = vec![Running::default()];
        for row in &self.rows {
            let mut next = running[running.len() - 1].clone();
            let value =
                term.eval(&|column| row.row[column].clone()).map_err(|error| error.cause)?;
            next.present += usize::from(!value.is_null());
            if function != Function::Count && !value.is_null() {
                next.sum.add(&value.to_sum()?);
                match ty {
                    Type::VaryingDecimal => next.places.add(&Sum::tally(value.scale(ty))),
                    Type::Number => {
                        next.places.add(&Sum::tally((!matches!(value, Value::Int(_))).into()))
                    }
                    _ => {}
                }
            }
            running.push(next);
        }
        let total = |frame: Range<usize>| {
            let before = &running[frame.start];
            let Running { present, mut sum, mut places } = running[frame.end].clone();
            let present = present - before.present;
            if function == Function::Count {
                return number(present);
            }
            sum.subtract(&before.sum);
            places.subtract(&before.places);
            let count = Decimal::new(present as i128, 0);
            Total { ty, sum, count, scale: places.largest_scale() }.value(function).spelled_out(ty)
        };
        Ok(frames.map(total).collect())
    }
}
