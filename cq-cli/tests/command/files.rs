//! Table files as other programs write them, and finding them.

use std::io::Write;

use crate::{Ran, folder};

const ALL: &str = "SELECT * FROM t";

fn run(name: &str, bytes: impl AsRef<[u8]>, options: &str, query: &str) -> Ran {
    let files = folder(&[]);
    files.write(name, bytes);
    files.cq(&format!("run --data . {options}"), query)
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn text_is_read_as_it_was_meant() {
    for (name, text, options, expected, warning) in [
        ("t.csv", "id,name\n1,a,\n2,b,\n", "", "1,a 2,b", ""),
        ("t.csv", "name\nx\n\n", "", "x", "--keep-empty-rows"),
        ("t.tsv", "id\ttitle\n1\t\"Big\" one\n", "", "1,\"\"\"Big\"\" one\"", "quotes"),
        ("t.tsv", "id\tx\n1\tNULL\n", "", "1,NULL", "--null 'NULL'"),
        ("t.tsv", "id\tx\n1\t\\N\n", "", "1,\\N", "--escape backslash"),
        (
            "t.tsv",
            "id\tx\n1\t\\N\n2\t\n3\t\"a\\\\N\\tb\n\\.\n",
            "--escape backslash",
            "1, 2,\"\" 3,\"\"\"a\\N\tb\"",
            "",
        ),
        (
            "t.csv",
            "1,\"say \\\"hi\\\"\",\\N\n2,a\\,b,3\n",
            "--escape backslash --no-header",
            "1,\"say \"\"hi\"\"\", 2,\"a,b\",3",
            "",
        ),
        (
            "t.csv",
            "a;d\n1.200;1/2/2024\n2,5;\n",
            "--decimal-mark comma --date-order dmy",
            "1200,2024-02-01 2.5,",
            "",
        ),
        (
            "t.csv",
            "a;host\n1;192.168.100.200\n2;10.0.0.1\n",
            "--decimal-mark comma",
            "1,192.168.100.200 2,10.0.0.1",
            "so it is text",
        ),
        (
            "t.csv",
            "id,d\n1,3/15/24\n2,1/2/31\n",
            "--date-order mdy",
            "1,2024-03-15 2,1931-01-02",
            "two digits",
        ),
        (
            "t.jsonl",
            r#"{"a": NaN, "b": "\" NaN", "c": -Infinity}"#,
            "--null NaN",
            ",\"\"\" NaN\",-Infinity",
            "",
        ),
        ("t.json", r#"{"id":1,"tags":[[1]]}"#, "", "1,[[1]]", "read as a row"),
        ("t.csv", "a;b\n3,5Euro;1\n", "--decimal-mark comma", "\"3,5Euro\",1", ""),
        ("t.json", " [{\"a\":1},\n{\n \"a\": \"]}\"}\n]\n", "", "1 ]}", ""),
        ("t.jsonl", "{\"id\":1,\"Id\":2}\n{\"id\":3,\"Id\":\"NA\"}\n", "--null NA", "1,2 3,", ""),
    ] {
        let ran = run(name, text, options, ALL);
        assert_eq!(ran.ends(0, &[warning]).rows(), expected, "{text:?}");
        assert_eq!(ran.err.is_empty(), warning.is_empty(), "{ran:?}");
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    for (name, bytes, said) in [
        ("t.csv", &b"id,side\na,sell,x\nb,buy,y\n"[..], "t.csv:2: this row has 3 cells"),
        ("t.csv", b"id,x\n1,\"a \\\"b\\\"\"\n", "--escape backslash"),
        ("t.json", b"[{\"a\":1},{\"a\":2}", "cut short"),
        ("t.json", br#"{"a":{"0":1,"1":2}}"#, "orient=\"records\""),
        ("t.jsonl", b"{\"a\":\"\xe9\"}\n", "not UTF-8"),
        ("t.csv.bz2", b"BZh91AY&SY", "bzip2"),
        ("t.avro", b"Obj\x01", "Avro"),
        ("t.dat", b"a\n1\n", "--table t=FILE"),
        ("t.xlsx", b"a\n1\n", "not a whole and plain .xlsx"),
        ("t/_delta_log/0.json", b"{}", "Delta Lake"),
    ] {
        run(name, bytes, "", ALL).ends(1, &[said]);
    }
}

#[test]
fn a_bad_cell_stops_the_run_only_where_a_view_reads_it() {
    // The last row is beyond those that are first read as values.
    let text = format!("id,x,d\n{}2,NA,01/02/2024\n", "1,0.5,2024-01-01\n".repeat(5000));
    let files =
        folder(&[("t.csv", &text), ("u.csv", "-,t,2,NA,01/02/2024\n-,t,1,inf,2024-01-01\n")]);
    let run = |options: &str, column: &str| {
        let query = format!(
            "CREATE TABLE t (id INT, x FLOAT, d DATE, gone INT); SELECT COUNT({column}) FROM t"
        );
        files.cq(&format!("run --data . {options}"), &query)
    };
    assert_eq!(run("", "id").ends(0, &["no column gone"]).rows(), "5001");
    run("", "gone").ends(1, &["no column gone"]);
    run("", "x + 1").ends(1, &["t.csv:5002", "--null \"NA\""]);
    assert_eq!(run("--null NA", "x + 1").rows(), "5000");
    let deleted = files.cq(
        "run --data . --updates u.csv",
        "CREATE TABLE t (id INT, x FLOAT, d DATE); SELECT SUM(id) FROM t",
    );
    assert_eq!(deleted.ends(0, &["1 delete found no row"]).rows(), "5000");
}

#[test]
fn a_folder_of_parts_is_one_table() {
    let files = folder(&[
        ("t/y=2023/city=a%2Fb/0.csv", "id,n\n1,5\n"),
        ("t/y=2024/city=__HIVE_DEFAULT_PARTITION__/0.csv", "n,id\n6,2\nx,3\n"),
        ("t/y=2024/city=c/empty.csv", ""),
        ("t/_SUCCESS", "x"),
        ("t/y=2023/.0.csv.crc", "x"),
    ]);
    assert_eq!(files.cq("run --data .", ALL).rows(), "1,5,2023,a/b 2,6,2024, 3,x,2024,");
    let declared = "CREATE TABLE t (y INT, id INT, n INT); SELECT y, id FROM t";
    assert_eq!(files.cq("run --data .", declared).rows(), "2023,1 2024,2 2024,3");
    files
        .cq("run --data .", "SELECT SUM(n) FROM t")
        .ends(1, &["__HIVE_DEFAULT_PARTITION__/0.csv:3"]);
}

#[test]
fn a_folder_is_a_table_only_if_it_has_parts() {
    let (files, query) =
        (folder(&[("t/notes.md", "x")]), "CREATE TABLE t (y INT, a INT, b INT); SELECT * FROM t");
    files.cq("run --data .", query).ends(1, &["t has no file"]);
    files.write("t/y=7/0.tbl", "1|2|\n");
    files.cq("run --data .", query).ends(1, &["notes.md"]);
    assert_eq!(run("t/y=7/0.tbl", "1|2|\n", "", query).rows(), "7,1,2");
}

#[test]
fn the_right_file_is_found_or_suggested() {
    let files = folder(&[
        ("t.csv", "a\n1\n"),
        ("t.json", "{\"a\":2}"),
        ("order.csv", "a\n3\n"),
        ("r.sql", "SELECT a FROM r"),
    ]);
    files.write("r.json", r#"{"table":"r","insert":{"a":4}}"#);
    assert_eq!(files.cq("run --data .", ALL).rows(), "1");
    files
        .cq("run --data .", "SELECT a FROM orders")
        .ends(1, &["no updates can come", "did you mean --table orders=./order.csv?"]);
    files
        .cq("run --data . --updates -", "SELECT a FROM orders")
        .ends(0, &["starts empty", "did you mean --table orders=./order.csv?"]);
    files.cq("run --data . --static orders", "SELECT a FROM orders").ends(1, &["did you mean"]);
    assert_eq!(files.cq("run --data . --updates r.json", "r.sql").rows(), "4");
}

#[test]
fn a_column_that_is_left_out_has_its_default() {
    let query = "CREATE TABLE t (id INT, n INT DEFAULT -1, s TEXT DEFAULT 'new'::text, at TIMESTAMP DEFAULT now());
        SELECT id, n, s FROM t";
    let objects = "{\"id\":1}\n{\"id\":2,\"n\":null,\"s\":\"old\"}\n";
    assert_eq!(run("t.jsonl", objects, "", query).rows(), "1,-1,new 2,,old");
    assert_eq!(run("t.csv", "id,s\n1,\n", "", query).rows(), "1,-1,");
    let parts = folder(&[("t/0.csv", "id,n,s,at\n1,5,a,\n"), ("t/1.csv", "id\n2\n")]);
    assert_eq!(parts.cq("run --data .", query).rows(), "1,5,a 2,-1,new");
    // Beside a field that is no column, the missing one may be misspelled.
    run("t.csv", "id,nn,s\n1,5,a\n", "", query).ends(1, &["no column n"]);

    let updates = folder(&[("u.jsonl", "{\"table\":\"t\",\"insert\":{\"id\":1}}\n")]);
    assert_eq!(updates.cq("run --updates u.jsonl", query).rows(), "1,-1,new");
    let dumped = "CREATE TABLE t (id INT, n INT); ALTER TABLE ONLY t ALTER COLUMN n SET DEFAULT 4; SELECT n FROM t";
    assert_eq!(updates.cq("run --updates u.jsonl", dumped).rows(), "4");
    for unknown in [
        "TIMESTAMP DEFAULT now()",
        "SERIAL",
        "INT GENERATED ALWAYS AS IDENTITY",
        "INT DEFAULT b'101'",
        "TEXT DEFAULT 'abc'::varchar(2)",
    ] {
        let query = format!("CREATE TABLE t (id INT, x {unknown}); SELECT x FROM t");
        updates.cq("run --updates u.jsonl", &query).ends(1, &["u.jsonl:1", "leaves out x"]);
    }
}

#[test]
fn a_bomb_is_refused() {
    let blank = gzipped(&[vec![b' '; (1 << 22) - 1], vec![b'\n']].concat());
    run("t.jsonl.gz", [gzipped(b"{\"a\":1}\n"), blank.repeat(1000)].concat(), "", ALL)
        .ends(3, &["500 times its size"]);
}

#[test]
#[cfg(feature = "zstd")]
fn zstd_is_read_in_all_its_frames() {
    let frames = ["a\n1\n", "2\n"].map(|text| zstd::encode_all(text.as_bytes(), 3).unwrap());
    assert_eq!(run("t.csv.zst", frames.concat(), "", ALL).rows(), "1 2");
}

#[test]
#[cfg(feature = "parquet")]
fn the_types_of_parquet_go_out_and_come_in() {
    let files = folder(&[
        ("s.csv", "z,f,d,at\n10,20.0,1.5,2024-03-31\n9,20.4,2.5,2024-04-01\n"),
        ("p.csv", "d\n1.500\n"),
    ]);
    let declared =
        "CREATE TABLE s (z TEXT, f FLOAT, d DECIMAL(3,2), at TIMESTAMP); SELECT * FROM s";
    files.cq("run --data . -o t.snappy.parquet", declared).ok();
    files.write("u.csv", "-,t,10,20,1.50,2024-03-31 02:00:00+02:00\n");
    for (query, options, expected) in [
        ("SELECT f / 8 FROM t", "", "2.5 2.55"),
        ("SELECT MAX(z) FROM t", "", "9"),
        ("SELECT z FROM t JOIN p USING (d)", "", "10"),
        ("SELECT z FROM t WHERE at <= '2024-03-31'", "", "10"),
        ("SELECT z FROM t", "--updates u.csv", "9"),
        ("SELECT d FROM t EXCEPT SELECT d FROM p", "", "2.5"),
        ("SELECT COUNT(*) FROM (SELECT f, at FROM t UNION SELECT f, at FROM s)", "", "2"),
        ("SELECT d FROM s INTERSECT SELECT 1.5", "", "1.5"),
        ("SELECT f FROM s EXCEPT SELECT AVG(z) + 10.5 FROM s", "", "20.4"),
        ("Q(D) = t(d: D)", "", "1.50 2.50"),
    ] {
        assert_eq!(files.cq(&format!("run --data . {options}"), query).rows(), expected, "{query}");
    }
    files.write("finer.csv", "+,t,8,1,100.500,\n+,t,8,1,1.505,\n");
    files
        .cq("run --data . --updates finer.csv", "SELECT SUM(d) FROM t")
        .ends(1, &["finer.csv:2", "decimal places"]);
    let narrower = "CREATE TABLE t (f INT); SELECT f FROM t";
    files.cq("run --data .", narrower).ends(1, &["t.snappy.parquet:2", "20.4"]);
}

#[cfg(feature = "xlsx")]
mod workbooks {
    use rust_xlsxwriter::{ExcelDateTime, Format, Workbook, Worksheet, XlsxError};

    use super::{ALL, run};

    fn workbook(fill: impl Fn(&mut Worksheet) -> Result<&mut Worksheet, XlsxError>) -> Workbook {
        let mut workbook = Workbook::new();
        fill(workbook.add_worksheet()).unwrap();
        workbook
    }

    #[test]
    fn a_sheet_gives_its_cells_and_their_types() {
        let (day, format) =
            (ExcelDateTime::from_ymd(2024, 2, 29).unwrap(), Format::new().set_num_format("d.m.yy"));
        let mut book = workbook(|sheet| {
            sheet.write(0, 1, "Sales")?.write_row(2, 1, ["zip", "price", "day", "paid"])?;
            sheet.write_column(3, 1, ["007", "a,\"b"])?.write_column(3, 2, [20.0, 0.5])?;
            sheet.write_with_format(3, 3, &day, &format)?.write(4, 4, true)
        });
        book.add_worksheet().write(0, 0, "other").unwrap();
        let bytes = book.save_to_buffer().unwrap();
        let ran = run("t.xlsx", &bytes, "", ALL);
        assert_eq!(
            ran.ends(0, &["title", "only the sheet"]).rows(),
            "\"a,\"\"b\",0.5,,true 007,20,2024-02-29,"
        );
        assert_eq!(
            run("t.xlsx", &bytes, "", "SELECT price / 8, day + 1 FROM t WHERE zip = '007'").rows(),
            "2.5,2024-03-01"
        );
    }

    #[test]
    fn merged_cells_and_a_cover_are_noted() {
        let mut book = workbook(|sheet| sheet.write(0, 0, "Exported today"));
        let sheet = book
            .add_worksheet()
            .write_row(0, 0, ["g", "n"])
            .unwrap()
            .write_column(1, 1, [1, 2])
            .unwrap();
        sheet.merge_range(1, 0, 2, 0, "p", &Format::new()).unwrap();
        let ran = run("t.xlsx", book.save_to_buffer().unwrap(), "", ALL);
        assert_eq!(ran.ends(0, &["only the sheet \"Sheet2\"", "merged"]).rows(), ",2 p,1");
    }

    #[test]
    fn an_oversized_sheet_is_refused_within_the_limit() {
        let mut sparse = workbook(|sheet| {
            sheet.write_column(0, 0, vec!["x"; 20_000])?.write(1_048_575, 16_383, 1)
        });
        let mut long = workbook(|sheet| {
            sheet.write_column(0, 0, (0..400).map(|row| format!("{row}{}", "x".repeat(30_000))))
        });
        for book in [&mut sparse, &mut long] {
            run("t.xlsx", book.save_to_buffer().unwrap(), "--memory-limit 16M", ALL)
                .ends(3, &["this workbook would take more"]);
        }
    }
}
