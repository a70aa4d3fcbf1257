//! What the run's thread does for a request, between two steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cq_engine::{Bounds, Op, RowRef, Stop, Value, ViewRef};
use cq_run::Progress;
use cq_syntax::find_name;
use hyper::StatusCode;
use serde_json::json;

use crate::event::{Base, Event, EventId};
use crate::feed::Feed;
use crate::limits::{MOST_BYTES, MOST_ROWS};
use crate::log::{Space, Subscriber};
use crate::reply::{Refusal, Result};
use crate::room::Room;

/// What is kept for one view from request to request.
pub(crate) struct Served {
    pub(crate) feed: Feed,
    last_count: Option<Count>,
}

#[derive(Clone, Copy)]
struct Count {
    step: u64,
    /// `None` if counting took too long.
    rows: Option<u128>,
}

/// One request's turn at the views.
pub(crate) struct Turn<'a> {
    pub(crate) progress: Progress<'a>,
    pub(crate) views: &'a mut [Served],
    pub(crate) room: &'a Arc<Room>,
    /// Whether the source is out of reach.
    pub(crate) is_stale: bool,
    pub(crate) max_hold: Duration,
    pub(crate) deadline: Instant,
}

/// The rows that a request wants.
pub(crate) struct Selection {
    /// Each is a column's name and its value.
    pub(crate) given: Vec<(String, Value)>,
    pub(crate) limit: usize,
}

/// Where a subscriber starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    WholeResult,
    Now,
    /// After an event that it has had, or else with the whole result.
    After(EventId),
}

pub(crate) struct Subscription {
    pub(crate) first_event: Bytes,
    pub(crate) subscriber: Subscriber,
}

/// Why a listing has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    LastRow,
    RowLimit,
    /// It may have left out any rows.
    TimeLimit,
}

fn stop_at(deadline: Instant) -> Stop {
    Stop::when(move || Instant::now() >= deadline)
}

impl Served {
    pub(crate) fn new(view: ViewRef<'_>, space: Space) -> Self {
        Self { feed: Feed::new(view, space), last_count: None }
    }
}

impl<'a> Turn<'a> {
    pub(crate) fn view(&self, name: &str) -> Result<ViewRef<'a>> {
        self.progress
            .database
            .view(name)
            .map_err(|error| Refusal::new(StatusCode::NOT_FOUND, error))
    }

    /// Per view, its rows, unless they cannot be counted in time.
    pub(crate) fn counts(&mut self) -> Vec<Option<u128>> {
        let step = self.progress.step;
        let mut left = self.views.len() as u32;
        let count = |(view, served): (ViewRef<'_>, &mut Served)| {
            // Each gets its share of the time, so that a large view leaves some to the others.
            let deadline =
                Instant::now() + self.deadline.saturating_duration_since(Instant::now()) / left;
            left -= 1;
            served.last_count.take_if(|known| known.step != step);
            let count = || {
                let rows = view.count_until(stop_at(deadline)).ok();
                Count { step, rows: rows.filter(|_| Instant::now() < deadline) }
            };
            served.last_count.get_or_insert_with(count).rows
        };
        self.progress.database.views().zip(&mut *self.views).map(count).collect()
    }

    pub(crate) fn list_views(&mut self) -> String {
        let counts = self.counts();
        let item = |((view, served), count): ((ViewRef<'_>, &Served), Option<u128>)| {
            // A count may not fit the numbers of `json!`.
            let name = json!(view.query().name());
            let columns = json!(served.feed.objects.names());
            let rows = count.map_or("null".into(), |count| count.to_string());
            let step = self.progress.step;
            format!(r#"{{"name":{name},"columns":{columns},"rows":{rows},"step":{step}}}"#)
        };
        let items = self.progress.database.views().zip(&*self.views).zip(counts).map(item);
        format!("[{}]\n", Vec::from_iter(items).join(","))
    }

    pub(crate) fn rows(&self, name: &str, selection: Selection) -> Result<Bytes> {
        let view = self.view(name)?;
        let objects = &self.views[view.id().index()].feed.objects;
        let mut given = Vec::new();
        for (column, value) in selection.given {
            let unknown = || {
                Refusal::bad(format!(
                    "there is no column {column}; the columns are {}",
                    objects.names().join(", ")
                ))
            };
            given.push((find_name(objects.names(), &column).ok_or_else(unknown)?, value));
        }
        let mut json = format!(r#"{{"step":{},"rows":["#, self.progress.step).into_bytes();
        let start = json.len();
        let can_index =
            !given.is_empty() && given.iter().all(|&(column, _)| view.can_index(column));
        let end = self.visit(view, given, selection.limit, |row| {
            if json.len() > start {
                json.push(b',');
            }
            objects.push(&mut json, row.values());
            json.len() <= MOST_BYTES
        })?;
        if end == End::TimeLimit {
            return Err(self.too_slow(if can_index {
                ", or give the view an --index on these columns"
            } else {
                ""
            }));
        }
        let has_more = end == End::RowLimit;
        let stale = if self.is_stale { r#","stale":true"# } else { "" };
        json.extend(format!("],\"more\":{has_more}{stale}}}\n").as_bytes());
        Ok(self.room.count(json))
    }

    pub(crate) fn subscribe(&mut self, name: &str, start: Start) -> Result<Subscription> {
        let view = self.view(name)?;
        let index = view.id().index();
        let step = self.progress.step;
        if let Start::After(last) = start
            && last.step <= step
            && let Some(subscriber) = self.views[index].feed.resume(last)
        {
            // A comment, so that the response starts at once.
            return Ok(Subscription { first_event: Bytes::from_static(b":\n\n"), subscriber });
        }
        let base = if start == Start::Now { Base::EarlierEvents } else { Base::Nothing };
        let mut event = Event::new(self.views[index].feed.id_of(step), base);
        if base == Base::Nothing {
            let end = self.visit(view, Vec::new(), MOST_ROWS, |row| {
                event.push(&self.views[index].feed.objects, Op::Insert, row.values());
                !event.is_too_large()
            })?;
            let remedy = "subscribe anew with ?from=now for the changes alone";
            let mebibytes = MOST_BYTES >> 20;
            match end {
                End::LastRow => {}
                End::TimeLimit => return Err(self.too_slow(&format!(", or {remedy}"))),
                End::RowLimit => {
                    return Err(Refusal::too_much(format!(
                        "the result has over {MOST_ROWS} rows or {mebibytes} MiB; {remedy}"
                    )));
                }
            }
        }
        Ok(Subscription {
            first_event: self.room.count(event.finish()),
            subscriber: self.views[index].feed.subscribe(step),
        })
    }

    /// Gives `take` up to `limit` rows, for as long as it says that it has room.
    fn visit(
        &self,
        view: ViewRef<'_>,
        given: Vec<(usize, Value)>,
        limit: usize,
        mut take: impl FnMut(RowRef<'_>) -> bool,
    ) -> Result<End> {
        let stop = stop_at(self.deadline);
        // One row beyond the limit tells whether there are more.
        let bounds = Bounds { rows: Some(limit + 1), stop: stop.clone() };
        let mut rows = view.rows_within(given, bounds).map_err(Refusal::bad)?;
        let mut room = limit;
        let mut end = End::LastRow;
        while !stop.is_due()
            && let Some(row) = rows.next_ref()
        {
            if room == 0 {
                end = End::RowLimit;
                break;
            }
            room = if take(row) { room - 1 } else { 0 };
        }
        match rows.error() {
            Some(error) => Err(error.clone().into()),
            None if stop.is_due() => Ok(End::TimeLimit),
            None => Ok(end),
        }
    }

    fn too_slow(&self, other_remedy: &str) -> Refusal {
        let most = self.max_hold.as_millis();
        Refusal::too_much(format!(
            "this would hold up the updates for over {most} ms; raise --max-hold{other_remedy}"
        ))
    }

    /// Each table's promised cost beside its updates so far, and what the page must know to show the view.
    pub(crate) fn plan(&self, name: &str) -> Result<String> {
        let view = self.view(name)?;
        let database = self.progress.database;
        let tables = view.plan().updates.iter().map(|update| {
            let table = database.relation(&update.relation).ok();
            json!({
                "name": update.relation,
                "cost": update.cost.word(),
                "reason": update.reason,
                "feed_delay": update.feed_delay,
                "updates": table.and_then(|table| self.progress.totals.updates.get(table.index())),
            })
        });
        let is_ordered = view.query().select().is_some_and(|select| !select.order.is_empty());
        let plan = json!({ "step": self.progress.step, "ordered": is_ordered, "tables": Vec::from_iter(tables) });
        Ok(format!("{plan}\n"))
    }
}
