//! A maintainer written for just W1 and W2, on `hashbrown`, as a careful programmer would write it.
//!
//! It sizes its tables before loading, drops the rows of S that miss T, and keeps each live row's
//! range of T beside it, so that enumeration makes no lookup but one per A.

use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet};

use crate::{Contender, Digest, Key, Mode, Row, Update, Workload};

/// The hand-written maintainer.
#[derive(Debug)]
pub struct Handwritten<K>(Query<K>);

#[derive(Debug)]
enum Query<K> {
    W1(W1<K>),
    W2(W2<K>),
}

/// The A-values that have a result, in a dense list, and what each holds.
#[derive(Debug)]
struct Groups<K, G> {
    groups: HashMap<K, (G, u32)>,
    live: Vec<K>,
}

trait Group: Default {
    /// Whether each of the two relations has a row here.
    fn sides(&self) -> [bool; 2];
}

impl<K: Key, G: Group> Groups<K, G> {
    fn new(capacity: usize) -> Self {
        Self { groups: HashMap::with_capacity(capacity), live: Vec::new() }
    }

    #[inline(always)]
    fn change<T>(&mut self, a: &K, change: impl FnOnce(&mut G) -> T) -> T {
        let mut entry = match self.groups.entry(a.clone()) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => entry.insert_entry(Default::default()),
        };
        let (group, place) = entry.get_mut();
        let was_live = group.sides() == [true; 2];
        let outcome = change(group);
        let sides = group.sides();
        let old_place = *place;
        if !was_live && sides == [true; 2] {
            *place = self.live.len() as u32;
            self.live.push(a.clone());
        } else if sides == [false; 2] {
            entry.remove();
        } else if was_live && sides != [true; 2] {
            self.live.swap_remove(old_place as usize);
            if let Some(moved) =
                self.live.get(old_place as usize).and_then(|moved| self.groups.get_mut(moved))
            {
                moved.1 = old_place;
            }
        }
        outcome
    }
}

/// Keeps a list with swap-remove, and each pair's place in it.
#[inline(always)]
fn change_list<K: Key, G: Group, X>(
    places: &mut HashMap<(K, K), u32>,
    groups: &mut Groups<K, G>,
    [a, b, ..]: &Row<K>,
    extra: Option<X>,
    list: impl Fn(&mut G) -> &mut Vec<(K, X)>,
) {
    match (places.entry((a.clone(), b.clone())), extra) {
        (Entry::Vacant(entry), Some(extra)) => {
            entry.insert(groups.change(a, |group| {
                list(group).push((b.clone(), extra));
                list(group).len() as u32 - 1
            }));
        }
        (Entry::Occupied(entry), None) => {
            let place = entry.remove();
            let moved = groups.change(a, |group| {
                list(group).swap_remove(place as usize);
                list(group).get(place as usize).map(|(moved, _)| moved.clone())
            });
            if let Some(entry) = moved.and_then(|moved| places.get_mut(&(a.clone(), moved))) {
                *entry = place;
            }
        }
        _ => {}
    }
}

/// The number of R's rows, and S's B-values with their ranges of `c`.
type Group1<K> = (u32, Vec<(K, [u32; 2])>);

#[derive(Debug)]
struct W1<K> {
    r: HashSet<(K, K)>,
    s: HashMap<(K, K), u32>,
    groups: Groups<K, Group1<K>>,
    t: HashMap<K, [u32; 2]>,
    c: Vec<K>,
}

impl<K> Group for Group1<K> {
    fn sides(&self) -> [bool; 2] {
        [self.0 > 0, !self.1.is_empty()]
    }
}

#[derive(Debug)]
struct W2<K> {
    places: [HashMap<(K, K), u32>; 2],
    groups: Groups<K, [Vec<(K, ())>; 2]>,
}

impl<K> Group for [Vec<(K, ())>; 2] {
    fn sides(&self) -> [bool; 2] {
        [!self[0].is_empty(), !self[1].is_empty()]
    }
}

impl<K: Key> Handwritten<K> {
    #[inline(always)]
    fn update(&mut self, relation: usize, insert: bool, row: &Row<K>) {
        match &mut self.0 {
            Query::W1(W1 { r, groups, .. }) if relation == 0 => {
                let pair = (row[0].clone(), row[1].clone());
                if if insert { r.insert(pair) } else { r.remove(&pair) } {
                    groups.change(&row[0], |group| {
                        group.0 = if insert { group.0 + 1 } else { group.0 - 1 }
                    });
                }
            }
            Query::W1(W1 { s, groups, t, .. }) => {
                // A delete needs no look at T: a row that misses it is not in `s`.
                let range = if insert { t.get(&row[1]).copied() } else { None };
                if range.is_some() == insert {
                    change_list(s, groups, row, range, |group| &mut group.1);
                }
            }
            Query::W2(W2 { places, groups }) => {
                change_list(&mut places[relation], groups, row, insert.then_some(()), |group| {
                    &mut group[relation]
                });
            }
        }
    }
}

impl<K: Key> Contender for Handwritten<K> {
    type Key = K;

    fn runs(workload: &Workload, mode: Mode) -> bool {
        workload.name.starts_with('W')
            && workload.is_text() == K::TEXT
            && matches!(mode, Mode::Batch(_))
    }

    fn load(workload: &Workload, tables: &[Vec<Row<K>>]) -> Self {
        let rows = tables[0].len();
        let mut maintainer = Self(if workload.name == "W2" {
            Query::W2(W2 {
                places: [HashMap::with_capacity(rows), HashMap::with_capacity(rows)],
                groups: Groups::new(rows / 5),
            })
        } else {
            let mut sorted: Vec<(K, K)> =
                tables[2].iter().map(|[b, c, ..]| (b.clone(), c.clone())).collect();
            sorted.sort_unstable();
            sorted.dedup();
            let mut t = HashMap::new();
            let mut c = Vec::with_capacity(sorted.len());
            for group in sorted.chunk_by(|x, y| x.0 == y.0) {
                t.insert(group[0].0.clone(), [c.len() as u32, (c.len() + group.len()) as u32]);
                c.extend(group.iter().map(|(_, value)| value.clone()));
            }
            Query::W1(W1 {
                r: HashSet::with_capacity(rows),
                s: HashMap::with_capacity(rows / 5 * 4),
                groups: Groups::new(rows / 5),
                t,
                c,
            })
        });
        (0..2).for_each(|relation| {
            tables[relation].iter().for_each(|row| maintainer.update(relation, true, row));
        });
        maintainer
    }

    #[inline]
    fn apply(&mut self, updates: &[Update<K>], _: Mode) {
        updates.iter().for_each(|update| self.update(update.relation, update.insert, &update.row));
    }

    fn digest(&mut self) -> Digest {
        let mut digest = Digest::default();
        match &self.0 {
            Query::W1(W1 { groups, c, .. }) => {
                for a in &groups.live {
                    for (b, [from, to]) in &groups.groups[a].0.1 {
                        c[*from as usize..*to as usize]
                            .iter()
                            .for_each(|c| digest.include([a.bits(), b.bits(), c.bits()], 1));
                    }
                }
            }
            Query::W2(W2 { groups, .. }) => {
                for a in &groups.live {
                    let [bs, cs] = &groups.groups[a].0;
                    bs.iter().for_each(|(b, ())| {
                        cs.iter()
                            .for_each(|(c, ())| digest.include([a.bits(), b.bits(), c.bits()], 1));
                    });
                }
            }
        }
        digest
    }
}
