//! Solves instances of growing size on the engine, checks the answers, and reports the cost.

use std::fmt;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::time::Instant;

use cq_draw::Plot;
use cq_engine::{Column, ErrorKind, Query, Stop, Strategy, Value, View, steps};
use cq_io::{Format, Writer};
use cq_lowerbound::{Cell, Embedding, Engine, Instance, Problem, Table, Update};
use cq_syntax::inert;

use crate::error::Error;

/// The largest side of a matrix. Solving one takes its cube in time.
const MAX_SIZE: usize = 4096;
/// Each size is half of the next.
const SIZES: usize = 5;

/// What `cq hardness` says of a query: how the engine's work grows while it solves a matrix problem.
#[derive(Debug)]
pub struct Hardness {
    problem: Problem,
    /// The query as written, and then with the fewest tables static that make it well-behaved.
    variants: Vec<Variant>,
}

#[derive(Debug)]
struct Variant {
    name: String,
    measurements: Vec<Measurement>,
}

/// One variant of the query at one size. Its fields are the columns of `cq hardness --format csv`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// `as written`, or the tables that were made static.
    pub query: String,
    /// The side of the matrix.
    pub size: usize,
    /// N, the rows in the database.
    pub rows: usize,
    /// Steps are table operations and visits to rows, and do not depend on the machine.
    pub load_steps: u64,
    /// How many updates there were.
    pub updates: u64,
    /// The mean, if there were any.
    pub steps_per_update: Option<f64>,
    /// The same in time.
    pub ns_per_update: Option<f64>,
    /// The most steps to one row of the result.
    pub delay_steps: u64,
    /// The power of N that fits the variant's steps per update over all sizes.
    pub update_exponent: Option<f64>,
    /// The same for loading.
    pub load_exponent: Option<f64>,
}

/// How a query is measured.
#[derive(Debug)]
pub struct Experiment {
    /// The side of the largest matrix.
    pub size: NonZeroUsize,
    /// That of the instances.
    pub seed: u64,
    /// For each view.
    pub memory_limit: usize,
    /// It is asked before each update.
    pub stop: Stop,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    Update,
    Load,
}

/// The embedding for matrices of up to this size.
pub fn embed(query: &Query, size: NonZeroUsize) -> Result<Embedding, Error> {
    let embedding = Embedding::new(query)?;
    if size.get() > MAX_SIZE {
        return Err(Error::Limit(format!("--size has a fixed limit of {MAX_SIZE}")));
    }
    Ok(embedding)
}

/// A row of an instance, for the engine.
pub fn values(row: &[Cell]) -> impl Iterator<Item = Value> {
    row.iter().map(|cell| match cell {
        Cell::Index(index) => (*index as i64).into(),
        Cell::Constant(text) => text.into(),
    })
}

/// The engine, with its work counted.
#[derive(Default)]
struct Counted {
    view: Option<View>,
    memory_limit: usize,
    stop: Stop,
    rows: usize,
    load_steps: u64,
    updates: u64,
    update_steps: u64,
    update_nanos: u128,
    delay_steps: u64,
}

impl Engine for Counted {
    type Error = cq_engine::Error;

    fn load(&mut self, query: &Query, tables: &[Table]) -> Result<(), Self::Error> {
        let mut builder =
            View::builder(query).strategy(Strategy::ViewTree).memory_limit(self.memory_limit);
        for table in tables {
            builder = builder.table(
                query.relation(table.relation).name(),
                table.rows.iter().map(|row| values(row)),
            );
            self.rows += table.rows.len();
        }
        let before = steps();
        self.view = Some(builder.build()?);
        self.load_steps = steps() - before;
        Ok(())
    }

    fn update(&mut self, update: &Update) -> Result<(), Self::Error> {
        let Some(view) = self.view.as_mut().filter(|_| !self.stop.is_due()) else {
            return Err(ErrorKind::Unsupported("the experiment was stopped".into()).into());
        };
        let before = steps();
        let started = Instant::now();
        if update.insert {
            view.insert(update.relation, values(&update.row))?;
        } else {
            view.delete(update.relation, values(&update.row))?;
        }
        self.update_nanos += started.elapsed().as_nanos();
        self.update_steps += steps() - before;
        self.updates += 1;
        Ok(())
    }

    fn enumerate(
        &mut self,
        visit: &mut dyn FnMut(&[usize]) -> ControlFlow<()>,
    ) -> Result<(), Self::Error> {
        let mut before = steps();
        for row in self.view.iter().flat_map(View::rows) {
            self.delay_steps = self.delay_steps.max(steps() - before);
            before = steps();
            let indices =
                Vec::from_iter(row.iter().map(|value| value.as_i64().unwrap_or(0) as usize));
            if visit(&indices).is_break() {
                break;
            }
        }
        Ok(())
    }
}

impl Experiment {
    fn measure(
        &self,
        name: &str,
        embedding: &Embedding,
        size: usize,
    ) -> Result<Measurement, Error> {
        let instance = Instance::random(embedding.problem(), size, self.seed);
        let mut engine = Counted {
            memory_limit: self.memory_limit,
            stop: self.stop.clone(),
            ..Counted::default()
        };
        if embedding.run(&instance, &mut engine)? != embedding.expected(&instance) {
            return Err(Error::WrongAnswer(size));
        }
        let per_update = |total: f64| (engine.updates > 0).then(|| total / engine.updates as f64);
        Ok(Measurement {
            query: name.to_owned(),
            size,
            rows: engine.rows,
            load_steps: engine.load_steps,
            updates: engine.updates,
            steps_per_update: per_update(engine.update_steps as f64),
            ns_per_update: per_update(engine.update_nanos as f64),
            delay_steps: engine.delay_steps,
            update_exponent: None,
            load_exponent: None,
        })
    }

    fn variant(&self, name: String, embedding: &Embedding) -> Result<Variant, Error> {
        let halves = std::iter::successors(Some(self.size.get()), |size| {
            Some(size / 2).filter(|&half| half >= 4)
        });
        let sizes = Vec::from_iter(halves.take(SIZES));
        let measurements = sizes.into_iter().rev().map(|size| self.measure(&name, embedding, size));
        let mut variant = Variant { measurements: measurements.collect::<Result<_, _>>()?, name };
        let update = variant.growth(Work::Update);
        let load = variant.growth(Work::Load);
        for measurement in &mut variant.measurements {
            measurement.update_exponent = update;
            measurement.load_exponent = load;
        }
        Ok(variant)
    }
}

impl Variant {
    /// Steps against the rows in the database.
    fn points(&self, work: Work) -> Vec<(f64, f64)> {
        let steps = |own: &Measurement| match work {
            Work::Update => own.steps_per_update,
            Work::Load => Some(own.load_steps as f64),
        };
        self.measurements.iter().filter_map(|own| Some((own.rows as f64, steps(own)?))).collect()
    }

    fn growth(&self, work: Work) -> Option<f64> {
        // Adding zero turns -0 into 0.
        Plot::exponent(&self.points(work)).map(|exponent| (exponent * 100.0).round() / 100.0 + 0.0)
    }
}

impl Hardness {
    /// Measures a query on random matrices whose side grows to `size`, and checks every answer.
    pub fn measure(query: &Query, size: NonZeroUsize, seed: u64) -> Result<Self, Error> {
        Self::of(query, &Experiment { size, seed, memory_limit: usize::MAX, stop: Stop::default() })
    }

    /// The same, within limits.
    pub fn of(query: &Query, experiment: &Experiment) -> Result<Self, Error> {
        let embedding = embed(query, experiment.size)?;
        let query = embedding.query();
        let mut variants = vec![experiment.variant("as written".into(), &embedding)?];
        // Of the ways to make it well-behaved, one that leaves some updates to measure.
        let sets = cq_classify::freeze(query).sets;
        if let Some(set) =
            sets.iter().find(|set| embedding.with_static(set).has_updates()).or(sets.first())
        {
            let names = Vec::from_iter(set.iter().map(|&relation| query.relation(relation).name()));
            variants.push(
                experiment
                    .variant(format!("{} static", names.join(",")), &embedding.with_static(set))?,
            );
        }
        Ok(Self { problem: embedding.problem(), variants })
    }

    /// Each variant at each size.
    pub fn measurements(&self) -> impl Iterator<Item = &Measurement> {
        self.variants.iter().flat_map(|variant| &variant.measurements)
    }

    /// Plots of the steps against N.
    pub fn svg(&self) -> String {
        let has_updates = self.measurements().any(|own| own.updates > 0);
        let works = [Work::Update, Work::Load]
            .into_iter()
            .filter(|&work| work == Work::Load || has_updates);
        cq_draw::plots(&Vec::from_iter(works.map(|work| self.plot(work))))
    }

    /// The measurements as CSV.
    pub fn csv(&self) -> String {
        self.table(Format::Csv)
    }

    /// Says what the answers were checked against.
    pub fn checked(&self) -> String {
        format!("every answer of {} equals the direct solver's", self.problem)
    }

    fn plot(&self, work: Work) -> Plot {
        let line = |variant: &Variant| {
            Some((
                format!("{}: N^{:.2}", inert(&variant.name), variant.growth(work)?),
                variant.points(work),
            ))
        };
        Plot {
            title: if work == Work::Load { "Loading" } else { "One update" }.into(),
            axes: ["N, rows in the database".into(), "steps".into()],
            lines: self.variants.iter().filter_map(line).collect(),
        }
    }

    /// The words give the exponents below their table, so only CSV has those columns.
    fn table(&self, format: Format) -> String {
        let mut names = vec![
            "query",
            "size",
            "N",
            "load_steps",
            "updates",
            "steps_per_update",
            "ns_per_update",
            "delay_steps",
        ];
        if format == Format::Csv {
            names.extend(["update_exponent", "load_exponent"]);
        }
        let mut bytes = Vec::new();
        let mut writer =
            Writer::new(&mut bytes, format, names.into_iter().map(Column::from).collect());
        let whole = |count: u64| Value::from(count.to_string());
        let rounded = |number: Option<f64>, places: usize| {
            Value::from(number.map(|own| format!("{own:.places$}")))
        };
        let written = self.measurements().try_for_each(|own| {
            writer.write_row([
                Value::from(&own.query),
                whole(own.size as u64),
                whole(own.rows as u64),
                whole(own.load_steps),
                whole(own.updates),
                rounded(own.steps_per_update, 1),
                rounded(own.ns_per_update, 1),
                whole(own.delay_steps),
                rounded(own.update_exponent, 2),
                rounded(own.load_exponent, 2),
            ])
        });
        written.and_then(|()| writer.flush()).expect("writing to memory cannot fail");
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl fmt::Display for Hardness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bound = match self.problem {
            Problem::Bmm => "linear loading is ruled out",
            _ => "N^0.5 per update is the conjectured least, short of loading in N^1.5",
        };
        writeln!(f, "{}\nFitted growth, for N rows ({bound}):", self.table(Format::Table))?;
        for variant in &self.variants {
            let [update, load] = [Work::Update, Work::Load].map(|work| {
                variant
                    .growth(work)
                    .map_or("nothing to fit".to_owned(), |exponent| format!("N^{exponent:.2}"))
            });
            writeln!(
                f,
                "{}: steps per update {update}, steps to load {load}",
                inert(&variant.name)
            )?;
        }
        writeln!(f, "Checked: {}.", self.checked())
    }
}
