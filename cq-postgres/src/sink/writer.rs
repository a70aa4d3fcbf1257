//! The thread that writes the tables: one transaction for all that is in the mailbox.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use cq_run::Position;
use tokio_postgres::types::PgLsn;

use super::mailbox::{Delivery, Demand, Listing, Mailbox};
use super::schema::{Schema, make_indexes};
use super::statements::{Statements, copy_in};
use super::table::{Lookup, ViewTable};
use crate::backoff::Backoff;
use crate::connection::Connection;
use crate::error::{ErrorKind, LOCK_TIMEOUT, Result};
use crate::server::{Server, TICK};

/// The pause after a transaction. It caps the load on the server, however fast steps come.
const REST: Duration = Duration::from_millis(20);
/// With no rows to write, the position is written this often.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// Rows are found by index whatever the statistics say. A commit need not wait for the disk, since after a crash all
/// is written anew. A lock is not awaited for long, since readers may queue behind that wait, and nobody would hear of it.
const SETTINGS: &str = "
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_bitmapscan = off;
    SET plan_cache_mode = force_generic_plan; SET synchronous_commit = off; SET lock_timeout = '2s';
    SET default_transaction_isolation = 'read committed'";

pub(super) struct Writer {
    server: Server,
    schema: Schema,
    tables: Arc<[ViewTable]>,
    mailbox: Arc<Mailbox>,
    backoff: Backoff,
    /// Per table, once this connection has written its listing.
    statements: Vec<Statements>,
}

impl Writer {
    /// Returns once the schema is claimed, and its tables could be made.
    pub(super) fn start(
        server: Server,
        schema: &str,
        tables: Arc<[ViewTable]>,
        mailbox: Arc<Mailbox>,
    ) -> Result<JoinHandle<()>> {
        let schema = Schema::new(schema)?;
        let backoff = Backoff::default();
        let mut writer = Self { server, schema, tables, mailbox, backoff, statements: Vec::new() };
        let connection = writer.connect()?;
        // A rehearsal finds what would be refused, before the caller publishes or loads anything.
        connection.run("BEGIN")?;
        match writer.schema.make_tables(&connection, &writer.tables) {
            Err(error) if !error.has_state(LOCK_TIMEOUT) => return Err(error),
            _ => connection.run("ROLLBACK")?,
        }
        Ok(std::thread::Builder::new().spawn(move || {
            if let Err(error) = writer.keep_writing(connection) {
                writer.mailbox.set_demand(Err(error));
            }
        })?)
    }

    fn connect(&self) -> Result<Connection> {
        let connection = Connection::open(&self.server)?;
        connection.run(SETTINGS)?;
        self.schema.lock(&connection)?;
        Ok(connection)
    }

    fn keep_writing(&mut self, mut connection: Connection) -> Result<()> {
        while let Some(delivery) = self.mailbox.take(Instant::now() + HEARTBEAT) {
            let had_listings = delivery.listings.is_some();
            let Err(error) = self.write(&connection, delivery) else {
                self.backoff = Backoff::default();
                std::thread::sleep(REST);
                continue;
            };
            // Listings mend whatever someone has done to the tables. If they are refused too, nothing will.
            if error.kind() != ErrorKind::Unavailable && (had_listings || self.mailbox.is_closed())
            {
                return Err(error);
            }
            self.mailbox.set_demand(Ok(Demand::Nothing));
            let error =
                error.advise(LOCK_TIMEOUT, "another session holds a lock, which pg_locks shows");
            if self.backoff.is_news(&error.to_string()) {
                let schema = &self.schema.name;
                self.server.note(format!("{error}; the tables in {schema} will be written anew"));
            }
            if connection.run("ROLLBACK").is_err() {
                let Some(new) = self.reconnect()? else { break };
                connection = new;
            } else if had_listings {
                self.pause();
            }
            self.mailbox.set_demand(Ok(Demand::Listings));
        }
        Ok(())
    }

    fn pause(&mut self) {
        let end = Instant::now() + self.backoff.next_pause();
        while Instant::now() < end && !self.mailbox.is_closed() {
            std::thread::sleep(TICK);
        }
    }

    /// `None` if the run ends first.
    fn reconnect(&mut self) -> Result<Option<Connection>> {
        loop {
            self.pause();
            if self.mailbox.is_closed() {
                return Ok(None);
            }
            match self.connect() {
                Err(error) if error.kind() == ErrorKind::Unavailable => {
                    if self.backoff.is_news(&error.to_string()) {
                        self.server.note(format!(
                            "{error}; the tables keep their state while cq tries again"
                        ));
                    }
                }
                outcome => return outcome.map(Some),
            }
        }
    }

    fn write(&mut self, connection: &Connection, delivery: Delivery) -> Result<()> {
        let in_schema = |error: crate::Error| error.during("cannot write the tables");
        connection.run("BEGIN").map_err(in_schema)?;
        let mut notes = Vec::new();
        if let Some(listings) = delivery.listings {
            notes = self.schema.make_tables(connection, &self.tables).map_err(in_schema)?;
            self.statements.clear();
            for (table, listing) in self.tables.iter().zip(listings) {
                let statements = replace_rows(connection, table, listing);
                self.statements.push(
                    statements
                        .map_err(|error| error.during(format!("cannot write {}", table.name)))?,
                );
            }
        }
        for ((table, statements), net) in
            self.tables.iter().zip(&mut self.statements).zip(&delivery.changes)
        {
            let mut apply = || {
                if statements.lookup != Lookup::Hash && net.keys().any(|row| table.has_odd_key(row))
                {
                    make_indexes(connection, table, Lookup::Hash)?;
                    *statements = Statements::prepare(connection, table, Lookup::Hash)?;
                    notes.push(lost_key(table));
                }
                statements.apply(connection, table, net)
            };
            apply().map_err(|error| error.during(format!("cannot write {}", table.name)))?;
        }
        self.commit(connection, delivery.position).map_err(in_schema)?;
        for note in &notes {
            self.server.note(note);
        }
        Ok(())
    }

    fn commit(&self, connection: &Connection, position: Option<Position>) -> Result<()> {
        let sql = format!(
            "UPDATE {} SET source_lsn = $1, source_time = $2, written_at = clock_timestamp()",
            self.schema.status
        );
        let offset = position.map(|own| PgLsn::from(own.offset));
        let time = position.map(|own| own.time);
        connection.execute(&sql, &[&offset, &time])?;
        connection.run("COMMIT")
    }
}

fn lost_key(table: &ViewTable) -> String {
    format!(
        "{} has a row that its key's index cannot hold, so it is left without a key",
        table.name
    )
}

fn replace_rows(
    connection: &Connection,
    table: &ViewTable,
    listing: Listing,
) -> Result<Statements> {
    let lookup = if listing.has_odd_key { Lookup::Hash } else { table.best_lookup() };
    if listing.has_odd_key {
        connection.server.note(lost_key(table));
    }
    // TRUNCATE would lock readers out, and show an empty table to those with an older snapshot.
    connection.run(&format!("DELETE FROM {}", table.name))?;
    make_indexes(connection, table, lookup)?;
    copy_in(connection, table, listing.lines)?;
    Statements::prepare(connection, table, lookup)
}
