//! Finding and reading tables.

use std::io::Cursor;
use std::path::PathBuf;

use cq_io::{
    Column, DateOrder, Error, ErrorKind, Expected, Header, Options, TableReader, Type, Value,
    find_table,
};

use super::options;
use crate::assert_is;

fn reader(
    name: &str,
    bytes: impl AsRef<[u8]>,
    options: &Options,
    expected: &Expected,
) -> Result<TableReader, Error> {
    TableReader::new(Cursor::new(bytes.as_ref().to_vec()), name, options, expected)
}

/// Each row as it prints.
fn drain(table: Result<TableReader, Error>) -> Result<Vec<String>, Error> {
    let (mut table, mut rows, mut row) = (table?, Vec::new(), Vec::new());
    while table.read_row(&mut row)?.is_some() {
        rows.push(cq_engine::Row::from_iter(row.drain(..)).to_string());
    }
    Ok(rows)
}

fn csv(bytes: impl AsRef<[u8]>, options: &Options) -> Result<Vec<String>, Error> {
    drain(reader("t.csv", bytes, options, &Expected::default()))
}

/// The first cell of a column of this type, as the column holds it.
fn typed(ty: Type, cells: &str, options: &Options) -> Result<String, Error> {
    let mut expected = Expected::default();
    expected.schema = Some(vec![Column::new("x", Some(ty))]);
    let mut row = Vec::new();
    reader("t.csv", format!("x\n{cells}\n"), options, &expected)?.read_row(&mut row)?;
    Ok(row[0].cast(ty).unwrap().to_string())
}

#[test]
fn a_reader_appends_each_row_and_gives_its_line() {
    let text = "id,city\n1,\"Zürich,\nZH\"\n007,x\n";
    let mut table = reader("t.csv", text, &Options::default(), &Expected::default()).unwrap();
    assert_is::<&str>(table.name(), "t.csv");
    assert_is::<Option<&[String]>>(table.columns(), Some(&["id".into(), "city".into()]));
    assert_is::<usize>(table.width(), 2);

    let mut cells: Vec<Value> = Vec::new();
    let lines = [(); 3].map(|()| table.read_row(&mut cells));
    assert_is::<[Result<Option<u64>, Error>; 3]>(lines, [Ok(Some(2)), Ok(Some(4)), Ok(None)]);
    assert_eq!(cells, [1.into(), "Zürich,\nZH".into(), "007".into(), "x".into()]);
    assert_is::<Vec<String>>(table.notes(), Vec::new());
}

#[test]
fn the_extension_tells_the_format() {
    for (name, text) in [
        ("t.csv", "a,b\n1,x\n"),
        ("t.tsv", "a\tb\n1\tx\n"),
        ("t.psv", "a|b\n1|x\n"),
        ("t.txt", "a;b\n1;x\n"),
        ("t.tbl", "1|x|\n"),
        ("t.facts", "1\tx\n"),
        ("t.jsonl", r#"{"a": 1, "b": "x"}"#),
        ("t.ndjson", r#"{"a": 1, "b": "x"}"#),
    ] {
        let rows = drain(reader(name, text, &Options::default(), &Expected::default()));
        assert_eq!(rows.unwrap(), ["(1, x)"], "{name}");
    }
}

#[test]
fn how_a_file_was_saved_is_detected() {
    let utf16: Vec<u8> = "\u{feff}a,b\n1,é\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        "\u{feff}a,b\r\n1,é\r\n".as_bytes(),
        "a,b\r1,é\r".as_bytes(),
        "sep=;\na;b\n1;é\n".as_bytes(),
        "a, b\n1, é\n".as_bytes(),
        b"a,b\n1,\xe9\n",
        &utf16,
    ] {
        assert_eq!(csv(bytes, &Options::default()).unwrap(), ["(1, é)"], "{bytes:?}");
    }
}

#[test]
fn a_title_is_skipped_with_a_note() {
    let text = "Stores, March\n\nid;city\n1;Bern\n";
    let table = reader("t.csv", text, &Options::default(), &Expected::default()).unwrap();
    assert!(!table.notes().is_empty());
    assert_eq!(drain(Ok(table)).unwrap(), ["(1, Bern)"]);
}

#[test]
fn a_first_row_of_numbers_is_an_error_until_an_option_settles_it() {
    let rows = |header: Header| csv("1,2\n3,4\n", &options(|options| options.header = header));
    assert!(rows(Header::Expected).is_err());
    assert_eq!(rows(Header::Present).unwrap(), ["(3, 4)"]);
    assert_eq!(rows(Header::Absent).unwrap(), ["(1, 2)", "(3, 4)"]);

    let absent = options(|options| options.header = Header::Absent);
    let table = reader("t.csv", "1,2\n", &absent, &Expected::default()).unwrap();
    assert_eq!((table.columns(), table.width()), (None, 2));
}

#[test]
fn options_override_what_would_be_detected() {
    let colon = options(|options| options.delimiter = Some(b':'));
    assert_eq!(csv("a:b\n1:x\n", &colon).unwrap(), ["(1, x)"]);
    let skip = options(|options| options.skip_lines = Some(1));
    assert_eq!(csv("p,q\na,b\n1,x\n", &skip).unwrap(), ["(1, x)"]);
    let cyrillic = options(|options| options.encoding = Some("windows-1251".into()));
    assert_eq!(csv(b"a,b\n1,\xff\n", &cyrillic).unwrap(), ["(1, я)"]);
    let keep = options(|options| options.keep_empty_rows = true);
    assert_eq!(csv("a,b\n1,x\n,\n", &keep).unwrap(), ["(1, x)", "(NULL, NULL)"]);
    assert_eq!(csv("a,b\n1,x\n,\n", &Options::default()).unwrap(), ["(1, x)"]);
}

#[test]
fn only_an_unquoted_cell_is_null() {
    let marked = options(|options| options.nulls = vec!["NA".into()]);
    let rows = csv("a,b,c,d\n,NA,\"\",\"NA\"\n", &marked);
    assert_eq!(rows.unwrap(), ["(NULL, NULL, , NA)"]);
}

#[test]
fn a_date_that_reads_two_ways_needs_other_dates_or_an_option() {
    for order in [DateOrder::DayFirst, DateOrder::MonthFirst] {
        let date = match order {
            DateOrder::DayFirst => "2024-02-01",
            DateOrder::MonthFirst => "2024-01-02",
        };
        let settled = options(|options| options.date_order = Some(order));
        assert_eq!(typed(Type::Date, "01/02/2024", &settled).unwrap(), date);
    }
    let detected = |cells: &str| typed(Type::Date, cells, &Options::default());
    assert_eq!(detected("01/02/2024").unwrap_err().kind(), ErrorKind::Data);
    for cells in ["01/02/2024\n13/02/2024", "2024/2/1", "1.2.2024", "1 Feb 2024", "\"Feb 1, 2024\""]
    {
        assert_eq!(detected(cells).unwrap(), "2024-02-01", "{cells}");
    }
}

#[test]
fn a_comma_in_a_number_is_read_as_the_option_says() {
    let read = |comma: bool| {
        let settled = options(|options| options.decimal_comma = Some(comma));
        typed(Type::Numeric, "\"1,234\"", &settled).unwrap()
    };
    assert_eq!([read(true), read(false)], ["1.234", "1234"]);
}

#[test]
fn a_schema_picks_and_orders_the_columns() {
    let mut expected = Expected::default();
    expected.schema = Some(vec!["c".into(), "a".into()]);
    let table = reader("t.csv", "a,b,c\n1,2,3\n", &Options::default(), &expected).unwrap();
    assert_eq!(table.columns().unwrap(), ["c", "a"]);
    assert_eq!(drain(Ok(table)).unwrap(), ["(3, 1)"]);
}

#[test]
fn expected_names_must_be_among_the_columns() {
    let rows = |name: &str| {
        let mut expected = Expected::default();
        (expected.names, expected.arity) = (vec![name.into()], Some(2));
        drain(reader("t.csv", "a,b\n1,2\n", &Options::default(), &expected))
    };
    assert_eq!(rows("B").unwrap(), ["(1, 2)"]);
    assert!(rows("z").is_err());
}

#[test]
fn a_bad_row_is_placed_and_reading_goes_on() {
    let text = "a,b\n1,2\n3,4\n5,6,7\n8,9\n";
    let mut table = reader("t.csv", text, &Options::default(), &Expected::default()).unwrap();
    let [.., bad, next] = [(); 4].map(|()| table.read_row(&mut Vec::new()));
    let error = bad.unwrap_err();
    assert_is::<(ErrorKind, &str, Option<u64>)>(
        (error.kind(), error.file(), error.line()),
        (ErrorKind::Data, "t.csv", Some(4)),
    );
    assert!(error.to_string().contains("t.csv"));
    assert_eq!(next, Ok(Some(5)));
}

#[test]
fn a_row_past_the_size_limit_is_refused() {
    let small = options(|options| options.max_row_size = 1000);
    let error = csv(format!("a\n{}\n", "x".repeat(5000)), &small).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn a_relations_one_file_is_found_in_any_letter_case() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    for name in ["stores.csv", "stores.md", "twice.csv", "twice.tsv"] {
        std::fs::write(path(name), "a\n1\n").unwrap();
    }
    let find = |relation: &str| find_table(folder.path(), relation);
    assert_is::<Result<Option<PathBuf>, Error>>(find("Stores"), Ok(Some(path("stores.csv"))));
    assert_eq!(find("sales"), Ok(None));
    assert!(find("twice").is_err());

    let open = |name| TableReader::open(&path(name), &Options::default(), &Expected::default());
    assert_eq!(drain(open("stores.csv")).unwrap(), ["(1)"]);
    assert_eq!(open("sales.csv").unwrap_err().kind(), ErrorKind::Io);
}
