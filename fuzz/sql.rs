//! SQL is refused, or translated to a query that runs.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let script = format!("CREATE TABLE r (a INT, b DECIMAL(9,2), c DATE, d TEXT); {text}");
    if let Ok(query) = cq_sql::parse(&script).map_err(|error| error.to_string()) {
        _ = query.to_string();
        cq_fuzz::run(&query);
    }
});
