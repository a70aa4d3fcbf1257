//! The formats of table files, and the options that say how to read them.

use crate::folder::{Ran, cq, folder};
use crate::{PAIRS, SINGLES};

const DATES: &str = "CREATE TABLE r (id INT, x DATE); SELECT x FROM r";
const NUMBERS: &str = "CREATE TABLE r (id INT, x NUMERIC); SELECT x FROM r";

/// `a,b` and `1,x`, gzipped.
const GZIPPED: &[u8] = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x4b\xd4\x49\xe2\
                         \x32\xd4\xa9\xe0\x02\x00\xf4\xa0\x01\x00\x08\x00\x00\x00";

fn read(name: &str, contents: impl AsRef<[u8]>, options: &str, query: &str) -> Ran {
    let files = folder(&[]);
    files.write(name, contents);
    files.cq(&format!("run --data . {options}"), query)
}

fn pairs(contents: impl AsRef<[u8]>, options: &str) -> Ran {
    read("R.csv", contents, options, PAIRS)
}

#[test]
fn a_relation_is_read_from_its_file_in_any_letter_case_and_format() {
    for (name, text) in [
        ("R.csv", "a,b\n1,x\n"),
        ("r.csv", "a,b\n1,x\n"),
        ("R.tsv", "a\tb\n1\tx\n"),
        ("R.psv", "a|b\n1|x\n"),
        ("R.txt", "a,b\n1,x\n"),
        ("R.tbl", "1|x|\n"),
        ("R.facts", "1\tx\n"),
        ("R.jsonl", r#"{"a": 1, "b": "x"}"#),
        ("R.ndjson", r#"{"a": 1, "b": "x"}"#),
    ] {
        assert_eq!(read(name, text, "", PAIRS).rows(), "1,x", "{name}");
    }
}

#[test]
fn a_file_may_be_gzipped() {
    assert_eq!(read("R.csv.gz", GZIPPED, "", PAIRS).rows(), "1,x");
}

#[test]
#[cfg(feature = "parquet")]
fn parquet_gives_its_integers_and_strings() {
    let stores = include_bytes!("stores.parquet");
    let ran = read("stores.parquet", stores, "", "SELECT id, city FROM stores");
    assert_eq!(ran.rows(), "1,Bern 2,Köln 3,");
}

#[test]
fn a_missing_json_field_is_null() {
    assert_eq!(read("R.jsonl", "{\"a\":1}\n{\"a\":2,\"b\":3}\n", "", PAIRS).rows(), "1, 2,3");
}

#[test]
fn a_file_may_be_named_directly() {
    let files = folder(&[("left.csv", "a\n1\n2\n"), ("right.csv", "a\n2\n3\n")]);
    let ran = files.cq("run --table R=left.csv --table S=right.csv", "Q(A) = R(A), S^s(A)");
    assert_eq!(ran.rows(), "2");
}

#[test]
fn without_a_file_a_dynamic_relation_is_empty_and_a_static_one_an_error() {
    assert_eq!(cq("run", SINGLES).ok(), "A\n");
    cq("run --static R", SINGLES).assert_fails(1, &[]);
}

#[test]
fn a_cell_without_a_type_comes_out_as_it_went_in() {
    assert_eq!(pairs("a,b\n007,1.50\n", "").rows(), "007,1.50");
}

#[test]
fn an_unquoted_cell_is_null_if_it_is_empty_or_a_marker() {
    let ran = pairs("a,b\n1,\n2,NA\n3,-\n4,\"NA\"\n5,\"\"\n", "--null NA --null -");
    assert_eq!(ran.rows(), "1, 2, 3, 4,NA 5,\"\"");
}

#[test]
fn the_delimiter_is_detected_or_given() {
    for (text, options) in [
        ("a;b\n1;x\n", ""),
        ("a\tb\r\n1\tx\r\n", ""),
        ("a|b\r1|x\r", ""),
        ("sep=;\na;b\n1;x\n", ""),
        ("a:b\n1:x\n", "--delimiter :"),
        ("a\tb\n1\tx\n", "--delimiter tab"),
        ("a\tb\n1\tx\n", r"--delimiter \t"),
    ] {
        assert_eq!(pairs(text, options).rows(), "1,x", "{text:?}");
    }
}

#[test]
fn the_encoding_is_detected_guessed_with_a_warning_or_given() {
    let utf16: Vec<u8> = "\u{feff}a,b\n1,é\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(pairs(utf16, "").rows(), "1,é");
    let guessed = pairs(b"a,b\n1,\xe9\n", "");
    assert!(guessed.rows() == "1,é" && guessed.err.contains("--encoding"));
    assert_eq!(pairs(b"a,b\n1,\xe9\n", "--encoding windows-1251").rows(), "1,й");
}

#[test]
fn lines_above_the_header_are_skipped_with_a_warning_or_by_number() {
    let guessed = pairs("Stores in March\n\na,b\n1,x\n", "");
    assert!(guessed.rows() == "1,x" && guessed.err.contains("--skip-lines"));
    assert_eq!(pairs("p,q\na,b\n1,x\n", "--skip-lines 1").rows(), "1,x");
}

#[test]
fn a_first_row_of_numbers_is_an_error_until_an_option_settles_it() {
    let text = "1,2\n3,4\n";
    pairs(text, "").assert_fails(1, &["--no-header"]);
    assert_eq!(pairs(text, "--header").rows(), "3,4");
    assert_eq!(read("r.csv", text, "--no-header", "SELECT c2, c1 FROM r").rows(), "2,1 4,3");
}

#[test]
fn empty_rows_at_the_end_are_skipped_unless_kept() {
    assert_eq!(pairs("a,b\n1,x\n,\n", "").rows(), "1,x");
    assert_eq!(pairs("a,b\n1,x\n,\n", "--keep-empty-rows").rows(), ", 1,x");
}

#[test]
fn a_date_that_reads_two_ways_is_an_error_until_an_option_settles_it() {
    let dates = |options: &str| read("r.csv", "id,x\n1,01/02/2024\n", options, DATES);
    dates("").assert_fails(1, &["--date-order"]);
    assert_eq!(dates("--date-order dmy").rows(), "2024-02-01");
    assert_eq!(dates("--date-order mdy").rows(), "2024-01-02");
}

#[test]
fn the_decimal_mark_is_given_or_follows_from_the_other_numbers() {
    let numbers = |more: &str, options: &str| {
        read("r.csv", format!("id;x\n1;1,234\n{more}"), options, NUMBERS).rows()
    };
    assert_eq!(numbers("", "--decimal-mark comma"), "1.234");
    assert_eq!(numbers("", "--decimal-mark point"), "1234");
    assert_eq!(numbers("2;2,5\n", ""), "1.234 2.5");
}

#[test]
fn classify_and_explain_take_the_same_options_for_tables() {
    let files = folder(&[("r.csv", "title\nid:x\n1:NA\n")]);
    let options = "--data . --key r=id --null NA --header --delimiter : --skip-lines 1 \
                   --keep-empty-rows --encoding utf-8 --date-order dmy --decimal-mark point \
                   --max-row-size 1M";
    for subcommand in ["classify", "explain"] {
        assert_ne!(files.cq(&format!("{subcommand} {options}"), "SELECT * FROM r").ok(), "");
        let headless = format!("{subcommand} --table r=r.csv --no-header");
        assert_ne!(files.cq(&headless, "SELECT c1 FROM r").ok(), "");
    }
}
