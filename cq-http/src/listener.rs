//! Accepts connections, and holds each to its limits.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};
use tokio_io_timeout::TimeoutStream;

use crate::limits::{CONNECTIONS, HEAD_BYTES, PATIENCE, STALL};
use crate::reply::Refusal;
use crate::routes::Routes;

/// Connections beyond the limit that are kept just long enough to be told so.
const TURNED_AWAY: usize = 64;
/// How long the last answers and events may take to go out.
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) async fn listen(listener: TcpListener, routes: Routes, stop: oneshot::Receiver<()>) {
    let routes = Arc::new(routes);
    let graceful = GracefulShutdown::new();
    let mut stop = pin!(stop);
    let places = Arc::new(Semaphore::new(CONNECTIONS + TURNED_AWAY));
    let mut http = http1::Builder::new();
    // The timeout also closes a connection that is idle between two requests.
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_header_size(HEAD_BYTES);
    while let Either::Left((accepted, _)) = select(pin!(listener.accept()), &mut stop).await {
        let Ok((socket, _)) = accepted else {
            // The process may be out of files for now.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let routes = routes.clone();
        let is_admitted = places.available_permits() >= TURNED_AWAY;
        let service = service_fn(move |request| {
            let routes = routes.clone();
            async move {
                if is_admitted {
                    return Ok::<_, Infallible>(routes.respond(request).await);
                }
                let mut response =
                    Refusal::busy(format!("there are {CONNECTIONS} connections already"))
                        .response();
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                Ok(response)
            }
        });
        _ = socket.set_nodelay(true);
        let mut socket = TimeoutStream::new(socket);
        socket.set_write_timeout(Some(STALL));
        let connection =
            graceful.watch(http.serve_connection(TokioIo::new(Box::pin(socket)), service));
        tokio::spawn(async move {
            // What goes wrong on one connection concerns only its client.
            _ = connection.await;
            drop(place);
        });
    }
    drop(listener);
    _ = tokio::time::timeout(FAREWELL, graceful.shutdown()).await;
}
