//! An HTTP client, on real sockets.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

pub(crate) struct Client {
    /// The host and the port.
    pub(crate) address: String,
    pub(crate) agent: ureq::Agent,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) body: String,
}

/// A subscription, which folds the changes that it reads.
pub(crate) struct Feed {
    lines: std::io::Lines<BufReader<ureq::BodyReader<'static>>>,
    /// The copies of each row, by its JSON.
    pub(crate) rows: BTreeMap<String, i64>,
    pub(crate) step: Option<u64>,
    /// That of the last event.
    id: Option<String>,
}

impl Client {
    pub(crate) fn new(address: String) -> Self {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Self {
            address,
            agent: config.timeout_global(Some(Duration::from_secs(120))).build().into(),
        }
    }

    /// Of the server that has written this to its standard error.
    pub(crate) fn announced(log: &str) -> Self {
        let address = log.lines().next().and_then(|line| line.strip_prefix("listening on http://"));
        Self::new(address.unwrap_or_else(|| panic!("{log}")).to_owned())
    }

    pub(crate) fn get(&self, path: &str) -> Answer {
        let response = self.agent.get(format!("http://{}{path}", self.address)).call().unwrap();
        let mut answer = Answer { status: response.status().as_u16(), body: String::new() };
        response.into_body().into_reader().read_to_string(&mut answer.body).unwrap();
        answer
    }

    #[track_caller]
    pub(crate) fn json(&self, path: &str) -> Value {
        let answer = self.get(path);
        assert_eq!(answer.status, 200, "{answer:?}");
        serde_json::from_str(&answer.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn refuses(&self, path: &str, status: u16, words: &str) {
        let answer = self.get(path);
        assert!(answer.status == status && answer.body.contains(words), "{path}: {answer:?}");
    }

    #[track_caller]
    pub(crate) fn metric(&self, name: &str) -> f64 {
        let page = self.get("/metrics").body;
        let value = page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("{page}")).parse().unwrap()
    }

    /// Sends these very bytes, and reads until the server closes the connection.
    pub(crate) fn raw(&self, request: &str) -> String {
        let (mut socket, mut response) =
            (TcpStream::connect(&self.address).unwrap(), String::new());
        _ = socket.write_all(request.as_bytes());
        _ = socket.read_to_string(&mut response);
        response
    }

    #[track_caller]
    pub(crate) fn subscribe(&self, path: &str) -> Feed {
        self.subscribe_after(path, None)
    }

    /// Comes back as a browser does, with the rows and the last id that it had.
    #[track_caller]
    pub(crate) fn reconnect(&self, path: &str, feed: Feed) -> Feed {
        let Feed { lines, rows, step, id } = feed;
        drop(lines);
        Feed { rows, step, ..self.subscribe_after(path, id) }
    }

    #[track_caller]
    fn subscribe_after(&self, path: &str, id: Option<String>) -> Feed {
        let mut request = self.agent.get(format!("http://{}{path}", self.address));
        if let Some(id) = &id {
            request = request.header("Last-Event-ID", id);
        }
        let response = request.call().unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Feed {
            lines: BufReader::new(response.into_body().into_reader()).lines(),
            rows: BTreeMap::new(),
            step: None,
            id,
        }
    }
}

impl Feed {
    /// The value of the next line that has this field.
    fn field(&mut self, name: &str) -> String {
        let value = self.lines.find_map(|line| {
            Some(line.unwrap().strip_prefix(name)?.strip_prefix(": ")?.to_owned())
        });
        value.expect("the feed has ended without a word")
    }

    pub(crate) fn next(&mut self) -> Value {
        let event: Value = serde_json::from_str(&self.field("data")).unwrap();
        let Some(changes) = event["changes"].as_array() else { return event };
        self.id = Some(self.field("id"));
        if event["whole"] == true {
            self.rows.clear();
        } else {
            assert!(event["step"].as_u64() > self.step, "{event} is a repeat");
        }
        self.step = event["step"].as_u64();
        for change in changes {
            *self.rows.entry(change["row"].to_string()).or_default() +=
                if change["op"] == "+" { 1 } else { -1 };
        }
        self.rows.retain(|_, copies| *copies != 0);
        event
    }

    /// Reads to the end, and returns the reason for it.
    pub(crate) fn reason(&mut self) -> String {
        let reason = std::iter::repeat_with(|| self.next())
            .find_map(|event| Some(event["error"].as_str()?.to_owned()));
        assert!(self.lines.all(|line| line.unwrap().is_empty()));
        reason.unwrap()
    }
}
