//! TPC-H in SQL: half of `lineitem` is loaded, and then replaced by the other half.

use cq_engine::{Action, Batch, Decimal, Mark, Op, RelationId, Value, View};
use cq_testkit::tpch;
use cq_value::internal::DecimalParts;

use crate::compare::times;
use crate::report::{Report, figure};
use crate::{median, seconds};

/// The inserts, and as many deletes, in a batch.
const HALF: usize = 500;

/// The columns of `lineitem` that queries 1, 3 and 6 read. Decimals are in hundredths, and dates are `yyyymmdd`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names are TPC-H's")]
pub struct LineItem {
    pub orderkey: i64,
    pub quantity: i64,
    pub extendedprice: i64,
    pub discount: i64,
    pub tax: i64,
    pub returnflag: u8,
    pub linestatus: u8,
    pub shipdate: i64,
}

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

fn line_item(row: &[String]) -> LineItem {
    LineItem {
        orderkey: digits(&row[0]),
        quantity: 100 * digits(&row[4]),
        extendedprice: digits(&row[5]),
        discount: digits(&row[6]),
        tax: digits(&row[7]),
        returnflag: row[8].as_bytes()[0],
        linestatus: row[9].as_bytes()[0],
        shipdate: digits(&row[10]),
    }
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
        let typed = Tpch {
            items: items[..half].iter().map(|row| line_item(row)).collect(),
            orders: orders.collect(),
        };
        let typed_new = items[half..2 * half].iter().map(|row| line_item(row)).collect();
        let cells = |row: Vec<String>| row.iter().map(|cell| Value::from_cell(cell)).collect();
        let mut fixed: Vec<(&str, Table)> = tables
            .into_iter()
            .map(|(name, rows)| (name, rows.into_iter().map(cells).collect()))
            .collect();
        let mut old = fixed.pop().expect("lineitem comes last").1;
        old.truncate(2 * half);
        Self { new: old.split_off(half), fixed, old, typed, typed_new }
    }

    fn view(&self, sql: &str) -> View {
        let mut query = cq_sql::parse(&format!("{} {sql}", tpch::SCHEMA)).expect("valid SQL");
        let read: Vec<_> = self
            .fixed
            .iter()
            .filter_map(|(name, rows)| Some((query.find_relation(name).ok()?, *name, rows)))
            .collect();
        read.iter().for_each(|(id, ..)| query.set_mark(*id, Mark::Static));
        let builder = read
            .into_iter()
            .fold(View::builder(&query), |builder, (_, name, rows)| builder.table(name, rows));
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
            view.apply(batch).expect("valid updates")
        })
    }

    /// The peers keep no order and no limit, so the query loses them.
    fn with_feed(&self, number: u8, sql: &str) -> (f64, Answer) {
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
        (rate, answer)
    }

    fn on_peer(&self, number: u8, peer: &SqlEntry) -> Option<(f64, Answer)> {
        let mut engine = (peer.load)(number, &self.typed)?;
        let old = &self.typed.items;
        let ((), time) = seconds(|| {
            self.typed_new
                .chunks(HALF)
                .zip(old.chunks(HALF))
                .for_each(|(new, old)| engine.apply(new, old))
        });
        Some((2.0 * old.len() as f64 / time, engine.answer()))
    }
}

pub(crate) fn sql(report: &mut Report, peers: &[SqlEntry]) {
    let data = Data::new(0.1 * report.scale);
    let rows = tpch::QUERIES.map(|(number, sql)| {
        let mut plain = Vec::new();
        let mut fed = Vec::new();
        let mut theirs = vec![Vec::new(); peers.len()];
        for _ in 0..report.repeats.div_ceil(2) {
            plain.push(data.without_feed(sql));
            let (rate, answer) = data.with_feed(number, sql);
            fed.push(rate);
            for (peer, rates) in peers.iter().zip(&mut theirs) {
                let Some((rate, other)) = data.on_peer(number, peer) else { continue };
                assert_eq!(other, answer, "{} on query {number}", peer.name);
                rates.push(rate);
            }
        }
        let fed = median(fed);
        let mut row =
            vec![number.to_string(), figure(median(plain) / 1e3, 0), figure(fed / 1e3, 0)];
        row.extend(
            theirs
                .into_iter()
                .map(median)
                .flat_map(|rate| [figure(rate / 1e3, 0), times(fed / rate)]),
        );
        row
    });
    let note = format!(
        "Thousands of updates per second at scale factor {}, with only `lineitem` dynamic, in batches of \
         1,000. `cq` gets each update as a whole row of 16 values, with decimals and dates as text. It checks and \
         stores the rows. A peer gets eight machine integers, and a query written by hand that stores only what it must.",
        0.1 * report.scale
    );
    let columns: Vec<&str> = ["query", "cq", "cq, feed read"]
        .into_iter()
        .chain(peers.iter().flat_map(|peer| [peer.name, "ratio"]))
        .collect();
    report.table("TPC-H in SQL", &note, &columns, rows.into());
}
