//! `cq-lowerbound`: matrix problems, and an engine of our own that solves them.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::ControlFlow;

use cq_engine::{Value, View};
use cq_lowerbound::{
    Cell, Embedding, Engine, Instance, NoReduction, Problem, Query, RelationId, Round, Table,
    Update,
};

use crate::{LIN, TRIANGLE, assert_is, rule};

reexports!(cq_lowerbound from cq_syntax: Query, RelationId);
implements!([Cell, Instance, Round, Table, Update]: Clone + Debug + Eq + Send + Sync);
implements!([Cell]: Display + Hash);
implements!([Embedding]: Clone + Debug + Send + Sync);
implements!([Problem]: Copy + Debug + Display + Eq + Hash + Send + Sync);
implements!([NoReduction]: Copy + Eq + std::error::Error + Send + Sync);

const OUMV: &str = "Q() = R(A), S^s(A,B), T(B)";
const OMV: &str = "Q(A) = S^s(A,B), T(B)";
const BMM: &str = "Q(A,C) = R^s(A,B), S^s(B,C)";

/// It has only the methods that the trait requires.
#[derive(Default)]
struct Maintained(Option<View>);

fn values(row: &[Cell]) -> Vec<Value> {
    let value = |cell: &Cell| match cell {
        Cell::Index(index) => Value::Int(*index as i64),
        Cell::Constant(text) => Value::from_cell(text),
    };
    row.iter().map(value).collect()
}

impl Engine for Maintained {
    type Error = cq_engine::Error;

    fn load(&mut self, query: &Query, tables: &[Table]) -> Result<(), Self::Error> {
        let mut builder = View::builder(query);
        for table in tables {
            let rows = table.rows.iter().map(|row| values(row));
            builder = builder.table(query.relation(table.relation).name(), rows);
        }
        self.0 = Some(builder.build()?);
        Ok(())
    }

    fn update(&mut self, update: &Update) -> Result<(), Self::Error> {
        let (view, row) = (self.0.as_mut().unwrap(), values(&update.row));
        if update.insert {
            view.insert(update.relation, row)
        } else {
            view.delete(update.relation, row)
        }
    }

    fn enumerate(
        &mut self,
        visit: &mut dyn FnMut(&[usize]) -> ControlFlow<()>,
    ) -> Result<(), Self::Error> {
        for row in self.0.as_ref().unwrap().rows() {
            let row: Vec<usize> = row.iter().map(|cell| cell.as_i64().unwrap() as usize).collect();
            if visit(&row).is_break() {
                break;
            }
        }
        Ok(())
    }
}

fn embed(text: &str) -> (Embedding, Instance) {
    let embedding = Embedding::new(&rule(text)).unwrap();
    let instance = Instance::random(embedding.problem(), 8, 1);
    (embedding, instance)
}

fn meet(left: &[bool], right: &[bool]) -> bool {
    left.iter().zip(right).any(|(&a, &b)| a && b)
}

#[test]
fn each_hard_query_gets_its_problem() {
    for (text, problem, name) in
        [(OUMV, Problem::OuMv, "oumv"), (OMV, Problem::OMv, "omv"), (BMM, Problem::Bmm, "bmm")]
    {
        let (embedding, _) = embed(text);
        assert_is::<Problem>(embedding.problem(), problem);
        assert_is::<&Query>(embedding.query(), &rule(text));
        assert_is::<bool>(embedding.has_updates(), problem != Problem::Bmm);
        assert_eq!(problem.to_string(), name);
    }
}

#[test]
fn any_other_query_gets_a_reason() {
    for (text, reason) in [
        (LIN, NoReduction::Tractable),
        ("Q() = R(A), S^s(A,B), R(B)", NoReduction::RepeatedRelation),
        (TRIANGLE, NoReduction::Cyclic),
        ("Q(A) = S^s(A,B), T(B), B = 1", NoReduction::Selection),
    ] {
        assert_is::<Option<NoReduction>>(Embedding::new(&rule(text)).err(), Some(reason));
    }
}

#[test]
fn an_instance_is_fixed_by_its_seed() {
    let instance = |seed: u64| Instance::random(Problem::OMv, 16_usize, seed);
    assert_is::<Instance>(instance(1), instance(1));
    assert_ne!(instance(1), instance(2));
}

#[test]
fn an_instance_is_solved_by_the_definition() {
    for problem in [Problem::OuMv, Problem::OMv, Problem::Bmm] {
        let instance = Instance::random(problem, 8, 1);
        let (matrix, rounds): (&[Vec<bool>], &[Round]) = (instance.matrix(), instance.rounds());
        assert_is::<Problem>(instance.problem(), problem);
        assert_eq!([matrix.len(), matrix[0].len(), rounds.len()], [8; 3]);
        let answers = rounds.iter().map(|round| {
            let (u, v): (&Option<Vec<bool>>, &Vec<bool>) = (&round.u, &round.v);
            assert_eq!(u.is_some(), problem == Problem::OuMv);
            let product: Vec<bool> = matrix.iter().map(|row| meet(row, v)).collect();
            u.as_ref().map_or(product.clone(), |u| vec![meet(u, &product)])
        });
        assert_is::<Vec<Vec<bool>>>(instance.solve(), answers.collect());
    }
}

#[test]
fn each_relation_has_a_table_with_named_columns_and_the_querys_constants() {
    let (embedding, instance) = embed(r#"Q(A) = S^s(A,B,"x"), T(id: B)"#);
    let mut tables: Vec<Table> = embedding.tables(&instance);
    tables.sort_by_key(|table| table.relation);
    let [s, t] = tables.try_into().unwrap();
    assert_is::<RelationId>(t.relation, RelationId::new(1));
    assert_is::<Vec<String>>(t.columns, vec!["id".into()]);
    assert_eq!(s.columns, ["c1", "c2", "c3"]);

    let rows: Vec<Vec<Cell>> = s.rows;
    assert_eq!(rows[0][2], Cell::Constant(String::from("x")));
    assert_eq!([Cell::Index(3_usize).to_string(), rows[0][2].to_string()], ["3", "x"]);
}

#[test]
fn updates_insert_absent_rows_and_delete_present_ones() {
    let (embedding, instance) = embed(OMV);
    let mut held = [false; 8];
    for (number, round) in instance.rounds().iter().enumerate() {
        let updates: Vec<Update> = embedding.updates(&instance, number);
        for update in updates {
            let (relation, insert, row): (RelationId, bool, Vec<Cell>) =
                (update.relation, update.insert, update.row);
            let [Cell::Index(index)] = row[..] else { panic!("T has one column") };
            assert_eq!((relation, held[index]), (RelationId::new(1), !insert));
            held[index] = insert;
        }
        assert_eq!(round.v, held);
    }
}

#[test]
fn a_right_engine_gives_the_solution() {
    for text in [OUMV, OMV, BMM] {
        let (embedding, instance) = embed(text);
        assert_is::<Vec<Vec<bool>>>(embedding.expected(&instance), instance.solve());
        assert_is::<Result<Vec<Vec<bool>>, cq_engine::Error>>(
            embedding.run(&instance, &mut Maintained::default()),
            Ok(instance.solve()),
        );
    }
}

#[test]
fn a_vector_made_static_keeps_its_first_value() {
    let (embedding, instance) = embed(OMV);
    let frozen: Embedding = embedding.with_static(&[RelationId::new(1)]);
    let first = vec![instance.solve()[0].clone(); 8];
    assert!(!frozen.has_updates());
    assert_eq!(frozen.expected(&instance), first);
    assert_eq!(frozen.run(&instance, &mut Maintained::default()), Ok(first));
}
