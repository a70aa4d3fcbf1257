//! Dialect detection and the table readers. Every row has the table's width.
#![no_main]

use cq_io::{Expected, Header, Options, TableReader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, bytes)) = bytes.split_last() else { return };
    let (choice, mut options, mut expected) =
        (usize::from(choice), Options::default(), Expected::default());
    options.header = [Header::Expected, Header::Absent][choice / 4 % 2];
    expected.schema = (choice / 8 % 2 == 1).then(cq_fuzz::columns);
    expected.arity = Some(choice / 16 % 4).filter(|&arity| arity > 0 && expected.schema.is_none());
    options.backslash_escapes = choice / 64 % 2 == 1;
    if choice >= 128 {
        options.decimal_comma = Some(true);
        options.date_order = Some(cq_io::DateOrder::DayFirst);
    }
    let name = ["t.csv", "t.tbl", "t.facts", "t.json"][choice % 4];
    let Ok(mut table) =
        TableReader::new(std::io::Cursor::new(bytes.to_vec()), name, &options, &expected)
    else {
        return;
    };
    let mut row = Vec::new();
    while let Ok(Some(_)) = table.read_row(&mut row) {
        assert_eq!(row.drain(..).len(), table.width());
    }
});
