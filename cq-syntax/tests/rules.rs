//! The rule language: what parses, what it prints as, and where errors point.

use cq_syntax::{Comparison, ErrorKind, Literal, Mark, Query, Term, parse_rules};
use proptest::prelude::*;

#[test]
fn every_form_parses_and_prints_back() {
    for (text, printed) in [
        ("Q(A,B) = R(A,B)", "Q(A,B) = R^d(A,B)"),
        ("Q() :- R^s(), S^d(_, _, x, x).", "Q() = R^s(), S^d(_,_,x,x)"),
        (
            "# a\n% b\nQ(a) // c\n = R(a, -1.5e3, 'it\\'s'), 3 <= a, a <> 7.",
            "Q(a) = R^d(a,-1.5e3,\"it's\"), 3 <= a, a != 7",
        ),
        (
            "L(n) :- f(flight: n, origin: \"JFK\", d:-1)",
            "L(n) = f^d(flight: n, origin: \"JFK\", d: -1)",
        ),
        (
            "Q(größe) = `my table`(\"Order Date\": größe)",
            "Q(größe) = `my table`^d(`Order Date`: größe)",
        ),
        ("Q(A) = R(A), A = 1, A < 2, A > 4, A >= 5", "Q(A) = R^d(A), A = 1, A < 2, A > 4, A >= 5"),
        ("\u{feff}Q(_1,_1) = E(_,_1), E(_1,_)", "Q(_1,_1) = E^d(_,_1), E^d(_1,_)"),
    ] {
        let query: Query = text.parse().unwrap();
        assert_eq!(query.to_string(), printed);
        assert_eq!(printed.parse::<Query>().unwrap(), query);
    }
}

#[test]
fn errors_point_at_the_spot() {
    for (text, kind, spot) in [
        ("Q(A,Z) = R(A)", ErrorKind::Name, "Z"),
        ("Q(_) = R(_)", ErrorKind::Name, "_"),
        ("Q(A) = R(A), R(A,B)", ErrorKind::Conflict, "R(A,B)"),
        ("Q(A) = R^s(A), R(A)", ErrorKind::Conflict, "R(A)"),
        ("Q(A) = R^x(A)", ErrorKind::Syntax, "x"),
        ("Q(A) = R(A) S(A)", ErrorKind::Syntax, "S"),
        ("Q(A) = R(A), S(B), A < B", ErrorKind::Unsupported, "A < B"),
        ("Q(A) = R(a: A, B)", ErrorKind::Syntax, "R(a: A, B)"),
        ("Q(A) = R(a: A, a: B)", ErrorKind::Name, "R(a: A, a: B)"),
        ("Q(A) = R(A, \"é", ErrorKind::Syntax, "\""),
        ("Q(A) = R(A", ErrorKind::Syntax, ""),
        ("Q(A) = R(A), not S(A)", ErrorKind::Unsupported, "not"),
    ] {
        let error = text.parse::<Query>().unwrap_err();
        assert_eq!((error.kind(), &text[error.span().unwrap()]), (kind, spot), "{text}");
    }
    let error = "Q(A) =\n  R(A), b > 1, S(B)".parse::<Query>().unwrap_err().to_string();
    assert_eq!(
        error,
        "line 2, column 9: the variable b occurs in no atom; did you mean B?\n    R(A), b > 1, S(B)\n          ^^^^^"
    );
}

#[test]
fn a_file_holds_many_rules() {
    let rules = parse_rules("A(x) = R(x)\nB() :- S(y), y > 1.\nC(z) = T(z);").unwrap();
    assert_eq!(rules.iter().map(Query::name).collect::<Vec<_>>(), ["A", "B", "C"]);
    assert_eq!(parse_rules(""), Ok(Vec::new()));
}

#[test]
fn size_is_limited() {
    let error = |body: String| format!("Q() = {body}").parse::<Query>().err().map(|own| own.kind());
    let long = |atoms: usize| error(vec!["R(A)"; atoms].join(","));
    let wide = |variables: usize| error(format!("R({})", vec!["_"; variables].join(",")));
    let (atoms, variables) = (Query::MAX_ATOMS, Query::MAX_VARIABLES);
    assert_eq!([long(atoms), wide(variables)], [None; 2]);
    assert_eq!([long(atoms + 1), wide(variables + 1)], [Some(ErrorKind::Limit); 2]);
}

#[test]
fn a_built_query_is_checked_too_but_its_errors_have_no_place() {
    let built = Query::builder("Q").head(["Z"]).atom(Mark::Dynamic, "R", ["A"]).build();
    assert_eq!(built.map_err(|error| (error.kind(), error.span())), Err((ErrorKind::Name, None)));
}

#[test]
fn variables_are_numbered_by_first_occurrence_in_the_body() {
    let query: Query = "Q(B,A) = R(A,B), S(_,_)".parse().unwrap();
    assert_eq!(Vec::from_iter(query.head().iter().map(|v| v.index())), [1, 0]);
    let names = Vec::from_iter(query.variables().map(|v| query.variable_name(v)));
    assert!(matches!(names[..], ["A", "B", first, second] if first != second), "{names:?}");
    assert_eq!(query.find_variable("b"), None);
}

#[test]
fn relations_are_found_in_any_case_and_an_exact_match_wins() {
    let query: Query = "Q(A) = Sales(A), r(A), R(A)".parse().unwrap();
    let find = |name| query.find_relation(name).map(|id| id.index()).map_err(|error| error.kind());
    assert_eq!(["SALES", "R", "T"].map(find), [Ok(0), Ok(2), Err(ErrorKind::Name)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_names_and_constants_round_trip(relation in ".*", column in ".*", variable in "(?s)[^_].*", text in "(?s).*", number: i64) {
        let query = Query::builder(&relation)
            .head([&variable])
            .named_atom(Mark::Static, "T", [(column, variable.as_str())])
            .atom(Mark::Dynamic, format!("{relation}'"), [Term::from("_"), Literal::Text(text).into()])
            .compare(variable.as_str(), Comparison::Ge, number)
            .build()
            .unwrap();
        prop_assert_eq!(query.to_string().parse::<Query>().unwrap(), query);
    }
}
