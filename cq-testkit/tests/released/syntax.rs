//! `cq-syntax`: rules, and the query model.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::Range;
use std::str::FromStr;

use cq_syntax::{
    Atom, AtomId, Column, Comparison, Error, ErrorKind, Literal, Mark, Query, QueryBuilder,
    Relation, RelationId, Term, Type, VarId, parse_rules,
};

use crate::{assert_is, atom, rule, var};

implements!([Query, Atom, Relation, Error]: Clone + Debug + Eq + Send + Sync);
implements!([Column, Literal, Term, Term<String>]: Clone + Debug + Eq + Hash + Send + Sync);
implements!([Comparison, Mark, Type]: Copy + Debug + Eq + Hash + Send + Sync);
implements!([AtomId, RelationId, VarId]: Copy + Debug + Ord + Hash + Send + Sync);
implements!([ErrorKind]: Copy + Debug + Eq + Send + Sync);
implements!([QueryBuilder]: Clone + Debug + Send + Sync);
implements!([Query, Comparison, Literal, Type]: Display);
implements!([Query]: FromStr<Err = Error>);
implements!([Error]: std::error::Error);
implements!([Column]: From<&'static str> + From<String>);
implements!([Term<String>]: From<&'static str> + From<String> + From<i64> + From<Literal>);

#[test]
fn ids_are_positions_even_in_constants() {
    const IDS: (VarId, AtomId, RelationId) = (VarId::new(1), AtomId::new(2), RelationId::new(3));
    const POSITIONS: [usize; 3] = [IDS.0.index(), IDS.1.index(), IDS.2.index()];
    assert_eq!(POSITIONS, [1, 2, 3]);
    assert!(VarId::new(0) < IDS.0 && AtomId::new(0) < IDS.1 && RelationId::new(0) < IDS.2);
}

#[test]
fn a_rule_prints_with_its_marks() {
    assert_eq!(rule("Q(A) :- R(A,B), S^s(B).").to_string(), "Q(A) = R^d(A,B), S^s(B)");
}

#[test]
fn each_form_of_rule_parses_back_from_its_print() {
    for text in [
        "Q() = R^s(), S^d(A,A), S(A,_)",
        r#"Q(A) = R(A, 7, "x", _)"#,
        r#"Late(n) :- flights(flight: n, origin: "JFK", dep_delay: d), d > 60."#,
        "Q(A) = R(A,B), A = 1, A != B, A < 2, A <= 3, A > 4, A >= 5",
    ] {
        assert_eq!(rule(&rule(text).to_string()), rule(text));
    }
}

#[test]
fn a_text_holds_any_number_of_rules_and_comments() {
    let text = "# one\nP(A) = R(A).\n% two\nQ(A) = S(A) // three\nT() = U(A)";
    let rules: Result<Vec<Query>, Error> = parse_rules(text);
    assert_eq!(rules, Ok(["P(A) = R(A)", "Q(A) = S(A)", "T() = U(A)"].map(rule).to_vec()));
    assert_eq!(parse_rules(""), Ok(Vec::new()));
}

#[test]
fn the_builder_makes_what_the_parser_makes() {
    let builder: QueryBuilder = Query::builder("Q")
        .head(["A"])
        .atom(Mark::Dynamic, "R", ["A", "_"])
        .named_atom(Mark::Static, "S", [("x", Term::from("A")), ("y", Term::from(7_i64))])
        .compare("A", Comparison::Lt, 5_i64);
    let expected = rule("Q(A) = R(A,_), S^s(x: A, y: 7), A < 5");
    assert_is::<Result<Query, Error>>(builder.build(), Ok(expected));
}

#[test]
fn the_builder_takes_owned_names() {
    let owned = String::from;
    let built = Query::builder(owned("Q"))
        .head(vec![owned("A")])
        .atom(Mark::Dynamic, owned("R"), vec![owned("A")])
        .named_atom(Mark::Dynamic, owned("S"), vec![(owned("x"), owned("A"))])
        .compare(owned("A"), Comparison::Ne, Literal::Text(owned("z")));
    assert_eq!(built.build(), Ok(rule(r#"Q(A) = R(A), S(x: A), A != "z""#)));
}

#[test]
fn variables_are_numbered_by_first_occurrence_in_the_body() {
    let query = rule("Pairs(B,A) = R(A,B), S(_,_)");
    let [a, b] = [0, 1].map(VarId::new);
    assert_is::<&str>(query.name(), "Pairs");
    assert_is::<&[VarId]>(query.head(), &[b, a]);
    assert_is::<Option<VarId>>(query.find_variable("B"), Some(b));
    assert_eq!(query.find_variable("b"), None);
    assert_is::<&str>(query.variable_name(a), "A");
    assert_ne!(query.variable_name(VarId::new(2)), query.variable_name(VarId::new(3)));

    let variables = query.variables();
    drop(query);
    assert_eq!(variables.len(), 4);
    assert_is::<Vec<VarId>>(variables.collect(), (0..4).map(VarId::new).collect());
}

#[test]
fn atoms_are_as_written() {
    let query = rule(r#"Q(A) = R(A,-1.50,A), S^s(x: A, y: "t")"#);
    let a = var(&query, "A");
    let (first, second): (&Atom, &Atom) = (query.atom(atom(0)), query.atom(atom(1)));
    assert_eq!(query.atoms().len(), 2);
    assert_is::<Vec<(AtomId, &Atom)>>(
        query.atoms().collect(),
        vec![(atom(0), first), (atom(1), second)],
    );
    let number = Term::Constant(Literal::Number(String::from("-1.50")));
    assert_is::<&[Term<VarId>]>(first.terms(), &[Term::Variable(a), number, Term::Variable(a)]);
    assert_is::<Vec<VarId>>(first.variables().collect(), vec![a, a]);
    assert_is::<Option<&[String]>>(first.columns(), None);
    assert_eq!(second.columns().unwrap(), ["x", "y"]);
    assert_is::<RelationId>(second.relation(), RelationId::new(1));
}

#[test]
fn an_atom_prints_as_a_rule_writes_it() {
    let shown = rule("Q(A) = R(A,B)").display_atom(atom(0));
    assert_eq!(shown.to_string(), "R^d(A,B)");
}

#[test]
fn a_relation_is_listed_once_however_many_atoms_read_it() {
    let query = rule("Q(A) = R(A,B), S^s(x: B), R(B,C)");
    let [r, s] = [0, 1].map(RelationId::new);
    let (first, second): (&Relation, &Relation) = (query.relation(r), query.relation(s));
    assert_eq!(query.relations().len(), 2);
    assert_is::<Vec<(RelationId, &Relation)>>(
        query.relations().collect(),
        vec![(r, first), (s, second)],
    );
    assert_is::<&Relation>(query.relation_of(atom(2)), first);
    let readers: Vec<(AtomId, &Atom)> = query.atoms_of(r).collect();
    assert_eq!(readers, [0, 2].map(|index| (atom(index), query.atom(atom(index)))));
    assert_is::<bool>(query.has_repeated_relation(), true);
    assert!(!rule("Q(A) = R(A), S(A)").has_repeated_relation());
}

#[test]
fn a_rules_relation_has_a_name_a_mark_and_no_schema() {
    let query = rule("Q(A) = R(A,B), S^s(x: B)");
    let (r, s) = (query.relation_of(atom(0)), query.relation_of(atom(1)));
    assert_is::<&str>(r.name(), "R");
    assert_is::<[Mark; 2]>([r.mark(), s.mark()], [Mark::Dynamic, Mark::Static]);
    assert_is::<[bool; 2]>([r.is_dynamic(), s.is_dynamic()], [true, false]);
    assert_is::<[Option<usize>; 2]>([r.arity(), s.arity()], [Some(2), None]);
    assert_is::<Option<&[Column]>>(r.columns(), None);
    assert_is::<&[String]>(r.key(), &[]);
}

#[test]
fn relations_are_found_in_any_case_and_an_exact_match_wins() {
    let query = rule("Q(A) = Sales(A), r(A), R(A)");
    assert_is::<Result<RelationId, Error>>(query.find_relation("SALES"), Ok(RelationId::new(0)));
    assert_eq!(query.find_relation("R"), Ok(RelationId::new(2)));
    assert_eq!(query.find_relation("T").unwrap_err().kind(), ErrorKind::Name);
}

#[test]
fn a_mark_changes_in_all_atoms() {
    let mut query = rule("Q(A) = R(A,B), R(B,A)");
    query.set_mark(RelationId::new(0), Mark::Static);
    assert_eq!(query, rule("Q(A) = R^s(A,B), R^s(B,A)"));
}

#[test]
fn there_are_two_marks_and_two_kinds_of_term() {
    let letter = |mark: Mark| match mark {
        Mark::Static => 's',
        Mark::Dynamic => 'd',
    };
    assert_eq!([Mark::Static, Mark::Dynamic].map(letter), ['s', 'd']);

    let spelling = |term: Term<String>| match term {
        Term::Variable(name) => name,
        Term::Constant(literal) => literal.to_string(),
    };
    let terms = ["A".into(), 7_i64.into(), Literal::Text("x".into()).into(), Literal::Null.into()];
    assert_eq!(terms.map(spelling), ["A", "7", "\"x\"", "NULL"]);
}

#[test]
fn the_six_comparisons_print_as_their_symbols() {
    use Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
    for comparison in [Eq, Ne, Lt, Le, Gt, Ge] {
        let symbol = match comparison {
            Eq => "=",
            Ne => "!=",
            Lt => "<",
            Le => "<=",
            Gt => ">",
            Ge => ">=",
        };
        assert_eq!(comparison.to_string(), symbol);
    }
}

#[test]
fn types_print_as_sql_and_know_if_they_are_held_as_numbers() {
    for (ty, name, numeric) in [
        (Type::Integer, "INTEGER", true),
        (Type::Numeric, "NUMERIC", true),
        (Type::Decimal { precision: 9_u8, scale: 2_u8 }, "DECIMAL(9,2)", true),
        (Type::Float, "FLOAT", true),
        (Type::Boolean, "BOOLEAN", true),
        (Type::Text, "TEXT", false),
        (Type::Date, "DATE", false),
        (Type::Timestamp, "TIMESTAMP", false),
    ] {
        assert_eq!(ty.to_string(), name);
        assert_is::<bool>(ty.is_numeric(), numeric);
    }
}

#[test]
fn a_column_has_a_name_and_perhaps_a_type() {
    let column: Column = Column::new("day", Some(Type::Date));
    assert_is::<&str>(column.name(), "day");
    assert_is::<Option<Type>>(column.ty(), Some(Type::Date));
    assert_eq!(Column::from("a"), Column::new(String::from("a"), None));
    assert_eq!(Column::from(String::from("a")), Column::new("a", None));
}

#[test]
fn errors_have_a_kind() {
    for (text, kind) in [
        ("Q(A) = R(A", ErrorKind::Syntax),
        ("Q(Z) = R(A)", ErrorKind::Name),
        ("Q(A) = R(x: A, x: B)", ErrorKind::Name),
        ("Q(A) = R(A), R(A,B)", ErrorKind::Conflict),
        ("Q(A) = R^s(A), R^d(A)", ErrorKind::Conflict),
    ] {
        assert_is::<ErrorKind>(text.parse::<Query>().unwrap_err().kind(), kind);
    }
}

#[test]
fn an_error_has_a_place_only_if_the_query_came_from_text() {
    let parsed: Error = "Q(Z) = R(A)".parse::<Query>().unwrap_err();
    assert_is::<Option<Range<usize>>>(parsed.span(), Some(2..3));
    let message: &str = parsed.message();
    assert!(!message.is_empty() && parsed.to_string().contains(message));

    let built = Query::builder("Q").head(["Z"]).atom(Mark::Dynamic, "R", ["A"]).build();
    assert_eq!(built.unwrap_err().span(), None);
}

#[test]
fn a_query_may_be_as_large_as_its_limits_and_no_larger() {
    const LIMITS: [usize; 2] = [Query::MAX_ATOMS, Query::MAX_VARIABLES];
    let [atoms, variables] = LIMITS;
    assert!(atoms >= 512 && variables >= 1024);

    let outcome = |body: String| format!("Q() = {body}").parse::<Query>().err().map(|e| e.kind());
    let long = |atoms: usize| outcome(vec!["R(A)"; atoms].join(","));
    let wide = |variables: usize| outcome(format!("R({})", vec!["_"; variables].join(",")));
    assert_eq!([long(atoms), wide(variables)], [None; 2]);
    assert_eq!([long(atoms + 1), wide(variables + 1)], [Some(ErrorKind::Limit); 2]);
}
