//! The replication connection and its slot.
//!
//! The slot is temporary. The server drops it when the connection ends in any way, so it holds the log back only
//! while we are running and behind.

use std::time::{Duration, Instant};

use futures_util::FutureExt;
use pgwire_replication::{Lsn, ReplicationClient, ReplicationConfig, ReplicationEvent};
use postgres_protocol::escape::escape_identifier as quoted;
use tokio::runtime::{Builder, Runtime};

use crate::connection::{Connection, SESSION};
use crate::error::{Error, Result};
use crate::server::{Server, TICK};

/// A wait for a snapshot that takes this long is explained.
const SLOW: Duration = Duration::from_secs(3);
/// Once the socket is empty, it is left alone for this long. The server sends each change by itself, and to be woken
/// for each would cost both sides more than the change does.
const DOZE: Duration = Duration::from_millis(5);

pub(crate) struct Slot {
    pub(crate) name: String,
    /// The transactions up to here are in the snapshot, and all later ones in the stream.
    pub(crate) start: u64,
    /// Another connection can take it until the stream starts.
    pub(crate) snapshot: String,
    client: ReplicationClient,
    server: Server,
    /// Its thread answers the server's keepalives, however long the views are busy.
    runtime: Runtime,
}

/// Says what the server and the user lack to replicate, all at once.
pub(crate) fn check_requirements(connection: &Connection) -> Result<()> {
    let row = connection.query_one(
        "SELECT current_setting('server_version_num')::int >= 140000 AS is_recent, current_setting('wal_level') = 'logical' AS is_logical,
             current_setting('max_wal_senders')::int > 0 AND current_setting('max_replication_slots')::int > 0 AS has_room,
             rolsuper OR rolreplication OR EXISTS (
                 SELECT FROM pg_roles WHERE rolname = 'rds_replication' AND pg_has_role(oid, 'USAGE')) AS may_replicate,
             current_setting('synchronous_standby_names') ~ '[*]' AS counts_everyone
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
        if !row.try_get::<_, bool>(column)? {
            unmet.push(message);
        }
    }
    if !unmet.is_empty() {
        return Err(Error::refused(unmet.join("\n")).during("cannot follow the database"));
    }
    if row.try_get("counts_everyone")? {
        connection.server.note(
            "synchronous_standby_names has *, so the server may take cq for a standby and hold up commits for it; list the real ones by name",
        );
    }
    Ok(())
}

impl Slot {
    pub(crate) fn create(server: &Server, publication: &str) -> Result<Self> {
        let settings = &server.settings;
        let name = format!("cq_{:016x}", fastrand::u64(..));
        let password = settings.password.clone().unwrap_or_default();
        // The server reads the publication's name as an identifier.
        let mut config = ReplicationConfig::new(
            &settings.host,
            &settings.user,
            password,
            &settings.database,
            &name,
            quoted(publication),
        )
        .with_port(settings.port)
        .with_tls(settings.tls.clone())
        .with_application_name(&settings.application)
        .with_status_interval(Duration::from_secs(1))
        .with_wakeup_interval(Duration::from_secs(5));
        config.options.clone_from(&settings.options);
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .on_thread_park(|| std::thread::sleep(DOZE))
            .enable_all()
            .build()?;
        let connect = async {
            let mut client = ReplicationClient::connect_gated(config).await?;
            client.simple_query(SESSION).await?;
            Ok(client)
        };
        let mut client = server.wait(&runtime, settings.timeout, connect).map_err(|error| {
            error
                .advise("53300", "raise max_wal_senders")
                .during(format!("cannot replicate from {settings}"))
        })?;
        let create = async {
            let command = format!(
                "CREATE_REPLICATION_SLOT {name} TEMPORARY LOGICAL pgoutput EXPORT_SNAPSHOT"
            );
            let mut answer = std::pin::pin!(client.simple_query(&command));
            if let Ok(rows) = tokio::time::timeout(SLOW, &mut answer).await {
                return Ok(rows?);
            }
            server.note(
                "the snapshot waits for open transactions to end; pg_stat_activity lists them",
            );
            Ok(answer.await?)
        };
        let rows = server.wait(&runtime, Duration::MAX, create).map_err(|error| {
            error
                .advise("53400", "raise max_replication_slots, or drop a slot that is unused")
                .during("cannot make a replication slot")
        })?;
        let cell = |column: usize| str::from_utf8(rows.first()?.get(column)?.as_ref()?).ok();
        let (Some(start), Some(snapshot)) =
            (cell(1).and_then(|text| Lsn::parse(text).ok()), cell(2))
        else {
            return Err(Error::refused("the server has made a slot without a snapshot"));
        };
        Ok(Self {
            name,
            start: start.as_u64(),
            snapshot: snapshot.to_owned(),
            client,
            server: server.clone(),
            runtime,
        })
    }

    pub(crate) fn start_streaming(&mut self) -> Result<()> {
        let start = async {
            self.client.start().await?;
            Ok(self.client.wait_started().await?)
        };
        self.server.wait(&self.runtime, self.server.settings.timeout, start)
    }

    /// The next event, if one comes before the deadline.
    pub(crate) fn next(&mut self, deadline: Instant) -> Result<Option<ReplicationEvent>> {
        let mut outcome = self.client.recv().now_or_never();
        while outcome.is_none()
            && let Some(rest) = deadline.checked_duration_since(Instant::now())
        {
            self.server.check_stop()?;
            outcome = self.runtime.block_on(async {
                tokio::time::timeout(rest.min(TICK), self.client.recv()).await.ok()
            });
        }
        // Whatever ends a stream, a new snapshot either mends it or meets it with better words.
        match outcome.transpose().map_err(|error| Error::unavailable(Error::from(error)))? {
            Some(None) => Err(Error::unavailable("the server has ended the stream")),
            event => Ok(event.flatten()),
        }
    }

    /// Lets the server drop its log up to here. Nothing is ever read twice, so that need not wait for the views.
    pub(crate) fn confirm(&self, offset: u64) {
        self.client.update_applied_lsn(Lsn::from(offset));
    }
}

impl std::fmt::Debug for Slot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Slot").field("name", &self.name).finish_non_exhaustive()
    }
}
