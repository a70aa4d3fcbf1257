//! Checks a whole tree against its invariants. It is slow, and meant for tests.

use std::collections::HashMap;
use std::ops::ControlFlow;

use cq_storage::{Key, RowId, gather};
use cq_vo::internal::NodeId;

use crate::annotation::Annotation;
use crate::load::input_rows;
use crate::node::{Edge, Form, JoinSource, Kind, LIVE, Node, PINNED, STATE, support_field};
use crate::update::Forest;
use crate::value::passed;

/// Which invariant is broken.
pub(crate) type Broken = String;

fn ensure(holds: bool, id: NodeId, invariant: &str) -> Result<(), Broken> {
    if holds { Ok(()) } else { Err(format!("node {}: {invariant}", id.0)) }
}

/// No step may be recorded meanwhile.
pub(crate) fn check(forest: &Forest) -> Result<(), Broken> {
    for (id, node) in (0..).map(NodeId).zip(&forest.nodes) {
        for row in node.table.rows() {
            check_row(node, id, row)?;
        }
        for source in (0..node.sources.len()).filter(|_| matches!(node.form, Form::Table)) {
            match &node.sources[source].kind {
                Kind::Project(child) if forest.nodes[*child].bucket_leaf().is_some() => {
                    check_buckets(node, &forest.nodes[*child], *child)?
                }
                Kind::Project(child) if matches!(forest.nodes[*child].form, Form::Table) => {
                    check_projection(forest, id, source, *child)?
                }
                Kind::Lookup { child, key } => check_lookups(forest, id, source, *child, key)?,
                Kind::Join(Some(join)) => check_join(&forest.nodes, id, source, join)?,
                _ => {}
            }
        }
    }
    Ok(())
}

fn is_live(node: &Node, row: RowId) -> bool {
    node.table.fields(row)[STATE] & LIVE != 0
}

fn check_row(node: &Node, id: NodeId, row: RowId) -> Result<(), Broken> {
    let (key, fields) = node.table.row(row);
    let needed =
        fields[STATE] & PINNED != 0 || fields[node.holds.clone()].iter().any(|&field| field != 0);
    ensure(node.table.find(key) == Some(row), id, "the index finds each row")?;
    ensure(fields[STATE] & !(LIVE | PINNED) == 0, id, "no row is touched between steps")?;
    ensure(
        is_live(node, row) == node.is_supported(fields),
        id,
        "a row is live if all sources support it",
    )?;
    ensure(needed, id, "a row that nothing needs is removed")
}

fn check_buckets(parent: &Node, child: &Node, id: NodeId) -> Result<(), Broken> {
    let Some(leaf) = child.bucket_leaf() else { return Ok(()) };
    let mut total = 0;
    for bucket in parent.table.rows().map(|row| leaf.fields.read(parent.table.fields(row))) {
        ensure(
            leaf.buckets.entries(bucket).count() == bucket.len as usize,
            id,
            "a bucket's length is its support",
        )?;
        for entry in leaf.buckets.entries(bucket) {
            let found = leaf.buckets.find(bucket, &entry[..leaf.buckets.key()]);
            ensure(std::ptr::eq(found, entry), id, "each entry is there once, in its page")?;
            ensure(leaf.buckets.copies(entry) > 0, id, "each entry has a copy")?;
        }
        total += bucket.len as usize;
    }
    ensure(
        total == leaf.entries && leaf.changes.changes.is_empty(),
        id,
        "a leaf counts its entries",
    )
}

fn check_projection(
    forest: &Forest,
    id: NodeId,
    source: usize,
    child: NodeId,
) -> Result<(), Broken> {
    let (node, below) = (&forest.nodes[id], &forest.nodes[child]);
    let mut groups: HashMap<RowId, Vec<RowId>> = HashMap::new();
    for row in below.table.rows().filter(|&row| is_live(below, row)) {
        let owner = node.table.find(&below.table.key(row)[..below.key]);
        ensure(owner.is_some(), child, "a live row has a parent")?;
        groups.entry(owner.unwrap_or_default()).or_default().push(row);
    }
    for owner in node.table.rows() {
        let (fields, rows) = (node.table.fields(owner), groups.remove(&owner).unwrap_or_default());
        ensure(
            fields[support_field(source)] as usize == rows.len(),
            id,
            "a support counts the live rows below",
        )?;
        if let (true, Edge::Project { list, slot, .. }) = (below.is_free(), below.edge) {
            let mut listed: Vec<RowId> = below.lists.iter(fields[list]).collect();
            listed.sort_unstable();
            let knows_slot = |&row: &RowId| below.lists.get(below.table.fields(row)[slot]) == row;
            ensure(
                listed == rows && rows.iter().all(knows_slot),
                id,
                "a list has the live rows below",
            )?;
        }
        check_total(
            forest,
            id,
            owner,
            source,
            rows.iter().map(|&row| passed(&forest.nodes, child, row, forest.measures)),
        )?;
    }
    Ok(())
}

fn check_total(
    forest: &Forest,
    id: NodeId,
    row: RowId,
    source: usize,
    parts: impl Iterator<Item = Annotation>,
) -> Result<(), Broken> {
    let (node, lanes) = (&forest.nodes[id], &forest.nodes[id].sources[source].lanes);
    if lanes.sums.is_empty() {
        return Ok(());
    }
    let mut total = Annotation {
        sums: lanes.sums.clone().map(|_| Default::default()).collect(),
        extrema: vec![None; lanes.extrema.len()],
    };
    parts.for_each(|part| total.add(part.lanes()));
    let same = node.totals.sums(row, lanes) == &total.sums[..]
        && node.totals.extrema(row, lanes) == total.extrema;
    ensure(same, id, "a total is the sum of what its source gives")
}

fn check_lookups(
    forest: &Forest,
    id: NodeId,
    source: usize,
    child: NodeId,
    columns: &[usize],
) -> Result<(), Broken> {
    let (node, below) = (&forest.nodes[id], &forest.nodes[child]);
    for row in node.table.rows() {
        let (key, fields) = node.table.row(row);
        let (key, support) = (gather(key, columns), fields[support_field(source)]);
        if let Some(frozen) = below.frozen() {
            ensure(support == frozen.link(&key), id, "a row links to its static group")?;
        } else if let (Some(target), Edge::Lookup { list, .. }) =
            (below.table.find(&key), below.edge)
        {
            let listed =
                below.lists.iter(below.table.fields(target)[list]).any(|referrer| referrer == row);
            ensure(
                listed && support == u32::from(is_live(below, target)),
                id,
                "a row follows its target",
            )?;
            let given = is_live(below, target)
                .then(|| passed(&forest.nodes, child, target, forest.measures));
            check_total(forest, id, row, source, given.into_iter())?;
        } else {
            ensure(false, id, "a row holds the row that it looks up")?;
        }
    }
    Ok(())
}

fn check_join(nodes: &[Node], id: NodeId, source: usize, state: &JoinSource) -> Result<(), Broken> {
    let (node, mut matches) = (&nodes[id], HashMap::<Key, u32>::new());
    for (key, _) in input_rows(&nodes[state.inputs[state.first]]) {
        _ = state.join.matches(state.first, &key, &mut |binding, _| {
            *matches.entry(binding[..node.columns.len()].into()).or_default() += 1;
            ControlFlow::Continue(())
        });
    }
    for (key, fields) in node.table.rows().map(|row| node.table.row(row)) {
        let expected = matches.remove(key).unwrap_or(0);
        ensure(
            fields[support_field(source)] == expected,
            id,
            "a support counts the join's matches",
        )?;
    }
    ensure(matches.is_empty(), id, "each match of a join has a row")
}
