//! The source: whole transactions from the log, and a new snapshot whenever the log cannot tell.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use cq_block::Parcel;
use cq_engine::{Batch, Database};
use cq_run::{Cause, Next, Position, Source};

use crate::backoff::Backoff;
use crate::decoder::Halt;
use crate::error::{Error, ErrorKind, Result};
use crate::loader::{Loaded, Loader, Stream};
use crate::pgoutput::Event;
use crate::watch::{await_visibility, end_of_log};

/// With no change, the catalog is checked and the position moves this often.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// Under load, transactions are gathered for this long, so that one look at the catalog serves many.
const GATHERING: Duration = Duration::from_millis(20);
/// Updates after which no more transactions are gathered.
const BURST: usize = 1 << 16;

/// The transactions of a database. Each is one event, whose line is the transaction's id, and then a commit.
///
/// If the connection is lost it tries again, and goes on from a new snapshot.
#[derive(Debug)]
pub struct Follower {
    loader: Loader,
    state: State,
    position: Option<Position>,
    /// What `read` is to give out, in order.
    due: VecDeque<Due>,
}

#[derive(Debug)]
enum State {
    Following(Box<Following>),
    /// A new snapshot is needed, after a pause if the last attempt has failed.
    Loading(Option<Backoff>),
    Ended(Result<()>),
}

#[derive(Debug)]
enum Due {
    Transaction { id: u32, updates: Parcel },
    Commit(Position),
    Idle(Option<Position>),
}

#[derive(Debug)]
struct Following {
    stream: Stream,
    /// The transaction that is being received.
    open: Option<Open>,
    /// All before it has been received.
    reached: Position,
    /// The earliest time for the next look at the catalog.
    next_check: Instant,
    next_heartbeat: Instant,
}

#[derive(Debug)]
struct Open {
    id: u32,
    updates: Parcel,
}

impl Follower {
    pub(crate) fn start(loader: Loader) -> Result<(Database, Self)> {
        let loaded = loader.load()?;
        let mut follower =
            Self { loader, state: State::Ended(Ok(())), position: None, due: VecDeque::new() };
        Ok((follower.go_on_from(loaded), follower))
    }

    fn go_on_from(&mut self, Loaded { database, position, stream }: Loaded) -> Database {
        let now = Instant::now();
        self.position = Some(position);
        self.state = match stream {
            Some(stream) => State::Following(Box::new(Following {
                stream,
                open: None,
                reached: position,
                next_check: now,
                next_heartbeat: now,
            })),
            None => State::Ended(Ok(())),
        };
        database
    }

    fn fail(&mut self, error: Error, mut backoff: Backoff) {
        self.state = match error.kind() {
            ErrorKind::Stopped => State::Ended(Ok(())),
            ErrorKind::Unavailable => {
                if backoff.is_news(&error.to_string()) {
                    self.loader
                        .server
                        .note(format!("{error}; the views keep their state while cq tries again"));
                }
                self.due.push_back(Due::Idle(None));
                State::Loading(Some(backoff))
            }
            _ => State::Ended(Err(error)),
        };
    }

    fn reload(&mut self, mut backoff: Option<Backoff>) -> Option<Database> {
        let pause = backoff.as_mut().map_or(Duration::ZERO, Backoff::next_pause);
        match self.loader.server.sleep(pause).and_then(|()| self.loader.load()) {
            Ok(loaded) => {
                self.loader.server.note("the views are rebuilt, and follow the database again");
                Some(self.go_on_from(loaded))
            }
            Err(error) => {
                self.fail(error.awaiting_remedy(), backoff.unwrap_or_default());
                None
            }
        }
    }
}

impl Source for Follower {
    fn read(&mut self, batch: &mut Batch) -> std::result::Result<Next, Cause> {
        loop {
            match self.due.pop_front() {
                Some(Due::Transaction { id, updates }) => {
                    if batch.is_empty() {
                        *batch.parcel_mut() = updates;
                    } else {
                        for update in updates.iter() {
                            batch.parcel_mut().push(update);
                        }
                    }
                    return Ok(Next::Event { line: id.into() });
                }
                Some(Due::Commit(position)) => {
                    self.position = Some(position);
                    return Ok(Next::Commit);
                }
                Some(Due::Idle(position)) => {
                    self.position = position;
                    return Ok(Next::Idle);
                }
                None => {}
            }
            match &mut self.state {
                State::Following(following) => {
                    match following.advance(&mut self.loader, &mut self.due) {
                        Ok(()) => {}
                        Err(Halt::Reload(reason)) => {
                            self.loader.server.note(format!(
                                "{reason}, so the views are built again from a new snapshot"
                            ));
                            self.state = State::Loading(None);
                        }
                        Err(Halt::Failed(error)) if error.kind() == ErrorKind::Unavailable => {
                            self.fail(error.during("the connection is lost"), Backoff::default());
                        }
                        Err(Halt::Failed(error)) => self.fail(error, Backoff::default()),
                    }
                }
                State::Loading(backoff) => {
                    let backoff = backoff.take();
                    if let Some(database) = self.reload(backoff) {
                        return Ok(Next::Reload(Box::new(database)));
                    }
                }
                State::Ended(outcome) => return Ok(outcome.clone().map(|()| Next::End)?),
            }
        }
    }

    fn position(&self) -> Option<Position> {
        self.position
    }
}

impl Following {
    /// Waits for some transactions, or for a heartbeat, and makes them due once the catalog has vouched for them.
    fn advance(
        &mut self,
        loader: &mut Loader,
        due: &mut VecDeque<Due>,
    ) -> std::result::Result<(), Halt> {
        loader.server.check_stop()?;
        let mut received = Vec::new();
        let outcome = self.receive(loader, &mut received);
        if matches!(&outcome, Err(Halt::Failed(error)) if error.kind() == ErrorKind::Stopped) {
            return outcome;
        }
        let Stream { slot, watch, connection, .. } = &mut self.stream;
        let ids = Vec::from_iter(received.iter().filter_map(|own| match own {
            Due::Transaction { id, .. } => Some(*id),
            Due::Commit(_) | Due::Idle(_) => None,
        }));
        await_visibility(connection, &ids)?;
        let started = Instant::now();
        // This comes before any failure to decode, since a changed table would be the cause of that.
        watch.check(connection, &loader.bindings)?;
        // With very many partitions the check is slow, and must still leave the server alone most of the time.
        self.next_check = Instant::now() + GATHERING.max(started.elapsed() * 4).min(HEARTBEAT);
        due.extend(received);
        if started >= self.next_heartbeat && outcome.is_ok() {
            self.next_heartbeat = started + HEARTBEAT;
            slot.check(connection)?;
            slot.release_log(connection, self.reached.offset)?;
            // A server on which nothing happens sends nothing, yet the views are still current.
            let end = end_of_log(connection)?;
            if end.offset <= self.reached.offset {
                self.reached.time = end.time;
            }
        }
        due.push_back(Due::Idle(Some(self.reached)));
        outcome
    }

    fn receive(
        &mut self,
        loader: &mut Loader,
        received: &mut Vec<Due>,
    ) -> std::result::Result<(), Halt> {
        let mut size = 0;
        while size < BURST {
            // Once there is something to give out, only what has come already is taken.
            let deadline = if received.is_empty() { self.next_heartbeat } else { Instant::now() };
            let Some(event) = self.stream.slot.next(deadline)? else { break };
            match event {
                Event::Begin { transaction } => {
                    self.open = Some(Open { id: transaction, updates: Parcel::default() });
                }
                Event::Content(data) if let Some(open) = &mut self.open => {
                    self.stream.decoder.decode(&data, &mut loader.bindings, &mut open.updates)?;
                    // Finished transactions do not wait for a long one.
                    if !received.is_empty() && open.updates.len() >= BURST {
                        break;
                    }
                }
                Event::Commit(position) => {
                    self.reached = position;
                    if let Some(Open { id, updates }) =
                        self.open.take().filter(|open| !open.updates.is_empty())
                    {
                        size += updates.len();
                        if received.is_empty() {
                            std::thread::sleep(
                                self.next_check.saturating_duration_since(Instant::now()),
                            );
                        }
                        received
                            .extend([Due::Transaction { id, updates }, Due::Commit(self.reached)]);
                    }
                }
                Event::KeepAlive { position, .. }
                    if self.open.is_none() && position.offset > self.reached.offset =>
                {
                    self.reached = position;
                }
                _ => {}
            }
            if self.open.is_none() && Instant::now() >= self.next_heartbeat {
                break;
            }
        }
        Ok(())
    }
}
