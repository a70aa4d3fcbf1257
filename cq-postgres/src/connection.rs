//! An ordinary connection, whose calls block.

use std::time::Duration;

use pgwire_replication::PgWireError;
use pgwire_replication::tls::rustls::maybe_upgrade_to_tls;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, NoTls, Row, ToStatement};

use crate::error::{Error, Result};
use crate::server::{Server, TICK};
use crate::settings::Settings;

/// Run on every connection. Values are then spelled one way everywhere, no timeout of the user's cuts a load short, a
/// row policy is an error and not a filter, and the server finds out within a minute that we are gone.
/// The join leaves out the settings that an older server lacks.
///
/// A server that waits for a lock looks at its socket only by a timer, which not every system has. Without that, a slot
/// that is being made would outlive us. Only a later SQL statement starts the timer, so it is set first.
pub(crate) const SESSION: &str = "
    SELECT set_config(name, '1s', false) FROM pg_catalog.pg_settings
    WHERE name = 'client_connection_check_interval' AND version() ~ 'linux';
    SELECT set_config(name, value, false) FROM pg_catalog.pg_settings JOIN (VALUES
        ('TimeZone', 'UTC'), ('DateStyle', 'ISO'), ('IntervalStyle', 'postgres'), ('extra_float_digits', '3'),
        ('bytea_output', 'hex'), ('row_security', 'off'), ('jit', 'off'), ('statement_timeout', '0'),
        ('idle_in_transaction_session_timeout', '0'), ('idle_session_timeout', '0'), ('transaction_timeout', '0'),
        ('tcp_keepalives_idle', '15'), ('tcp_keepalives_interval', '5'), ('tcp_keepalives_count', '3'),
        ('wal_sender_timeout', '30s')
    ) wanted (name, value) USING (name)";

pub(crate) type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

#[derive(Debug)]
pub(crate) struct Connection {
    pub(crate) client: Client,
    pub(crate) server: Server,
    /// How long a call may take.
    pub(crate) patience: Duration,
    /// It must be dropped after the client.
    socket: Socket,
}

/// The task that serves the socket, which runs only while a call waits.
#[derive(Debug)]
struct Socket {
    runtime: Runtime,
    task: JoinHandle<()>,
}

/// With its client gone, the task says goodbye. The server would log a socket that just closes as a fault.
impl Drop for Socket {
    fn drop(&mut self) {
        _ = self.runtime.block_on(async { tokio::time::timeout(TICK, &mut self.task).await });
    }
}

impl Connection {
    pub(crate) fn open(server: &Server) -> Result<Self> {
        let settings = &server.settings;
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let client = server.wait(&runtime, settings.timeout, connect(settings));
        let (client, task) =
            client.map_err(|error| error.during(format!("cannot connect to {settings}")))?;
        Ok(Self {
            client,
            server: server.clone(),
            patience: Duration::MAX,
            socket: Socket { runtime, task },
        })
    }

    pub(crate) fn wait<T, E>(
        &self,
        work: impl Future<Output = std::result::Result<T, E>>,
    ) -> Result<T>
    where
        Error: From<E>,
    {
        self.server.wait(&self.socket.runtime, self.patience, async { Ok(work.await?) })
    }

    /// Runs statements that have no parameters.
    pub(crate) fn run(&self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    pub(crate) fn query(
        &self,
        sql: &(impl ToStatement + ?Sized),
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>> {
        self.wait(self.client.query(sql, parameters))
    }

    pub(crate) fn query_one(
        &self,
        sql: &(impl ToStatement + ?Sized),
        parameters: Parameters<'_>,
    ) -> Result<Row> {
        self.wait(self.client.query_one(sql, parameters))
    }

    /// Returns the number of rows that it has changed.
    pub(crate) fn execute(
        &self,
        sql: &(impl ToStatement + ?Sized),
        parameters: Parameters<'_>,
    ) -> Result<u64> {
        self.wait(self.client.execute(sql, parameters))
    }
}

async fn connect(settings: &Settings) -> Result<(Client, JoinHandle<()>)> {
    #[cfg(unix)]
    if settings.host.starts_with('/') {
        let path = format!("{}/.s.PGSQL.{}", settings.host, settings.port);
        return log_in(settings, tokio::net::UnixStream::connect(path).await?).await;
    }
    let socket = TcpStream::connect((settings.host.as_str(), settings.port)).await?;
    socket.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(15))
        .with_interval(Duration::from_secs(5));
    SockRef::from(&socket).set_tcp_keepalive(&keepalive)?;
    // The replication library's TLS serves here too, so that both connections check the server alike.
    match maybe_upgrade_to_tls(socket, &settings.tls, &settings.host).await {
        Ok(stream) => log_in(settings, stream).await,
        Err(PgWireError::Tls(cause)) if cause.contains("certificate") => Err(Error::unavailable(
            format!("{cause}; sslrootcert=FILE names the authority to trust"),
        )),
        Err(error) => Err(error.into()),
    }
}

async fn log_in(
    settings: &Settings,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> Result<(Client, JoinHandle<()>)> {
    let mut config = tokio_postgres::Config::new();
    config.user(&settings.user).dbname(&settings.database).application_name(&settings.application);
    config.ssl_mode(tokio_postgres::config::SslMode::Disable);
    if let Some(password) = &settings.password {
        config.password(password);
    }
    if let Some(options) = &settings.options {
        config.options(options);
    }
    let (client, connection) = config.connect_raw(stream, NoTls).await?;
    // Its errors reach the client's calls.
    let task = tokio::spawn(async { _ = connection.await });
    client.batch_execute(SESSION).await?;
    Ok((client, task))
}
