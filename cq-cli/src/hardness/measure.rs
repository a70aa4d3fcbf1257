//! Solves instances of growing size on the engine, checks the answers, and reports the cost.

use std::ops::ControlFlow;
use std::time::Instant;

use cq_draw::Plot;
use cq_engine::internal::steps;
use cq_engine::{Column, Error, Query, Strategy, Value, View};
use cq_io::{Format, Writer};
use cq_lowerbound::{Embedding, Engine, Instance, Problem, Table, Update};

use super::values;
use crate::args::{CostFormat, HardnessArgs, format_for};
use crate::failure::{Failure, Result, tell};
use crate::sink;

/// The engine, with its work counted. Steps do not depend on the machine; time is for a feel.
#[derive(Default)]
struct Counted {
    view: Option<View>,
    memory_limit: usize,
    rows: usize,
    load_steps: u64,
    updates: u64,
    update_steps: u64,
    update_nanos: u128,
    /// The most steps to one row of the result.
    delay: u64,
}

impl Engine for Counted {
    type Error = Error;

    fn load(&mut self, query: &Query, tables: &[Table]) -> std::result::Result<(), Error> {
        let builder =
            View::builder(query).strategy(Strategy::ViewTree).memory_limit(self.memory_limit);
        let builder = tables.iter().fold(builder, |builder, table| {
            builder.table(
                query.relation(table.relation).name(),
                table.rows.iter().map(|row| values(row)),
            )
        });
        let before = steps();
        self.view = Some(builder.build()?);
        (self.rows, self.load_steps) =
            (tables.iter().map(|table| table.rows.len()).sum(), steps() - before);
        Ok(())
    }

    fn update(&mut self, update: &Update) -> std::result::Result<(), Error> {
        let Some(view) = &mut self.view else { return Ok(()) };
        let (before, started) = (steps(), Instant::now());
        if update.insert {
            view.insert(update.relation, values(&update.row))
        } else {
            view.delete(update.relation, values(&update.row))
        }?;
        self.update_nanos += started.elapsed().as_nanos();
        (self.updates, self.update_steps) =
            (self.updates + 1, self.update_steps + steps() - before);
        Ok(())
    }

    fn enumerate(
        &mut self,
        visit: &mut dyn FnMut(&[usize]) -> ControlFlow<()>,
    ) -> std::result::Result<(), Error> {
        let mut before = steps();
        for row in self.view.iter().flat_map(View::rows) {
            self.delay = self.delay.max(steps() - std::mem::replace(&mut before, steps()));
            if visit(
                &row.iter().map(|value| value.as_i64().unwrap_or(0) as usize).collect::<Vec<_>>(),
            )
            .is_break()
            {
                break;
            }
        }
        Ok(())
    }
}

/// One variant of the query, at each size.
struct Series {
    name: String,
    runs: Vec<(usize, Counted)>,
}

impl Series {
    fn measure(
        name: String,
        embedding: &Embedding,
        args: &HardnessArgs,
        memory_limit: usize,
    ) -> Result<Self> {
        let mut sizes: Vec<usize> = std::iter::successors(Some(args.size.get()), |size| {
            Some(size / 2).filter(|&half| half >= 4)
        })
        .take(5)
        .collect();
        sizes.reverse();
        let runs = sizes.into_iter().map(|size| {
            let (instance, mut engine) = (
                Instance::random(embedding.problem(), size, args.seed),
                Counted { memory_limit, ..Counted::default() },
            );
            if embedding.run(&instance, &mut engine)? != embedding.expected(&instance) {
                return Err(Failure::input(format!(
                    "the engine's answers differ from the direct solver's at size {size}; this is \
                     a fault in cq"
                )));
            }
            Ok((size, Counted { view: None, ..engine }))
        });
        Ok(Self { name, runs: runs.collect::<Result<_>>()? })
    }

    /// Steps against the rows in the database: to load, or per update.
    fn points(&self, load: bool) -> Vec<(f64, f64)> {
        self.runs
            .iter()
            .map(|(_, run)| {
                (
                    run.rows as f64,
                    if load {
                        run.load_steps as f64
                    } else {
                        run.update_steps as f64 / run.updates as f64
                    },
                )
            })
            .collect()
    }

    fn growth(&self, load: bool) -> Option<f64> {
        Plot::exponent(&self.points(load)).map(|exponent| (exponent * 100.0).round() / 100.0 + 0.0)
    }
}

pub(super) fn run(embedding: &Embedding, args: &HardnessArgs, memory_limit: usize) -> Result<()> {
    let query = embedding.query();
    // Of the ways to make it well-behaved, one that leaves some updates to measure.
    let sets = cq_classify::freeze(query).sets;
    let set = sets.iter().find(|set| embedding.with_static(set).has_updates()).or(sets.first());
    let frozen = set.map(|set| {
        (
            format!(
                "{} static",
                set.iter()
                    .map(|&relation| query.relation(relation).name())
                    .collect::<Vec<_>>()
                    .join(",")
            ),
            embedding.with_static(set),
        )
    });
    let variants = [("as written".to_owned(), embedding.clone())].into_iter().chain(frozen);
    let series =
        variants.map(|(name, embedding)| Series::measure(name, &embedding, args, memory_limit));
    let series: Vec<Series> = series.collect::<Result<_>>()?;

    let checked = format!("every answer of {} equals the direct solver's", embedding.problem());
    let format = format_for(args.format, args.output.as_deref()).unwrap_or(CostFormat::Table);
    let text = match format {
        CostFormat::Table => {
            let fit = |series: &Series, load: bool| {
                series
                    .growth(load)
                    .map_or("nothing to fit".to_owned(), |exponent| format!("N^{exponent:.2}"))
            };
            let fits = series.iter().map(|series| {
                format!(
                    "{}: steps per update {}, steps to load {}\n",
                    cq_syntax::internal::inert(&series.name),
                    fit(series, false),
                    fit(series, true)
                )
            });
            let bound = if embedding.problem() == Problem::Bmm {
                "linear loading is ruled out"
            } else {
                "N^0.5 per update is the conjectured least, short of loading in N^1.5"
            };
            format!(
                "{}\nFitted growth, for N rows ({bound}):\n{}Checked: {checked}.\n",
                table(&series, Format::Table)?,
                fits.collect::<String>()
            )
        }
        CostFormat::Csv => table(&series, Format::Csv)?,
        CostFormat::Svg => cq_draw::plots(
            &[false, true]
                .into_iter()
                .filter(|&load| load || embedding.has_updates())
                .map(|load| plot(&series, load))
                .collect::<Vec<_>>(),
        ),
    };
    if format != CostFormat::Table {
        tell("note", checked);
    }
    sink::print(args.output.as_deref(), &text)
}

fn plot(series: &[Series], load: bool) -> Plot {
    let lines = series.iter().filter_map(|series| {
        Some((
            format!("{}: N^{:.2}", cq_syntax::internal::inert(&series.name), series.growth(load)?),
            series.points(load),
        ))
    });
    Plot {
        title: if load { "Loading" } else { "One update" }.into(),
        axes: ["N, rows in the database".into(), "steps".into()],
        lines: lines.collect(),
    }
}

fn table(series: &[Series], format: Format) -> Result<String> {
    let names = [
        "query",
        "size",
        "N",
        "load_steps",
        "updates",
        "steps_per_update",
        "ns_per_update",
        "delay_steps",
        "update_exponent",
        "load_exponent",
    ];
    let mut bytes = Vec::new();
    let mut writer = Writer::new(
        &mut bytes,
        format,
        names[..if format == Format::Csv { 10 } else { 8 }]
            .iter()
            .map(|&name| Column::from(name))
            .collect(),
    );
    for (series, (size, run)) in
        series.iter().flat_map(|series| series.runs.iter().map(move |run| (series, run)))
    {
        let each =
            |total: f64| (run.updates > 0).then(|| format!("{:.1}", total / run.updates as f64));
        let counts = [*size as u64, run.rows as u64, run.load_steps, run.updates]
            .map(|count| Some(count.to_string()));
        let fits =
            [false, true].map(|load| series.growth(load).map(|exponent| format!("{exponent:.2}")));
        let rest = [
            each(run.update_steps as f64),
            each(run.update_nanos as f64),
            Some(run.delay.to_string()),
        ];
        writer.write_row(
            [Some(series.name.clone())]
                .into_iter()
                .chain(counts)
                .chain(rest)
                .chain(fits)
                .map(Value::from),
        )?;
    }
    writer.flush()?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
