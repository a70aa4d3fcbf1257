//! The socket to one address of a server, with or without TLS.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use rustls::{ClientConnection, StreamOwned};
use socket2::{SockAddr, Socket, Type};

use super::certificate::end_point;
use super::server::TICK;
use super::settings::{Host, Settings};

/// No read or write waits for longer than a [tick](TICK).
pub(super) enum Transport {
    Plain(Socket),
    Tls(Box<StreamOwned<ClientConnection, Socket>>),
}

/// All addresses of a host. It may wait for a name server.
pub(super) fn resolve(host: &Host) -> io::Result<Vec<SockAddr>> {
    if host.is_socket() {
        // An @ stands for the NUL with which an abstract socket's name starts.
        let folder =
            host.name.strip_prefix('@').map_or(host.name.clone(), |name| format!("\0{name}"));
        return Ok(vec![SockAddr::unix(format!("{folder}/.s.PGSQL.{}", host.port))?]);
    }
    Ok(match host.address {
        Some(address) => vec![SocketAddr::new(address, host.port).into()],
        None => (host.name.as_str(), host.port).to_socket_addrs()?.map(SockAddr::from).collect(),
    })
}

impl Transport {
    /// It waits for as long as the system does.
    pub(super) fn dial(address: &SockAddr, settings: &Settings) -> io::Result<Self> {
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        if !address.is_unix() {
            socket.set_tcp_nodelay(true)?;
            if let Some(keepalive) = &settings.keepalive {
                socket.set_tcp_keepalive(keepalive)?;
            }
            set_user_timeout(&socket, settings.tcp_user_timeout)?;
        }
        socket.connect(address)?;
        socket.set_read_timeout(Some(TICK))?;
        socket.set_write_timeout(Some(TICK))?;
        Ok(Self::Plain(socket))
    }

    /// The handshake is made with the first write.
    pub(super) fn encrypted(self, session: ClientConnection) -> Self {
        match self {
            Self::Plain(socket) => Self::Tls(Box::new(StreamOwned::new(session, socket))),
            Self::Tls(_) => self,
        }
    }

    /// What ties a login to this connection, once the handshake is made.
    pub(super) fn channel_binding(&self) -> Option<Vec<u8>> {
        let Self::Tls(stream) = self else { return None };
        end_point(stream.conn.peer_certificates()?.first()?)
    }
}

#[cfg(target_os = "linux")]
fn set_user_timeout(socket: &Socket, timeout: Option<Duration>) -> io::Result<()> {
    socket.set_tcp_user_timeout(timeout)
}

/// As in libpq, it has no effect where the system lacks it.
#[cfg(not(target_os = "linux"))]
fn set_user_timeout(_: &Socket, _: Option<Duration>) -> io::Result<()> {
    Ok(())
}

impl Read for Transport {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
        }
    }
}

impl Write for Transport {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.write(bytes),
            Self::Tls(stream) => stream.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.flush(),
            Self::Tls(stream) => stream.flush(),
        }
    }
}
