//! Builds the views on one consistent snapshot, with the stream that starts where it ends.

use std::time::Duration;

use cq_block::{Chunk, Form};
use cq_engine::{Database, DatabaseBuilder};
use cq_run::Position;
use postgres_protocol::escape::{escape_identifier as quoted, escape_literal};

use crate::binding::{Accepts, Binding};
use crate::catalog::{Identity, Table};
use crate::client::Connection;
use crate::client::Server;
use crate::copy;
use crate::decoder::{Decoder, Halt};
use crate::error::{Error, ErrorKind, NO_PRIVILEGE, Result};
use crate::large::LargeValues;
use crate::pgoutput::malformed;
use crate::publication::Publication;
use crate::slot::{NewSlot, Slot, check_requirements};
use crate::watch::{Watch, end_of_log, read_tables};

/// Snapshots that are tried in a row while the tables' definitions keep changing under them.
const ATTEMPTS: usize = 10;
/// While following, a question to the catalog that takes longer means that the connection is lost.
const PATIENCE: Duration = Duration::from_secs(15);

/// All that it takes to start anew.
#[derive(Debug)]
pub(crate) struct Loader {
    pub(crate) server: Server,
    /// Without rows.
    pub(crate) views: DatabaseBuilder,
    pub(crate) bindings: Vec<Binding>,
    /// `None` if the snapshot is all that is wanted.
    pub(crate) publication: Option<Publication>,
}

pub(crate) struct Loaded {
    pub(crate) database: Database,
    pub(crate) position: Position,
    pub(crate) stream: Option<Stream>,
}

/// The log from one snapshot on.
#[derive(Debug)]
pub(crate) struct Stream {
    pub(crate) slot: Slot,
    pub(crate) decoder: Decoder,
    pub(crate) watch: Watch,
    pub(crate) connection: Connection,
}

impl Loader {
    pub(crate) fn load(&self) -> Result<Loaded> {
        let mut reason = String::new();
        for _ in 0..ATTEMPTS {
            match self.attempt() {
                Ok(loaded) => return Ok(loaded),
                Err(Halt::Failed(error)) => return Err(error),
                Err(Halt::Reload(own)) => reason = own,
            }
        }
        Err(Error::unavailable(format!(
            "each of {ATTEMPTS} snapshots was spoiled while it was read: {reason}"
        )))
    }

    fn attempt(&self) -> std::result::Result<Loaded, Halt> {
        let mut connection = Connection::open(&self.server)?;
        // Whatever can be found wrong is found before anything in the database is changed.
        self.lock_tables(&connection)?;
        let mut slot = None;
        if let Some(publication) = &self.publication {
            check_requirements(&connection)?;
            publication.prepare(
                &connection,
                &self.bindings,
                &read_tables(&connection, &self.bindings)?,
            )?;
            slot = Some(NewSlot::create(&connection)?);
        }
        let position = begin_snapshot(&connection, slot.as_ref())?;
        // Locks come after the slot. It waits for open transactions, and one of those could be waiting for a lock.
        self.lock_tables(&connection)?;
        let mut watch = match Watch::new(&connection, &self.bindings, self.publication.clone()) {
            Ok(watch) => watch,
            Err(error) if error.kind() == ErrorKind::Refused => {
                // A table that has just taken another's place is not in the snapshot, though nothing is wrong with it.
                connection.run("ROLLBACK")?;
                read_tables(&connection, &self.bindings)?;
                return Err(Halt::Reload(error.to_string()));
            }
            Err(error) => return Err(error.into()),
        };
        if !watch.has_same_files(&connection)? {
            return Err(Halt::Reload("a table was truncated or rewritten".into()));
        }
        if let Some(publication) = &self.publication {
            publication.check(&connection, &self.bindings, &watch.tables)?;
        }
        let mut views = self.views.copy();
        let mut large = Vec::new();
        for (binding, table) in self.bindings.iter().zip(&watch.tables) {
            let mut own =
                (slot.is_some() && leaves_values_out(binding, table)).then(LargeValues::default);
            copy_table(&connection, binding, &mut views, own.as_mut())?;
            large.push(own);
        }
        connection.run("COMMIT; SET plan_cache_mode = force_generic_plan")?;
        let decoder = Decoder::new(&self.bindings, &watch.tables, large);
        // COPY reads the newest definitions, and not the snapshot's.
        watch.check(&connection, &self.bindings)?;
        let database = views.build().map_err(Error::from)?;
        let start =
            |(slot, publication): (NewSlot, &Publication)| slot.start_streaming(&publication.name);
        let slot = slot.zip(self.publication.as_ref()).map(start).transpose()?;
        connection.patience = PATIENCE;
        Ok(Loaded {
            database,
            position,
            stream: slot.map(|slot| Stream { slot, decoder, watch, connection }),
        })
    }

    /// Reading no row takes the lock that reading takes, and needs the same rights.
    fn lock_tables(&self, connection: &Connection) -> Result<()> {
        for binding in &self.bindings {
            let Err(error) = connection.run(&format!("{} LIMIT 0", select(binding))) else {
                continue;
            };
            let name = &binding.name;
            let user = quoted(&self.server.settings.user);
            if !error.has_state(NO_PRIVILEGE) {
                // The catalog has the better words for a table that has changed.
                connection.run("ROLLBACK")?;
                read_tables(connection, &self.bindings)?;
            }
            let remedy = match error.to_string() {
                message if message.contains("row-level security") => {
                    format!(
                        "the log has all rows, so the snapshot must too; run: ALTER ROLE {user} BYPASSRLS;"
                    )
                }
                message if message.contains("for schema") => {
                    format!("run: GRANT USAGE ON SCHEMA {} TO {user};", binding.schema)
                }
                _ => format!("run: GRANT SELECT ON {name} TO {user};"),
            };
            return Err(error.advise(NO_PRIVILEGE, remedy).during(format!("cannot read {name}")));
        }
        Ok(())
    }
}

fn begin_snapshot(connection: &Connection, slot: Option<&NewSlot>) -> Result<Position> {
    let mut position = end_of_log(connection)?;
    connection.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")?;
    if let Some(slot) = slot {
        connection.run(&format!("SET TRANSACTION SNAPSHOT {}", escape_literal(&slot.snapshot)))?;
        position.offset = slot.start;
    }
    Ok(position)
}

/// Whether an update may lack a value that the views need, with no old row to take it from.
fn leaves_values_out(binding: &Binding, table: &Table) -> bool {
    binding.accepts != Accepts::Nothing
        && table.leaves().any(|part| part.identity != Identity::Full)
}

fn select(binding: &Binding) -> String {
    let columns = Vec::from_iter(binding.fields.iter().map(|field| quoted(&field.column.name)));
    format!("SELECT {} FROM {}", columns.join(", "), binding.name)
}

fn copy_table(
    connection: &Connection,
    binding: &Binding,
    views: &mut DatabaseBuilder,
    mut large: Option<&mut LargeValues>,
) -> Result<()> {
    let sql = format!("COPY ({}) TO STDOUT", select(binding));
    let mut chunk = Chunk::new(Form::Stored);
    connection.copy_out(&sql, |line| {
        let cells = Vec::from_iter(copy::cells(str::from_utf8(line).map_err(|_| malformed())?));
        if cells.len() < binding.fields.len() {
            return Err(malformed());
        }
        binding.check_text(&cells)?;
        let cell = |column, _| Ok(binding.cell(&cells, column));
        chunk.push_encoded(&binding.layout, cell).map_err(|cell| binding.bad_cell(cell))?;
        if let Some(large) = &mut large {
            large.remember(&cells, binding.key.len(), binding.threshold);
        }
        if chunk.is_full() {
            connection.server.check_stop()?;
            let next = chunk.empty_like();
            views.add_rows(binding.id, std::mem::replace(&mut chunk, next))?;
        }
        Ok(())
    })?;
    Ok(views.add_rows(binding.id, chunk)?)
}
