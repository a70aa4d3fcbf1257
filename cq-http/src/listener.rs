//! Accepts connections, and holds each to its limits.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use http_body_util::BodyExt;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio_io_timeout::TimeoutStream;

use crate::caller::Caller;
use crate::limits::{CONNECTIONS, HEAD_BYTES, PATIENCE, STALL};
use crate::reply::{Refusal, Response};
use crate::room::Room;
use crate::routes::Routes;

/// Connections beyond the limit that are kept just long enough to be told so.
const TURNED_AWAY: usize = 64;
/// How long the last answers and events may take to go out.
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) async fn listen(
    listener: TcpListener,
    routes: Routes,
    room: Arc<Room>,
    stop: oneshot::Receiver<()>,
) {
    let routes = Arc::new(routes);
    tokio::spawn(room.clone().make_room());
    let graceful = GracefulShutdown::new();
    let mut stop = pin!(stop);
    let places = Arc::new(Semaphore::new(CONNECTIONS + TURNED_AWAY));
    let mut http = http1::Builder::new();
    // The timeout also closes a connection that is idle between two requests.
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_header_size(HEAD_BYTES);
    // Otherwise each connection might copy what it sends, unknown to the room.
    http.writev(true);
    while let Either::Left((accepted, _)) = select(pin!(listener.accept()), &mut stop).await {
        let Ok((socket, theirs)) = accepted else {
            // The process may be out of files for now.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let Ok(ours) = socket.local_addr() else { continue };
        let caller = Arc::new(Caller::new(theirs, ours));
        let close = Arc::new(Notify::new());
        let has_place = places.available_permits() >= TURNED_AWAY;
        let shared = (routes.clone(), room.clone(), caller, close.clone());
        let service = service_fn(move |request| {
            let (routes, room, caller, close) = shared.clone();
            async move {
                let response =
                    if has_place { routes.respond(request, &caller).await } else { turn_away() };
                let lend = move |bytes| room.lend(bytes, &close);
                Ok::<_, Infallible>(
                    response.map(|body| body.map_frame(move |frame| frame.map_data(&lend))),
                )
            }
        });
        _ = socket.set_nodelay(true);
        let mut socket = TimeoutStream::new(socket);
        socket.set_write_timeout(Some(STALL));
        let connection =
            graceful.watch(http.serve_connection(TokioIo::new(Box::pin(socket)), service));
        tokio::spawn(async move {
            // What goes wrong on one connection concerns only its client.
            select(pin!(connection), pin!(close.notified())).await;
            drop(place);
        });
    }
    drop(listener);
    _ = tokio::time::timeout(FAREWELL, graceful.shutdown()).await;
}

fn turn_away() -> Response {
    let mut response =
        Refusal::busy(format!("there are {CONNECTIONS} connections already")).response();
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}
