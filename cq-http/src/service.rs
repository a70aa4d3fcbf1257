//! The sink: feeds the subscribers, and gives requests their turns.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use std::{fmt, io};

use cq_run::{Change, Notice, Progress, Sink};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;

use crate::access::Access;
use crate::answers::{Served, Turn};
use crate::desk::{Desk, Health, Phase, Question};
use crate::limits::{BACKLOG_BYTES, LEAST_ROOM, SUBSCRIBERS};
use crate::listener::listen;
use crate::log::Space;
use crate::room::Room;
use crate::routes::{Painter, Routes};

/// Quick requests are answered in a row for this long.
const SITTING: Duration = Duration::from_millis(2);

/// How views are served.
#[derive(Debug)]
pub struct Options {
    /// Port 0 picks a free one.
    pub address: SocketAddr,
    /// Who may read.
    pub access: Access,
    /// That of the views, by which the memory for clients is measured.
    pub memory_limit: usize,
    /// The longest that one request may hold up the updates.
    pub max_hold: Duration,
    /// Draws a plan for the page.
    pub painter: Painter,
}

/// Why views cannot be served.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Other machines could reach the address, and there is no token.
    #[error("other machines can reach {0}, so it needs a token")]
    NoToken(SocketAddr),
    /// The address is taken, or is not this machine's.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
}

/// A server. It answers while a run with [`Emit::Changes`](cq_run::Emit::Changes) has it as its sink.
pub struct Service {
    address: SocketAddr,
    max_hold: Duration,
    desk: Arc<Desk>,
    room: Arc<Room>,
    questions: Receiver<Question>,
    /// Empty until the run starts.
    views: Vec<Served>,
    /// What the desk was last told.
    health: Health,
    /// Until then, waiting updates come before requests.
    rest_until: Option<Instant>,
    stop: oneshot::Sender<()>,
    listener: JoinHandle<()>,
    runtime: Runtime,
}

impl Service {
    /// Starts to listen. Requests wait until the run starts.
    pub fn start(options: Options) -> Result<Self, Error> {
        let Options { address, access, memory_limit, max_hold, painter } = options;
        let is_on_loopback = address.ip().is_loopback();
        if matches!(access, Access::Machine) && !is_on_loopback {
            return Err(Error::NoToken(address));
        }
        let room = Room::new(LEAST_ROOM + memory_limit / 8);
        let failed = |error| Error::Listen(address, error);
        // One thread, so that readers can never take more than one core from the updates.
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            // For pictures, and for finding out who is calling.
            .max_blocking_threads(2)
            .enable_all()
            .build();
        let runtime = runtime.map_err(failed)?;
        let socket = runtime.block_on(tokio::net::TcpListener::bind(address)).map_err(failed)?;
        let (desk, questions) = Desk::new();
        let (stop, stopped) = oneshot::channel();
        let desk = Arc::new(desk);
        let routes = Routes {
            desk: desk.clone(),
            access,
            is_on_loopback,
            painter,
            seats: Arc::new(Semaphore::new(SUBSCRIBERS)),
        };
        Ok(Self {
            address: socket.local_addr().map_err(failed)?,
            max_hold,
            desk,
            questions,
            views: Vec::new(),
            health: Health::default(),
            rest_until: None,
            stop,
            listener: runtime.spawn(listen(socket, routes, room.clone(), stopped)),
            room,
            runtime,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Lets its health and its metrics cover tables that keep the views in a database. `lag` says how far those are behind.
    pub fn watch_tables(&self, lag: impl Fn() -> Duration + Send + Sync + 'static) {
        _ = self.desk.tables_lag.set(Box::new(lag));
    }

    /// Tells the subscribers why it ends, and gives them a moment to hear it.
    pub fn stop(mut self, reason: &str) {
        for view in &mut self.views {
            view.feed.end(reason);
        }
        drop(self.questions);
        _ = self.stop.send(());
        _ = self.runtime.block_on(self.listener);
        self.runtime.shutdown_background();
    }

    fn watch_source(&mut self, progress: Progress<'_>) {
        let health = match progress.position {
            Some(position) => Health { phase: Phase::Serving, source_time: Some(position.time) },
            None if self.health.source_time.is_some() => {
                Health { phase: Phase::SourceLost, ..self.health }
            }
            None => Health { phase: Phase::Serving, source_time: None },
        };
        if health != self.health {
            self.health = health;
            self.desk.set_health(health);
        }
    }

    /// Requests get at most half of the time for as long as updates are waiting.
    fn answer(&mut self, progress: Progress<'_>) {
        if progress.read_at.is_some() && self.rest_until.is_some_and(|end| Instant::now() < end) {
            return;
        }
        self.rest_until = None;
        let mut started = None;
        while let Ok(question) = self.questions.try_recv() {
            let now = Instant::now();
            let max_hold = self.max_hold;
            question(&mut Turn {
                progress,
                views: &mut self.views,
                room: &self.room,
                is_stale: self.health.phase == Phase::SourceLost,
                max_hold,
                deadline: now + max_hold,
            });
            let held = started.get_or_insert(now).elapsed();
            self.rest_until = Some(Instant::now() + held);
            if held > SITTING {
                // If no update is waiting, the run comes straight back.
                std::thread::current().unpark();
                break;
            }
        }
    }
}

impl Sink for Service {
    fn row(&mut self, change: Change<'_>) -> io::Result<()> {
        if let Some(view) = self.views.get_mut(change.view) {
            view.feed.push(change);
        }
        Ok(())
    }

    fn wanted_changes(&self, view: usize) -> u64 {
        self.views.get(view).map_or(0, |view| view.feed.wanted_changes())
    }

    fn reached(&mut self, progress: Progress<'_>) -> io::Result<()> {
        if self.health.phase == Phase::Loading {
            let share = self.room.capacity / 2 / progress.database.views().count().max(1);
            let space = Space { room: self.room.clone(), backlog: share.min(BACKLOG_BYTES) };
            self.views =
                progress.database.views().map(|view| Served::new(view, space.clone())).collect();
            _ = self.desk.thread.set(std::thread::current());
        }
        for view in &mut self.views {
            view.feed.end_step();
        }
        self.watch_source(progress);
        self.answer(progress);
        Ok(())
    }

    fn notice(&mut self, notice: Notice) {
        let Notice::ChangesLeftOut { view, failure, .. } = notice else { return };
        let Some(Served { feed, .. }) = self.views.get_mut(view) else { return };
        match failure {
            Some(failure) => feed.end(&failure.to_string()),
            None => feed.overflow(),
        }
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").field("address", &self.address).finish_non_exhaustive()
    }
}
