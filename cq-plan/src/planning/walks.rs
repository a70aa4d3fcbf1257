//! Says which rows a step walks, and how many the data has.

use cq_syntax::AtomId;
use cq_vo::{Origin, Statistics as _, VarSet, Walk};

use crate::planning::statistics::Statistics;

/// How many rows something reaches.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    /// For good, which only static data can say.
    pub(crate) most: Option<u64>,
    /// In the rows that the tables start with.
    pub(crate) average: Option<f64>,
}

impl Reach {
    pub(crate) const NONE: Self = Self { most: Some(0), average: Some(0.0) };
    pub(crate) const ONE: Self = Self { most: Some(1), average: Some(1.0) };

    pub(crate) fn times(self, other: Self) -> Self {
        Self {
            most: self.most.zip(other.most).map(|(a, b)| a.saturating_mul(b)),
            average: self.average.zip(other.average).map(|(a, b)| a * b),
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            most: self.most.zip(other.most).map(|(a, b)| a.saturating_add(b)),
            average: self.average.zip(other.average).map(|(a, b)| a + b),
        }
    }
}

/// A walk, in the user's words.
pub(crate) struct Described {
    /// One for each table whose rows it goes through.
    pub(crate) phrases: Vec<String>,
    pub(crate) atoms: Vec<AtomId>,
    pub(crate) reach: Reach,
}

/// The part of a walk that goes through one table.
struct Leg {
    atom: AtomId,
    /// The atom's variables that are known, and those that tell the walked rows apart.
    matched: VarSet,
    found: VarSet,
    /// Whether each of its rows leads to one value of what is known, though it has none of that itself.
    is_indirect: bool,
    average: Option<f64>,
}

pub(crate) fn describe(walk: &Walk, statistics: &Statistics<'_>) -> Described {
    let mut described = Described { phrases: Vec::new(), atoms: Vec::new(), reach: Reach::NONE };
    for origin in &walk.origins {
        let mut known = origin.dependencies.close(&walk.known);
        let mut reach = Reach::ONE;
        while let Some(leg) = shortest_leg(walk, origin, &known, statistics) {
            let is_static = !statistics.core.relation_of(leg.atom).is_dynamic();
            let most = is_static.then(|| statistics.most(leg.atom, &leg.matched, &leg.found));
            let own = Reach { most: most.flatten(), average: leg.average };
            described.phrases.push(phrase(&leg, own, statistics));
            described.atoms.push(leg.atom);
            reach = reach.times(own);
            known = origin.dependencies.close(&(&known | &leg.found));
        }
        if !walk.wanted.is_subset(&known) {
            // Only a widened row has what is left.
            reach = Reach { most: None, average: None };
            let mut tables: Vec<&str> =
                origin.atoms.iter().map(|&own| statistics.name(own)).collect();
            tables.dedup();
            described.phrases.push(format!("rows that {} give", tables.join(" and ")));
        }
        described.reach = described.reach.plus(reach);
    }
    described
}

/// The table that leads to some of the wanted variables through the fewest rows.
fn shortest_leg(
    walk: &Walk,
    origin: &Origin,
    known: &VarSet,
    statistics: &Statistics<'_>,
) -> Option<Leg> {
    let within: VarSet =
        origin.atoms.iter().flat_map(|&atom| statistics.core.atom(atom).variables()).collect();
    let start = &(&walk.known & &within);
    let missing = &walk.wanted - known;
    let legs = origin.atoms.iter().filter_map(|&atom| {
        let variables = statistics.variables(atom);
        let gained = |found: &VarSet| &origin.dependencies.close(&(known | found)) & &missing;
        let direct = &variables & &missing;
        let all = gained(&variables);
        // Its rows may lead to more than they have, through the keys of other tables.
        let found = if gained(&direct) == all { direct } else { &variables - known };
        let matched = &variables & known;
        if all.is_empty() {
            return None;
        }
        let rows = statistics.distinct(atom, &(&matched | &found));
        let mut average =
            rows.zip(statistics.distinct(atom, &matched)).map(|(rows, keys)| rows / keys);
        let is_indirect = matched.is_empty()
            && !start.is_empty()
            && origin.dependencies.determine(&variables, start);
        if is_indirect {
            // Its rows are shared out among the values that a walk can start from.
            let holder =
                origin.atoms.iter().find(|&&own| start.is_subset(&statistics.variables(own)));
            let values = holder.and_then(|&holder| statistics.distinct(holder, start));
            let share =
                statistics.distinct(atom, &variables).zip(values).map(|(all, values)| all / values);
            average = average.zip(share).map(|(average, share)| average.min(share));
        }
        Some((all.len(), Leg { atom, matched, found, is_indirect, average }))
    });
    let rank = |(gained, leg): &(usize, Leg)| {
        (
            *gained < missing.len(),
            leg.average.unwrap_or(f64::INFINITY),
            leg.matched.is_empty(),
            !leg.is_indirect,
        )
    };
    let shortest = legs.reduce(|best, other| if rank(&other) < rank(&best) { other } else { best });
    shortest.map(|(_, leg)| leg)
}

fn phrase(leg: &Leg, reach: Reach, statistics: &Statistics<'_>) -> String {
    let table = statistics.name(leg.atom);
    let columns = |variables: &VarSet| statistics.column_names(leg.atom, variables).join(", ");
    let rows = match reach.most {
        Some(1) => format!("at most 1 row of {table}"),
        Some(most) => format!("at most {most} rows of {table}"),
        None if leg.is_indirect => {
            format!("the rows of {table} that it joins through other tables")
        }
        None if leg.matched.is_empty() => {
            format!("up to one row per {} in {table}", columns(&leg.found))
        }
        None => format!("the rows of {table}"),
    };
    let matching = if leg.matched.is_empty() {
        String::new()
    } else {
        format!(" that match on {}", columns(&leg.matched))
    };
    let average = match reach.average {
        Some(average) if reach.most.is_some_and(|most| most as f64 == average.round()) => {
            String::new()
        }
        Some(average) if leg.matched.is_empty() && !leg.is_indirect => {
            format!(" ({average:.0} now)")
        }
        Some(average) if average < 9.95 => format!(" ({average:.1} on average)"),
        Some(average) => format!(" ({average:.0} on average)"),
        None => String::new(),
    };
    format!("{rows}{matching}{average}")
}
