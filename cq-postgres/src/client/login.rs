//! From one address to a session that is ready for queries.

use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;
use socket2::SockAddr;

use super::authentication::Authentication;
use super::server::{Deadline, Server};
use super::settings::Host;
use super::tls;
use super::tls_settings::SslMode;
use super::transport::Transport;
use super::wire::{Wire, refusal};
use crate::error::{Error, ErrorKind, Result};

/// The SQLSTATE with which `pg_hba.conf` turns a client away.
const NOT_AUTHORISED: &str = "28000";

/// One address of one of the hosts.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) host: Host,
    pub(super) address: SockAddr,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Queries,
    Replication,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    Off,
    IfOffered,
    On,
}

struct Login<'a> {
    server: &'a Server,
    endpoint: &'a Endpoint,
    purpose: Purpose,
    deadline: Deadline,
}

/// Tries with and without TLS, in the order that `sslmode` gives.
pub(super) fn log_in(server: &Server, endpoint: &Endpoint, purpose: Purpose) -> Result<Wire> {
    let login =
        Login { server, endpoint, purpose, deadline: Deadline::after(server.settings.timeout) };
    let mode = if endpoint.host.is_socket() { SslMode::Disable } else { server.settings.tls.mode };
    let wire = login.open(match mode {
        SslMode::Disable | SslMode::Allow => Encryption::Off,
        SslMode::Prefer => Encryption::IfOffered,
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => Encryption::On,
    })?;
    let second_try = match mode {
        SslMode::Allow => Some(Encryption::On),
        SslMode::Prefer if wire.is_encrypted() => Some(Encryption::Off),
        _ => None,
    };
    // Only a failure before the password goes out earns a second try. A wrong one is not sent again in the clear.
    match (login.greet(wire), second_try) {
        (Ok(greeted), _) => login.authenticate(greeted),
        (Err(first), Some(encryption)) if may_be_the_encryption(&first) => {
            let greeted = login.open(encryption).and_then(|wire| login.greet(wire));
            let way = if encryption == Encryption::On { "with" } else { "without" };
            greeted.and_then(|greeted| login.authenticate(greeted)).map_err(|second| {
                if second.to_string() == first.to_string() {
                    second
                } else {
                    second.during(format!("{first}; and {way} TLS"))
                }
            })
        }
        (Err(error), _) => Err(error),
    }
}

/// A failed handshake is no error of the server's, and has no SQLSTATE.
fn may_be_the_encryption(error: &Error) -> bool {
    error.kind() != ErrorKind::Stopped && (!error.is_servers() || error.has_state(NOT_AUTHORISED))
}

/// A connection on which the server has answered the startup message.
struct Greeted {
    wire: Wire,
    request: Message,
}

impl Login<'_> {
    fn open(&self, encryption: Encryption) -> Result<Wire> {
        let settings = self.server.settings.clone();
        let address = self.endpoint.address.clone();
        let transport =
            self.server.wait_for(self.deadline, move || Transport::dial(&address, &settings))?;
        let mut wire = Wire::new(transport, self.server, self.deadline);
        let tls = &self.server.settings.tls;
        if encryption != Encryption::Off && (tls.is_direct || wire.ask_for_tls()?) {
            return Ok(wire.encrypted(tls::session(tls, &self.endpoint.host.name)?));
        }
        if encryption == Encryption::On {
            return Err(Error::unavailable("the server has no TLS, which sslmode asks for"));
        }
        Ok(wire)
    }

    fn greet(&self, mut wire: Wire) -> Result<Greeted> {
        let settings = &self.server.settings;
        let mut parameters =
            vec![("user", settings.user.as_str()), ("database", &settings.database)];
        parameters.extend(settings.parameters.iter().map(|(name, value)| (*name, value.as_str())));
        if self.purpose == Purpose::Replication {
            parameters.push(("replication", "database"));
        }
        frontend::startup_message(parameters, &mut wire.outgoing)?;
        wire.send()?;
        Ok(Greeted { request: next(&mut wire)?, wire })
    }

    fn authenticate(&self, Greeted { mut wire, request }: Greeted) -> Result<Wire> {
        let settings = &self.server.settings;
        let password = self.endpoint.host.password.as_deref();
        let mut authentication = Authentication::new(
            &settings.demands,
            &settings.user,
            password,
            wire.channel_binding(),
        );
        authentication.answer(request, &mut wire.outgoing)?;
        while !authentication.is_accepted() {
            wire.send()?;
            authentication.answer(next(&mut wire)?, &mut wire.outgoing)?;
        }
        while !matches!(next(&mut wire)?, Message::ReadyForQuery(_)) {}
        Ok(wire)
    }
}

/// During a login, every error ends the connection.
fn next(wire: &mut Wire) -> Result<Message> {
    match wire.receive()? {
        Message::ErrorResponse(body) => Err(refusal(&body)),
        message => Ok(message),
    }
}
