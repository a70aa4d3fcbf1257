//! Small cases with known answers: semantics, errors, keys, limits and transition systems.

use cq_engine::*;

const NULL: Option<i64> = None;
const NONE: [[i64; 0]; 0] = [];

fn builder(query: &str) -> ViewBuilder {
    View::builder(&query.parse().unwrap())
}

fn rows(view: &View) -> String {
    let mut rows: Vec<String> = view.rows().map(|row| row.to_string()).collect();
    rows.sort();
    rows.join(" ")
}

/// Applies updates such as `+R 1 x` as one batch, and returns its changes.
fn step(view: &mut View, updates: &str) -> String {
    let mut batch = Batch::new();
    for update in updates.split(',') {
        let mut words = update.split_whitespace();
        let (sign, relation) = words.next().unwrap().split_at(1);
        let (relation, row) =
            (view.relation(relation).unwrap(), words.map(|cell| (cell != "NULL").then_some(cell)));
        if sign == "+" {
            batch.insert(relation, row)
        } else {
            batch.delete(relation, row)
        };
    }
    let mut changes: Vec<String> = view
        .apply_with_changes(&batch)
        .unwrap()
        .changes()
        .map(|(op, row)| format!("{op}{row}"))
        .collect();
    changes.sort();
    changes.join(" ")
}

#[test]
fn what_other_systems_got_wrong() {
    for (query, updates, last_change, result) in [
        ("Q(A) = R(A)", "+R 1; +R 1; -R 1", "-(1)", ""),
        ("Q(A) = R(A)", "-R 1; +R 1", "+(1)", "(1)"),
        ("Q(A) = P(A), C(A,B)", "+P 1; +C 1 1; +C 1 2; -C 1 1", "", "(1)"),
        ("Q(A,B) = R(A,B)", "+R 1 NULL; -R 1 NULL", "-(1, NULL)", ""),
        ("Q(A,C) = E(A,B), E(C,B)", "+E 1 NULL; +E 2 NULL", "", ""),
        ("Q(A,B,C) = E(A,B), E(B,C)", "+E 1 1", "+(1, 1, 1)", "(1, 1, 1)"),
        ("Q(A) = R(A)", "+R 1, -R 1", "", ""),
        (
            "Q(A) = R(A), A > 1",
            "+R 1.50, +R 007, +R 0.5, +R NULL",
            "+(007) +(1.50)",
            "(007) (1.50)",
        ),
        ("Q(A) = R(A, \"x\"), S(A, 7)", "+R 1 x, +R 2 x, +S 1 7, +S 2 07", "+(1)", "(1)"),
        ("Q(A) = R(A,B), A < B", "+R 9.5 10, +R 10 9.5, +R a b", "+(9.5) +(a)", "(9.5) (a)"),
    ] {
        let mut view = builder(query).build().unwrap();
        let changes: Vec<String> = updates.split(';').map(|batch| step(&mut view, batch)).collect();
        assert_eq!(
            (changes.last().unwrap().as_str(), rows(&view).as_str()),
            (last_change, result),
            "{query}: {updates}"
        );
    }
    let mut view = builder("Q(x) = R(a: x)").columns("R", ["A", "b"]).build().unwrap();
    assert_eq!(
        [step(&mut view, "+R 1 p, +R 1 q"), step(&mut view, "-R 1 p"), step(&mut view, "-R 1 q")],
        ["+(1)", "", "-(1)"]
    );
}

#[test]
fn a_refused_update_says_why_and_changes_nothing() {
    let mut view = builder("Q(A) = R(A,B), S^s(A), B > 0")
        .table("S", [[1], [2]])
        .table("R", [[1, 1]])
        .build()
        .unwrap();
    let (r, s) = (view.relation("r").unwrap(), view.relation("S").unwrap());
    let errors = [
        view.insert(r, [2]).unwrap_err(),
        view.delete(s, [1]).unwrap_err(),
        view.apply(Batch::new().delete(r, [1, 1]).insert(r, [2, 1]).insert(r, ["2", "NA"]))
            .unwrap_err(),
        view.relation("T").unwrap_err(),
        view.replace_table("S", [[1, 2]]).unwrap_err(),
        builder("Q(x) = R(c: x)").columns("R", ["a", "b"]).build().unwrap_err(),
        builder("Q(A) = S^s(A)").build().unwrap_err(),
    ];
    assert_eq!(
        errors.map(|error| error.to_string()),
        [
            "R has 2 columns, not 1",
            "S is static, so it takes no updates; reload it with its new contents, or make it dynamic",
            "update 3: column 2 of R: \"NA\" is not a number",
            "the query has no relation T; it reads R, S",
            "row 1: S has 1 column, not 2",
            "R has no column c; its columns are a, b",
            "the static relation S has no table",
        ]
    );
    assert!(view.insert(RelationId::new(9), [1]).is_err());
    assert_eq!(rows(&view), "(1)");
}

#[test]
fn keys_are_found_declared_and_lost() {
    let star = "Q(r,k) = Sales(s,i,t), Stores^s(s,r), Items^s(i,k)";
    let dimension = || (0..9).map(|n| [n, n % 3]);
    let mut view = builder(star)
        .table("Stores", dimension())
        .table("Items", dimension())
        .table("Sales", [[1, 2, 0], [99, 2, 0]])
        .build()
        .unwrap();
    assert!(view.plan().is_constant() && view.plan().exponent == Fraction::ONE);
    assert_eq!(view.plan().keys, ["Items: i determines k", "Stores: s determines r"]);

    view.replace_table("Stores", [[1, 7], [99, 7], [99, 8], [99, 9]]).unwrap();
    assert_eq!(rows(&view), "(7, 2) (8, 2) (9, 2)");
    assert_eq!(
        view.plan().updates[0].reason,
        "each walks at most 3 rows of Stores that match on s (2.0 on average)"
    );

    let declared = || builder(star).key("Stores", ["1"]).key("Items", ["1"]);
    assert!(
        declared().plan().unwrap().is_constant() && !builder(star).plan().unwrap().is_constant()
    );
    let error =
        declared().table("Stores", [[1, 1], [1, 2]]).table("Items", NONE).build().unwrap_err();
    assert_eq!(
        error.to_string(),
        "row 2: Stores has two rows with 1 = 1, which is declared to be a key"
    );
    assert!(matches!(
        builder(star).require_constant_updates().plan().unwrap_err().kind(),
        ErrorKind::NotConstant { .. }
    ));

    let composite = builder("Q(n) = F(a,b), D^s(a,b,c), E^s(c,n)")
        .table("D", [[1, 1, 5], [1, 2, 6], [2, 1, 6]])
        .table("E", [[5, 0], [6, 1]]);
    assert!(composite.plan().unwrap().is_constant());
}

#[test]
fn a_key_on_a_dynamic_relation_replaces_and_deletes() {
    let mut view = builder("Q(v) = R(id: k, value: v), v > 0").key("R", ["id"]).build().unwrap();
    let changes = ["+R 1 5", "+R 1 6", "-R 1 5", "+R 1 0", "+R 1 7", "-R 1"]
        .map(|update| step(&mut view, update));
    assert_eq!(changes, ["+(5)", "+(6) -(5)", "", "-(6)", "+(7)", "-(7)"]);
}

#[test]
fn counts_are_exact_or_an_error() {
    let product = |factors: usize| {
        let names: Vec<String> = (0..factors).map(|n| format!("X{n}")).collect();
        builder(&format!("Q({}) = R({})", names.join(","), names.join("), R(")))
            .table("R", (0..1000).map(|n| [n]))
            .build()
            .unwrap()
            .count()
    };
    assert_eq!(product(12), Ok(10_u128.pow(36)));
    assert!(matches!(product(13).unwrap_err().kind(), ErrorKind::CountOverflow { .. }));
}

#[test]
fn the_memory_limit_refuses_and_keeps_the_view() {
    let (left, right) = (
        || (0..100_000).map(|n| [n, 0]).chain([[0, 1]]),
        || (0..100_000).map(|n| [0, n]).chain([[1, 0]]),
    );
    let error = builder("Q(A,C) = R^s(A,B), S^s(B,C)")
        .memory_limit(64 << 20)
        .table("R", left())
        .table("S", right())
        .build()
        .unwrap_err();
    assert!(
        error.is_limit()
            && error
                .to_string()
                .starts_with("the static view V1(A,C) over R^s(A,B), S^s(B,C) does not fit"),
        "{error}"
    );

    for query in ["Q(A,C) = R(A,B), S(B,C)", "Q(A,B,C) = R(A,B), S(B,C)"] {
        let mut view = builder(query)
            .memory_limit(1 << 20)
            .table("S", right().take(2000))
            .table("R", [[0, 0]])
            .build()
            .unwrap();
        let (r, mut batch) = (view.relation("R").unwrap(), Batch::new());
        left().for_each(|row| {
            batch.insert(r, row);
        });
        assert!(
            view.apply(&batch).unwrap_err().is_limit()
                && view.apply_with_changes(&batch).unwrap_err().is_limit()
        );
        assert_eq!(view.count(), Ok(2000));
        view.insert(r, [1, 0]).unwrap();
        assert_eq!(view.rows().count(), 4000);
    }
}

#[test]
fn memory_stays_flat_under_fresh_text() {
    for query in ["Q(A,B) = R(A,B)", "Q(A) = R(A,B), R(B,_)"] {
        let row =
            |n: i64| [format!("a long key, number {n}"), format!("a long key, number {}", n + 1)];
        let mut view = builder(query).table("R", (0..100).chain(0..100).map(row)).build().unwrap();
        let (r, start) = (view.relation("R").unwrap(), view.memory_used());
        for n in 100..5000 {
            view.apply_with_changes(
                Batch::new().insert(r, row(n)).delete(r, row(n - 100)).delete(r, row(-n)),
            )
            .unwrap();
        }
        assert!(view.memory_used() <= start, "{query}");
    }
}

#[test]
fn a_leaked_delta_does_no_harm() {
    let mut view = builder("Q(A) = R(A)").table("R", [[Some(1)], [NULL]]).build().unwrap();
    std::mem::forget(view.apply_with_changes(Batch::new().delete(RelationId::new(0), [1])));
    assert_eq!((rows(&view).as_str(), view.count()), ("(NULL)", Ok(1)));
    assert_eq!(step(&mut view, "+R 2"), "+(2)");
}

#[test]
fn readers_share_a_view_across_threads() {
    let view = std::sync::RwLock::new(builder("Q(A) = R(A)").table("R", [[1]]).build().unwrap());
    std::thread::scope(|scope| {
        (0..2).for_each(|_| drop(scope.spawn(|| assert!(view.read().unwrap().contains([1])))))
    });
}

#[test]
fn the_papers_transition_system() {
    let q3 = || builder("Q(A,B) = R(A), S^s(A,B), T(B)");
    let tables =
        q3().table("S", [["a1", "b1"], ["a1", "b2"]]).table("R", [["a1"]]).table("T", [["b3"]]);
    let mut view = tables.strategy(Strategy::Expo).build().unwrap();
    let system = view.transition_system(0).unwrap();
    let facts: Vec<String> = system
        .facts
        .iter()
        .map(|(name, cells)| format!("{name}({})", cells[0].as_ref().unwrap()))
        .collect();
    assert_eq!(facts[0], "R(a1)");
    assert_eq!(system.states.iter().map(Vec::len).collect::<Vec<_>>(), [0, 0, 0, 1, 0, 1, 0, 2]);
    assert_eq!(system.current, Some(1));
    assert_eq!(
        [step(&mut view, "+T b1"), step(&mut view, "+T b9"), step(&mut view, "-R a1")],
        ["+(a1, b1)", "", "-(a1, b1)"]
    );

    let error =
        q3().table("S", (0..99).map(|n| [0, n])).strategy(Strategy::Expo).build().unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::StateLimit { states, facts: 100, .. } if states == "2^100")
    );
}

#[test]
fn auto_takes_transition_systems_only_where_they_gain() {
    let chosen = |builder: ViewBuilder| builder.plan().unwrap().strategy;
    let q3 = |n: i64| {
        builder("Q(A,B) = R(A), S^s(A,B), T(B)")
            .table("S", (0..n * n).map(move |pair| [pair / n, pair % n]))
    };
    assert_eq!(chosen(q3(3)), Strategy::ViewTree);
    assert_eq!(chosen(q3(100)), Strategy::ViewTree);
    assert_eq!(chosen(q3(3).require_constant_updates()), Strategy::Expo);
    let fan_out = builder("Q(B) = R(A), S^s(A,B)").table("S", (0..1000).map(|n| [n % 2, n / 2]));
    assert_eq!(chosen(fan_out), Strategy::Expo);
}

#[test]
fn a_comparison_reads_a_join_variable_in_the_type_of_the_join() {
    let view = View::builder(&"Q(A) = S(A), R(A), A > 5".parse().unwrap())
        .columns("R", [Column::new("code", Some(Type::Text))])
        .columns("S", [Column::new("number", Some(Type::Integer))])
        .table("R", [["10"]])
        .table("S", [[10]]);
    assert_eq!(view.build().unwrap().count(), Ok(1));
}

#[test]
fn an_error_has_its_kind_and_its_place() {
    let join = || builder("Q(A) = R(A), S^s(A,B)");
    let (s, relation) = (RelationId::new(1), || String::from("S"));
    let error = join().table("S", [vec![1, 2], vec![3]]).build().unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::Arity { relation: relation(), expected: 2, found: 1 });
    assert_eq!((error.table(), error.position(), error.is_limit()), (Some(s), Some(1), false));

    let kind = |builder: ViewBuilder| builder.build().unwrap_err().kind().clone();
    assert_eq!(kind(join()), ErrorKind::MissingTable { relation: relation() });
    assert_eq!(
        kind(join().table("X", [[1]]).table("Y", [[1]])),
        ErrorKind::UnknownRelation { name: "X".into(), known: vec!["R".into(), relation()] }
    );
    let twice = kind(join().key("S", ["1"]).table("S", [[1, 2], [1, 3]]));
    assert!(matches!(twice, ErrorKind::DuplicateKey { relation, .. } if relation == "S"));
    let text = kind(builder("Q(A) = R(A), A > 0").table("R", [["NA"]]));
    assert!(matches!(text, ErrorKind::Value { cause, .. } if cause.value() == "NA"));
    let hard = kind(builder("Q(A,B) = R(A), S(A,B), T(B)").strategy(Strategy::Expo));
    assert!(matches!(hard, ErrorKind::Unsupported(_)));
    let large = kind(join().memory_limit(1 << 16).table("S", (0..100_000).map(|n| [n, n])));
    assert!(matches!(large, ErrorKind::MemoryLimit { limit: 65_536, .. }));

    let mut view = join().table("S", NONE).build().unwrap();
    let error = view.insert(s, [3, 4]).unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::StaticUpdate { relation: relation() });
    let error = view.rows_where([("Z", 1)]).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::UnknownColumn { .. }));
}

#[test]
fn a_table_may_be_given_in_parts() {
    let view = builder("Q(A) = R(A)").table("R", [[1]]).table("r", [[2]]).build().unwrap();
    assert_eq!(rows(&view), "(1) (2)");
    assert!(view.contains([2]) && !view.contains([2, 2]));
}

#[test]
fn declared_columns_and_keys_show_in_the_view_and_its_rows() {
    let declared = [("n", Type::Integer), ("d", Type::Numeric), ("s", Type::Text)]
        .map(|(name, ty)| Column::new(name, Some(ty)));
    let typed = builder("Q(n,d,s) = R(n,d,s)").columns("R", declared.clone()).key("R", ["d"]);
    let view = typed.table("R", [["7", "1.50", "x"]]).build().unwrap();
    let r = view.relation("R").unwrap();
    assert_eq!([view.columns(), view.columns_of(r)], [&declared; 2]);
    assert_eq!(view.key_of(r), Some(&[1][..]));
    assert_eq!(view.columns_of(RelationId::new(9)), []);

    let mut rows = view.rows();
    let row = rows.next_ref().unwrap();
    assert_eq!(Vec::from_iter(row.values()), [7.into(), Decimal::new(15, 1).into(), "x".into()]);
    assert_eq!([row.get(2), row.get(3)], [Some("x".into()), None]);
    assert_eq!([0, 1, 2, 3].map(|column| row.get_i64(column)), [Some(7), None, None, None]);
}

#[test]
fn a_delta_gives_its_changes_as_often_as_asked() {
    let mut view = builder("Q(A) = R(A)").build().unwrap();
    let delta = view.apply_with_changes(Batch::new().insert(RelationId::new(0), [1])).unwrap();
    for changes in [delta.changes(), delta.changes()] {
        assert_eq!(Vec::from_iter(changes), [(Op::Insert, Row::from_iter([1]))]);
    }
}

#[test]
fn stored_views_come_before_their_parents() {
    let views = builder("Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)").plan().unwrap().views;
    let (root, others) = views.split_last().unwrap();
    assert_eq!(root.parent, None);
    assert!(others.iter().enumerate().all(|(at, view)| view.parent > Some(at)));
}

#[test]
fn a_variable_in_no_static_atom_has_no_cell_and_no_single_state() {
    let q4 = builder("Q(A,B,C) = R(A,B), S(A,C), T^s(B,C)").strategy(Strategy::Expo);
    let view = q4.table("T", [[1, 2]]).build().unwrap();
    let system = view.transition_system(0).unwrap();
    assert!(system.facts.contains(&("R".into(), vec![None, Some(1.into())])));
    assert_eq!((system.current, view.transition_system(1)), (None, None));
}
