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
}

#[test]
fn size_is_limited() {
    let atoms = vec!["R(A)"; Query::MAX_ATOMS + 1].join(",");
    assert_eq!(format!("Q() = {atoms}").parse::<Query>().unwrap_err().kind(), ErrorKind::Limit);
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
