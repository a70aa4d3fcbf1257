//! A worst-case optimal join over inputs that may change.
//!
//! This is Generic Join, started from one row of one input. It binds the other variables in turn:
//! it walks the shortest of the candidate lists that the inputs offer, and probes the others. Over
//! all rows of the starting input, the work is within the AGM bound of the join.
//!
//! A variable that a key determines is bound first, since its shortest list has one row at most.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::{Lists, Meter, RowId, Table, Word, gather};

/// The indexes for joining a row of one input with all the others.
#[derive(Debug)]
pub struct Join {
    inputs: Vec<Input>,
    /// Per input; `None` for one that never starts a join.
    routes: Vec<Option<Route>>,
    variables: usize,
}

/// An input, stored as those of its projections that some route reads.
#[derive(Debug)]
struct Input {
    variables: Vec<usize>,
    projections: Vec<Projection>,
    links: Vec<Link>,
}

#[derive(Debug)]
struct Projection {
    variables: Vec<usize>,
    /// The same, as positions in the input's rows.
    columns: Vec<usize>,
    fields: usize,
    table: Table,
}

/// Fields of a projection's rows: how many input rows it stands for, and the handle of one.
const COUNT: usize = 0;
const HANDLE: usize = 1;

/// Lists, for each row of one projection, the rows of a wider one that extend it.
#[derive(Debug)]
struct Link {
    from: usize,
    to: usize,
    /// Fields: the list and then its length in `from`, and the slot in `to`.
    list: usize,
    slot: usize,
    lists: Lists,
}

#[derive(Debug)]
struct Route {
    /// Inputs with the projection that the starting row must be in.
    checks: Vec<(usize, usize)>,
    /// Per group of variables, the inputs that have it, with the link that extends to it.
    levels: Vec<Vec<(usize, usize)>>,
}

/// Given an input and which variables are bound, those that have one value at most in that input.
type Determined<'a> = &'a dyn Fn(usize, &[bool]) -> Vec<usize>;

type Visit<'a> = &'a mut dyn FnMut(&[Word], &[u32]) -> ControlFlow<()>;

impl Join {
    /// `inputs` lists each input's variables, which are numbered from 0 without gaps. Only the
    /// inputs that `starts` accepts may be given to [`matches`](Self::matches).
    pub fn new(
        inputs: Vec<Vec<usize>>,
        starts: impl Fn(usize) -> bool,
        determined: Determined<'_>,
    ) -> Self {
        let variables = inputs.iter().flatten().max().map_or(0, |last| last + 1);
        let inputs = inputs.into_iter().map(|variables| Input {
            variables,
            projections: Vec::new(),
            links: Vec::new(),
        });
        let mut join = Self { inputs: inputs.collect(), routes: Vec::new(), variables };
        join.routes = (0..join.inputs.len())
            .map(|input| starts(input).then(|| join.route(input, determined)))
            .collect();
        for projection in join.inputs.iter_mut().flat_map(|input| &mut input.projections) {
            projection.table = Table::new(projection.columns.len(), projection.fields);
        }
        join
    }

    fn route(&mut self, start: usize, determined: Determined<'_>) -> Route {
        let mut bound: Vec<bool> = (0..self.variables)
            .map(|variable| self.inputs[start].variables.contains(&variable))
            .collect();
        let others = (0..self.inputs.len()).filter(|&input| input != start);
        let checks = others.map(|input| (input, self.inputs[input].projection(&bound))).collect();
        let holders: Vec<Vec<usize>> = (0..self.variables)
            .map(|variable| {
                (0..self.inputs.len())
                    .filter(|&input| self.inputs[input].variables.contains(&variable))
                    .collect()
            })
            .collect();
        let mut levels = Vec::new();
        loop {
            // The variable that the most inputs tie to those bound, with all its twins.
            let tied = |variable: usize| {
                holders[variable]
                    .iter()
                    .filter(|&&input| {
                        self.inputs[input].variables.iter().any(|&other| bound[other])
                    })
                    .count()
            };
            let open: Vec<usize> =
                (0..self.variables).filter(|&variable| !bound[variable]).collect();
            let mut by_key = (0..self.inputs.len()).map(|input| {
                let mut variables = determined(input, &bound);
                variables.retain(|&variable| !bound[variable]);
                variables
            });
            let candidates = by_key.find(|variables| !variables.is_empty()).unwrap_or(open);
            let rank = |&variable: &usize| (tied(variable), holders[variable].len());
            let Some(next) = candidates.iter().copied().max_by_key(rank) else {
                return Route { checks, levels };
            };
            let mut wider = bound.clone();
            for twin in candidates.into_iter().filter(|&twin| holders[twin] == holders[next]) {
                wider[twin] = true;
            }
            levels.push(
                holders[next]
                    .iter()
                    .map(|&input| (input, self.inputs[input].link(&bound, &wider)))
                    .collect(),
            );
            bound = wider;
        }
    }

    /// Adds a row that the input does not have. `handle` is reported with every match of it.
    pub fn insert(&mut self, input: usize, row: &[Word], handle: u32, meter: &mut Meter) {
        let Input { projections, links, .. } = &mut self.inputs[input];
        let rows: SmallVec<[(RowId, bool); 8]> = projections
            .iter_mut()
            .map(|Projection { columns, table, .. }| {
                let (id, fresh) = table.insert(&gather(row, columns));
                meter.add(usize::from(fresh) * (table.row_bytes() + Lists::BLOCK_BYTES));
                let fields = table.fields_mut(id);
                (fields[COUNT], fields[HANDLE]) = (fields[COUNT] + 1, handle);
                (id, fresh)
            })
            .collect();
        for link in links.iter_mut().filter(|link| rows[link.to].1) {
            let (member, owner) =
                (rows[link.to].0, projections[link.from].table.fields_mut(rows[link.from].0));
            link.lists.push(&mut owner[link.list], member);
            owner[link.list + 1] += 1;
            let slot = owner[link.list];
            projections[link.to].table.fields_mut(member)[link.slot] = slot;
        }
    }

    /// Removes a row that the input has.
    pub fn remove(&mut self, input: usize, row: &[Word], meter: &mut Meter) {
        let Input { projections, links, .. } = &mut self.inputs[input];
        let rows: SmallVec<[(RowId, bool); 8]> = projections
            .iter_mut()
            .map(|Projection { columns, table, .. }| {
                let id = table.find(&gather(row, columns)).expect("the row was inserted");
                table.fields_mut(id)[COUNT] -= 1;
                (id, table.fields(id)[COUNT] == 0)
            })
            .collect();
        for link in links.iter_mut().filter(|link| rows[link.to].1) {
            let slot = projections[link.to].table.fields(rows[link.to].0)[link.slot];
            let owner = projections[link.from].table.fields_mut(rows[link.from].0);
            let moved = link.lists.remove(&mut owner[link.list], slot);
            owner[link.list + 1] -= 1;
            projections[link.to].table.fields_mut(moved)[link.slot] = slot;
        }
        for (Projection { table, .. }, (id, _)) in
            projections.iter_mut().zip(rows).filter(|(_, (_, last))| *last)
        {
            table.remove(id);
            meter.remove(table.row_bytes() + Lists::BLOCK_BYTES);
        }
    }

    /// The bytes that it has added to its meter.
    pub fn bytes(&self) -> usize {
        let tables = self
            .inputs
            .iter()
            .flat_map(|input| &input.projections)
            .map(|projection| &projection.table);
        tables.map(|table| table.len() * (table.row_bytes() + Lists::BLOCK_BYTES)).sum()
    }

    /// Visits each way to join `row`, as a row of `input`, with the other inputs. `visit` gets the
    /// value of every variable, and per other input the handle of its row.
    pub fn matches(&self, input: usize, row: &[Word], visit: Visit<'_>) -> ControlFlow<()> {
        let route = self.routes[input].as_ref().expect("the input was declared to start joins");
        let mut binding = crate::Key::from_elem(0, self.variables);
        self.inputs[input]
            .variables
            .iter()
            .zip(row)
            .for_each(|(&variable, &word)| binding[variable] = word);
        let mut handles = SmallVec::<[u32; 8]>::from_elem(0, self.inputs.len());
        if route
            .checks
            .iter()
            .all(|&(input, projection)| self.probe(input, projection, &binding, &mut handles))
        {
            self.extend(&route.levels, &mut binding, &mut handles, visit)?;
        }
        ControlFlow::Continue(())
    }

    /// The last projection probed for an input is the whole of it, so the right handle remains.
    fn probe(
        &self,
        input: usize,
        projection: usize,
        binding: &[Word],
        handles: &mut [u32],
    ) -> bool {
        let Projection { table, variables, .. } = &self.inputs[input].projections[projection];
        table
            .find(&gather(binding, variables))
            .map(|row| handles[input] = table.fields(row)[HANDLE])
            .is_some()
    }

    fn extend(
        &self,
        levels: &[Vec<(usize, usize)>],
        binding: &mut [Word],
        handles: &mut [u32],
        visit: Visit<'_>,
    ) -> ControlFlow<()> {
        let Some((level, deeper)) = levels.split_first() else { return visit(binding, handles) };
        let offers = level.iter().map(|&(input, link)| {
            let link = &self.inputs[input].links[link];
            let Projection { table, variables, .. } = &self.inputs[input].projections[link.from];
            let owner = table.fields(
                table.find(&gather(binding, variables)).expect("an earlier level probed it"),
            );
            (owner[link.list + 1], owner[link.list], input, link)
        });
        let (_, list, walked, link) =
            offers.min_by_key(|offer| offer.0).expect("some input has the variable");
        let Projection { table, variables, .. } = &self.inputs[walked].projections[link.to];
        for candidate in link.lists.iter(list) {
            crate::steps::step();
            let (key, fields) = table.row(candidate);
            variables.iter().zip(key).for_each(|(&variable, &word)| binding[variable] = word);
            handles[walked] = fields[HANDLE];
            if level.iter().all(|&(input, link)| {
                input == walked
                    || self.probe(input, self.inputs[input].links[link].to, binding, handles)
            }) {
                self.extend(deeper, binding, handles, visit)?;
            }
        }
        ControlFlow::Continue(())
    }
}

impl Input {
    fn projection(&mut self, bound: &[bool]) -> usize {
        let columns: Vec<usize> =
            (0..self.variables.len()).filter(|&column| bound[self.variables[column]]).collect();
        self.projections.iter().position(|known| known.columns == columns).unwrap_or_else(|| {
            let variables = columns.iter().map(|&column| self.variables[column]).collect();
            self.projections.push(Projection {
                variables,
                columns,
                fields: 2,
                table: Table::new(0, 0),
            });
            self.projections.len() - 1
        })
    }

    fn link(&mut self, bound: &[bool], wider: &[bool]) -> usize {
        let (from, to) = (self.projection(bound), self.projection(wider));
        self.links.iter().position(|link| (link.from, link.to) == (from, to)).unwrap_or_else(|| {
            let (list, slot) = (self.projections[from].fields, self.projections[to].fields);
            self.projections[from].fields += 2;
            self.projections[to].fields += 1;
            self.links.push(Link { from, to, list, slot, lists: Lists::default() });
            self.links.len() - 1
        })
    }
}
