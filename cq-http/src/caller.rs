//! Asks the system whose process is at the other end of a connection.

use std::net::SocketAddr;

use tokio::sync::OnceCell;

/// The client of one connection.
pub(crate) struct Caller {
    /// The addresses of its end, and of ours.
    theirs: SocketAddr,
    ours: SocketAddr,
    is_our_user: OnceCell<bool>,
}

impl Caller {
    pub(crate) fn new(theirs: SocketAddr, ours: SocketAddr) -> Self {
        Self { theirs, ours, is_our_user: OnceCell::new() }
    }

    /// False if the system cannot tell.
    pub(crate) async fn is_our_user(&self) -> bool {
        let Self { theirs, ours, .. } = *self;
        let ask = async || {
            tokio::task::spawn_blocking(move || owns_socket(theirs, ours)).await.unwrap_or(false)
        };
        theirs.ip().to_canonical().is_loopback() && *self.is_our_user.get_or_init(ask).await
    }
}

/// Whether callers can be told apart here.
pub(crate) const CAN_TELL: bool = cfg!(target_os = "linux");

/// Whether our user has made the socket that connects these addresses.
#[cfg(target_os = "linux")]
fn owns_socket(local: SocketAddr, remote: SocketAddr) -> bool {
    /// The list is read in pieces, and can pass over a socket while others come and go.
    const ATTEMPTS: usize = 3;
    // An IPv6 socket can have IPv4 addresses.
    let same = |one: SocketAddr, other: SocketAddr| {
        one.ip().to_canonical() == other.ip().to_canonical() && one.port() == other.port()
    };
    let lists = [procfs::net::tcp, procfs::net::tcp6].into_iter().cycle().take(2 * ATTEMPTS);
    let mut sockets = lists.flat_map(|list| list().unwrap_or_default());
    let socket = sockets
        .find(|socket| same(socket.local_address, local) && same(socket.remote_address, remote));
    // A socket that its process has closed has no inode, and is listed as root's.
    socket.is_some_and(|socket| {
        socket.inode != 0 && socket.uid == rustix::process::geteuid().as_raw()
    })
}

#[cfg(not(target_os = "linux"))]
fn owns_socket(_: SocketAddr, _: SocketAddr) -> bool {
    false
}
