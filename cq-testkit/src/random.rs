//! Random queries.

use cq_syntax::{Comparison, Mark, Query, Term};
use fastrand::Rng;

/// What a random query may have.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The most atoms.
    pub atoms: usize,
    /// The most named variables.
    pub variables: usize,
    /// Whether relations may repeat.
    pub self_joins: bool,
    /// Whether constants, `_` and comparisons occur.
    pub selections: bool,
}

/// A query of that shape, over relations `R0`, `R1`, ... and with constants below 3.
pub fn random_query(rng: &mut Rng, shape: Shape) -> Query {
    let variables = rng.usize(1..=shape.variables).max(rng.usize(1..=shape.variables));
    let static_share = rng.f32();
    let free_share = rng.f32() * 1.2;
    let mut relations: Vec<(Mark, usize)> = Vec::new();
    let mut builder = Query::builder("Q");
    let mut used = Vec::new();
    for _ in 0..rng.usize(1..=shape.atoms).max(rng.usize(1..=shape.atoms)) {
        let mut relation = relations.len();
        if shape.self_joins && relation > 0 && rng.u8(..4) == 0 {
            relation = rng.usize(..relation);
        } else {
            let mark = if rng.f32() < static_share { Mark::Static } else { Mark::Dynamic };
            relations
                .push((mark, [0, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3][rng.usize(..16)]));
        }
        let (mark, arity) = relations[relation];
        let mut names: Vec<String> = Vec::new();
        let terms: Vec<Term<String>> = (0..arity)
            .map(|_| match rng.u8(..24) {
                0 if shape.selections => rng.i64(0..3).into(),
                1 if shape.selections => "_".into(),
                _ => {
                    let mut draws =
                        (0..3).map(|_| char::from(b'A' + rng.usize(..variables) as u8).to_string());
                    let name = draws.find(|name| !names.contains(name)).unwrap_or("A".into());
                    names.push(name.clone());
                    name.into()
                }
            })
            .collect();
        builder = builder.atom(mark, format!("R{relation}"), terms);
        if shape.selections && !names.is_empty() && rng.u8(..8) == 0 {
            let comparison =
                [Comparison::Ne, Comparison::Le, Comparison::Gt, Comparison::Eq][rng.usize(..4)];
            let right = names.get(1).map_or(Term::from(1), |name| name.as_str().into());
            builder = builder.compare(names[0].as_str(), comparison, right);
        }
        used.extend(names);
    }
    used.sort();
    used.dedup();
    used.retain(|_| rng.f32() < free_share);
    rng.shuffle(&mut used);
    builder.head(used).build().expect("a well-formed query")
}
