//! TPC-H in SQL: half of `lineitem` is loaded, and then replaced by the other half.

use cq_engine::{Action, Batch, Decimal, Mark, Op, RelationId, Value, View};
use cq_testkit::tpch;

use crate::compare::times;
use crate::intake::Intake;
use crate::line_item::LineItem;
use crate::report::{Report, figure};
use crate::{median, seconds};

/// The inserts, and as many deletes, in a batch.
const HALF: usize = 500;

/// An order that passes the conditions of query 3 on the static tables.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the names are TPC-H's")]
pub struct Order {
    pub orderkey: i64,
    pub orderdate: i64,
    pub shippriority: i64,
}

/// What a peer starts with.
#[derive(Debug)]
pub struct Tpch {
    /// The first half.
    pub items: Vec<LineItem>,
    /// For query 3.
    pub orders: Vec<Order>,
}

/// What a change feed adds up to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// The rows of the result.
    pub rows: i64,
    /// The sum of its discounted prices, or in query 6 of its discounts, in ten-thousandths.
    pub revenue: i128,
}

/// A peer that has some of the queries written by hand.
pub trait SqlContender {
    /// Applies one step, and reads its changes.
    fn apply(&mut self, inserts: &[LineItem], deletes: &[LineItem]);
    /// The sum of all changes so far.
    fn answer(&self) -> Answer;
}

/// A peer in the comparison.
#[derive(Clone, Copy, Debug)]
pub struct SqlEntry {
    /// Its name.
    pub name: &'static str,
    /// Loads the query with this number, if it has it.
    pub load: fn(u8, &Tpch) -> Option<Box<dyn SqlContender>>,
}

struct Outcome {
    /// Updates per second.
    rate: f64,
    answer: Answer,
}

type Table = Vec<Vec<Value>>;

/// The data, as values for `cq` and as structs for the peers.
struct Data {
    fixed: Vec<(&'static str, Table)>,
    old: Table,
    new: Table,
    typed: Tpch,
    typed_new: Vec<LineItem>,
}

fn digits(cell: &str) -> i64 {
    cell.replace(['.', '-'], "").parse().expect("a number or a date")
}

impl Data {
    fn new(scale: f64) -> Self {
        let tables = tpch::tables(scale);
        let [.., (_, customers), (_, orders), (_, items)] = &tables[..] else {
            unreachable!("there are eight tables")
        };
        let is_wanted = |order: &&Vec<String>| {
            customers[digits(&order[1]) as usize - 1][6] == "BUILDING"
                && digits(&order[4]) < 19_950_315
        };
        let orders = orders.iter().filter(is_wanted).map(|row| Order {
            orderkey: digits(&row[0]),
            orderdate: digits(&row[4]),
            shippriority: digits(&row[7]),
        });
        let half = items.len() / 2;
        let orders = orders.collect();
        let cells = |row: Vec<String>| row.iter().map(|cell| Value::from_cell(cell)).collect();
        let mut fixed: Vec<(&str, Table)> = tables
            .into_iter()
            .map(|(name, rows)| (name, rows.into_iter().map(cells).collect()))
            .collect();
        let mut old = fixed.pop().expect("lineitem comes last").1;
        old.truncate(2 * half);
        let new = old.split_off(half);
        let parse = |row: &Vec<Value>| LineItem::parse(row).expect("a valid row");
        let typed = Tpch { items: old.iter().map(parse).collect(), orders };
        let typed_new = new.iter().map(parse).collect();
        Self { fixed, old, new, typed, typed_new }
    }

    fn view(&self, sql: &str) -> View {
        let mut query = cq_sql::parse(&format!("{} {sql}", tpch::SCHEMA)).expect("valid SQL");
        let read: Vec<_> = self
            .fixed
            .iter()
            .filter_map(|(name, rows)| Some((query.find_relation(name).ok()?, *name, rows)))
            .collect();
        read.iter().for_each(|(id, ..)| query.set_mark(*id, Mark::Static));
        let builder =
            read.into_iter().fold(View::builder(&query).workers(1), |builder, (_, name, rows)| {
                builder.table(name, rows)
            });
        builder.table("lineitem", &self.old).build().expect("valid tables")
    }

    /// Updates per second.
    fn stream(&self, lineitem: RelationId, mut apply: impl FnMut(&Batch)) -> f64 {
        let mut batch = Batch::new();
        let ((), time) = seconds(|| {
            for (new, old) in self.new.chunks(HALF).zip(self.old.chunks(HALF)) {
                batch.clear();
                for (new, old) in new.iter().zip(old) {
                    batch.push_slice(lineitem, Action::Insert, new);
                    batch.push_slice(lineitem, Action::Delete, old);
                }
                apply(&batch);
            }
        });
        2.0 * self.old.len() as f64 / time
    }

    fn without_feed(&self, sql: &str) -> f64 {
        let mut view = self.view(sql);
        self.stream(view.relation("lineitem").expect("all read lineitem"), |batch| {
            view.apply(batch).expect("valid updates");
        })
    }

    /// The peers keep no order and no limit, so the query loses them.
    fn with_feed(&self, number: u8, sql: &str) -> Outcome {
        let mut view =
            self.view(sql.split_once("ORDER BY").map_or(sql, |(unordered, _)| unordered));
        let column = match number {
            1 => 4,
            6 => 0,
            10 => 2,
            _ => 1,
        };
        let mut answer = Answer::default();
        let mut add = |op: Op, row: &[Value]| {
            let sign = if op == Op::Insert { 1 } else { -1 };
            let (mantissa, scale) =
                row[column].to_decimal().ok().as_ref().and_then(Decimal::parts).unwrap_or_default();
            answer.rows += sign;
            answer.revenue += i128::from(sign * mantissa) * 10_i128.pow(4 - u32::from(scale));
        };
        view.rows().for_each(|row| add(Op::Insert, &row));
        let rate = self.stream(view.relation("lineitem").expect("all read lineitem"), |batch| {
            view.apply_with_changes(batch)
                .expect("valid updates")
                .changes()
                .for_each(|(op, row)| add(op, &row));
        });
        Outcome { rate, answer }
    }

    /// The peer gets the rows that `cq` gets.
    fn on_peer(&self, number: u8, peer: &SqlEntry) -> Option<Outcome> {
        let mut engine = (peer.load)(number, &self.typed)?;
        let mut intake = Intake::default();
        for row in &self.old {
            intake.insert(row);
        }
        let ((), time) = seconds(|| {
            for (new, old) in self.new.chunks(HALF).zip(self.old.chunks(HALF)) {
                intake.clear_updates();
                for (new, old) in new.iter().zip(old) {
                    intake.insert(new);
                    intake.delete(old);
                }
                engine.apply(&intake.inserts, &intake.deletes);
            }
        });
        Some(Outcome { rate: 2.0 * self.old.len() as f64 / time, answer: engine.answer() })
    }

    /// The peer gets integers, and trusts them.
    fn on_peer_unchecked(&self, number: u8, peer: &SqlEntry) -> Option<Outcome> {
        let mut engine = (peer.load)(number, &self.typed)?;
        let old = &self.typed.items;
        let ((), time) = seconds(|| {
            for (new, old) in self.typed_new.chunks(HALF).zip(old.chunks(HALF)) {
                engine.apply(new, old);
            }
        });
        Some(Outcome { rate: 2.0 * old.len() as f64 / time, answer: engine.answer() })
    }
}

#[derive(Clone, Default)]
struct PeerRates {
    same_rows: Vec<f64>,
    unchecked: Vec<f64>,
}

fn measure(data: &Data, number: u8, sql: &str, peers: &[SqlEntry], rounds: usize) -> Vec<String> {
    let mut without_feed = Vec::new();
    let mut with_feed = Vec::new();
    let mut theirs = vec![PeerRates::default(); peers.len()];
    for _ in 0..rounds {
        without_feed.push(data.without_feed(sql));
        let ours = data.with_feed(number, sql);
        with_feed.push(ours.rate);
        for (peer, rates) in peers.iter().zip(&mut theirs) {
            let checked_rate = |outcome: Outcome| {
                assert_eq!(outcome.answer, ours.answer, "{} on query {number}", peer.name);
                outcome.rate
            };
            rates.same_rows.extend(data.on_peer(number, peer).map(checked_rate));
            rates.unchecked.extend(data.on_peer_unchecked(number, peer).map(checked_rate));
        }
    }
    let with_feed = median(with_feed);
    let thousands = |rate: f64| figure(rate / 1e3, 0);
    let mut row = vec![number.to_string(), thousands(median(without_feed)), thousands(with_feed)];
    for rates in theirs {
        row.push(times(with_feed / median(rates.same_rows)));
        row.push(times(with_feed / median(rates.unchecked)));
    }
    row
}

pub(crate) fn sql(report: &mut Report, peers: &[SqlEntry]) {
    let data = Data::new(0.1 * report.scale);
    let rounds = report.repeats.div_ceil(2);
    let rows = tpch::QUERIES.map(|(number, sql)| measure(&data, number, sql, peers, rounds));
    let note = format!(
        "Scale factor {}, with only `lineitem` dynamic, in steps of 1,000. An update is a whole row of 16 values, with \
         decimals and dates as text. A peer's query is written by hand. Given the same rows, it parses, checks and \
         stores them by hand too. Given integers, it does none of that. The ratios are with the feed read.",
        0.1 * report.scale
    );
    let mut columns = vec![
        "TPC-H query".to_owned(),
        "cq without the feed, thousands of updates/s".to_owned(),
        "cq with the feed read, thousands of updates/s".to_owned(),
    ];
    for SqlEntry { name, .. } in peers {
        columns.push(format!("cq's speed ÷ that of {name} given the same rows"));
        columns.push(format!("cq's speed ÷ that of {name} given integers"));
    }
    let columns = Vec::from_iter(columns.iter().map(String::as_str));
    report.table("TPC-H in SQL", &note, &columns, rows.into());
}
