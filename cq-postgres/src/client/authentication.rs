//! Proves who we are, by no method that the user has ruled out.

use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{
    ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256,
};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;

use super::conninfo::{Conninfo, wrong};
use super::keys;
use crate::error::{Error, Result};

/// As `require_auth` names them.
const METHODS: [&str; 7] = ["none", "password", "md5", "scram-sha-256", "gss", "sspi", "oauth"];

/// What the user asks of a login.
pub(super) struct Demands {
    methods: Vec<&'static str>,
    binding: Binding,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Binding {
    Disable,
    Prefer,
    Require,
}

impl Demands {
    pub(super) fn take(info: &mut Conninfo) -> Result<Self> {
        let bindings = [
            ("disable", Binding::Disable),
            ("prefer", Binding::Prefer),
            ("require", Binding::Require),
        ];
        Ok(Self {
            methods: info
                .take("require_auth")
                .map_or(Ok(METHODS.into()), |list| allowed_methods(&list))?,
            binding: info.take_choice("channel_binding", &bindings)?.unwrap_or(Binding::Prefer),
        })
    }
}

/// The list has the methods to allow, or else those to rule out, each after a `!`.
fn allowed_methods(list: &str) -> Result<Vec<&'static str>> {
    let rules_out = list.starts_with('!');
    let mut named = Vec::new();
    for item in list.split(',') {
        let name = if rules_out { item.strip_prefix('!') } else { Some(item) };
        named.push(name.filter(|name| METHODS.contains(name)).ok_or_else(|| {
            let key = keys::named("require_auth");
            wrong(format!(
                "its {key} must list some of {}, with a ! before all or none",
                METHODS.join(", ")
            ))
        })?);
    }
    Ok(METHODS.into_iter().filter(|method| named.contains(method) != rules_out).collect())
}

/// Our side of one login.
pub(super) struct Authentication<'a> {
    demands: &'a Demands,
    user: &'a str,
    password: Option<&'a str>,
    /// What ties a login to this connection, if it has TLS.
    channel: Option<Vec<u8>>,
    state: State,
}

enum State {
    Unasked,
    Scram(Box<ScramSha256>),
    /// The password is sent, or the server has proved that it knows it too.
    Answered,
    Accepted,
}

impl<'a> Authentication<'a> {
    pub(super) fn new(
        demands: &'a Demands,
        user: &'a str,
        password: Option<&'a str>,
        channel: Option<Vec<u8>>,
    ) -> Self {
        Self { demands, user, password, channel, state: State::Unasked }
    }

    pub(super) fn is_accepted(&self) -> bool {
        matches!(self.state, State::Accepted)
    }

    /// Writes the answer to one of the server's messages, if it takes one.
    pub(super) fn answer(&mut self, message: Message, out: &mut bytes::BytesMut) -> Result<()> {
        let failed =
            |error| Error::refused(format!("the server has failed SCRAM authentication: {error}"));
        self.state = match (std::mem::replace(&mut self.state, State::Unasked), message) {
            (State::Unasked, Message::AuthenticationOk) => {
                self.check_unbound("none")?;
                State::Accepted
            }
            (State::Unasked, Message::AuthenticationCleartextPassword) => {
                self.check_unbound("password")?;
                frontend::password_message(self.password()?, out)?;
                State::Answered
            }
            (State::Unasked, Message::AuthenticationMd5Password(body)) => {
                self.check_unbound("md5")?;
                let hash = md5_hash(self.user.as_bytes(), self.password()?, body.salt());
                frontend::password_message(hash.as_bytes(), out)?;
                State::Answered
            }
            (State::Unasked, Message::AuthenticationSasl(body)) => State::Scram(Box::new(
                self.start_scram(&body.mechanisms().collect::<Vec<_>>()?, out)?,
            )),
            (State::Scram(mut scram), Message::AuthenticationSaslContinue(body)) => {
                scram.update(body.data()).map_err(failed)?;
                frontend::sasl_response(scram.message(), out)?;
                State::Scram(scram)
            }
            (State::Scram(mut scram), Message::AuthenticationSaslFinal(body)) => {
                scram.finish(body.data()).map_err(failed)?;
                State::Answered
            }
            (State::Answered, Message::AuthenticationOk) => State::Accepted,
            (State::Unasked, Message::AuthenticationGss | Message::AuthenticationSspi) => {
                return Err(unsupported("Kerberos (gss or sspi)"));
            }
            // Such as an early end of SCRAM, by a server that cannot prove itself.
            _ => {
                return Err(Error::refused(
                    "the server has not followed the steps of its authentication",
                ));
            }
        };
        Ok(())
    }

    fn start_scram(&self, mechanisms: &[&str], out: &mut bytes::BytesMut) -> Result<ScramSha256> {
        let channel = self.channel.clone().filter(|_| self.demands.binding != Binding::Disable);
        let (mechanism, binding) = match channel {
            Some(channel) if mechanisms.contains(&SCRAM_SHA_256_PLUS) => {
                (SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(channel))
            }
            _ if !mechanisms.contains(&SCRAM_SHA_256) => {
                return Err(unsupported(&mechanisms.join(" or ")));
            }
            // To say that we could have bound lets the server notice an offer that was struck out on the way.
            Some(_) => (SCRAM_SHA_256, ChannelBinding::unrequested()),
            None => (SCRAM_SHA_256, ChannelBinding::unsupported()),
        };
        if mechanism == SCRAM_SHA_256_PLUS {
            self.check_allowed("scram-sha-256")?;
        } else {
            self.check_unbound("scram-sha-256")?;
        }
        let scram = ScramSha256::new(self.password()?, binding);
        frontend::sasl_initial_response(mechanism, scram.message(), out)?;
        Ok(scram)
    }

    fn check_allowed(&self, method: &str) -> Result<()> {
        if self.demands.methods.contains(&method) {
            Ok(())
        } else {
            Err(ruled_out(method, "require_auth"))
        }
    }

    /// Refuses a login by this method, which is not tied to the connection, if the user has ruled that out.
    fn check_unbound(&self, method: &str) -> Result<()> {
        if self.demands.binding == Binding::Require {
            return Err(ruled_out(&format!("{method} without channel binding"), "channel_binding"));
        }
        self.check_allowed(method)
    }

    fn password(&self) -> Result<&'a [u8]> {
        let missing =
            "the server wants a password; give it in PGPASSWORD, in ~/.pgpass or in the URL";
        self.password.map(str::as_bytes).ok_or_else(|| Error::refused(missing))
    }
}

fn ruled_out(method: &str, key: &str) -> Error {
    Error::refused(format!(
        "the server's authentication is {method}, which {} rules out",
        keys::named(key)
    ))
}

fn unsupported(method: &str) -> Error {
    Error::refused(format!(
        "the server's authentication is {method}, which is not supported; use a password or a certificate"
    ))
}
