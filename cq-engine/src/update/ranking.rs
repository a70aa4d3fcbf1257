//! Keeps a result in order, so that `LIMIT` and `OFFSET` can have a change feed.
//!
//! The rows lie in three ordered runs: before the offset, within the limit, and beyond it. A change goes
//! into one run, and then a row at a time crosses a border until both are in place again. So a changed
//! row costs O(log N), whatever the limit.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use cq_plan::Output;
use cq_storage::{Meter, steps};
use cq_syntax::Select;
use cq_value::{Decimal, Type, Value};

use crate::update::life_cycle::LifeCycle;
use crate::update::resources::Resources;

/// One key of `ORDER BY`, as it sorts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SortValue {
    NullFirst,
    Ascending(Value),
    Descending(Reverse<Value>),
    NullLast,
}

impl SortValue {
    pub(crate) fn new(value: Value, ty: Type, descending: bool, nulls_first: bool) -> Self {
        match value.rank(ty) {
            Value::Null if nulls_first => Self::NullFirst,
            Value::Null => Self::NullLast,
            rank if descending => Self::Descending(Reverse(rank)),
            rank => Self::Ascending(rank),
        }
    }

    /// The key that comes this much later in the order, if it is a number. Any other stays.
    pub(crate) fn moved(&self, distance: i64) -> Self {
        let plus = |value: &Value, distance: i64| match value {
            Value::Float(number) => (number + distance as f64).into(),
            _ if value.is_number()
                && let Ok(number) = value.to_decimal() =>
            {
                (&number + &Decimal::from(distance)).into()
            }
            _ => value.clone(),
        };
        match self {
            Self::Ascending(value) => Self::Ascending(plus(value, distance)),
            Self::Descending(Reverse(value)) => Self::Descending(Reverse(plus(value, -distance))),
            Self::NullFirst | Self::NullLast => self.clone(),
        }
    }
}

/// A row at its place. Ties go by the row itself, so that the same rows always give the same result.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ranked {
    pub(crate) keys: Vec<SortValue>,
    pub(crate) row: Vec<Value>,
}

impl Ranked {
    /// From a row that is followed by its sort keys.
    pub(crate) fn new(mut row: Vec<Value>, output: &Output) -> Self {
        let width = output.columns.len();
        let keys = row.drain(width..).zip(&output.programs[width..]).zip(&output.select.order);
        let keys = keys.map(|((value, program), key)| {
            SortValue::new(value, program.ty(), key.descending, key.nulls_first)
        });
        Self { keys: keys.collect(), row }
    }

    /// An upper estimate of what it takes in a B-tree, whose nodes are at least half full.
    pub(crate) fn bytes(&self) -> usize {
        let text = self.row.iter().filter_map(Value::as_str).map(str::len).sum::<usize>();
        2 * size_of::<(Self, u128)>()
            + size_of_val(&self.keys[..])
            + size_of_val(&self.row[..])
            + text
    }
}

/// Rows with their net number of copies.
pub(crate) type Net<T> = BTreeMap<T, i128>;

/// Adds copies of a row, or takes some away. The meter counts a row once, for as long as it has any.
pub(crate) fn add_copies(rows: &mut Net<Ranked>, row: Ranked, copies: i128, meter: &mut Meter) {
    steps::tick();
    match rows.entry(row) {
        Entry::Occupied(mut known) if known.get() + copies != 0 => *known.get_mut() += copies,
        Entry::Occupied(known) => meter.remove(known.remove_entry().0.bytes()),
        Entry::Vacant(vacant) => {
            meter.add(vacant.key().bytes());
            vacant.insert(copies);
        }
    }
}

/// Rows in order, with their copies.
#[derive(Debug, Default)]
struct Run {
    rows: Net<Ranked>,
    len: i128,
}

impl Run {
    fn change(&mut self, row: &Ranked, copies: i128, meter: &mut Meter) {
        self.len = self.len.saturating_add(copies);
        add_copies(&mut self.rows, row.clone(), copies, meter);
    }

    /// Takes away at most this many copies of a row, and returns how many. Mostly that is all, so it searches once.
    fn take(&mut self, row: &Ranked, most: i128, meter: &mut Meter) -> i128 {
        let Some((known, copies)) = self.rows.remove_entry(row) else { return 0 };
        steps::tick();
        let taken = copies.min(most);
        self.len -= taken;
        if taken < copies {
            self.rows.insert(known, copies - taken);
        } else {
            meter.remove(known.bytes());
        }
        taken
    }
}

const SHOWN: usize = 1;
const BEYOND: usize = 2;

/// The three runs of one partition.
#[derive(Debug, Default)]
struct Partition([Run; 3]);

/// A partition that is being changed, and where the changes of its shown rows go.
struct Mover<'a> {
    runs: &'a mut [Run; 3],
    shown: &'a mut Net<Vec<Value>>,
    meter: &'a mut Meter,
}

impl Mover<'_> {
    fn change(&mut self, run: usize, row: &Ranked, copies: i128) {
        self.runs[run].change(row, copies, self.meter);
        if run == SHOWN {
            *self.shown.entry(row.row.clone()).or_default() += copies;
        }
    }

    fn insert(&mut self, row: &Ranked, copies: i128) {
        let reaches = |run: &Run| run.rows.last_key_value().is_some_and(|(last, _)| last > row);
        let run = self.runs.iter().position(reaches).unwrap_or(BEYOND);
        self.change(run, row, copies);
    }

    /// The copies of one row may lie on both sides of a border.
    fn delete(&mut self, row: &Ranked, mut copies: i128) {
        for run in (0..self.runs.len()).rev() {
            let taken = self.runs[run].take(row, copies, self.meter);
            if run == SHOWN && taken > 0 {
                *self.shown.entry(row.row.clone()).or_default() -= taken;
            }
            copies -= taken;
            if copies == 0 {
                break;
            }
        }
    }

    /// Moves rows until a run has this many, or there are no more after it.
    fn fill_to(&mut self, run: usize, wanted: i128) {
        while self.runs[run].len != wanted {
            let excess = self.runs[run].len - wanted;
            let (from, to, entry) = if excess > 0 {
                (run, run + 1, self.runs[run].rows.last_key_value())
            } else {
                let from =
                    (run + 1..BEYOND).find(|&later| self.runs[later].len > 0).unwrap_or(BEYOND);
                (from, run, self.runs[from].rows.first_key_value())
            };
            let Some((row, &copies)) = entry else { return };
            let row = row.clone();
            let copies = copies.min(excess.abs());
            self.change(from, &row, -copies);
            self.change(to, &row, copies);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Ranking {
    offset: i128,
    limit: i128,
    /// How many first columns make a partition.
    columns: usize,
    partitions: BTreeMap<Vec<Value>, Partition>,
    /// What the current step has put in, to undo it, and what that did to the shown rows.
    given: Vec<(Ranked, i128)>,
    pub(crate) changes: Net<Vec<Value>>,
    handover: Option<Handover>,
}

/// Without `ORDER BY`, a listing gives any rows until there is a ranking, and a feed must start from those. So they
/// stay on show until some step succeeds, and its changes lead from them to the ranked ones.
#[derive(Debug)]
struct Handover {
    rows: Net<Vec<Value>>,
    /// Whether the current step has those changes.
    is_under_way: bool,
}

impl Ranking {
    pub(crate) fn new(select: &Select) -> Self {
        Self {
            offset: select.offset.into(),
            limit: select.limit.map_or(i128::MAX, i128::from),
            columns: select.partition,
            partitions: BTreeMap::new(),
            given: Vec::new(),
            changes: Net::new(),
            handover: None,
        }
    }

    /// Takes over from a listing that has given these rows.
    pub(crate) fn take_over(&mut self, rows: Net<Vec<Value>>) {
        let mut ranked = Net::new();
        for (row, copies) in self.shown() {
            *ranked.entry(row.clone()).or_default() += copies;
        }
        if ranked != rows {
            self.handover = Some(Handover { rows, is_under_way: false });
        }
    }

    /// It comes before a step's first [`change`](Self::change).
    pub(crate) fn begin_step(&mut self) {
        let Some(handover) = &mut self.handover else { return };
        handover.is_under_way = true;
        let mut changes = handover.rows.clone();
        changes.values_mut().for_each(|copies| *copies = -*copies);
        for (row, copies) in self.shown() {
            *changes.entry(row.clone()).or_default() += copies;
        }
        self.changes = changes;
    }

    /// Adds copies of a row, or takes them away.
    pub(crate) fn change(&mut self, row: Ranked, copies: i128, meter: &mut Meter) {
        let key = &Vec::from_iter(row.row[..self.columns].iter().cloned().map(Value::key));
        if !self.partitions.contains_key(key) {
            self.partitions.insert(key.clone(), Partition::default());
        }
        let Partition(runs) = self.partitions.get_mut(key).expect("it has just been made");
        let mut mover = Mover { runs, shown: &mut self.changes, meter };
        if copies > 0 {
            mover.insert(&row, copies);
        } else {
            mover.delete(&row, -copies);
        }
        mover.fill_to(0, self.offset);
        mover.fill_to(SHOWN, self.limit);
        if runs.iter().all(|run| run.len == 0) {
            self.partitions.remove(key);
        }
        self.given.push((row, copies));
    }

    /// Makes the changes so far final.
    pub(crate) fn forget_step(&mut self) {
        self.given = Vec::new();
        self.changes.clear();
        self.handover.take_if(|handover| handover.is_under_way);
    }

    /// The rows within the limit, in order.
    pub(crate) fn shown(&self) -> Box<dyn Iterator<Item = (&Vec<Value>, i128)> + '_> {
        if let Some(Handover { rows, is_under_way: false }) = &self.handover {
            return Box::new(rows.iter().map(|(row, &copies)| (row, copies)));
        }
        let rows = self.partitions.values().flat_map(|Partition(runs)| &runs[SHOWN].rows);
        Box::new(rows.map(|(ranked, &copies)| (&ranked.row, copies)))
    }

    /// What the meter has counted for it. That takes a look at every row.
    pub(crate) fn metered_bytes(&self) -> usize {
        let runs = self.partitions.values().flat_map(|Partition(runs)| runs);
        runs.flat_map(|run| run.rows.keys()).map(Ranked::bytes).sum()
    }

    /// An estimate that takes each run's first row as typical.
    pub(crate) fn bytes(&self) -> usize {
        let runs = self.partitions.values().flat_map(|Partition(runs)| runs);
        runs.filter_map(|run| Some(run.rows.keys().next()?.bytes() * run.rows.len())).sum()
    }
}

impl LifeCycle for Ranking {
    fn commit(&mut self, _: &mut Resources) {
        self.forget_step();
    }

    fn roll_back(&mut self, resources: &mut Resources) {
        for (row, copies) in std::mem::take(&mut self.given).into_iter().rev() {
            self.change(row, -copies, &mut resources.meter);
        }
        if let Some(handover) = &mut self.handover {
            handover.is_under_way = false;
        }
        self.commit(resources);
    }
}
