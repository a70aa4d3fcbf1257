//! Update lines and Debezium events. Reading goes on after a bad one, and ends.
#![no_main]

use cq_io::{ErrorKind, Next, Options, Target, UpdateReader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut reader) =
        UpdateReader::new(std::io::Cursor::new(bytes.to_vec()), "u", &Options::default())
    else {
        return;
    };
    _ = reader.first_columns(&["R"]);
    let target = |name: &str| Target::new(name, cq_fuzz::columns());
    reader.set_targets(vec![target("R"), target("S").key(&[1]), target("T").unnamed()]);
    if bytes.len().is_multiple_of(2) {
        _ = reader.find_commits();
    }
    loop {
        match reader.read() {
            Ok(Next::End) => return,
            Err(error) if error.kind() != ErrorKind::Data => return,
            _ => {}
        }
    }
});
