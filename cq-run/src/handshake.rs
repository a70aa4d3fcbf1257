//! The messages between two processes before timely takes over, and their proof that they share a secret.
//!
//! Each side sends a random challenge, and then a MAC of both challenges and of who it says it is. So the secret is never
//! sent, and no proof is good for another connection, or for the other side of this one.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use hmac::{Hmac, KeyInit, Mac};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

/// Starts every message, so that a stranger on the port is told from a process of ours.
const MAGIC: &[u8; 8] = b"cq run2\n";
const MAX_MESSAGE: u32 = 1 << 20;

type Challenge = [u8; 32];

/// Who a process says that it is.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) index: usize,
    /// The number of processes in its run.
    pub(crate) count: usize,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) enum Side {
    Calling,
    Called,
}

#[derive(Serialize, Deserialize)]
struct Proof {
    identity: Identity,
    mac: Vec<u8>,
}

pub(crate) fn send(socket: &mut TcpStream, message: &impl Serialize) -> io::Result<()> {
    let body = serde_json::to_vec(message)?;
    socket.write_all(&[&MAGIC[..], &(body.len() as u32).to_le_bytes(), &body].concat())
}

pub(crate) fn receive<T: DeserializeOwned>(socket: &mut TcpStream) -> io::Result<T> {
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

/// Who is at the other end. `None` if it has another secret.
pub(crate) fn meet(
    socket: &mut TcpStream,
    secret: &str,
    identity: Identity,
    side: Side,
) -> io::Result<Option<Identity>> {
    let mut ours = Challenge::default();
    getrandom::fill(&mut ours).map_err(|error| io::Error::other(error.to_string()))?;
    send(socket, &ours)?;
    let theirs: Challenge = receive(socket)?;
    let mac_of = |side: Side, identity: Identity, challenges: [Challenge; 2]| {
        let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).map_err(io::Error::other)?;
        io::Result::Ok(mac.chain_update(serde_json::to_vec(&(side, identity, challenges))?))
    };
    let proof = Proof {
        identity,
        mac: mac_of(side, identity, [ours, theirs])?.finalize().into_bytes().to_vec(),
    };
    let check = |side: Side, proof: Option<Proof>| {
        let Some(Proof { identity, mac }) = proof else { return Ok(None) };
        io::Result::Ok(
            mac_of(side, identity, [theirs, ours])?.verify_slice(&mac).ok().map(|()| identity),
        )
    };
    match side {
        Side::Calling => {
            send(socket, &proof)?;
            check(Side::Called, receive(socket)?)
        }
        // A caller without the secret gets no proof, against which it could try guesses.
        Side::Called => {
            let caller = check(Side::Calling, receive(socket)?)?;
            send(socket, &caller.map(|_| proof))?;
            Ok(caller)
        }
    }
}
