//! The page, in headless Chromium. With `CQ_SCREENSHOTS=FOLDER`, what it shows is saved there.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use super::client::Client;
use super::{SALES, SHOP, Serving};
use crate::eventually;

/// A browser, driven by WebDriver.
struct Browser {
    driver: Child,
    client: Client,
    session: String,
}

impl Browser {
    fn start() -> Option<Self> {
        let driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn();
        let Ok(mut driver) = driver else {
            _ = writeln!(std::io::stderr(), "SKIPPED: this test needs Chromium and chromedriver");
            return None;
        };
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines();
        let port = lines.find_map(|line| {
            Some(line.ok()?.split_once("successfully on port ")?.1.replace('.', ""))
        });
        let mut browser = Self {
            client: Client::new(format!("127.0.0.1:{}", port.unwrap())),
            driver,
            session: "/session".into(),
        };
        // The sandbox does not start for root, as in a container. Only our own page is opened.
        let flags = "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --disable-quic --no-first-run \
                     --disable-background-networking --disable-component-update --disable-sync --no-proxy-server";
        let options =
            json!({"goog:chromeOptions": {"args": Vec::from_iter(flags.split_whitespace())}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": options}}));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        Some(browser)
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let address = format!("http://{}{}{path}", self.client.address, self.session);
        let response = self
            .client
            .agent
            .post(address)
            .content_type("application/json")
            .send(body.to_string())
            .unwrap();
        let is_ok = response.status().is_success();
        let mut answer: Value =
            serde_json::from_reader(response.into_body().into_reader()).unwrap();
        assert!(is_ok, "{answer}");
        answer["value"].take()
    }

    fn open(&self, serving: &Serving) {
        self.post("/url", json!({"url": format!("http://{}/", serving.client.address)}));
    }

    /// `all(selector)` gives the text of the visible elements that match.
    fn evaluate(&self, expression: &str) -> Value {
        let all = "(selector) => [...document.querySelectorAll(selector)].filter((own) => own.checkVisibility()).map((own) => own.textContent)";
        self.post(
            "/execute/sync",
            json!({"script": format!("const all = {all}; return {expression}"), "args": []}),
        )
    }

    #[track_caller]
    fn shows(&self, expression: &str, wanted: Value) {
        eventually(|| {
            Some(self.evaluate(expression))
                .filter(|found| *found != wanted)
                .map_or(Ok(()), |found| Err(format!("{expression} is {found}")))
        });
    }

    fn emulate(&self, width: u32, scheme: &str) {
        let command = |name: &str, params: Value| {
            self.post("/goog/cdp/execute", json!({"cmd": name, "params": params}))
        };
        command(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false}),
        );
        command(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    fn save_screenshot(&self, name: &str) {
        let Some(folder) = std::env::var_os("CQ_SCREENSHOTS") else { return };
        let encoded = self.client.json(&format!("{}/screenshot", self.session));
        let picture = base64::Engine::decode(
            &base64::prelude::BASE64_STANDARD,
            encoded["value"].as_str().unwrap(),
        );
        std::fs::write(std::path::Path::new(&folder).join(format!("{name}.png")), picture.unwrap())
            .unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = self
            .client
            .agent
            .delete(format!("http://{}{}", self.client.address, self.session))
            .call();
        _ = self.driver.kill();
        _ = self.driver.wait();
    }
}

const MARKUP: &str = "<img src=x onerror=alert(1)><b>";

#[test]
fn the_page_follows_the_views_and_keeps_markup_as_text() {
    let Some(browser) = Browser::start() else { return };
    let script = format!(
        "{SHOP} CREATE VIEW \"{MARKUP}\" AS SELECT id AS \"{MARKUP}\", region AS __proto__ FROM sales WHERE id = 1"
    );
    let mut serving = Serving::start(&[SALES], "", &script);
    browser.open(&serving);
    browser.shows("all('nav span')", json!(["revenue", "ranked", "best", MARKUP]));
    browser.shows("all('#rows td')", json!(["NULL", "3.00", "north", "21.00", "south", "7.50"]));
    browser.shows("document.querySelector('#picture img').naturalWidth > 100", json!(true));

    serving.send(&format!("+,sales,5,{MARKUP},-10.5\n-,sales,4,,3\n+,sales,2,south,42\n"));
    browser.shows("all('#rows td')", json!([MARKUP, "-10.50", "north", "21.00", "south", "42.00"]));
    browser.shows("all('#chart .label')", json!([MARKUP, "north", "south"]));
    let bars = "[...document.querySelectorAll('.bar')].map((bar) => bar.style.marginLeft + ' ' + bar.style.width)";
    browser.shows(bars, json!(["0% 20%", "20% 40%", "20% 80%"]));
    browser.shows(
        "all('#costs td').filter((_, column) => column != 2)",
        json!(["sales", "constant time", "3"]),
    );
    for (width, scheme, paper) in [
        (1100, "light", "rgb(255, 255, 255)"),
        (1100, "dark", "rgb(20, 23, 28)"),
        (360, "light", "rgb(255, 255, 255)"),
    ] {
        browser.emulate(width, scheme);
        browser.shows("getComputedStyle(document.body).backgroundColor", json!(paper));
        browser.shows(
            "document.documentElement.scrollWidth <= document.documentElement.clientWidth",
            json!(true),
        );
        browser.save_screenshot(&format!("{scheme}-{width}"));
    }

    // The order is the view's, and no digit is lost.
    serving.send("+,sales,9007199254740993,west,123456789012345678.91\n");
    browser.evaluate("document.querySelectorAll('nav a')[1].click()");
    browser.shows(
        "all('#rows tr:nth-child(-n+2) td')",
        json!(["9007199254740993", "west", "123456789012345678.91", "2", "south", "42.00"]),
    );
    browser.shows("all('#chart').length", json!(0));

    browser.evaluate("document.querySelectorAll('nav a')[3].click()");
    browser
        .shows("all('h1, #rows th, #rows td')", json!([MARKUP, MARKUP, "__proto__", "1", "north"]));
    browser.shows("document.querySelectorAll('b, img[src=x]').length", json!(0));
    browser.shows("document.querySelector('#picture img').naturalWidth > 100", json!(true));
    serving.terminate().ok();
    browser.shows("all('#status')", json!(["the server is out of reach"]));
}

#[test]
fn the_page_asks_for_the_token() {
    let Some(browser) = Browser::start() else { return };
    let serving = Serving::start(&[SALES, ("token", "s3cret")], "--token-file token", SHOP);
    browser.open(&serving);
    for (status, token) in [("locked", "wröng"), ("wrong token", "s3cret")] {
        browser.shows("all('#status, #login button')", json!([status, "Open"]));
        browser.evaluate(&format!("(document.querySelector('#token').value = '{token}', document.querySelector('#login button').click())"));
    }
    browser.shows("all('#status, nav small')", json!(["live", "3 rows", "4 rows", "2 rows"]));
}
