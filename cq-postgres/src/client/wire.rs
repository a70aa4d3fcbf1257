//! The protocol's messages over a transport. Each wait ends at the user's flag, or at a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{ErrorResponseBody, Header, Message};
use postgres_protocol::message::frontend;
use rustls::ClientConnection;

use super::server::{Deadline, Server};
use super::transport::Transport;
use crate::error::{Error, Result};

const READ_BYTES: usize = 128 << 10;
/// The start of a replication stream, which `postgres-protocol` does not know.
const COPY_BOTH_RESPONSE: u8 = b'W';

pub(crate) struct Wire {
    transport: Transport,
    pub(crate) server: Server,
    deadline: Deadline,
    /// What [`Self::send`] is to send.
    pub(crate) outgoing: BytesMut,
    incoming: BytesMut,
    buffer: Box<[u8]>,
}

pub(crate) fn unexpected() -> Error {
    Error::refused("the server has sent a message that cq does not expect")
}

/// The server's words for what it will not do.
pub(crate) fn refusal(body: &ErrorResponseBody) -> Error {
    let field = |tag: u8| {
        let found = body.fields().find(|field| Ok(field.type_() == tag)).ok()??;
        Some(String::from_utf8_lossy(found.value_bytes()).into_owned())
    };
    let detail = field(b'D').map(|detail| format!(" ({detail})")).unwrap_or_default();
    Error::of_server(&field(b'C').unwrap_or_default(), field(b'M').unwrap_or_default() + &detail)
}

/// `None` if the socket was not ready within its tick.
fn when_ready<T>(outcome: io::Result<T>) -> Result<Option<T>> {
    match outcome {
        Ok(done) => Ok(Some(done)),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        // Windows has this for a tick that has passed. Elsewhere the next call finds the socket dead.
        Err(error) if error.kind() == ErrorKind::TimedOut => Ok(None),
        Err(error) => Err(match error.downcast::<rustls::Error>() {
            Ok(rustls::Error::General(words)) => Error::unavailable(words),
            Ok(other) => Error::unavailable(other),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => closed(),
            Err(error) => error.into(),
        }),
    }
}

fn closed() -> Error {
    Error::unavailable("the server has closed the connection")
}

impl Wire {
    pub(super) fn new(transport: Transport, server: &Server, deadline: Deadline) -> Self {
        Self {
            transport,
            server: server.clone(),
            deadline,
            outgoing: BytesMut::new(),
            incoming: BytesMut::new(),
            buffer: vec![0; READ_BYTES].into(),
        }
    }

    /// Bounds all waits from now on, taken together.
    pub(crate) fn allow(&mut self, patience: Duration) {
        self.deadline = Deadline::after(patience);
    }

    /// Whether the server agrees to TLS.
    pub(super) fn ask_for_tls(&mut self) -> Result<bool> {
        frontend::ssl_request(&mut self.outgoing);
        self.send()?;
        // Only one byte is read, or what a third party sent after it could pass for part of the encrypted talk.
        let mut answer = [0];
        loop {
            match when_ready(self.transport.read(&mut answer))? {
                Some(0) => return Err(closed()),
                Some(_) if answer == *b"S" => return Ok(true),
                Some(_) if answer == *b"N" => return Ok(false),
                Some(_) => return Err(Error::unavailable("it does not answer as PostgreSQL does")),
                None => self.server.check_wait(self.deadline)?,
            }
        }
    }

    pub(super) fn encrypted(self, session: ClientConnection) -> Self {
        Self { transport: self.transport.encrypted(session), ..self }
    }

    pub(super) fn is_encrypted(&self) -> bool {
        matches!(self.transport, Transport::Tls(_))
    }

    pub(super) fn channel_binding(&self) -> Option<Vec<u8>> {
        self.transport.channel_binding()
    }

    pub(crate) fn send(&mut self) -> Result<()> {
        while !self.outgoing.is_empty() {
            match when_ready(self.transport.write(&self.outgoing))? {
                Some(count) => self.outgoing.advance(count),
                None => self.server.check_wait(self.deadline)?,
            }
        }
        while when_ready(self.transport.flush())?.is_none() {
            self.server.check_wait(self.deadline)?;
        }
        Ok(())
    }

    /// The next message that is no mere notice.
    pub(crate) fn receive(&mut self) -> Result<Message> {
        loop {
            if let Some(message) = self.buffered()? {
                return Ok(message);
            }
            if self.read()? == 0 {
                self.server.check_wait(self.deadline)?;
            }
        }
    }

    /// The same, if it has been read already.
    pub(crate) fn buffered(&mut self) -> Result<Option<Message>> {
        while let Some(header) = Header::parse(&self.incoming).map_err(|_| unexpected())? {
            // Its length counts all but the tag.
            let size = header.len() as usize + 1;
            if self.incoming.len() < size {
                break;
            }
            if header.tag() == COPY_BOTH_RESPONSE {
                self.incoming.advance(size);
                continue;
            }
            match Message::parse(&mut self.incoming).map_err(|_| unexpected())? {
                Some(
                    Message::NoticeResponse(_)
                    | Message::ParameterStatus(_)
                    | Message::NotificationResponse(_),
                ) => {}
                message => return Ok(message),
            }
        }
        Ok(None)
    }

    /// Reads what comes within a tick, and returns the number of its bytes.
    pub(crate) fn read(&mut self) -> Result<usize> {
        match when_ready(self.transport.read(&mut self.buffer))? {
            Some(0) => Err(closed()),
            Some(count) => {
                self.incoming.extend_from_slice(&self.buffer[..count]);
                Ok(count)
            }
            None => Ok(0),
        }
    }

    /// The server would log a socket that just closes as a fault.
    pub(crate) fn say_goodbye(&mut self) {
        self.allow(Duration::ZERO);
        frontend::terminate(&mut self.outgoing);
        _ = self.send();
    }
}
