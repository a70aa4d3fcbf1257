//! Ends the process from a thread that cannot return a failure to `main`.

use crate::destination;
use crate::failure::Failure;

pub(crate) fn exit(failure: Failure) -> ! {
    let code = failure.report();
    destination::abandon();
    std::process::exit(code.into())
}

/// Timely reports a lost process by panicking, and the readers of binary formats a damaged file.
pub(crate) fn install_panic_hook() {
    let default = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        let message = info.payload_as_str().unwrap_or_default();
        let file = info.location().map_or("", |location| location.file());
        if file.contains("timely_communication") {
            exit(Failure::input(format!(
                "lost contact with another process, so the result is not complete ({message})"
            )));
        } else if !["parquet-", "arrow-", "calamine-"].iter().any(|library| file.contains(library))
        {
            default(info);
        }
    }));
}
