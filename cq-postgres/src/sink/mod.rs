//! The sink: keeps each view as a table.
//!
//! The run posts its steps to a [mailbox](mailbox), and a [writer](writer) on a thread of its own empties that. So
//! a slow or absent server never holds up the views.

mod backlog;
mod columns;
mod indexes;
mod mailbox;
mod schema;
mod statements;
mod table;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use cq_engine::{DatabaseBuilder, Op, ViewRef};
use cq_run::{Change, Notice, Progress, Sink};

pub use self::backlog::Backlog;
use self::mailbox::{Demand, Listing, Mailbox, RowChange};
use self::table::ViewTable;
use self::writer::Writer;
use crate::client::Server;
use crate::error::{Error, Result};

/// The tables of one schema, one for each view, which all move in one transaction.
///
/// It follows a run with [`Emit::Changes`](cq_run::Emit::Changes) on one database. Steps share a transaction
/// when the server is behind. If the connection is lost it tries again, and then writes all rows anew. Where the database
/// [keeps failures](DatabaseBuilder::keep_failures), the table of a view with an error stays as it is until that has gone.
#[derive(Debug)]
pub struct Target {
    server: Server,
    tables: Arc<[ViewTable]>,
    mailbox: Arc<Mailbox>,
    /// The last step that the run has reached.
    step: Option<u64>,
    /// Those of the step after it.
    changes: Vec<RowChange>,
    /// Per view.
    outages: Vec<Option<Outage>>,
    /// Cuts the writer's waits short.
    abandoned: Arc<AtomicBool>,
    writer: Option<JoinHandle<()>>,
}

/// The time for which a view has an error. Only a listing of all its rows tells that the error has gone.
#[derive(Debug)]
struct Outage {
    error: String,
    /// The step after which it was last found, unless that is the current one.
    step: Option<u64>,
    /// Listings that fail take at most a fifth of the time.
    next_listing: Instant,
}

impl Target {
    /// Claims a schema, and refuses one that another `cq` keeps or in which a view's name is taken. Nothing is
    /// changed until the run starts.
    pub fn open(
        server: &Server,
        schema: &str,
        views: &DatabaseBuilder,
    ) -> std::result::Result<Self, Error> {
        let views = views.outline()?.views;
        let tables = views.iter().map(|view| ViewTable::new(schema, view));
        let tables: Arc<[ViewTable]> = tables.collect::<Result<_>>()?;
        let mailbox = Arc::new(Mailbox::new(tables.len()));
        let abandoned = Arc::<AtomicBool>::default();
        // The writer outlasts the user's flag, to write the last step.
        let own = server.clone().stop_on(abandoned.clone());
        let writer = Writer::start(own, schema, tables.clone(), mailbox.clone())?;
        Ok(Self {
            server: server.clone(),
            outages: tables.iter().map(|_| None).collect(),
            tables,
            mailbox,
            step: None,
            changes: Vec::new(),
            abandoned,
            writer: Some(writer),
        })
    }

    /// A way to see whether the tables keep up.
    pub fn backlog(&self) -> Backlog {
        Backlog(self.mailbox.clone())
    }

    /// Does what [`Sink::notice`] does, and leaves the notice to another sink.
    pub fn heed(&mut self, notice: &Notice) {
        if let Notice::ChangesLeftOut { view, failure: Some(failure), .. } = notice
            && self.outages[*view].is_none()
        {
            self.note_outage(
                *view,
                Outage { error: failure.to_string(), step: None, next_listing: Instant::now() },
            );
        }
    }

    fn note_outage(&mut self, view: usize, outage: Outage) {
        if self.outages[view].is_none() {
            let table = &self.tables[view].name;
            self.server.note(format!(
                "{}; {table} keeps its last rows until that is mended",
                outage.error
            ));
        }
        self.outages[view] = Some(outage);
    }

    fn errors(&self) -> Vec<Option<String>> {
        self.outages.iter().map(|outage| Some(outage.as_ref()?.error.clone())).collect()
    }

    /// Lists all views if that is demanded, and else those that may have been mended.
    fn list_views(
        &mut self,
        progress: Progress<'_>,
        demand: Demand,
    ) -> Result<Vec<Option<Listing>>> {
        let mut listings = Vec::new();
        for (position, view) in progress.database.views().enumerate() {
            let started = Instant::now();
            let may_be_mended = |outage: &Outage| {
                outage.step != Some(progress.step) && started >= outage.next_listing
            };
            if demand != Demand::Listings
                && !self.outages[position].as_ref().is_some_and(may_be_mended)
            {
                listings.push(None);
                continue;
            }
            let outcome = list(view, &self.tables[position]);
            match &outcome {
                Ok(_) if self.outages[position].take().is_some() => {
                    self.server
                        .note(format!("{} follows its view again", self.tables[position].name));
                }
                Ok(_) => {}
                Err(error) if progress.database.keeps_failures() => {
                    let next_listing = Instant::now() + 4 * started.elapsed();
                    self.note_outage(
                        position,
                        Outage {
                            error: error.to_string(),
                            step: Some(progress.step),
                            next_listing,
                        },
                    );
                }
                Err(error) => {
                    return Err(Error::from(error.clone()).during(&self.tables[position].name));
                }
            }
            listings.push(outcome.ok());
        }
        Ok(listings)
    }

    /// Waits until the tables have the last step.
    pub fn finish(mut self) -> std::result::Result<(), Error> {
        self.mailbox.close();
        if self.writer.take().is_some_and(|writer| writer.join().is_err()) {
            return Err(Error::refused("the thread that writes the tables has panicked"));
        }
        match self.mailbox.demand()? {
            Demand::Changes => Ok(()),
            _ if self.step.is_none() => Err(Error::refused("no run has reached the tables")),
            _ if self.server.check_stop().is_err() => {
                self.server.note(
                    "the last step could not be written, so the tables keep an earlier state",
                );
                Ok(())
            }
            _ => Err(Error::unavailable("the last step could not be written to the tables")),
        }
    }
}

fn list(view: ViewRef<'_>, table: &ViewTable) -> std::result::Result<Listing, cq_engine::Error> {
    let mut listing = Listing::default();
    let mut rows = view.rows();
    let mut values = Vec::new();
    while rows.error().is_none()
        && let Some(row) = rows.next_ref()
    {
        values.clear();
        values.extend(row.values());
        crate::copy::push_line(&mut listing, &table.cells(&values));
    }
    rows.error().cloned().map_or(Ok(listing), Err)
}

impl Sink for Target {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        match change.step {
            0 if self.step > Some(0) => Err(io::Error::other("tables follow only a change feed")),
            // The first rows are read from the views.
            0 => Ok(()),
            _ => {
                let copies = if change.op == Op::Insert { 1 } else { -1 };
                self.changes.push(RowChange {
                    view: change.view,
                    row: change.row.to_vec(),
                    copies,
                });
                Ok(())
            }
        }
    }

    fn wanted_changes(&self, view: usize) -> u64 {
        if self.step.is_some() && self.outages[view].is_none() { u64::MAX } else { 0 }
    }

    fn reached(&mut self, progress: Progress<'_>) -> io::Result<()> {
        self.step = Some(progress.step);
        let errors = self.errors();
        // A view that has failed may have given a part of its changes.
        let changes = self.changes.drain(..).filter(|change| errors[change.view].is_none());
        let demand = self
            .mailbox
            .post_changes(changes, &errors, progress.position)
            .map_err(io::Error::other)?;
        if demand == Demand::Listings
            || demand == Demand::Changes && errors.iter().any(Option::is_some)
        {
            match self.list_views(progress, demand) {
                Ok(listings) => self.mailbox.post_listings(demand, listings, &self.errors()),
                Err(error) => self.mailbox.set_demand(Err(error)),
            }
        }
        Ok(())
    }

    fn notice(&mut self, notice: Notice) {
        self.heed(&notice);
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.abandoned.store(true, Ordering::Relaxed);
        self.mailbox.close();
        if let Some(writer) = self.writer.take() {
            _ = writer.join();
        }
    }
}
