//! The maximum dynamic database and its blocks: all that is needed to know the size of the systems
//! before any is built.

use std::ops::ControlFlow;

use cq_hypergraph::Hypergraph;
use cq_storage::{Join, Key, Meter, RowId, Rows, Table, Word, gather};
use cq_syntax::{Query, RelationId, VarId};
use petgraph::unionfind::UnionFind;

/// Why no transition system is built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The query is neither in C_exp by its static atoms nor of Q4's kind.
    #[error("{0} is in no static atom, and is not both free and in every dynamic atom")]
    Unconstrained(String),
    /// There would be too many states.
    #[error(
        "it needs {states} states, since {facts} facts depend on each other; the limit is {limit}"
    )]
    TooManyStates {
        /// The number of states, in words, since it may not fit any integer.
        states: String,
        /// The size of the largest block.
        facts: usize,
        /// The limit.
        limit: u64,
    },
    /// The static join or the states' results would pass the memory limit.
    #[error("its static join and results do not fit the memory limit")]
    TooLarge,
}

/// The facts that one relation gives to some of its atoms.
#[derive(Debug)]
pub(crate) struct Family {
    pub(crate) relation: RelationId,
    /// The columns of the unconstrained variables, and all the others.
    pub(crate) unconstrained: Vec<usize>,
    pub(crate) constrained: Vec<usize>,
    /// Its part of the maximum dynamic database. Field 1 is the fact's number.
    pub(crate) facts: Table,
}

/// The plan of the transition systems for a query and its static data.
#[derive(Debug)]
pub struct Blueprint {
    pub(crate) families: Vec<Family>,
    /// Per fact: its family and row, its block, and its bit in that block's states.
    pub(crate) facts: Vec<Fact>,
    /// Per block, how many facts it has.
    pub(crate) sizes: Vec<usize>,
    /// The possible results, over `constrained`.
    pub(crate) results: Table,
    /// A result, then the facts that together give it: one per dynamic atom.
    pub(crate) witnesses: Table,
    /// The free variables in no static atom, and the other free ones.
    pub(crate) unconstrained: Vec<VarId>,
    pub(crate) constrained: Vec<VarId>,
    pub(crate) variables: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fact {
    pub(crate) family: usize,
    pub(crate) row: RowId,
    pub(crate) block: usize,
    pub(crate) bit: usize,
}

/// A dynamic atom, as a tuple of the static join gives it a fact.
struct DynamicAtom {
    family: usize,
    /// Where that tuple has the atom's constrained variables.
    positions: Vec<usize>,
}

/// A way to get a result: in the states of its block that have all of some facts.
pub(crate) struct Witness {
    pub(crate) block: usize,
    pub(crate) result: u32,
    /// Those facts, as the bits of a state.
    pub(crate) mask: u32,
}

/// A state is a `u32` of bits.
const MAX_FACTS: usize = 31;
/// How often the static join is checked against the limit while it runs, at first.
const FIRST_CHECK: usize = 1 << 19;

impl Blueprint {
    /// Works out the blocks. `rows` has each relation's rows; only the static ones are read. Atoms
    /// must list distinct variables only.
    pub fn new(
        query: &Query,
        rows: &[&Rows],
        max_states: u64,
        meter: &Meter,
    ) -> Result<Self, Refusal> {
        let graph = Hypergraph::new(query);
        let fixed = graph.static_sub_query();
        let open = graph.variables() - fixed.variables();
        let allowed = graph
            .edges()
            .iter()
            .filter(|edge| edge.dynamic)
            .fold(graph.free().clone(), |common, edge| &common & &edge.variables);
        if let Some(variable) = (&open - &allowed).iter().next() {
            return Err(Refusal::Unconstrained(query.variable_name(variable).to_owned()));
        }
        let constrained: Vec<VarId> = fixed.free().iter().collect();
        let dynamic = graph.edges().len() - fixed.edges().len();
        let mut blueprint = Self {
            families: Vec::new(),
            facts: Vec::new(),
            sizes: Vec::new(),
            results: Table::new(constrained.len(), 0),
            witnesses: Table::new(1 + dynamic, 0),
            unconstrained: open.iter().collect(),
            constrained,
            variables: query.variables().len(),
        };
        blueprint.gather_witnesses(query, &graph, rows, max_states, meter)?;
        blueprint.split(max_states, "")?;
        Ok(blueprint)
    }

    /// Runs the static join. It stops early once the witnesses so far need too many states or bytes.
    fn gather_witnesses(
        &mut self,
        query: &Query,
        graph: &Hypergraph,
        rows: &[&Rows],
        max_states: u64,
        meter: &Meter,
    ) -> Result<(), Refusal> {
        let fixed = graph.static_sub_query();
        // The join numbers its variables without gaps.
        let numbers: Vec<VarId> = fixed.variables().iter().collect();
        let number = |variable: VarId| numbers.partition_point(|&other| other < variable);
        let head: Vec<usize> = self.constrained.iter().map(|&variable| number(variable)).collect();
        let mut atoms = Vec::new();
        for edge in graph.edges().iter().filter(|edge| edge.dynamic) {
            let atom = query.atom(edge.atom);
            let variables: Vec<VarId> = atom.variables().collect();
            let family = self.family(atom.relation(), &variables);
            let columns = self.families[family].constrained.iter();
            atoms.push(DynamicAtom {
                family,
                positions: columns.map(|&column| number(variables[column])).collect(),
            });
        }

        // Input 0 is the empty tuple, from which the whole static join is one search.
        let statics = || fixed.edges().iter().map(|edge| query.atom(edge.atom));
        let inputs = [Vec::new()]
            .into_iter()
            .chain(statics().map(|atom| atom.variables().map(number).collect()));
        let mut join = Join::new(inputs.collect(), |input| input == 0, &|_, _| Vec::new());
        let mut scratch = Meter::new(meter.limit().saturating_sub(meter.used()));
        for (input, atom) in statics().enumerate() {
            let mut seen = Table::new(atom.terms().len(), 0);
            for row in rows[atom.relation().index()].iter().filter(|row| seen.insert(row).1) {
                join.insert(input + 1, row, 0, &mut scratch);
            }
        }
        let mut outcome = Ok(());
        let mut next_check = FIRST_CHECK;
        _ = join.matches(0, &[], &mut |binding, _| {
            self.add_witness(binding, &head, &atoms, &mut scratch);
            if self.witnesses.len() == next_check {
                next_check *= 2;
                outcome = self.split(max_states, "at least ");
            }
            if scratch.exceeded() {
                outcome = self.split(max_states, "at least ").and(Err(Refusal::TooLarge));
            }
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        outcome
    }

    /// Atoms of one relation share their facts, which is the union that the paper's definition needs.
    fn family(&mut self, relation: RelationId, variables: &[VarId]) -> usize {
        let column_of = |wanted: &VarId| variables.iter().position(|other| other == wanted);
        let unconstrained: Vec<usize> = self.unconstrained.iter().filter_map(column_of).collect();
        let is_it =
            |family: &Family| family.relation == relation && family.unconstrained == unconstrained;
        if let Some(known) = self.families.iter().position(is_it) {
            return known;
        }
        let constrained: Vec<usize> =
            (0..variables.len()).filter(|column| !unconstrained.contains(column)).collect();
        let facts = Table::new(constrained.len(), 2);
        self.families.push(Family { relation, unconstrained, constrained, facts });
        self.families.len() - 1
    }

    fn add_witness(
        &mut self,
        binding: &[Word],
        head: &[usize],
        atoms: &[DynamicAtom],
        meter: &mut Meter,
    ) {
        let (RowId(result), _) = self.results.insert(&gather(binding, head));
        let mut witness = Key::from_slice(&[result.into()]);
        for DynamicAtom { family, positions } in atoms {
            let table = &mut self.families[*family].facts;
            let (row, fresh) = table.insert(&gather(binding, positions));
            if fresh {
                table.fields_mut(row)[1] = self.facts.len() as u32;
                self.facts.push(Fact { family: *family, row, block: 0, bit: 0 });
                meter.add(table.row_bytes() + size_of::<Fact>());
            }
            witness.push(table.fields(row)[1].into());
        }
        if self.witnesses.insert(&witness).1 {
            meter.add(self.witnesses.row_bytes() + self.results.row_bytes());
        }
    }

    /// Links the facts of one static tuple, and those that give the same result, so that the blocks'
    /// results are disjoint. With no constrained free variable there is one result, and it is
    /// enough to count the blocks that give it.
    fn split(&mut self, limit: u64, qualifier: &str) -> Result<(), Refusal> {
        let mut links = UnionFind::<usize>::new(self.facts.len());
        let mut giver = vec![None; self.results.len()];
        for witness in self.witnesses.rows().map(|row| self.witnesses.key(row)) {
            let Some(&first) = witness.get(1) else { continue };
            let anchor = if self.constrained.is_empty() {
                first
            } else {
                *giver[witness[0] as usize].get_or_insert(first)
            };
            for &fact in &witness[1..] {
                links.union(anchor as usize, fact as usize);
            }
        }
        let mut blocks = vec![None; self.facts.len()];
        // A query without dynamic atoms has one block without facts.
        self.sizes = vec![0; usize::from(self.families.is_empty())];
        for (number, fact) in self.facts.iter_mut().enumerate() {
            fact.block = *blocks[links.find_mut(number)].get_or_insert_with(|| {
                self.sizes.push(0);
                self.sizes.len() - 1
            });
            fact.bit = self.sizes[fact.block];
            self.sizes[fact.block] += 1;
        }
        let facts = self.sizes.iter().copied().max().unwrap_or(0);
        let states = match facts {
            ..=MAX_FACTS if self.states() <= limit => return Ok(()),
            ..=MAX_FACTS => format!("{qualifier}{}", self.states()),
            _ if self.sizes.len() == 1 => format!("{qualifier}2^{facts}"),
            _ => format!("more than 2^{facts}"),
        };
        Err(Refusal::TooManyStates { states, facts, limit })
    }

    /// The number of states, over all blocks.
    pub fn states(&self) -> u64 {
        self.sizes.iter().map(|facts| 1 << facts).sum()
    }

    /// The number of facts in each block.
    pub fn block_sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// At most this many results are listed, over all states. A result is in the states that have
    /// all the facts of one of its witnesses.
    pub fn entries(&self) -> u64 {
        let mut entries = vec![0_u64; self.sizes.len()];
        let mut shares = vec![0_u64; self.results.len()];
        for Witness { block, result, mask } in self.witnesses() {
            let states = 1_u64 << self.sizes[block];
            let share = &mut shares[result as usize];
            let new = states >> mask.count_ones();
            let added = if self.constrained.is_empty() {
                new.min(states - entries[block])
            } else {
                new.min(states - *share)
            };
            *share += added;
            entries[block] += added;
        }
        entries.iter().sum()
    }

    pub(crate) fn witnesses(&self) -> impl Iterator<Item = Witness> {
        self.witnesses.rows().map(|row| {
            let words = self.witnesses.key(row);
            let facts = || words[1..].iter().map(|&fact| self.facts[fact as usize]);
            Witness {
                block: facts().next().map_or(0, |fact| fact.block),
                result: words[0] as u32,
                mask: facts().fold(0, |mask, fact| mask | 1 << fact.bit),
            }
        })
    }
}
