//! Tells the user what a run has noticed.

use cq_run::Notice;

use crate::failure::{Failure, tell};

/// `stats` is the option of that name.
pub(crate) fn report(notice: Notice, stats: bool) {
    match notice {
        Notice::Skipped(error) => tell("warning", format!("{} (skipped)", Failure::from(error))),
        Notice::Warning(warning) => tell("warning", warning),
        Notice::Unfinished => tell(
            "note",
            "a transaction is held back until its end shows; without BEGIN and END events that takes the next \
             transaction, so set the connector's provide.transaction.metadata, or give --batch 1",
        ),
        Notice::MissedDelete => tell("note", "a delete found no such row, and changed nothing"),
        Notice::MissedDeletes(count) => tell(
            "warning",
            format!(
                "{count} delete{} found no row; if the stream spells values differently from the table, as 20.0 \
                     for 20, declare the types with --schema",
                if count == 1 { "" } else { "s" }
            ),
        ),
        Notice::Ended { events, skipped, elapsed, .. } => {
            if skipped > 0 {
                tell(
                    "warning",
                    format!("skipped {skipped} bad update{}", if skipped == 1 { "" } else { "s" }),
                );
            }
            if stats {
                let seconds = elapsed.as_secs_f64();
                let rate = events as f64 / elapsed.as_secs_f64();
                tell(
                    "stats",
                    format!("updates read: {events}, in {seconds:.3} s ({rate:.0} per second)"),
                );
            }
        }
        _ => {}
    }
}
