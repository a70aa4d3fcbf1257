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

use cq_engine::{DatabaseBuilder, Op, ViewRef};
use cq_run::{Change, Progress, Sink};

pub use self::backlog::Backlog;
use self::mailbox::{Demand, Listing, Mailbox, RowChange};
use self::table::ViewTable;
use self::writer::Writer;
use crate::client::Server;
use crate::error::{Error, Result};

/// The tables of one schema, one for each view, which all move in one transaction.
///
/// It follows a run with [`Emit::Changes`](cq_run::Emit::Changes) on one database. Steps share a transaction
/// when the server is behind. If the connection is lost it tries again, and then writes all rows anew.
#[derive(Debug)]
pub struct Target {
    server: Server,
    tables: Arc<[ViewTable]>,
    mailbox: Arc<Mailbox>,
    /// The last step that the run has reached.
    step: Option<u64>,
    /// Those of the step after it.
    changes: Vec<RowChange>,
    /// Cuts the writer's waits short.
    abandoned: Arc<AtomicBool>,
    writer: Option<JoinHandle<()>>,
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

fn list(view: ViewRef<'_>, table: &ViewTable) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut rows = view.rows();
    let mut values = Vec::new();
    while let Some(row) = rows.next_ref() {
        values.clear();
        values.extend(row.values());
        crate::copy::push_line(&mut listing, &table.cells(&values));
    }
    match rows.error() {
        Some(error) => Err(Error::from(error.clone()).during(&table.name)),
        None => Ok(listing),
    }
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

    fn wanted_changes(&self, _: usize) -> u64 {
        if self.step.is_some() { u64::MAX } else { 0 }
    }

    fn reached(&mut self, progress: Progress<'_>) -> io::Result<()> {
        self.step = Some(progress.step);
        let changes = self.changes.drain(..);
        if self.mailbox.post_changes(changes, progress.position).map_err(io::Error::other)?
            == Demand::Listings
        {
            let views = progress.database.views().zip(&*self.tables);
            let listings = views.map(|(view, table)| list(view, table)).collect::<Result<_>>();
            self.mailbox.post_listings(listings);
        }
        Ok(())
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
