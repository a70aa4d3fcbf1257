//! Connects the processes of a run, and has them agree on their job before timely takes over.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::error::Error;
use crate::handshake::{Identity, Side, meet, receive, send};

const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_millis(50);

/// Something that must be the same in all processes, with the words for it in a message.
pub type Term = (String, String);

/// A connection to each other process.
#[derive(Debug)]
pub struct Peers {
    pub(crate) index: usize,
    pub(crate) sockets: Vec<Option<TcpStream>>,
}

fn differ(process: usize, what: &str) -> Error {
    Error::worker(format!(
        "the processes were not given the same query, tables and options, so none of them starts; \
         process {process} differs in {what}"
    ))
}

fn other_secret(who: &str) -> Error {
    Error::worker(format!(
        "{who} has another token; one user's processes on one machine share theirs, and all others need the same CQ_TOKEN"
    ))
}

impl Peers {
    pub(crate) fn alone() -> Self {
        Self { index: 0, sockets: vec![None] }
    }

    /// Calls each earlier process, and waits for each later one to call. All must have the same secret.
    pub fn connect(
        index: usize,
        addresses: &[Vec<SocketAddr>],
        secret: &str,
        note: &dyn Fn(String),
    ) -> Result<Self, Error> {
        let count = addresses.len();
        let at = |process: usize, error: io::Error| {
            Error::worker(format!("process {process} at {}: {error}", addresses[process][0]))
        };
        let listener = (index + 1 < count).then(|| TcpListener::bind(&addresses[index][..]));
        let listener = listener.transpose().map_err(|error| at(index, error))?;
        let identity = Identity { index, count };
        let mut sockets: Vec<Option<TcpStream>> = (0..count).map(|_| None).collect();
        for earlier in 0..index {
            let mut socket = call(earlier, &addresses[earlier], note);
            let called = meet(&mut socket, secret, identity, Side::Calling)
                .map_err(|error| at(earlier, error))?;
            if called.ok_or_else(|| other_secret(&format!("process {earlier}")))?
                != (Identity { index: earlier, count })
            {
                return Err(differ(earlier, "its list of processes"));
            }
            sockets[earlier] = Some(socket);
        }
        while let Some(listener) = &listener
            && sockets[index + 1..].iter().any(Option::is_none)
        {
            let (socket, caller) =
                answer(listener, secret, identity, note).map_err(|error| match error.kind() {
                    io::ErrorKind::PermissionDenied => other_secret(&error.to_string()),
                    _ => at(index, error),
                })?;
            let later = caller.index;
            if count != caller.count
                || !(index + 1..count).contains(&later)
                || sockets[later].is_some()
            {
                return Err(differ(
                    later,
                    "its list of processes, or shares its index with another",
                ));
            }
            sockets[later] = Some(socket);
        }
        for socket in sockets.iter().flatten() {
            socket
                .set_read_timeout(None)
                .and_then(|()| socket.set_nodelay(true))
                .map_err(|error| at(index, error))?;
        }
        Ok(Self { index, sockets })
    }

    /// Tells all the others these terms, and returns those of every process.
    pub fn exchange(&mut self, own: Vec<Term>) -> Result<Vec<Vec<Term>>, Error> {
        let lost = |process: usize| {
            Error::worker(format!("process {process} has ended before the start; see its message"))
        };
        for (process, socket) in self.sockets.iter_mut().enumerate() {
            if let Some(socket) = socket {
                send(socket, &own).map_err(|_| lost(process))?;
            }
        }
        let heard = self.sockets.iter_mut().enumerate().map(|(process, socket)| match socket {
            None => Ok(own.clone()),
            Some(socket) => receive(socket).map_err(|_| lost(process)),
        });
        heard.collect()
    }

    /// Fails, in every process, unless all have these terms.
    pub fn agree(&mut self, own: Vec<Term>) -> Result<(), Error> {
        let all = self.exchange(own)?;
        for (process, theirs) in all.iter().enumerate() {
            if let Some((what, _)) = all[self.index].iter().find(|term| !theirs.contains(term)) {
                return Err(differ(process, what));
            }
        }
        Ok(())
    }
}

/// Waits for a caller that has the secret.
///
/// One that has another may be a stranger, or the very process that is awaited, which then ends. So after such a call the
/// wait has a limit.
fn answer(
    listener: &TcpListener,
    secret: &str,
    identity: Identity,
    note: &dyn Fn(String),
) -> io::Result<(TcpStream, Identity)> {
    listener.set_nonblocking(true)?;
    let mut refusal: Option<(SocketAddr, Instant)> = None;
    loop {
        if let Some((address, time)) = refusal
            && time.elapsed() > PATIENCE
        {
            return Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                format!("the process at {}", address.ip()),
            ));
        }
        let (mut socket, address) = match listener.accept() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                std::thread::sleep(RETRY / 10);
                continue;
            }
            accepted => accepted?,
        };
        socket.set_nonblocking(false)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        match meet(&mut socket, secret, identity, Side::Called) {
            Ok(Some(caller)) => return Ok((socket, caller)),
            Ok(None) => {
                note(format!(
                    "a process at {} has another token, and is turned away",
                    address.ip()
                ));
                refusal = Some((address, Instant::now()));
            }
            // It is no process of cq.
            Err(_) => {}
        }
    }
}

/// Waits for a process to start, and says so once.
fn call(process: usize, address: &[SocketAddr], note: &dyn Fn(String)) -> TcpStream {
    let mut waited = Duration::ZERO;
    loop {
        match TcpStream::connect(address) {
            Ok(socket) => return socket,
            Err(error) if waited == PATIENCE => {
                note(format!("still waiting for process {process} at {}: {error}", address[0]));
            }
            Err(_) => {}
        }
        std::thread::sleep(RETRY);
        waited += RETRY;
    }
}
