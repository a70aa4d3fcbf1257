//! `cq hardness`: its measurements, and the instances that it exports.

use serde_json::{Value, json};

use crate::folder::{Folder, cq, folder};
use crate::{LIN, assert_has, items};

const OUMV: &str = "Q() = R(A), S^s(A,B), T(B)";
const OMV: &str = "Q(A) = S^s(A,B), T(B)";
const BMM: &str = "Q(A,C) = R^s(A,B), S^s(B,C)";
const SIZE: usize = 6;

fn export(options: &str, query: &str) -> (Folder, Value) {
    let files = folder(&[]);
    files.cq(&format!("hardness --size {SIZE} --out case {options}"), query).ok();
    let instance = serde_json::from_str(&files.read("case/instance.json")).unwrap();
    (files, instance)
}

/// Whether two vectors of bits have a 1 in the same place.
fn meet(left: &Value, right: &Value) -> bool {
    items(left).iter().zip(items(right)).any(|(a, b)| *a == 1 && *b == 1)
}

fn times(matrix: &Value, vector: &Value) -> Value {
    items(matrix).iter().map(|row| u8::from(meet(row, vector))).collect()
}

#[test]
fn the_measurements_come_as_a_table_as_csv_or_as_a_plot() {
    let measure = |options: &str| cq(&format!("hardness --size 8 {options}"), OUMV).ok().to_owned();
    let [default, table, csv, svg] =
        ["", "--format table", "--format csv", "--format svg"].map(measure);
    for table in [default, table] {
        assert!(!table.is_empty() && !table.contains("<svg"));
        assert_ne!(table.lines().next(), csv.lines().next());
    }
    assert!(svg.contains("<svg"));

    let lines: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let position = |name: &str| lines[0].iter().position(|column| *column == name).unwrap();
    let largest = lines.iter().find(|line| line[position("size")] == "8").unwrap();
    assert_ne!(largest[position("query")], "");
    let counts = ["N", "load_steps", "updates", "delay_steps"];
    let rates = ["steps_per_update", "ns_per_update", "update_exponent", "load_exponent"];
    assert!(counts.iter().all(|name| largest[position(name)].parse::<u64>().is_ok()));
    assert!(rates.iter().all(|name| largest[position(name)].parse::<f64>().is_ok()));
}

#[test]
fn an_output_file_has_the_format_of_its_extension() {
    let files = folder(&[]);
    assert_eq!(files.cq("hardness --size 8 --output cost.svg", OMV).ok(), "");
    assert_eq!(files.cq("hardness --size 8 -o cost.csv", OMV).ok(), "");
    assert!(files.read("cost.svg").contains("<svg") && files.read("cost.csv").contains("size,"));
}

#[test]
fn an_instance_is_fixed_by_its_seed_which_is_zero_by_default() {
    let [default, zero, seven] = ["", "--seed 0", "--seed 7"].map(|seed| export(seed, OMV).1);
    assert_eq!(default, zero);
    assert_ne!(zero["matrix"], seven["matrix"]);
    assert_has(&seven, json!({"seed": 7, "size": SIZE, "query": "Q(A) = S^s(A,B), T^d(B)"}));
}

#[test]
fn a_round_of_oumv_has_two_vectors_and_one_bit() {
    let (_, instance) = export("--static S", "Q() = R(A), S(A,B), T(B)");
    assert_has(&instance, json!({"problem": "oumv", "query": "Q() = R^d(A), S^s(A,B), T^d(B)"}));
    assert_eq!(items(&instance["rounds"]).len(), SIZE);
    for round in items(&instance["rounds"]) {
        assert_eq!(round["answer"], meet(&round["u"], &times(&instance["matrix"], &round["v"])));
    }
}

#[test]
fn running_the_updates_of_each_round_of_omv_gives_its_answer() {
    let (files, instance) = export("", OMV);
    let updates = files.read("case/updates.csv");
    let (mut lines, mut so_far) = (updates.split_inclusive('\n'), String::new());
    assert_eq!(instance["problem"], "omv");
    for round in items(&instance["rounds"]) {
        assert_eq!(round["answer"], times(&instance["matrix"], &round["v"]));
        so_far.extend(lines.by_ref().take(round["updates"].as_u64().unwrap() as usize));
        files.write("so_far.csv", &so_far);
        let ones = (0..SIZE).filter(|&row| round["answer"][row] == 1).map(|row| row.to_string());
        let ran = files.cq("run --data case/data --updates so_far.csv", OMV);
        assert_eq!(ran.rows(), ones.collect::<Vec<_>>().join(" "));
    }
    assert_eq!(lines.next(), None);
}

#[test]
fn a_matrix_multiplication_has_a_right_side_and_a_product() {
    let (_, instance) = export("", BMM);
    let column = |key: &str, k: usize| -> Value {
        items(&instance[key]).iter().map(|row| row[k].clone()).collect()
    };
    assert_eq!(instance["problem"], "bmm");
    for k in 0..SIZE {
        assert_eq!(column("product", k), times(&instance["matrix"], &column("right", k)));
    }
}

#[test]
fn a_schema_may_be_given() {
    let files = folder(&[("s.sql", "CREATE TABLE S (a INT, b INT); CREATE TABLE T (b INT);")]);
    assert_ne!(files.cq("hardness --size 4 --schema s.sql", OMV).ok(), "");
}

#[test]
fn a_query_in_lin_has_no_reduction() {
    cq("hardness", LIN).assert_fails(1, &[]);
}
