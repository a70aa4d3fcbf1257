//! Who may read.

use std::net::IpAddr;

use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;

use crate::reply::{Refusal, Result};

pub(crate) enum Access {
    /// Whoever can reach the socket, which is on loopback.
    Local,
    /// Whoever has this token, by any host name.
    Token(String),
}

impl Access {
    /// A foreign page can have its own name resolve to loopback. The browser then still sends that name.
    pub(crate) fn check_host(&self, headers: &HeaderMap) -> Result<()> {
        let mut hosts = headers.get_all(header::HOST).iter();
        let is_local = match (hosts.next(), hosts.next()) {
            (Some(host), None) => {
                Authority::try_from(host.as_bytes()).is_ok_and(|host| is_loopback(&host))
            }
            _ => false,
        };
        if is_local || matches!(self, Self::Token(_)) {
            return Ok(());
        }
        Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "the Host header must be localhost or a loopback address; any other name needs a token, in CQ_TOKEN",
        ))
    }

    pub(crate) fn check_token(&self, headers: &HeaderMap) -> Result<()> {
        let Self::Token(token) = self else { return Ok(()) };
        let given = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        match given {
            Some((scheme, given))
                if scheme.eq_ignore_ascii_case("bearer")
                    && given.trim().as_bytes().ct_eq(token.as_bytes()).into() =>
            {
                Ok(())
            }
            _ => Err(Refusal::new(
                StatusCode::UNAUTHORIZED,
                "send the server's token, as Authorization: Bearer TOKEN",
            )),
        }
    }
}

fn is_loopback(authority: &Authority) -> bool {
    let host = authority.host();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    !authority.as_str().contains('@')
        && (host.eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.is_loopback()))
}
