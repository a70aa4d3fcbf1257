//! Functional dependencies between variables.

use cq_syntax::AtomId;

use crate::VarSet;

/// Rows that agree on `key` agree on `determined`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Dependency {
    /// The atom in whose table that is so.
    pub atom: AtomId,
    pub key: VarSet,
    pub determined: VarSet,
}

/// The dependencies that hold in some rows. A join has those of all its inputs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dependencies(Vec<Dependency>);

#[expect(missing_docs, reason = "the names say it all")]
impl Dependencies {
    pub fn iter(&self) -> std::slice::Iter<'_, Dependency> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds one, unless it says nothing or is known.
    pub fn add(&mut self, dependency: Dependency) {
        if !dependency.determined.is_subset(&dependency.key) && !self.0.contains(&dependency) {
            self.0.push(dependency);
        }
    }

    /// The variables that `start` determines, its own included.
    pub fn close(&self, start: &VarSet) -> VarSet {
        let mut closed = start.clone();
        loop {
            let before = closed.len();
            for dependency in &self.0 {
                if dependency.key.is_subset(&closed) {
                    closed |= &dependency.determined;
                }
            }
            if closed.len() == before {
                return closed;
            }
        }
    }

    /// Whether one value of `known` goes with at most one of `wanted`.
    pub fn determine(&self, known: &VarSet, wanted: &VarSet) -> bool {
        wanted.is_subset(known) || wanted.is_subset(&self.close(known))
    }

    /// Those that still hold once the rows are cut to these variables.
    pub fn within(&self, variables: &VarSet) -> Self {
        let kept = self.iter().filter(|dependency| dependency.key.is_subset(variables));
        kept.map(|dependency| Dependency {
            determined: &self.close(&dependency.key) & variables,
            ..dependency.clone()
        })
        .collect()
    }

    /// Some by which `known` determines `wanted`, of which none can be left out.
    pub fn needed(&self, known: &VarSet, wanted: &VarSet) -> Self {
        let mut needed = self.clone();
        for position in (0..self.0.len()).rev() {
            let dependency = needed.0.remove(position);
            if !needed.determine(known, wanted) {
                needed.0.insert(position, dependency);
            }
        }
        needed
    }
}

impl FromIterator<Dependency> for Dependencies {
    fn from_iter<I: IntoIterator<Item = Dependency>>(dependencies: I) -> Self {
        let mut all = Self::default();
        for dependency in dependencies {
            all.add(dependency);
        }
        all
    }
}

impl<'a> FromIterator<&'a Self> for Dependencies {
    /// The union.
    fn from_iter<I: IntoIterator<Item = &'a Self>>(sets: I) -> Self {
        Self(sets.into_iter().flat_map(Self::iter).cloned().collect())
    }
}
