//! `cq hardness`: the forms of its measurements, and the instances that it exports.

use serde_json::{Value, json};

use crate::folder;

const OMV: &str = "Q(A) = S^s(A,B), T(B)";
const SIZE: usize = 6;

fn export(options: &str, query: &str) -> Value {
    let files = folder(&[]);
    files.cq(&format!("hardness --size {SIZE} --out case {options}"), query).ok();
    serde_json::from_str(&files.read("case/instance.json")).unwrap()
}

fn meet(left: &Value, right: &Value) -> bool {
    (0..SIZE).any(|at| left[at] == 1 && right[at] == 1)
}

fn times(matrix: &Value, vector: &Value) -> Value {
    (0..SIZE).map(|row| u8::from(meet(&matrix[row], vector))).collect()
}

#[test]
fn measurements_go_to_a_file_in_the_format_of_its_extension() {
    let files = folder(&[("s.sql", "CREATE TABLE S (a INT, b INT); CREATE TABLE T (b INT);")]);
    for options in ["--output cost.svg", "-o cost.csv --schema s.sql", "-o t.csv --format table"] {
        assert_eq!(files.cq(&format!("hardness --size 8 {options}"), OMV).ok(), "");
    }
    assert!(files.read("cost.svg").contains("<svg") && files.read("t.csv").contains('│'));
    let header = "query,size,N,load_steps,updates,steps_per_update,ns_per_update,delay_steps,\
                  update_exponent,load_exponent";
    assert_eq!(files.read("cost.csv").lines().next(), Some(header));
}

#[test]
fn an_instance_is_fixed_by_its_seed_which_is_zero_by_default() {
    let [default, zero, seven] = ["", "--seed 0", "--seed 7"].map(|seed| export(seed, OMV));
    assert_eq!(default, zero);
    assert_ne!(zero["matrix"], seven["matrix"]);
    assert_eq!(json!([seven["seed"], seven["size"]]), json!([7, SIZE]));
}

#[test]
fn each_round_has_its_vectors_and_their_product() {
    let (omv, oumv) = (export("", OMV), export("--static S", "Q() = R(A), S(A,B), T(B)"));
    assert_eq!([&oumv["problem"], &oumv["query"]], ["oumv", "Q() = R^d(A), S^s(A,B), T^d(B)"]);
    for at in 0..SIZE {
        let round = &omv["rounds"][at];
        assert_eq!(round["answer"], times(&omv["matrix"], &round["v"]));
        let round = &oumv["rounds"][at];
        assert_eq!(round["answer"], meet(&round["u"], &times(&oumv["matrix"], &round["v"])));
    }
}

#[test]
fn a_matrix_multiplication_has_a_right_side_and_a_product() {
    let bmm = export("", "Q(A,C) = R^s(A,B), S^s(B,C)");
    let column = |key: &str, at: usize| (0..SIZE).map(|row| bmm[key][row][at].clone()).collect();
    assert_eq!(bmm["problem"], "bmm");
    for at in 0..SIZE {
        assert_eq!(column("product", at), times(&bmm["matrix"], &column("right", at)));
    }
}
