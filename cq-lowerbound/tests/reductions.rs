//! The reductions, run on an engine that recomputes everything.

use std::convert::Infallible;
use std::ops::ControlFlow;

use cq_lowerbound::*;
use cq_testkit::{Database, Rng, Shape, evaluate, random_query, seeded};
use proptest::prelude::*;

#[derive(Default)]
struct Naive(Option<Query>, Database);

fn cells(row: &[Cell]) -> Vec<Option<i64>> {
    row.iter().map(|cell| cell.to_string().parse().ok()).collect()
}

impl Engine for Naive {
    type Error = Infallible;

    fn load(&mut self, query: &Query, tables: &[Table]) -> Result<(), Infallible> {
        *self = Self(
            Some(query.clone()),
            tables.iter().map(|table| table.rows.iter().map(|row| cells(row)).collect()).collect(),
        );
        Ok(())
    }

    fn update(&mut self, update: &Update) -> Result<(), Infallible> {
        assert!(self.0.as_ref().unwrap().relation(update.relation).is_dynamic());
        let table = &mut self.1[update.relation.index()];
        assert!(if update.insert {
            table.insert(cells(&update.row))
        } else {
            table.remove(&cells(&update.row))
        });
        Ok(())
    }

    fn enumerate(
        &mut self,
        visit: &mut dyn FnMut(&[usize]) -> ControlFlow<()>,
    ) -> Result<(), Infallible> {
        let rows = evaluate(self.0.as_ref().unwrap(), &self.1);
        let _ = rows.iter().try_for_each(|row| {
            visit(&row.iter().map(|cell| cell.unwrap() as usize).collect::<Vec<_>>())
        });
        Ok(())
    }
}

#[test]
fn each_query_gets_its_problem_or_a_reason() {
    for (query, expected) in [
        ("Q() = R(A), S^s(A,B), T(B)", Ok(Problem::OuMv)),
        ("Q(A) = S^s(A,B), T(B)", Ok(Problem::OMv)),
        ("Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)", Ok(Problem::Bmm)),
        ("Q(A) = R(A,B)", Err(NoReduction::Tractable)),
        ("Q() = R(A), S^s(A,B), R(B)", Err(NoReduction::RepeatedRelation)),
        ("Q() = R^s(A,B), S^s(B,C), T^s(A,C)", Err(NoReduction::Cyclic)),
        ("Q(A) = S^s(A,B), T(B), B = 1", Err(NoReduction::Selection)),
    ] {
        assert_eq!(
            Embedding::new(&query.parse().unwrap()).map(|embedding| embedding.problem()),
            expected,
            "{query}"
        );
    }
}

#[test]
fn answers_are_a_mix() {
    for (problem, n) in [Problem::OuMv, Problem::OMv, Problem::Bmm]
        .into_iter()
        .flat_map(|problem| [(problem, 32), (problem, 200)])
    {
        let answers = Instance::random(problem, n, 5).solve().concat();
        let share = answers.iter().filter(|&&answer| answer).count() as f64 / answers.len() as f64;
        assert!((0.3..0.7).contains(&share), "{problem} {n}: {share}");
    }
}

#[test]
fn each_relation_has_a_table_with_named_columns_and_the_querys_constants() {
    let embedding = Embedding::new(&r#"Q(A) = S^s(A,B,"x"), T(id: B)"#.parse().unwrap()).unwrap();
    let tables = embedding.tables(&Instance::random(Problem::OMv, 8, 1));
    let columns = Vec::from_iter(tables.iter().map(|table| table.columns.join(",")));
    assert_eq!(columns, ["c1,c2,c3", "id"]);
    assert_eq!(tables[0].rows[0][2], Cell::Constant("x".into()));
}

#[test]
fn a_vector_made_static_keeps_its_first_value() {
    let embedding = Embedding::new(&"Q(A) = S^s(A,B), T(B)".parse().unwrap()).unwrap();
    let fixed = embedding.with_static(&[RelationId::new(1)]);
    let instance = Instance::random(Problem::OMv, 8, 1);
    assert!(embedding.has_updates() && !fixed.has_updates());
    assert_eq!(fixed.expected(&instance), vec![instance.solve()[0].clone(); 8]);
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn decoded_answers_are_the_products(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), Shape { atoms: 6, variables: 6, self_joins: false, selections: true });
        let embedding = Embedding::new(&query);
        prop_assume!(embedding.is_ok());
        let embedding = embedding.unwrap();
        let instance = Instance::random(embedding.problem(), 6, seed);
        prop_assert_eq!(embedding.run(&instance, &mut Naive::default()), Ok(instance.solve()), "{}", query);
        for set in cq_classify::freeze(&query).sets {
            let frozen = embedding.with_static(&set);
            prop_assert_eq!(frozen.run(&instance, &mut Naive::default()), Ok(frozen.expected(&instance)));
        }
    }
}
