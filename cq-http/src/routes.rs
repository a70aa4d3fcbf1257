//! From a request to its response.

use std::sync::Arc;

use cq_engine::{Plan, Query, Value};
use hyper::body::{Body as _, Incoming};
use hyper::header::HeaderValue;
use hyper::{HeaderMap, Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use tokio::sync::Semaphore;

use crate::access::Access;
use crate::answers::{Selection, Start};
use crate::caller::Caller;
use crate::desk::Desk;
use crate::event::EventId;
use crate::limits::{DEFAULT_ROWS, MOST_ROWS, SUBSCRIBERS};
use crate::metrics::metrics;
use crate::reply::{JSON, Refusal, Response, Result, streamed, whole, with_status};

/// Draws a plan as SVG, or says why it cannot.
pub type Painter = fn(&Query, &Plan) -> std::result::Result<String, String>;

pub(crate) struct Routes {
    pub(crate) desk: Arc<Desk>,
    pub(crate) access: Access,
    pub(crate) is_on_loopback: bool,
    pub(crate) painter: Painter,
    /// One for each subscriber.
    pub(crate) seats: Arc<Semaphore>,
}

impl Routes {
    pub(crate) async fn respond(&self, request: Request<Incoming>, caller: &Caller) -> Response {
        self.route(request, caller).await.unwrap_or_else(|refusal| refusal.response())
    }

    async fn route(&self, request: Request<Incoming>, caller: &Caller) -> Result<Response> {
        let (head, body) = request.into_parts();
        if self.is_on_loopback {
            self.access.check_host(&head.headers)?;
        }
        if ![Method::GET, Method::HEAD].contains(&head.method) {
            return Err(Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "the views can only be read, with GET",
            ));
        }
        if !body.is_end_stream() {
            return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "a request has no body"));
        }
        let path = head.uri.path();
        let query = head.uri.query().unwrap_or_default();
        // These tell nothing of the views. The page must come without the token, to ask for it.
        let admission = self.access.admit(&head.headers, caller);
        match path {
            "/" => {
                let status =
                    admission.await.map_or_else(|refusal| refusal.status, |()| StatusCode::OK);
                return Ok(with_status(
                    status,
                    whole("text/html; charset=utf-8", include_str!("page/index.html")),
                ));
            }
            "/page.js" => {
                return Ok(whole("text/javascript; charset=utf-8", include_str!("page/page.js")));
            }
            "/page.css" => {
                return Ok(whole("text/css; charset=utf-8", include_str!("page/page.css")));
            }
            "/healthz" => {
                self.desk.check_all()?;
                return Ok(whole("text/plain", "ok\n"));
            }
            _ => admission.await?,
        }
        match Vec::from_iter(path.split('/').skip(1))[..] {
            ["metrics"] => {
                let desk = self.desk.clone();
                let text = self.desk.ask(move |turn| Ok(metrics(turn, &desk))).await?;
                Ok(whole("text/plain; version=0.0.4; charset=utf-8", text))
            }
            ["views"] => Ok(whole(JSON, self.desk.ask(|turn| Ok(turn.list_views())).await?)),
            ["views", name] => {
                let name = decoded(name)?;
                let selection = selection(query)?;
                Ok(whole(JSON, self.desk.ask(move |turn| turn.rows(&name, selection)).await?))
            }
            ["views", name, "changes"] => {
                self.subscribe(decoded(name)?, start(query, &head.headers)?).await
            }
            ["views", name, "plan"] => {
                let name = decoded(name)?;
                Ok(whole(JSON, self.desk.ask(move |turn| turn.plan(&name)).await?))
            }
            ["views", name, "plan.svg"] => self.paint(decoded(name)?).await,
            _ => Err(Refusal::new(
                StatusCode::NOT_FOUND,
                "there are /, /views, /views/NAME, /views/NAME/changes, /healthz and /metrics",
            )),
        }
    }

    async fn subscribe(&self, name: String, start: Start) -> Result<Response> {
        let seat = self.seats.clone().try_acquire_owned();
        let seat = seat
            .map_err(|_| Refusal::busy(format!("there are {SUBSCRIBERS} subscribers already")))?;
        let own = self.desk.ask(move |turn| turn.subscribe(&name, start)).await?;
        let mut response =
            streamed("text/event-stream", own.subscriber.into_body(own.first_event, seat));
        // Otherwise nginx holds events back.
        response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
        Ok(response)
    }

    async fn paint(&self, name: String) -> Result<Response> {
        let copy = self.desk.ask(move |turn| {
            turn.view(&name).map(|view| (view.query().clone(), view.plan().clone()))
        });
        let (query, plan) = copy.await?;
        let painter = self.painter;
        // A layout can take long, and holds up neither the updates nor the feeds.
        let picture = tokio::task::spawn_blocking(move || painter(&query, &plan))
            .await
            .map_err(Refusal::busy)?;
        Ok(whole("image/svg+xml", picture.map_err(Refusal::too_much)?))
    }
}

fn decoded(text: &str) -> Result<String> {
    let text = percent_decode_str(text).decode_utf8();
    Ok(text.map_err(|_| Refusal::bad("the % codes of the address are not UTF-8"))?.into_owned())
}

/// A parameter that is not understood is refused, since to ignore a condition would be to answer wrongly.
fn selection(query: &str) -> Result<Selection> {
    decoded(query)?;
    let mut selection = Selection { given: Vec::new(), limit: DEFAULT_ROWS };
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        if let Some(column) = key.strip_prefix("where.") {
            selection.given.push((column.to_owned(), Value::from(&*value)));
        } else if key == "null" {
            selection.given.push((value.into_owned(), Value::Null));
        } else if key == "limit" {
            let limit = value.parse().ok().filter(|&limit| limit <= MOST_ROWS);
            selection.limit = limit.ok_or_else(|| {
                Refusal::bad(format!("limit is a whole number from 0 to {MOST_ROWS}"))
            })?;
        } else {
            return Err(Refusal::bad(format!(
                "there is no parameter {key}; there are where.COLUMN, null and limit"
            )));
        }
    }
    Ok(selection)
}

/// A browser that reconnects repeats its address, and adds the id of the last event that it has had.
fn start(query: &str, headers: &HeaderMap) -> Result<Start> {
    let first_time = match query {
        "" => Start::WholeResult,
        "from=now" => Start::Now,
        _ => return Err(Refusal::bad("the only parameter of a change feed is from=now")),
    };
    Ok(match headers.get("last-event-id") {
        Some(id) => EventId::parse(id.as_bytes()).map_or(Start::WholeResult, Start::After),
        None => first_time,
    })
}
