//! A session with the server, and the queries on it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend::{self, CopyData};
use postgres_types::{IsNull, ToSql, Type};

use super::keys;
use super::login::{Endpoint, Purpose, log_in};
use super::row::{self, ResultColumn, Row};
use super::server::{Deadline, Server};
use super::settings::{Host, Role};
use super::transport::resolve;
use super::wire::{Wire, refusal, unexpected};
use crate::error::{Error, ErrorKind, Result};

/// Run on every connection. Values are then spelled one way everywhere, no timeout of the user's cuts a load short, a
/// row policy is an error and not a filter, and the server finds out within a minute that we are gone.
/// The join leaves out the settings that an older server lacks.
///
/// A server that waits for a lock looks at its socket only by a timer, which not every system has. Without that, a slot
/// that is being made would outlive us. Only a later SQL statement starts the timer, so it is set first.
const SESSION: &str = "
    SELECT set_config(name, '1s', false) FROM pg_catalog.pg_settings
    WHERE name = 'client_connection_check_interval' AND version() ~ 'linux';
    SELECT set_config(name, value, false) FROM pg_catalog.pg_settings JOIN (VALUES
        ('TimeZone', 'UTC'), ('DateStyle', 'ISO'), ('IntervalStyle', 'postgres'), ('extra_float_digits', '3'),
        ('bytea_output', 'hex'), ('row_security', 'off'), ('jit', 'off'), ('statement_timeout', '0'),
        ('idle_in_transaction_session_timeout', '0'), ('idle_session_timeout', '0'), ('transaction_timeout', '0'),
        ('tcp_keepalives_idle', '15'), ('tcp_keepalives_interval', '5'), ('tcp_keepalives_count', '3'),
        ('wal_sender_timeout', '30s'), ('client_min_messages', 'error')
    ) wanted (name, value) USING (name)";

/// The most bytes in one message of `COPY`.
const PIECE: usize = 1 << 20;
/// The format code of parameters and results.
const BINARY: i16 = 1;

pub(crate) type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

pub(crate) struct Connection {
    pub(crate) server: Server,
    /// How long a call may take.
    pub(crate) patience: Duration,
    endpoint: Endpoint,
    /// `None` once a call has been cut short, since the rest of its answer would pass for that of the next.
    wire: RefCell<Option<Wire>>,
    /// By their text, so that none is prepared twice. The server keeps each until the connection ends.
    prepared: RefCell<HashMap<String, Arc<Statement>>>,
}

struct Statement {
    name: String,
    parameters: Vec<Type>,
    columns: Arc<[ResultColumn]>,
}

/// What a statement has given.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) rows: Vec<Row>,
    /// The number of rows that it has changed.
    pub(crate) count: u64,
}

impl Connection {
    /// Connects to the first host that answers, and is of the kind that the settings ask for.
    pub(crate) fn open(server: &Server) -> Result<Self> {
        Self::open_first(server)
            .map_err(|error| error.during(format!("cannot connect to {}", server.settings)))
    }

    fn open_first(server: &Server) -> Result<Self> {
        let settings = &server.settings;
        let mut hosts = Vec::from_iter(&settings.hosts);
        if settings.shuffles_hosts {
            fastrand::shuffle(&mut hosts);
        }
        let mut failures = Vec::new();
        for &role in settings.roles {
            failures.clear();
            for host in &hosts {
                match Self::open_host(server, host, role) {
                    // As in libpq, a server that refuses the login ends the search.
                    Err(error) if error.kind() == ErrorKind::Unavailable => {
                        failures.push(error.to_string())
                    }
                    outcome => return outcome,
                }
            }
        }
        Err(Error::unavailable(failures.join("; ")))
    }

    fn open_host(server: &Server, host: &Host, role: Role) -> Result<Self> {
        let copy = host.clone();
        let addresses =
            server.wait_for(Deadline::after(server.settings.timeout), move || resolve(&copy))?;
        let mut failures = Vec::new();
        for address in addresses {
            let connection =
                Self::open_at(server, Endpoint { host: host.clone(), address }, Purpose::Queries);
            match connection.and_then(|connection| connection.in_role(role)) {
                Err(error) if error.kind() == ErrorKind::Unavailable => {
                    failures.push(error.to_string())
                }
                outcome => return outcome,
            }
        }
        failures.dedup();
        Err(Error::unavailable(failures.join("; ")))
    }

    fn open_at(server: &Server, endpoint: Endpoint, purpose: Purpose) -> Result<Self> {
        let mut connection = Self {
            server: server.clone(),
            patience: server.settings.timeout,
            wire: RefCell::new(Some(log_in(server, &endpoint, purpose)?)),
            endpoint,
            prepared: RefCell::default(),
        };
        connection.run(SESSION)?;
        connection.patience = Duration::MAX;
        Ok(connection)
    }

    fn in_role(self, role: Role) -> Result<Self> {
        let (condition, otherwise) = match role {
            Role::Any => return Ok(self),
            Role::ReadWrite => ("NOT current_setting('transaction_read_only')::bool", "read-only"),
            Role::ReadOnly => ("current_setting('transaction_read_only')::bool", "not read-only"),
            Role::Primary => ("NOT pg_is_in_recovery()", "a standby"),
            Role::Standby => ("pg_is_in_recovery()", "not a standby"),
        };
        if self.query_one(&format!("SELECT {condition}"), &[])?.get(0)? {
            return Ok(self);
        }
        let key = keys::named("target_session_attrs");
        Err(Error::unavailable(format!("the server is {otherwise}, which {key} rules out")))
    }

    /// A second connection to the very same server, which takes the commands of replication through [`Self::run`].
    pub(crate) fn open_replication(&self) -> Result<Self> {
        Self::open_at(&self.server, self.endpoint.clone(), Purpose::Replication)
    }

    /// Sends the command that starts a stream, and leaves the rest of the talk to the caller.
    pub(crate) fn into_stream(self, command: &str) -> Result<Wire> {
        let mut wire = self.take_wire()?;
        frontend::query(command, &mut wire.outgoing)?;
        wire.send()?;
        Ok(wire)
    }

    fn take_wire(&self) -> Result<Wire> {
        let mut wire =
            self.wire.take().ok_or_else(|| Error::unavailable("the connection is closed"))?;
        wire.allow(self.patience);
        Ok(wire)
    }

    /// Sends a request, and gives `take` each message of the answer.
    fn exchange(
        &self,
        request: impl FnOnce(&mut BytesMut) -> Result<()>,
        mut take: impl FnMut(Message, &mut Wire) -> Result<()>,
    ) -> Result<()> {
        let mut wire = self.take_wire()?;
        request(&mut wire.outgoing)?;
        wire.send()?;
        let mut outcome = Ok(());
        loop {
            match wire.receive() {
                Ok(Message::ReadyForQuery(_)) => break,
                Ok(Message::ErrorResponse(body)) => outcome = Err(refusal(&body)),
                Ok(message) => take(message, &mut wire)?,
                // A server that ends the session has said why.
                Err(error) => return outcome.and(Err(error)),
            }
        }
        self.wire.replace(Some(wire));
        outcome
    }

    /// Runs statements that have no parameters. The cells of their rows are in the text format.
    pub(crate) fn run(&self, sql: &str) -> Result<Vec<Row>> {
        let mut columns = Arc::default();
        let mut rows = Vec::new();
        self.exchange(
            |out| Ok(frontend::query(sql, out)?),
            |message, _| {
                match message {
                    Message::RowDescription(body) => columns = row::columns(&body)?,
                    Message::DataRow(body) => rows.push(Row::new(&columns, body)?),
                    _ => {}
                }
                Ok(())
            },
        )?;
        Ok(rows)
    }

    fn prepare(&self, sql: &str) -> Result<Arc<Statement>> {
        let mut prepared = self.prepared.borrow_mut();
        if let Some(statement) = prepared.get(sql) {
            return Ok(statement.clone());
        }
        let statement = Arc::new(self.prepare_as(format!("s{}", prepared.len()), sql)?);
        prepared.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    /// The columns that a query would give just now.
    pub(crate) fn describe(&self, sql: &str) -> Result<Arc<[ResultColumn]>> {
        Ok(self.prepare_as(String::new(), sql)?.columns)
    }

    fn prepare_as(&self, name: String, sql: &str) -> Result<Statement> {
        let mut parameters = Vec::new();
        let mut columns = Arc::default();
        let request = |out: &mut BytesMut| {
            frontend::parse(&name, sql, [], out)?;
            frontend::describe(b'S', &name, out)?;
            frontend::sync(out);
            Ok(())
        };
        self.exchange(request, |message, _| {
            match message {
                Message::ParameterDescription(body) => {
                    for oid in body.parameters().iterator() {
                        parameters.push(Type::from_oid(oid?).ok_or_else(unexpected)?);
                    }
                }
                Message::RowDescription(body) => columns = row::columns(&body)?,
                _ => {}
            }
            Ok(())
        })?;
        Ok(Statement { name, parameters, columns })
    }

    /// Values belong in the parameters, since each new text of a statement takes memory for good.
    pub(crate) fn execute(&self, sql: &str, parameters: Parameters<'_>) -> Result<Outcome> {
        let statement = self.prepare(sql)?;
        let request = |out: &mut BytesMut| {
            let values = parameters.iter().zip(&statement.parameters);
            let encode = |(value, ty): (&&(dyn ToSql + Sync), &Type), out: &mut BytesMut| {
                Ok(match value.to_sql_checked(ty, out)? {
                    IsNull::Yes => postgres_protocol::IsNull::Yes,
                    IsNull::No => postgres_protocol::IsNull::No,
                })
            };
            frontend::bind("", &statement.name, [BINARY], values, encode, [BINARY], out).map_err(
                |error| match error {
                    frontend::BindError::Conversion(cause) => Error::refused(cause),
                    frontend::BindError::Serialization(cause) => Error::refused(cause),
                },
            )?;
            frontend::execute("", 0, out)?;
            frontend::sync(out);
            Ok(())
        };
        let mut outcome = Outcome::default();
        self.exchange(request, |message, _| {
            match message {
                Message::DataRow(body) => outcome.rows.push(Row::new(&statement.columns, body)?),
                // Its tag ends in the count, as in `UPDATE 3`.
                Message::CommandComplete(body) => {
                    outcome.count = body
                        .tag()?
                        .rsplit(' ')
                        .next()
                        .and_then(|word| word.parse().ok())
                        .unwrap_or(0);
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(outcome)
    }

    pub(crate) fn query(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>> {
        Ok(self.execute(sql, parameters)?.rows)
    }

    pub(crate) fn query_one(&self, sql: &str, parameters: Parameters<'_>) -> Result<Row> {
        self.query(sql, parameters)?.pop().ok_or_else(unexpected)
    }

    /// Runs a `COPY ... TO STDOUT`, and gives `take` each of its lines.
    pub(crate) fn copy_out(
        &self,
        sql: &str,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.exchange(
            |out| Ok(frontend::query(sql, out)?),
            |message, _| match message {
                Message::CopyData(line) => take(line.data()),
                _ => Ok(()),
            },
        )
    }

    /// Runs a `COPY ... FROM STDIN` on these lines.
    pub(crate) fn copy_in(&self, sql: &str, lines: &str) -> Result<()> {
        self.exchange(
            |out| Ok(frontend::query(sql, out)?),
            |message, wire| {
                if let Message::CopyInResponse(_) = message {
                    for piece in lines.as_bytes().chunks(PIECE) {
                        CopyData::new(piece)?.write(&mut wire.outgoing);
                        wire.send()?;
                    }
                    frontend::copy_done(&mut wire.outgoing);
                    wire.send()?;
                }
                Ok(())
            },
        )
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(wire) = self.wire.get_mut() {
            wire.say_goodbye();
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Connection").field(&self.server).finish()
    }
}
