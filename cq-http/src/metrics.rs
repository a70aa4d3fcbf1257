//! The run's figures, in Prometheus's text format.

use std::fmt::{Display, Write};
use std::time::Duration;

use crate::answers::Turn;
use crate::desk::{Desk, Health};

struct Page(String);

impl Page {
    fn heading(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP cq_{name} {help}\n# TYPE cq_{name} {kind}");
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.heading(name, help);
        _ = writeln!(self.0, "cq_{name} {value}");
    }

    fn labelled<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl Iterator<Item = (&'a str, impl Display)>,
    ) {
        self.heading(name, help);
        for (text, value) in values {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            _ = writeln!(self.0, "cq_{name}{{{label}=\"{text}\"}} {value}");
        }
    }
}

fn lag(turn: &Turn<'_>, health: Health) -> Duration {
    match health.source_time {
        Some(time) => time.elapsed().unwrap_or_default(),
        None => turn.progress.read_at.map_or(Duration::ZERO, |read_at| read_at.elapsed()),
    }
}

pub(crate) fn metrics(turn: &mut Turn<'_>, desk: &Desk) -> String {
    let health = desk.health();
    let lag = lag(turn, health);
    let counts = turn.counts();
    let database = turn.progress.database;
    let totals = turn.progress.totals;
    let mut page = Page(String::new());
    let views = || database.views().map(|view| view.query().name());
    page.labelled(
        "updates_total",
        "Updates applied.",
        "table",
        database.table_names().into_iter().zip(&totals.updates),
    );
    page.single("steps_total", "Steps applied.", turn.progress.step);
    page.single("skipped_updates_total", "Bad events that were left out.", totals.skipped);
    page.single("missed_deletes_total", "Deletes that found no row.", totals.missed_deletes);
    page.single("lag_seconds", "How far the views are behind the source.", lag.as_secs_f64());
    if let Some(lag) = desk.tables_lag() {
        page.single(
            "into_lag_seconds",
            "How far the tables are behind the views.",
            lag.as_secs_f64(),
        );
    }
    page.single(
        "source_up",
        "0 while the source is out of reach.",
        u8::from(health.check().is_ok()),
    );
    page.single("memory_bytes", "Bytes of all tables and views.", database.memory_used());
    let rows = views().zip(counts).filter_map(|(view, count)| Some((view, count?)));
    page.labelled("view_rows", "Rows of the result.", "view", rows);
    let bytes = database.views().map(|view| database.view_bytes(view.id()));
    page.labelled("view_memory_bytes", "Bytes of the view's stages.", "view", views().zip(bytes));
    let subscribers = turn.views.iter().map(|served| served.feed.subscribers());
    page.labelled("view_subscribers", "Open change feeds.", "view", views().zip(subscribers));
    page.0
}
