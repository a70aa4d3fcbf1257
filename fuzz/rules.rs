//! A rule that parses prints as text that parses to the same rule.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    for query in
        cq_syntax::parse_rules(text).map_err(|error| error.to_string()).into_iter().flatten()
    {
        assert_eq!(query.to_string().parse().as_ref(), Ok(&query));
        cq_fuzz::run(&query);
    }
});
