//! A loaded view tree, and all that can be asked of it.

use std::borrow::Cow;

use cq_storage::{Meter, RowId, Rows, Word, gather};
use cq_syntax::{RelationId, VarId};
use cq_value::Decimal;
use cq_vo::VarSet;
use cq_vo::internal::{NodeId, Plan};

use crate::journal::Journal;
use crate::load::Loader;
use crate::node::{self, Edge, Kind, LIVE, Node, STATE};
use crate::payload::{Payload, count};
use crate::prefetch::Sites;
use crate::route::{Level, route};
use crate::support::Excess;
use crate::update::Updater;
use crate::widen::{self, Dependency, Leaf};
use crate::{Annotation, Cursor, Input, Measures, TooLarge};

/// The stored views of a plan.
///
/// If an update passes its meter's limit, a join may have been cut short. Only the atoms' own rows
/// are then right, and the tree must be loaded again from them.
#[derive(Debug)]
pub struct Tree {
    pub(crate) nodes: Vec<Node>,
    pub(crate) measures: Measures,
    pub(crate) journal: Journal,
    /// The route from each free dynamic node.
    pub(crate) routes: Vec<Vec<Level>>,
    /// Per relation.
    leaves: Vec<Vec<Leaf>>,
    /// For deletes, and for inserts.
    sites: Vec<[Sites; 2]>,
    once: Vec<bool>,
    dependencies: Vec<Dependency>,
    excess: Excess,
    variables: usize,
}

impl Tree {
    /// Preprocesses: `inputs` has the rows of each of the plan's relations. What the meter counted
    /// for a load that fails is taken off it again.
    pub fn load(
        plan: &Plan,
        inputs: &[Input],
        measures: Measures,
        meter: &Meter,
    ) -> Result<Self, TooLarge> {
        let mut nodes = node::compile(plan, measures);
        let (leaves, dependencies) = widen::compile(plan, &nodes, inputs);
        let sites = leaves
            .iter()
            .zip(inputs)
            .map(|(leaves, input)| {
                [false, true].map(|insert| Sites::new(&nodes, 0, leaves, insert, input.once))
            })
            .collect();
        meter.clone().add(dependencies.iter().map(Dependency::bytes).sum());
        let loader =
            Loader { plan, inputs, leaves: &leaves, dependencies: &dependencies, measures, meter };
        let loaded = if measures.is_plain() {
            loader.load::<()>(&mut nodes, 0)
        } else {
            loader.load::<Annotation>(&mut nodes, 0)
        };
        let (once, variables) =
            (inputs.iter().map(|input| input.once).collect(), plan.order.query().variables().len());
        let mut tree = Self {
            nodes,
            measures,
            journal: Journal::default(),
            routes: Vec::new(),
            leaves,
            sites,
            once,
            dependencies,
            excess: Excess::default(),
            variables,
        };
        tree.excess = loaded.inspect_err(|_| meter.clone().remove(tree.bytes()))?;
        let starts = plan.nodes.iter().map(|node| node.free && node.dynamic).enumerate();
        tree.routes = starts
            .map(
                |(id, starts)| {
                    if starts { route(&tree.nodes, id, &VarSet::default()) } else { Vec::new() }
                },
            )
            .collect();
        Ok(tree)
    }

    /// Inserts or deletes one copy of a row, and says whether anything was there to change.
    /// `weight` is the row's annotation, if the tree has sums.
    #[inline(always)]
    pub fn update(
        &mut self,
        relation: RelationId,
        row: &[Word],
        insert: bool,
        weight: Option<&Annotation>,
        meter: &mut Meter,
    ) -> bool {
        match weight {
            None if self.measures.is_plain() => self.feed(relation, row, insert, &(), meter),
            _ => self.feed_annotated(relation, row, insert, weight, meter),
        }
    }

    fn feed_annotated(
        &mut self,
        relation: RelationId,
        row: &[Word],
        insert: bool,
        weight: Option<&Annotation>,
        meter: &mut Meter,
    ) -> bool {
        self.feed(relation, row, insert, weight.unwrap_or(&Annotation::default()), meter)
    }

    #[inline(never)]
    fn feed<P: Payload>(
        &mut self,
        relation: RelationId,
        row: &[Word],
        insert: bool,
        weight: &P,
        meter: &mut Meter,
    ) -> bool {
        let Self { nodes, measures, journal, excess, leaves, dependencies, once, .. } = self;
        let mut updater = Updater { nodes, measures: *measures, journal, meter, base: 0, excess };
        let mut effective = false;
        for leaf in &leaves[relation.index()] {
            let gathered;
            let key = if leaf.verbatim {
                row
            } else {
                let Some(key) = leaf.key(row, dependencies) else { continue };
                gathered = key;
                &gathered
            };
            effective |= updater.feed(leaf.node, leaf, key, insert, once[relation.index()], weight);
        }
        effective
    }

    /// Starts to load what updates to the first [`BLOCK`](crate::BLOCK) of these rows will need.
    #[inline(always)]
    pub fn prefetch<'a>(
        &self,
        relation: RelationId,
        rows: impl Iterator<Item = &'a [Word]> + Clone,
        insert: bool,
    ) {
        self.sites[relation.index()][usize::from(insert)].prefetch(&self.nodes, rows);
    }

    /// The same for one update, which is about to be made.
    #[inline(always)]
    pub fn prefetch_one(&self, relation: RelationId, row: &[Word], insert: bool) {
        self.sites[relation.index()][usize::from(insert)].prefetch_one(&self.nodes, row);
    }

    /// Whether the tree stores every row that a relation is given, whole, and in each of its nodes.
    pub fn keeps_rows(plan: &Plan, relation: RelationId) -> bool {
        plan.order
            .query()
            .atoms_of(relation)
            .all(|(atom, _)| plan.widenings[atom.index()].is_empty() && plan.paths(atom).len() == 1)
    }

    /// Every copy of every row of a relation whose rows it keeps.
    pub fn stored_rows(&self, relation: RelationId) -> Rows {
        let leaf = &self.leaves[relation.index()][0];
        let table = &self.nodes[leaf.node].table;
        let mut order: Vec<usize> = (0..leaf.columns.len()).collect();
        order.sort_by_key(|&position| leaf.columns[position]);
        let mut rows = Rows::new(order.len());
        for (key, fields) in table.rows().map(|row| table.row(row)) {
            (0..fields[1 + leaf.source]).for_each(|_| rows.push(gather(key, &order)));
        }
        rows
    }

    fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// Whether the result is empty.
    pub fn is_empty(&self) -> bool {
        self.nodes[self.root()].table.fields(RowId(0))[STATE] & LIVE == 0
    }

    /// The result.
    pub fn rows(&self) -> Cursor<'_> {
        Cursor::new(self, Cow::Borrowed(&self.routes[self.root()]), vec![0; self.variables], None)
    }

    /// The result tuples in which these free variables, each named once, have these values.
    pub fn rows_where(&self, given: &[(VarId, Word)]) -> Cursor<'_> {
        let mut binding = vec![0; self.variables];
        given.iter().for_each(|&(variable, word)| binding[variable.index()] = word);
        let route =
            route(&self.nodes, self.root(), &given.iter().map(|(variable, _)| *variable).collect());
        Cursor::new(self, Cow::Owned(route), binding, None)
    }

    /// The size of the result: in constant time if it is maintained, else by one pass over the views.
    pub fn count(&self) -> Decimal {
        if self.is_empty() {
            return Decimal::ZERO;
        }
        if self.measures.counted {
            return Annotation::of(&self.nodes, self.root(), RowId(0), self.measures)
                .sums
                .swap_remove(0);
        }
        let mut counts: Vec<Vec<Decimal>> = Vec::new();
        for (id, node) in self.nodes.iter().enumerate() {
            let mut own =
                vec![
                    Decimal::ZERO;
                    if node.is_free() && node.frozen.is_none() { node.table.id_bound() } else { 0 }
                ];
            for row in node
                .table
                .rows()
                .take(own.len())
                .filter(|&row| node.table.fields(row)[STATE] & LIVE != 0)
            {
                let (key, fields) = node.table.row(row);
                own[row.0 as usize] = count(&self.nodes, id, row, self.measures, |source| {
                    let (Kind::Project { down } | Kind::Lookup { down, .. }) =
                        node.sources[source].kind
                    else {
                        unreachable!("only children are free")
                    };
                    let (child, below) =
                        (&self.nodes[id - down], |row: RowId| &counts[id - down][row.0 as usize]);
                    match (&node.sources[source].kind, child.edge) {
                        (Kind::Lookup { key: columns, .. }, _) => child
                            .table
                            .find(&gather(key, columns))
                            .map(below)
                            .cloned()
                            .unwrap_or_default(),
                        (_, Edge::Project { list, .. }) => child
                            .lists
                            .iter(fields[list])
                            .fold(Decimal::ZERO, |sum, row| &sum + below(row)),
                        _ => unreachable!("a projected child has that edge"),
                    }
                });
            }
            counts.push(own);
        }
        counts[self.root()].swap_remove(0)
    }

    /// Starts a step whose changes will be wanted.
    pub fn record(&mut self) {
        self.journal.recording = true;
    }

    /// Ends the step's updates. Its [`changes`](Self::changes) can be read until it is retired.
    /// A row whose two annotations are `alike` counts as unchanged.
    pub fn seal(&mut self, alike: &dyn Fn(&Annotation, &Annotation) -> bool) {
        self.journal.seal(&mut self.nodes, self.measures, alike);
    }

    /// The tuples that the sealed step may have changed, each once.
    pub fn changes(&self) -> Cursor<'_> {
        Cursor::new(
            self,
            Cow::Borrowed(&self.routes[self.root()]),
            vec![0; self.variables],
            Some(&self.journal.rows),
        )
    }

    /// Forgets the recorded step, in time linear in the rows that it touched.
    pub fn retire(&mut self, meter: &mut Meter) {
        let Self { nodes, measures, journal, excess, .. } = self;
        let mut updater = Updater { nodes, measures: *measures, journal, meter, base: 0, excess };
        if measures.is_plain() { updater.retire::<()>() } else { updater.retire::<Annotation>() }
    }

    /// The bytes that it has added to its meter.
    pub fn bytes(&self) -> usize {
        self.nodes
            .iter()
            .map(Node::bytes)
            .chain(self.dependencies.iter().map(Dependency::bytes))
            .sum()
    }

    /// Frees everything at once, to make room for its replacement. It must not be used again.
    pub fn discard(&mut self) {
        (self.nodes, self.dependencies) = Default::default();
    }

    /// The node that takes the most memory.
    pub fn largest(&self) -> NodeId {
        (0..self.nodes.len()).max_by_key(|&id| self.nodes[id].bytes()).unwrap_or(0)
    }
}
