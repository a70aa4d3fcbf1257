//! A line on a terminal's standard error, from when loading has taken a while until the views are ready.

use std::io::Read;
use std::time::Duration;

use cq_syntax::inert;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const PATIENCE: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(200);

/// It is cleared when it is dropped.
pub(crate) struct Progress(ProgressBar);

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

impl Progress {
    pub(crate) fn new() -> Self {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
        Self(bar.with_style(style("loading {msg} {wide_bar} {bytes}/{total_bytes}")))
    }

    /// Counts the bytes that are read from a file of this length.
    pub(crate) fn watch(
        &self,
        file: impl Read + Send + 'static,
        length: u64,
    ) -> impl Read + Send + 'static {
        self.0.inc_length(length);
        self.0.wrap_read(file)
    }

    pub(crate) fn start(&self) {
        let bar = self.0.clone();
        // Without a thread, there is just no line.
        _ = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
            std::thread::sleep(PATIENCE);
            bar.set_draw_target(ProgressDrawTarget::stderr());
            while !bar.is_finished() {
                bar.tick();
                std::thread::sleep(TICK);
            }
        });
    }

    pub(crate) fn loading(&self, table: &str) {
        self.0.set_message(inert(table).into_owned());
    }

    pub(crate) fn building(&self) {
        self.0.set_style(style("building the views {spinner} {elapsed}"));
    }

    /// Hides the line while something is printed.
    pub(crate) fn suspend(&self, print: impl FnOnce()) {
        self.0.suspend(print);
    }

    pub(crate) fn finish(&self) {
        self.0.finish_and_clear();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.finish();
    }
}
