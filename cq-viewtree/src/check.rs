//! Checks a whole tree against its invariants. It is slow, and meant for tests.

use std::collections::HashMap;
use std::ops::ControlFlow;

use cq_storage::{Key, RowId, gather};
use cq_vo::NodeId;

use crate::annotation::Annotation;
use crate::data::TreeData;
use crate::node::{Edge, Form, JoinSource, Kind, LIVE, Node, PINNED, STATE, support_field};
use crate::value::passed;

/// Which invariant is broken.
pub(crate) type Broken = String;

fn ensure(holds: bool, id: NodeId, invariant: &str) -> Result<(), Broken> {
    if holds { Ok(()) } else { Err(format!("node {}: {invariant}", id.0)) }
}

/// No step may be recorded meanwhile.
pub(crate) fn check(data: &TreeData) -> Result<(), Broken> {
    for (id, node) in (0..).map(NodeId).zip(&data.nodes) {
        for row in node.table.rows() {
            check_row(node, id, row)?;
        }
        if !matches!(node.form, Form::Table) {
            continue;
        }
        for source in 0..node.sources.len() {
            match &node.sources[source].kind {
                Kind::Project(child) if data.nodes[*child].bucket_leaf().is_some() => {
                    check_buckets(node, &data.nodes[*child], *child)?;
                }
                Kind::Project(child) if matches!(data.nodes[*child].form, Form::Table) => {
                    check_projection(data, id, source, *child)?;
                }
                Kind::Lookup { child, key } => check_lookups(data, id, source, *child, key)?,
                Kind::Join(Some(join)) => check_join(&data.nodes, id, source, join)?,
                _ => {}
            }
        }
    }
    Ok(())
}

fn check_row(node: &Node, id: NodeId, row: RowId) -> Result<(), Broken> {
    let (key, fields) = node.table.row(row);
    let needed =
        fields[STATE] & PINNED != 0 || fields[node.holds.clone()].iter().any(|&field| field != 0);
    ensure(node.table.find(key) == Some(row), id, "the index finds each row")?;
    ensure(fields[STATE] & !(LIVE | PINNED) == 0, id, "no row is touched between steps")?;
    ensure(
        node.is_live(row) == node.is_supported(fields),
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
    data: &TreeData,
    id: NodeId,
    source: usize,
    child: NodeId,
) -> Result<(), Broken> {
    let node = &data.nodes[id];
    let below = &data.nodes[child];
    let mut groups: HashMap<RowId, Vec<RowId>> = HashMap::new();
    for row in below.live_rows() {
        let owner = node.table.find(&below.table.key(row)[..below.key]);
        ensure(owner.is_some(), child, "a live row has a parent")?;
        groups.entry(owner.unwrap_or_default()).or_default().push(row);
    }
    for owner in node.table.rows() {
        let fields = node.table.fields(owner);
        let rows = groups.remove(&owner).unwrap_or_default();
        ensure(
            fields[support_field(source)] as usize == rows.len(),
            id,
            "a support counts the live rows below",
        )?;
        if below.is_free()
            && let Edge::Probe { list, slot, .. } = below.edge
        {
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
            data,
            id,
            owner,
            source,
            rows.iter().map(|&row| passed(&data.nodes, child, row, data.measures)),
        )?;
    }
    Ok(())
}

fn check_total(
    data: &TreeData,
    id: NodeId,
    row: RowId,
    source: usize,
    parts: impl Iterator<Item = Annotation>,
) -> Result<(), Broken> {
    let node = &data.nodes[id];
    let lanes = &data.nodes[id].sources[source].lanes;
    if lanes.sums.is_empty() {
        return Ok(());
    }
    let mut total = Annotation {
        sums: lanes.sums.clone().map(|_| Default::default()).collect(),
        extrema: vec![None; lanes.extrema.len()],
    };
    for part in parts {
        total.add(part.lanes());
    }
    let same = node.totals.sums(row, lanes) == &total.sums[..]
        && node.totals.extrema(row, lanes) == total.extrema;
    ensure(same, id, "a total is the sum of what its source gives")
}

fn check_lookups(
    data: &TreeData,
    id: NodeId,
    source: usize,
    child: NodeId,
    columns: &[usize],
) -> Result<(), Broken> {
    let node = &data.nodes[id];
    let below = &data.nodes[child];
    for row in node.table.rows() {
        let (key, fields) = node.table.row(row);
        let key = gather(key, columns);
        let support = fields[support_field(source)];
        if let Some(frozen) = below.frozen() {
            ensure(support == frozen.link(&key), id, "a row links to its static group")?;
        } else if let (Some(target), Edge::Scan { list, .. }) = (below.table.find(&key), below.edge)
        {
            let listed =
                below.lists.iter(below.table.fields(target)[list]).any(|referrer| referrer == row);
            ensure(
                listed && support == u32::from(below.is_live(target)),
                id,
                "a row follows its target",
            )?;
            let given =
                below.is_live(target).then(|| passed(&data.nodes, child, target, data.measures));
            check_total(data, id, row, source, given.into_iter())?;
        } else {
            ensure(false, id, "a row holds the row that it looks up")?;
        }
    }
    Ok(())
}

fn check_join(nodes: &[Node], id: NodeId, source: usize, state: &JoinSource) -> Result<(), Broken> {
    let node = &nodes[id];
    let mut matches = HashMap::<Key, u32>::new();
    for (key, _) in nodes[state.inputs[state.first]].input_rows() {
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
