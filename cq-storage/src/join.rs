//! A worst-case optimal join over inputs that may change.
//!
//! This is Generic Join, started from one row of one input. It binds the other variables in turn:
//! it walks the shortest of the candidate lists that the inputs offer, and probes the others. Over
//! all rows of the starting input, the work is within the AGM bound of the join.
//!
//! A variable that a key determines is bound first, since its shortest list has one row at most.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::{Key, Lists, Meter, RowId, Table, Word, gather, steps};

/// The indexes for joining a row of one input with all the others.
#[derive(Clone, Debug)]
pub struct Join {
    inputs: Vec<Input>,
    /// Per input; `None` for one that never starts a join.
    routes: Vec<Option<Route>>,
    variables: usize,
}

/// An input, stored as those of its projections that some route reads.
#[derive(Clone, Debug)]
struct Input {
    variables: Vec<usize>,
    projections: Vec<Projection>,
    links: Vec<Link>,
}

/// The distinct values that some of an input's variables have.
#[derive(Clone, Debug)]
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
#[derive(Clone, Debug)]
struct Link {
    from: usize,
    to: usize,
    /// The fields of the list and of its length in `from`.
    list: usize,
    len: usize,
    /// The field of the slot in `to`.
    slot: usize,
    lists: Lists,
}

/// How a row of one input is joined with the others.
#[derive(Clone, Debug)]
struct Route {
    checks: Vec<Check>,
    /// Per group of variables, the inputs that have it.
    levels: Vec<Vec<Offer>>,
}

/// A projection of an input that the starting row must be in.
#[derive(Clone, Copy, Debug)]
struct Check {
    input: usize,
    projection: usize,
}

/// The link by which an input lists its candidates for some variables.
#[derive(Clone, Copy, Debug)]
struct Offer {
    input: usize,
    link: usize,
}

/// The row of a projection that stands for an input's row.
#[derive(Clone, Copy)]
struct Projected {
    row: RowId,
    /// Whether it stands for no other, and so comes and goes with that row.
    is_alone: bool,
}

/// Given an input and which variables are bound, those that have one value at most in that input.
type Determined<'a> = &'a dyn Fn(usize, &[bool]) -> Vec<usize>;

type Visit<'a> = &'a mut dyn FnMut(&[Word], &[u32]) -> ControlFlow<()>;

/// What a projection's row takes, with a list.
fn row_bytes(table: &Table) -> usize {
    table.row_bytes() + Lists::BLOCK_BYTES
}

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
        let mut checks = Vec::new();
        for input in (0..self.inputs.len()).filter(|&input| input != start) {
            checks.push(Check { input, projection: self.inputs[input].projection(&bound) });
        }
        let mut levels = Vec::new();
        while let Some(group) = self.next_group(&bound, determined) {
            let mut wider = bound.clone();
            for &variable in &group {
                wider[variable] = true;
            }
            let mut offers = Vec::new();
            for input in self.holders(group[0]) {
                offers.push(Offer { input, link: self.inputs[input].link(&bound, &wider) });
            }
            levels.push(offers);
            bound = wider;
        }
        Route { checks, levels }
    }

    /// The inputs that have a variable.
    fn holders(&self, variable: usize) -> Vec<usize> {
        (0..self.inputs.len())
            .filter(|&input| self.inputs[input].variables.contains(&variable))
            .collect()
    }

    /// The variables to bind next: the one that the most inputs tie to those bound, with all that are
    /// in the same inputs. If a key determines some, the choice is among those.
    fn next_group(&self, bound: &[bool], determined: Determined<'_>) -> Option<Vec<usize>> {
        let unbound = |mut variables: Vec<usize>| {
            variables.retain(|&variable| !bound[variable]);
            variables
        };
        let mut group = (0..self.inputs.len())
            .map(|input| unbound(determined(input, bound)))
            .find(|variables| !variables.is_empty())
            .unwrap_or_else(|| unbound((0..self.variables).collect()));
        let is_tied = |input: usize| self.inputs[input].variables.iter().any(|&other| bound[other]);
        let holders =
            group.iter().map(|&variable| self.holders(variable)).max_by_key(|holders| {
                let tied = holders.iter().filter(|&&input| is_tied(input)).count();
                (tied, holders.len())
            })?;
        group.retain(|&variable| self.holders(variable) == holders);
        Some(group)
    }

    /// Adds a row that the input does not have. `handle` is reported with every match of it.
    pub fn insert(&mut self, input: usize, row: &[Word], handle: u32, meter: &mut Meter) {
        let Input { projections, links, .. } = &mut self.inputs[input];
        let mut rows = SmallVec::<[Projected; 8]>::new();
        for Projection { columns, table, .. } in projections.iter_mut() {
            let (id, fresh) = table.insert(&gather(row, columns));
            meter.add(usize::from(fresh) * row_bytes(table));
            let fields = table.fields_mut(id);
            fields[COUNT] += 1;
            fields[HANDLE] = handle;
            rows.push(Projected { row: id, is_alone: fresh });
        }
        for link in links.iter_mut().filter(|link| rows[link.to].is_alone) {
            let member = rows[link.to].row;
            let owner = projections[link.from].table.fields_mut(rows[link.from].row);
            link.lists.push(&mut owner[link.list], member);
            owner[link.len] += 1;
            let slot = owner[link.list];
            projections[link.to].table.fields_mut(member)[link.slot] = slot;
        }
    }

    /// Removes a row that the input has.
    pub fn remove(&mut self, input: usize, row: &[Word], meter: &mut Meter) {
        let Input { projections, links, .. } = &mut self.inputs[input];
        let mut rows = SmallVec::<[Projected; 8]>::new();
        for Projection { columns, table, .. } in projections.iter_mut() {
            let id = table.find(&gather(row, columns)).expect("the row was inserted");
            table.fields_mut(id)[COUNT] -= 1;
            rows.push(Projected { row: id, is_alone: table.fields(id)[COUNT] == 0 });
        }
        for link in links.iter_mut().filter(|link| rows[link.to].is_alone) {
            let slot = projections[link.to].table.fields(rows[link.to].row)[link.slot];
            let owner = projections[link.from].table.fields_mut(rows[link.from].row);
            let moved = link.lists.remove(&mut owner[link.list], slot);
            owner[link.len] -= 1;
            projections[link.to].table.fields_mut(moved)[link.slot] = slot;
        }
        for (Projection { table, .. }, projected) in projections.iter_mut().zip(rows) {
            if projected.is_alone {
                table.remove(projected.row);
                meter.remove(row_bytes(table));
            }
        }
    }

    /// The bytes that it has added to its meter.
    pub fn bytes(&self) -> usize {
        let tables = self
            .inputs
            .iter()
            .flat_map(|input| &input.projections)
            .map(|projection| &projection.table);
        tables.map(|table| table.len() * row_bytes(table)).sum()
    }

    /// Visits each way to join `row`, as a row of `input`, with the other inputs. `visit` gets the
    /// value of every variable, and per other input the handle of its row.
    pub fn matches(&self, input: usize, row: &[Word], visit: Visit<'_>) -> ControlFlow<()> {
        let route = self.routes[input].as_ref().expect("the input was declared to start joins");
        let mut binding = Key::from_elem(0, self.variables);
        for (&variable, &word) in self.inputs[input].variables.iter().zip(row) {
            binding[variable] = word;
        }
        let mut handles = SmallVec::<[u32; 8]>::from_elem(0, self.inputs.len());
        for &Check { input, projection } in &route.checks {
            if !self.probe(input, projection, &binding, &mut handles) {
                return ControlFlow::Continue(());
            }
        }
        self.extend(&route.levels, &mut binding, &mut handles, visit)
    }

    /// Whether a projection has the bound values. It notes that row's handle: the last projection probed
    /// for an input is the whole of it, so the right one remains.
    fn probe(
        &self,
        input: usize,
        projection: usize,
        binding: &[Word],
        handles: &mut [u32],
    ) -> bool {
        let Projection { table, variables, .. } = &self.inputs[input].projections[projection];
        let Some(row) = table.find(&gather(binding, variables)) else { return false };
        handles[input] = table.fields(row)[HANDLE];
        true
    }

    /// The fields of the row whose list has an offer's candidates.
    #[inline]
    fn owner(&self, offer: Offer, binding: &[Word]) -> &[u32] {
        let input = &self.inputs[offer.input];
        let Projection { table, variables, .. } = &input.projections[input.links[offer.link].from];
        table.fields(table.find(&gather(binding, variables)).expect("an earlier level probed it"))
    }

    /// Binds the variables of these levels in every way.
    fn extend(
        &self,
        levels: &[Vec<Offer>],
        binding: &mut [Word],
        handles: &mut [u32],
        visit: Visit<'_>,
    ) -> ControlFlow<()> {
        let Some((level, deeper)) = levels.split_first() else { return visit(binding, handles) };
        let link_of = |offer: Offer| &self.inputs[offer.input].links[offer.link];
        // Walking the shortest list is what keeps the work within the bound.
        let (shortest, owner) = level
            .iter()
            .map(|&offer| (offer, self.owner(offer, binding)))
            .min_by_key(|&(offer, owner)| owner[link_of(offer).len])
            .expect("some input has the variable");
        let walked = shortest.input;
        let link = link_of(shortest);
        let Projection { table, variables, .. } = &self.inputs[walked].projections[link.to];
        for candidate in link.lists.iter(owner[link.list]) {
            steps::tick();
            let (key, fields) = table.row(candidate);
            for (&variable, &word) in variables.iter().zip(key) {
                binding[variable] = word;
            }
            handles[walked] = fields[HANDLE];
            let mut others = level.iter().filter(|offer| offer.input != walked);
            if others.all(|&offer| self.probe(offer.input, link_of(offer).to, binding, handles)) {
                self.extend(deeper, binding, handles, visit)?;
            }
        }
        ControlFlow::Continue(())
    }
}

impl Input {
    /// The number of the projection on the bound variables, which is added if it is new.
    fn projection(&mut self, bound: &[bool]) -> usize {
        let columns: Vec<usize> =
            (0..self.variables.len()).filter(|&column| bound[self.variables[column]]).collect();
        if let Some(number) = self.projections.iter().position(|known| known.columns == columns) {
            return number;
        }
        let variables = columns.iter().map(|&column| self.variables[column]).collect();
        self.projections.push(Projection {
            variables,
            columns,
            fields: 2,
            table: Table::new(0, 0),
        });
        self.projections.len() - 1
    }

    /// Likewise for the link between two projections.
    fn link(&mut self, bound: &[bool], wider: &[bool]) -> usize {
        let from = self.projection(bound);
        let to = self.projection(wider);
        if let Some(number) = self.links.iter().position(|link| link.from == from && link.to == to)
        {
            return number;
        }
        let list = self.projections[from].fields;
        let slot = self.projections[to].fields;
        self.projections[from].fields += 2;
        self.projections[to].fields += 1;
        self.links.push(Link { from, to, list, len: list + 1, slot, lists: Lists::default() });
        self.links.len() - 1
    }
}
