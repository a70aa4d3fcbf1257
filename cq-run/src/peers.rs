//! Connects the processes of a run, and has them agree on their job before timely takes over.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use crate::error::Error;

/// Starts every message, so that a stranger on the port is told from a process of ours.
const MAGIC: &[u8; 8] = b"cq peer\n";
const MAX_MESSAGE: u32 = 1 << 20;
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

fn send(socket: &mut TcpStream, message: &serde_json::Value) -> io::Result<()> {
    let body = message.to_string();
    socket.write_all(&[&MAGIC[..], &(body.len() as u32).to_le_bytes(), body.as_bytes()].concat())
}

fn receive(socket: &mut TcpStream) -> io::Result<serde_json::Value> {
    let mut magic = [0; MAGIC.len()];
    let mut length = [0; 4];
    socket.read_exact(&mut magic)?;
    socket.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    if magic != *MAGIC || length > MAX_MESSAGE {
        return Err(io::Error::other("this is not a process of this version of cq"));
    }
    Ok(serde_json::from_reader(socket.take(length.into()))?)
}

fn differ(process: usize, what: &str) -> Error {
    Error::worker(format!(
        "the processes were not given the same query, tables and options, so none of them starts; \
         process {process} differs in {what}"
    ))
}

impl Peers {
    pub(crate) fn alone() -> Self {
        Self { index: 0, sockets: vec![None] }
    }

    /// Calls each earlier process, and waits for each later one to call.
    pub fn connect(
        index: usize,
        addresses: &[Vec<SocketAddr>],
        note: &dyn Fn(String),
    ) -> Result<Self, Error> {
        let count = addresses.len();
        let at = |process: usize, error: io::Error| {
            Error::worker(format!("process {process} at {}: {error}", addresses[process][0]))
        };
        let listener = (index + 1 < count).then(|| TcpListener::bind(&addresses[index][..]));
        let listener = listener.transpose().map_err(|error| at(index, error))?;
        let greeting = serde_json::json!([index, count]);
        let mut sockets: Vec<Option<TcpStream>> = (0..count).map(|_| None).collect();
        for earlier in 0..index {
            let mut socket = call(earlier, &addresses[earlier], note);
            let answer = send(&mut socket, &greeting).and_then(|()| receive(&mut socket));
            if answer.map_err(|error| at(earlier, error))? != serde_json::json!([earlier, count]) {
                return Err(differ(earlier, "its list of processes"));
            }
            sockets[earlier] = Some(socket);
        }
        while let Some(listener) = &listener
            && sockets[index + 1..].iter().any(Option::is_none)
        {
            let (mut socket, _) = listener.accept().map_err(|error| at(index, error))?;
            let heard = socket.set_read_timeout(Some(PATIENCE)).and_then(|()| receive(&mut socket));
            let Some((later, theirs)) =
                heard.ok().and_then(|heard| serde_json::from_value::<(usize, usize)>(heard).ok())
            else {
                continue; // A stranger.
            };
            send(&mut socket, &greeting).map_err(|error| at(index, error))?;
            if count != theirs || !(index + 1..count).contains(&later) || sockets[later].is_some() {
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
        let message = serde_json::json!(own);
        for (process, socket) in self.sockets.iter_mut().enumerate() {
            if let Some(socket) = socket {
                send(socket, &message).map_err(|_| lost(process))?;
            }
        }
        let heard = self.sockets.iter_mut().enumerate().map(|(process, socket)| match socket {
            None => Ok(own.clone()),
            Some(socket) => receive(socket)
                .ok()
                .and_then(|terms| serde_json::from_value(terms).ok())
                .ok_or_else(|| lost(process)),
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
