//! The thread that writes the tables: one transaction for all that is in the mailbox.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use postgres_types::PgLsn;

use super::indexes::make_indexes;
use super::mailbox::{Delivery, Demand, Listing, Mailbox, Net};
use super::schema::Schema;
use super::statements::Statements;
use super::table::{Lookup, ViewTable};
use crate::backoff::Backoff;
use crate::client::Connection;
use crate::client::{Server, TICK};
use crate::error::{Error, ErrorKind, LOCK_TIMEOUT, Result};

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

/// The SQLSTATEs with which a key's index refuses a row: it is too long, or the source has dropped a `NOT NULL`.
const UNFIT_KEY: [&str; 2] = ["54000", "23502"];

pub(super) struct Writer {
    server: Server,
    schema: Schema,
    tables: Arc<[ViewTable]>,
    mailbox: Arc<Mailbox>,
    backoff: Backoff,
    /// Per table.
    states: Vec<TableState>,
}

struct TableState {
    lookup: Lookup,
    /// Once the table has the indexes of that lookup.
    statements: Option<Statements>,
}

/// Why a transaction has failed.
enum Setback {
    /// The table at this position has a row that its key's index cannot hold.
    UnfitKey(usize),
    Other(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Other(error.during("cannot write the tables"))
    }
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
        let mut writer = Self { server, schema, tables, mailbox, backoff, states: Vec::new() };
        let connection = writer.connect()?;
        // A rehearsal finds what would be refused, before the caller publishes or loads anything.
        connection.run("BEGIN")?;
        match writer.schema.make_tables(&connection, &writer.tables) {
            Err(error) if !error.has_state(LOCK_TIMEOUT) => return Err(error),
            _ => _ = connection.run("ROLLBACK")?,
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
            let had_listings = delivery.is_first;
            let Err(error) = self.deliver(&connection, &delivery) else {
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

    /// Only the server knows which keys fit an index, so a table is left without its key once a row is refused.
    fn deliver(&mut self, connection: &Connection, delivery: &Delivery) -> Result<()> {
        if delivery.is_first {
            let fresh =
                |table: &ViewTable| TableState { lookup: table.best_lookup(), statements: None };
            self.states = self.tables.iter().map(fresh).collect();
        }
        let mut keyless = Vec::new();
        while let Err(setback) = self.write(connection, delivery) {
            let position = match setback {
                Setback::UnfitKey(position) => position,
                Setback::Other(error) => return Err(error),
            };
            connection.run("ROLLBACK")?;
            self.states[position].lookup = Lookup::Hash;
            keyless.push(position);
            // The rollback has also undone the indexes that were made for the others.
            for state in &mut self.states {
                state.statements = None;
            }
        }
        self.mailbox.mark_written();
        for position in keyless {
            if delivery.listings[position].is_none() || !self.restore_key(connection, position)? {
                self.server.note(format!(
                    "{} has a row that its key's index cannot hold, so it is left without a key",
                    self.tables[position].name
                ));
            }
        }
        Ok(())
    }

    /// A new index must also hold the rows that its own transaction has deleted, so the unfit one may have been among those.
    fn restore_key(&mut self, connection: &Connection, position: usize) -> Result<bool> {
        let table = &self.tables[position];
        connection.run("BEGIN")?;
        let is_restored = make_indexes(connection, table, table.best_lookup()).is_ok();
        connection.run(if is_restored { "COMMIT" } else { "ROLLBACK" })?;
        if is_restored {
            self.states[position] = TableState { lookup: table.best_lookup(), statements: None };
        }
        Ok(is_restored)
    }

    fn write(
        &mut self,
        connection: &Connection,
        delivery: &Delivery,
    ) -> std::result::Result<(), Setback> {
        connection.run("BEGIN")?;
        let mut notes = Vec::new();
        if delivery.is_first {
            notes = self.schema.make_tables(connection, &self.tables)?;
        }
        for (position, (table, state)) in self.tables.iter().zip(&mut self.states).enumerate() {
            let listing = delivery.listings[position].as_ref();
            if listing.is_none() && delivery.changes[position].is_empty() {
                continue;
            }
            state.write(connection, table, listing, &delivery.changes[position]).map_err(
                |error| {
                    if state.lookup != Lookup::Hash
                        && UNFIT_KEY.iter().any(|code| error.has_state(code))
                    {
                        Setback::UnfitKey(position)
                    } else {
                        Setback::Other(error.during(format!("cannot write {}", table.name)))
                    }
                },
            )?;
        }
        self.commit(connection, delivery)?;
        for note in &notes {
            self.server.note(note);
        }
        Ok(())
    }

    fn commit(&self, connection: &Connection, delivery: &Delivery) -> Result<()> {
        let sql = format!(
            "UPDATE {} SET source_lsn = $1, source_time = $2, written_at = clock_timestamp(), errors = jsonb_object($3::text[], $4::text[])",
            self.schema.status
        );
        let offset = delivery.position.map(|position| PgLsn::from(position.offset));
        let time = delivery.position.map(|position| position.time);
        let failed = self.tables.iter().zip(&delivery.errors).filter(|(_, error)| error.is_some());
        let views = Vec::from_iter(failed.map(|(table, _)| &table.view));
        let errors = Vec::from_iter(delivery.errors.iter().flatten());
        connection.query(&sql, &[&offset, &time, &views, &errors])?;
        connection.run("COMMIT").map(drop)
    }
}

impl TableState {
    fn write(
        &mut self,
        connection: &Connection,
        table: &ViewTable,
        listing: Option<&Listing>,
        net: &Net,
    ) -> Result<()> {
        if listing.is_some() {
            // TRUNCATE would lock readers out, and show an empty table to those with an older snapshot.
            connection.run(&format!("DELETE FROM {}", table.name))?;
        }
        let statements = match &self.statements {
            Some(statements) => statements,
            None => {
                make_indexes(connection, table, self.lookup)?;
                self.statements.insert(Statements::new(table, self.lookup))
            }
        };
        if let Some(lines) = listing {
            connection.copy_in(
                &format!("COPY {} ({}) FROM STDIN", table.name, table.column_list()),
                lines,
            )?;
        }
        statements.apply(connection, table, net)
    }
}
