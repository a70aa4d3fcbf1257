//! The replication connection and its slot.
//!
//! The slot is temporary. The server drops it when the connection ends in any way, so it holds the log back only
//! while we are running and behind.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use postgres_protocol::escape::escape_identifier as quoted;
use postgres_types::PgLsn;

use crate::client::Connection;
use crate::error::{Error, Result};
use crate::events::Events;
use crate::pgoutput::Event;

/// A wait for a snapshot that takes this long is explained.
const SLOW: Duration = Duration::from_secs(3);

/// A slot whose stream has not started.
pub(crate) struct NewSlot {
    name: String,
    /// The transactions up to here are in the snapshot, and all later ones in the stream.
    pub(crate) start: u64,
    /// Another connection can take it until the stream starts.
    pub(crate) snapshot: String,
    connection: Connection,
}

#[derive(Debug)]
pub(crate) struct Slot {
    name: String,
    events: Events,
    /// The next position to confirm.
    candidate: Option<Candidate>,
}

#[derive(Debug)]
struct Candidate {
    offset: u64,
    /// The transactions that were running after the log had got there.
    running: Vec<String>,
}

/// Says what the server and the user lack to replicate, all at once.
pub(crate) fn check_requirements(connection: &Connection) -> Result<()> {
    let row = connection.query_one(
        "SELECT current_setting('server_version_num')::int >= 140000 AS is_recent, current_setting('wal_level') = 'logical' AS is_logical,
             current_setting('max_wal_senders')::int > 0 AND current_setting('max_replication_slots')::int > 0 AS has_room,
             rolsuper OR rolreplication OR EXISTS (
                 SELECT FROM pg_roles WHERE rolname = 'rds_replication' AND pg_has_role(oid, 'USAGE')) AS may_replicate
         FROM pg_roles WHERE rolname = session_user",
        &[],
    )?;
    let user = quoted(&connection.server.settings.user);
    let requirements = [
        ("is_recent", "the server is older than PostgreSQL 14".to_owned()),
        ("is_logical", "wal_level is not logical; run ALTER SYSTEM SET wal_level = logical; and restart the server".to_owned()),
        ("has_room", "max_wal_senders and max_replication_slots must be above 0; set both with ALTER SYSTEM, and restart the server".to_owned()),
        ("may_replicate", format!("{user} may not replicate; have a superuser run ALTER ROLE {user} REPLICATION;")),
    ];
    let mut unmet = Vec::new();
    for (column, message) in requirements {
        if !row.get::<bool>(column)? {
            unmet.push(message);
        }
    }
    if !unmet.is_empty() {
        return Err(Error::refused(unmet.join("\n")).during("cannot follow the database"));
    }
    Ok(())
}

impl NewSlot {
    /// On the server that `queries` has reached.
    pub(crate) fn create(queries: &Connection) -> Result<Self> {
        let server = &queries.server;
        let connection = queries.open_replication().map_err(|error| {
            error
                .advise("53300", "raise max_wal_senders")
                .during(format!("cannot replicate from {}", server.settings))
        })?;
        let why_slow = if queries.query_one("SELECT pg_is_in_recovery()", &[])?.get(0)? {
            "on a standby, the snapshot waits for word of the primary's transactions; if the primary is idle, \
             run there: SELECT pg_log_standby_snapshot();"
        } else {
            "the snapshot waits for open transactions to end; pg_stat_activity lists them"
        };
        let name = format!("cq_{:016x}", fastrand::u64(..));
        let rows = std::thread::scope(|scope| {
            let (_waiting, done) = channel::<()>();
            std::thread::Builder::new().spawn_scoped(scope, move || {
                if done.recv_timeout(SLOW) == Err(RecvTimeoutError::Timeout) {
                    server.note(why_slow);
                }
            })?;
            connection.run(&format!(
                "CREATE_REPLICATION_SLOT {name} TEMPORARY LOGICAL pgoutput EXPORT_SNAPSHOT"
            ))
        });
        let rows = rows.map_err(|error| {
            error
                .advise("53400", "raise max_replication_slots, or drop a slot that is unused")
                .during("cannot make a replication slot")
        })?;
        let incomplete = || Error::refused("the server has made a slot without a snapshot");
        let row = rows.first().ok_or_else(incomplete)?;
        let start: PgLsn =
            row.get::<&str>("consistent_point")?.parse().map_err(|_| incomplete())?;
        Ok(Self { name, start: start.into(), snapshot: row.get("snapshot_name")?, connection })
    }

    pub(crate) fn start_streaming(self, publication: &str) -> Result<Slot> {
        // The server reads the name as an identifier, within a literal that has no backslash escapes.
        let publication = quoted(publication).replace('\'', "''");
        let command = format!(
            "START_REPLICATION SLOT {} LOGICAL {} (proto_version '1', publication_names '{publication}')",
            self.name,
            PgLsn::from(self.start)
        );
        let events = Events::start(self.connection.into_stream(&command)?)?;
        Ok(Slot { name: self.name, events, candidate: None })
    }
}

impl Slot {
    /// The next event, if one comes before the deadline.
    pub(crate) fn next(&mut self, deadline: Instant) -> Result<Option<Event>> {
        self.events.next(deadline)
    }

    /// Lets the server drop its log, up to where it had been read at an earlier call. Nothing is ever read twice, so that
    /// need not wait for the views.
    ///
    /// To confirm a position would release the commits before it that wait for a standby. Such a commit keeps its
    /// transaction's lock while it waits, so a position is safe once all that were running at its time have ended.
    pub(crate) fn release_log(&mut self, connection: &Connection, reached: u64) -> Result<()> {
        let sql = "SELECT ARRAY(SELECT transactionid::text FROM pg_locks WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock')";
        let running: Vec<String> = connection.query_one(sql, &[])?.get(0)?;
        let has_settled =
            |candidate: &mut Candidate| !candidate.running.iter().any(|id| running.contains(id));
        if let Some(settled) = self.candidate.take_if(has_settled) {
            self.events.confirm(settled.offset);
        }
        self.candidate.get_or_insert(Candidate { offset: reached, running });
        Ok(())
    }

    /// The server drops a slot whose connection it has lost, which this side may never hear of.
    pub(crate) fn check(&self, connection: &Connection) -> Result<()> {
        let sql = "SELECT FROM pg_replication_slots WHERE slot_name::text = $1";
        if connection.query(sql, &[&self.name])?.is_empty() {
            return Err(Error::unavailable("the server has dropped the replication slot"));
        }
        Ok(())
    }
}
