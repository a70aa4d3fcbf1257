//! A column that nobody has declared gets one type from its cells.

use crate::folder;

/// The rows of a query over the table `t`, which has one column `x` with these cells.
fn over(cells: &[&str], query: &str) -> crate::Ran {
    let rows: String = cells.iter().map(|cell| format!("row;{cell}\n")).collect();
    folder(&[("t.csv", &format!("name;x\n{rows}"))]).cq("run --data .", query)
}

#[test]
fn cells_sort_and_print_as_their_type_does() {
    for (cells, least, greatest) in [
        (&["9", "10", "-3"][..], "-3", "10"),
        (&["9.50", "10", "1e2"], "9.5", "100"),
        (&["37,00", "4.821,50", "933,00"], "37", "4821.5"),
        (&["2", "NaN", "-inf"], "-Infinity", "NaN"),
        (&["007", "10", "9"], "007", "9"),
        (&["+4930", "+1555"], "+1555", "+4930"),
        (&["1.2.24", "1.10.23"], "1.10.23", "1.2.24"),
        (&["12/31/2023", "01/15/2024", "02/03/2024"], "2023-12-31", "2024-02-03"),
        (&["1 Feb 2024", "Jan 9, 2025"], "2024-02-01", "2025-01-09"),
        (&["2024-05-06T08:15:00", "2024-05-06"], "2024-05-06 00:00:00", "2024-05-06 08:15:00"),
        (
            &["2024-05-06T10:00:00+05:00", "2024-05-06T06:00:00Z"],
            "2024-05-06 05:00:00+00",
            "2024-05-06 06:00:00+00",
        ),
        (&["9:30", "10:00:05"], "09:30:00", "10:00:05"),
        (&["True", "false", ""], "false", "true"),
        (&["NaN", "inf"], "NaN", "inf"),
    ] {
        assert_eq!(
            over(cells, "SELECT MIN(x), MAX(x) FROM t").rows(),
            format!("{least},{greatest}"),
            "{cells:?}"
        );
    }
}

#[test]
fn a_number_is_one_value_however_it_is_spelled() {
    let cells = ["9.5", "20", "7.0", "7"];
    assert_eq!(over(&cells, "SELECT COUNT(DISTINCT x) FROM t").rows(), "3");
    assert_eq!(over(&cells, "SELECT x / 8 FROM t WHERE x > '15'").rows(), "2.5");
    assert_eq!(over(&cells, "SELECT COUNT(*) FROM t a JOIN t b USING (x)").rows(), "6");
    assert_eq!(over(&cells, "Q(X) = t(_, X)").rows(), "20 7 9.5");
    assert_eq!(over(&["20", "7"], "SELECT SUM(x) / 8 FROM t").rows(), "3");
}

#[test]
fn text_beside_a_number_is_read_as_one_or_refused() {
    assert_eq!(over(&["01", "07", "12"], "SELECT x FROM t WHERE x >= 7").rows(), "07 12");
    over(&["5", "NA", "12"], "SELECT x FROM t WHERE x >= 7").ends(1, &["t.csv:3", "--null \"NA\""]);
    over(&["5", "NA", "12"], "SELECT x FROM t ORDER BY x").ends(0, &["has \"NA\", so it is text"]);
    assert_eq!(over(&["5", "NA", "12"], "SELECT name FROM t").err, "");
    over(&["$5", "$12.50"], "SELECT MAX(x) FROM t").ends(0, &["has units, as in \"$5\""]);
    over(&["tea", " mate "], "SELECT MAX(x) FROM t").ends(0, &["has spaces around"]);
}

#[test]
fn a_cell_with_two_readings_asks_for_an_option() {
    over(&["01/02/2024", "03/04/2024"], "SELECT MAX(x) FROM t").ends(1, &["--date-order"]);
    over(&["1.234", "12"], "SELECT MAX(x) FROM t").ends(1, &["--decimal-mark"]);
}

#[test]
fn a_late_cell_widens_its_column_or_is_named() {
    let run = |last: &str, query: &str| {
        let rows = format!("name,x\n{}late,{last}\n", "early,1\n".repeat(150_000));
        folder(&[("t.csv", &rows)]).cq("run --data .", query)
    };
    assert_eq!(run("0.5", "SELECT SUM(x) FROM t").rows(), "150000.5");
    run("0.5", "SELECT SUM(x / 2) FROM t").ends(1, &["t.csv:150002", "0.5", "CREATE TABLE"]);
    for misfit in ["007", "many"] {
        run(misfit, "SELECT MAX(x) FROM t").ends(1, &["t.csv:150002", misfit, "CREATE TABLE"]);
        assert_eq!(run(misfit, "SELECT MAX(name) FROM t").rows(), "late");
    }
}

#[test]
fn a_later_fraction_is_taken_unless_its_column_has_been_divided() {
    let files = folder(&[
        ("t.csv", "a,b\n7,20\n"),
        ("u.txt", "+,t,4,2.5\n-,t,7.0,20\n"),
        ("r.facts", "7\t20\n"),
    ]);
    let run = |query: &str| files.cq("run --data . --updates u.txt", query);
    assert_eq!(run("SELECT a / 3, b FROM t").rows(), "1,2.5");
    assert_eq!(run("Q(A,B) = t(A,B)").rows(), "4,2.5");
    assert_eq!(
        files.cq("run --table t=r.facts --updates u.txt", "Q(A,B) = t(A,B)").rows(),
        "4,2.5"
    );
    run("SELECT h / 3 FROM (SELECT SUM(b) AS h FROM t) s").ends(1, &["u.txt:1", "2.5"]);
}

#[test]
fn json_has_its_own_numbers_and_text() {
    let rows = r#"{"n": 7.0, "code": "10", "at": "2024-05-06T08:15:00Z"}
        {"n": 7, "code": "9", "at": "2024-05-06T09:00:00+02:00"}"#;
    let ran = folder(&[("t.jsonl", rows)])
        .cq("run --data .", "SELECT COUNT(DISTINCT n), MIN(code), MIN(at) FROM t");
    assert_eq!(ran.rows(), "1,10,2024-05-06 07:00:00+00");
}

#[test]
fn the_parts_of_a_folder_share_one_type() {
    let files = folder(&[("t/m=01/a.csv", "x;y\n7;1,5\n"), ("t/m=12/b.csv", "x;y\n7,0;word\n")]);
    assert_eq!(
        files.cq("run --data .", "SELECT COUNT(DISTINCT x), MIN(y), MIN(m) FROM t").rows(),
        "1,\"1,5\",01"
    );
}
