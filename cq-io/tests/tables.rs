//! A table reads the same however it was saved, and what is ambiguous is said so.

use std::io::{Cursor, Write};

use cq_io::*;
use proptest::prelude::*;

/// The columns, the rows with their cells joined by `/`, and the notes.
type Read = (Vec<String>, Vec<String>, Vec<String>);

fn read(
    name: &str,
    bytes: impl AsRef<[u8]>,
    options: &Options,
    expected: &Expected,
) -> Result<Read, Error> {
    drain(TableReader::new(Cursor::new(bytes.as_ref().to_vec()), name, options, expected)?)
}

fn drain(mut table: TableReader) -> Result<Read, Error> {
    let (mut rows, mut row) = (Vec::new(), Vec::new());
    while table.read_row(&mut row)?.is_some() {
        let cells =
            row.drain(..).map(|cell| if cell.is_null() { "NULL".into() } else { cell.to_string() });
        rows.push(cells.collect::<Vec<_>>().join("/"));
    }
    Ok((table.columns().unwrap_or_default().to_vec(), rows, table.notes()))
}

fn plain(name: &str, bytes: impl AsRef<[u8]>) -> Result<Read, Error> {
    read(name, bytes, &Options::default(), &Expected::default())
}

fn with(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

/// The cells of a second column `x` of this type.
fn typed(ty: Type, text: &str, options: &Options) -> Result<Vec<String>, String> {
    let mut expected = Expected::default();
    expected.schema = Some(vec![Column::new("x", Some(ty))]);
    let text: String =
        ["x"].into_iter().chain(text.split('|')).map(|cell| format!("a;{cell}\n")).collect();
    read("t.csv", text, options, &expected).map(|read| read.1).map_err(|error| error.to_string())
}

const CLEAN: &str = "id,city,note\n1,Zürich,\"a, b; c\"\n007,Köln,\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_way_to_save_a_table_gives_the_same_rows() {
    let delimited =
        |d: &str| format!("id{d}city{d}note\n1{d}Zürich{d}\"a, b; c\"\n007{d}Köln{d}\n");
    let marked = format!("\u{feff}{CLEAN}");
    let forms: Vec<(&str, Vec<u8>)> = vec![
        ("clean", CLEAN.into()),
        ("semicolons", delimited(";").into()),
        ("tabs", delimited("\t").into()),
        ("bars", delimited("|").into()),
        ("padded", delimited(", ").into()),
        ("UTF-8 with a mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(CLEAN, u16::to_le_bytes)),
        ("Windows-1252", CLEAN.chars().map(|c| c as u8).collect()),
        ("CR LF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("no last line end", CLEAN.trim_end().into()),
        ("sep=", format!("sep=;\n{}", delimited(";")).into()),
        ("title", format!("Cities\n\n{CLEAN}").into()),
        ("title from a spreadsheet", format!("Cities,,\n,,\n{CLEAN}").into()),
        ("empty lines", CLEAN.replace('\n', "\n\n").into()),
        ("empty rows at the end", format!("{CLEAN},,\n,,\n").into()),
        ("a delimiter at each end", CLEAN.replace('\n', ",\n").into()),
        ("spaces in the header", CLEAN.replace("id,city,note", " id,city ,note").into()),
        ("gzip", gzip(CLEAN.as_bytes())),
        (
            "gzip in two members",
            [gzip(&CLEAN.as_bytes()[..9]), gzip(&CLEAN.as_bytes()[9..])].concat(),
        ),
    ];
    for (form, bytes) in forms {
        let (columns, rows, _) =
            plain("t.csv", bytes).unwrap_or_else(|error| panic!("{form}: {error}"));
        assert_eq!(columns, ["id", "city", "note"], "{form}");
        assert_eq!(rows, ["1/Zürich/a, b; c", "007/Köln/NULL"], "{form}");
    }
}

#[test]
fn tbl_and_facts_have_no_header_and_no_quotes() {
    assert_eq!(plain("t.tbl", "1|\"a, b|\n2||\n").unwrap().1, ["1/\"a, b", "2/NULL"]);
    assert_eq!(plain("t.facts.gz", gzip(b"a b\tc\nd\te\n")).unwrap().1, ["a b/c", "d/e"]);
}

#[test]
fn the_extension_tells_the_format() {
    for (name, text) in
        [("t.psv", "a|b\n1|x\n"), ("t.txt", "a;b\n1;x\n"), ("t.ndjson", r#"{"a": 1, "b": "x"}"#)]
    {
        assert_eq!(plain(name, text).unwrap().1, ["1/x"], "{name}");
    }
}

#[test]
fn only_an_unquoted_cell_is_null() {
    let options = with(|options| options.nulls = vec!["NA".into()]);
    let rows =
        read("t.csv", "a,b,c,d\n,\"\",NA,\"NA\"\n", &options, &Expected::default()).unwrap().1;
    assert_eq!(rows, ["NULL//NULL/NA"]);
}

#[test]
fn a_guess_is_noted_with_the_option_that_overrides_it() {
    for (bytes, option) in [
        (&b"a,b\n\xe9,x\n"[..], "--encoding"),
        (b"Title\na,b\n1,2\n", "--skip-lines"),
        (b"a,b\n1,2\n,\n", "--keep-empty-rows"),
        (b"x,y\nx,z\n", "--no-header"),
    ] {
        assert!(plain("t.csv", bytes).unwrap().2.concat().contains(option), "{option}");
    }
    assert!(plain("t.csv", CLEAN).unwrap().2.is_empty());
    let cyrillic = with(|options| options.encoding = Some("windows-1251".into()));
    assert_eq!(read("t.csv", b"a\n\xe4\xe0\n", &cyrillic, &Expected::default()).unwrap().1, ["да"]);
}

#[test]
fn a_fault_names_its_line_and_cause() {
    for (bytes, message) in [
        (&b"1,2\n3,4\n"[..], "t.csv:1: this row looks like data, not a header"),
        (b"a,b\n\"1\n\",2\n3,4\n5\n", "t.csv:5: this row has 1 cell, and the header has 2"),
        (b"a,b\n1,2\n3,4\n5,6,7\n", "t.csv:4: this row has 3 cells"),
        (b"a,b\n1,2\n3,4\n5,\"6\n", "t.csv:4: a quote is never closed"),
        (b"a,b\n1,2\n3,4\n\"5\"x,6\n", "t.csv:4: text follows a closing quote"),
        (b"a\n\xc3\xa9\n\xe9\n", "t.csv:3: column a: this is not UTF-8"),
        (b"PK\x03\x04", "t.csv: this is a zip archive or a spreadsheet"),
    ] {
        let error = plain("t.csv", bytes).unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
    let cut = gzip("a,b\n".repeat(999).as_bytes());
    assert_eq!(plain("t.csv.gz", &cut[..cut.len() - 9]).unwrap_err().kind(), ErrorKind::Io);
    let short = with(|options| options.max_row_size = 8);
    let error = read("t.csv", "a\nb\n123456789\n", &short, &Expected::default()).unwrap_err();
    assert_eq!((error.kind(), error.line()), (ErrorKind::Limit, Some(3)));
}

#[test]
fn rows_come_with_their_lines_and_reading_goes_on_after_a_bad_one() {
    let text = "a,b\n1,\"x\ny\"\n3,4\n5,6,7\n8,9\n".as_bytes();
    let mut table =
        TableReader::new(text, "t.csv", &Options::default(), &Expected::default()).unwrap();
    let [first, second, bad, next, end] = [(); 5].map(|()| table.read_row(&mut Vec::new()));
    assert_eq!([first, second, next, end], [Some(2), Some(4), Some(6), None].map(Ok));
    let error = bad.unwrap_err();
    assert_eq!((error.kind(), error.file(), error.line()), (ErrorKind::Data, "t.csv", Some(5)));
}

#[test]
fn a_wider_file_is_not_squeezed_into_one_column() {
    let mut expected = Expected::default();
    expected.arity = Some(1);
    assert_eq!(read("t.csv", "a,b\n1,2\n", &Options::default(), &expected).unwrap().0, ["a", "b"]);
    assert_eq!(
        read("t.csv", "name\nDoe, Jo\nRoe, Al\n", &Options::default(), &expected).unwrap().1,
        ["Doe, Jo", "Roe, Al"]
    );
    assert!(
        read("t.csv", "1,2\n3,4\n", &with(|options| options.header = Header::Absent), &expected)
            .is_err()
    );
}

#[test]
fn a_header_option_settles_the_first_row() {
    for (header, rows) in [(Header::Absent, 2), (Header::Present, 1)] {
        let options = with(|options| options.header = header);
        assert_eq!(
            read("t.csv", "1,2\n3,4\n", &options, &Expected::default()).unwrap().1.len(),
            rows
        );
    }
}

#[test]
fn a_schema_picks_columns_by_name() {
    let mut expected = Expected::default();
    expected.schema = Some(vec!["NOTE".into(), "id".into()]);
    assert_eq!(
        read("t.csv", CLEAN, &Options::default(), &expected).unwrap().1,
        ["a, b; c/1", "NULL/007"]
    );
    expected.names = vec!["id".into()];
    assert_eq!(read("empty.jsonl", "", &Options::default(), &expected).unwrap().0, ["NOTE", "id"]);
    expected.names = vec!["town".into()];
    let error = read("t.csv", CLEAN, &Options::default(), &expected).unwrap_err().to_string();
    assert!(error.contains("no column town; the file has id, city, note"), "{error}");
}

#[test]
fn numbers_are_read_one_way_or_not_at_all() {
    let (money, open) = (Type::Decimal { precision: 12, scale: 3 }, Options::default());
    assert_eq!(typed(money, "1.234|1.234,5|-0,25", &open).unwrap(), ["1234", "1234.5", "-0.25"]);
    assert_eq!(typed(money, "1,234|1,234.5", &open).unwrap(), ["1234", "1234.5"]);
    assert!(typed(money, "1,234", &open).unwrap_err().contains("--decimal-mark"));
    assert!(typed(money, "1,5|2.5", &open).unwrap_err().starts_with("t.csv:3:"));
    assert_eq!(
        typed(money, "1,234", &with(|options| options.decimal_comma = Some(true))).unwrap(),
        ["1.234"]
    );
}

#[test]
fn dates_are_read_one_way_or_not_at_all() {
    let open = Options::default();
    let days = |text: &str, options: &Options| {
        typed(Type::Date, text, options)
            .map(|rows| rows.iter().map(|row| row[..10].to_owned()).collect::<Vec<_>>())
    };
    assert_eq!(
        days("2024-02-01|2024/2/1|1.2.2024|1 Feb 2024|Feb 1, 2024", &open).unwrap(),
        ["2024-02-01"; 5]
    );
    assert_eq!(days("01/02/2024|13/02/2024", &open).unwrap(), ["2024-02-01", "2024-02-13"]);
    assert_eq!(days("01/02/2024|01/13/2024", &open).unwrap(), ["2024-01-02", "2024-01-13"]);
    assert!(days("01/02/2024", &open).unwrap_err().contains("--date-order"));
    assert!(days("13/02/2024|02/13/2024", &open).unwrap_err().starts_with("t.csv:3:"));
    let american = with(|options| options.date_order = Some(DateOrder::MonthFirst));
    assert_eq!(
        typed(Type::Timestamp, "1/2/2024 3:04 PM", &american).unwrap(),
        ["2024-01-02 15:04:00"]
    );
}

#[test]
fn json_lines_keep_numbers_as_written() {
    let (columns, rows, _) =
        plain("t.jsonl", "{\"a\":1.50,\"b\":\"x\\n\"}\n\n{\"c\":[1],\"a\":null}\n").unwrap();
    assert_eq!(
        (columns, rows),
        (
            vec!["a".into(), "b".into(), "c".into()],
            vec!["1.50/x\n/NULL".into(), "NULL/NULL/[1]".into()]
        )
    );
    assert_eq!(plain("t.jsonl", "{\"a\":1}\n{\"a\":\n").unwrap_err().line(), Some(2));
}

#[test]
fn a_relation_finds_its_one_file() {
    let directory = tempfile::tempdir().unwrap();
    for name in ["r.TSV.gz", "S.csv", "s.csv", "T.csv", "T.jsonl", "U.bak"] {
        std::fs::write(directory.path().join(name), "").unwrap();
    }
    let find = |relation| find_table(directory.path(), relation);
    assert!(
        find("R").unwrap().unwrap().ends_with("r.TSV.gz")
            && find("s").unwrap().unwrap().ends_with("s.csv")
    );
    assert!(find("U").unwrap_err().to_string().contains("U.bak"));
    assert_eq!(find("V"), Ok(None));
    assert!(find("T").unwrap_err().to_string().contains("--table T=FILE"));
    let absent = directory.path().join("V.csv");
    let error = TableReader::open(&absent, &Options::default(), &Expected::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
}

fn written(
    writer: impl FnOnce(Writer<&mut Vec<u8>>) -> Writer<&mut Vec<u8>>,
    format: Format,
    rows: &[[Value; 2]],
) -> String {
    let mut bytes = Vec::new();
    let mut writer = writer(Writer::new(&mut bytes, format, vec!["a".into(), "b".into()]));
    rows.iter().for_each(|row| writer.write_row(row.clone()).unwrap());
    writer.flush().unwrap();
    String::from_utf8(bytes).unwrap()
}

#[test]
fn written_cells_stay_inert() {
    let rows = [["=1+1".into(), "-5.5".into()], ["\x1b[2J\u{9b}".into(), Value::Null]];
    assert_eq!(written(|w| w, Format::Csv, &rows), "a,b\n=1+1,-5.5\n\x1b[2J\u{9b},\n");
    assert!(
        written(|w| w.for_spreadsheet(), Format::Csv, &rows).starts_with("a,b\n\"'=1+1\",-5.5\n")
    );
    assert!(
        written(|w| w, Format::JsonLines, &rows)
            .ends_with("{\"a\":\"\\u001b[2J\\u009b\",\"b\":null}\n")
    );
    for format in [Format::Csv, Format::Table] {
        let text = written(|w| w.for_terminal(), format, &rows);
        assert!(text.contains("[2J") && !text.contains(['\x1b', '\u{9b}']), "{text}");
    }
    assert_eq!(
        written(|w| w, Format::Table, &[["東京".into(), 7.into()]]),
        "a    │ b\n─────┼──\n東京 │ 7\n"
    );
}

#[test]
fn json_lines_number_a_repeated_name() {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, Format::JsonLines, vec!["a".into(); 3]);
    writer.write_row([1, 2, 3].map(Value::from)).and_then(|()| writer.flush()).unwrap();
    assert_eq!(bytes, b"{\"a\":1,\"a_2\":2,\"a_3\":3}\n");
}

#[test]
fn the_header_waits_for_the_first_row_or_flush() {
    let mut untouched = Vec::new();
    drop(Writer::new(&mut untouched, Format::Csv, vec!["a".into()]));
    assert_eq!(untouched, b"");
    assert_eq!(written(|w| w, Format::Csv, &[]), "a,b\n");
}

proptest! {
    #![proptest_config(cq_testkit::seeded(500))]

    #[test]
    fn what_is_written_reads_back(cells in prop::collection::vec(("[a1 ,;|\t\"\r\né-]{0,5}", prop::option::of("[a1 ,;\"\n]{0,3}")), 1..6)) {
        let rows: Vec<[Value; 2]> = cells.iter().map(|(a, b)| [Value::from_cell(a), b.as_deref().map_or(Value::Null, Value::from_cell)]).collect();
        for (name, format) in [("t.csv", Format::Csv), ("t.jsonl", Format::JsonLines)] {
            let text = written(|w| w, format, &rows);
            let mut expected = Expected::default();
            expected.schema = Some(vec!["a".into(), "b".into()]);
            let mut table = TableReader::new(Cursor::new(text.clone()), name, &Options::default(), &expected).unwrap();
            let mut found = Vec::new();
            while table.read_row(&mut found).unwrap().is_some() {}
            prop_assert_eq!(found, rows.concat(), "{:?}", text);
        }
    }
}
