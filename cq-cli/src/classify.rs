//! `cq classify`.

use cq_report::{Classification, overview};

use crate::args::{Assignment, ClassifyArgs};
use crate::failure::{Result, tell};
use crate::query_text::QueryText;
use crate::setup::Files;
use crate::{destination, forecast, memory};

pub(crate) fn run(args: &ClassifyArgs) -> Result<()> {
    let mut text = QueryText::read(&args.query)?;
    let mut files = Files::new(&args.data, &text);
    files.declare(&mut text, &mut |tables| Ok(vec![None; tables.len()]))?;
    let written = text.queries()?;
    for Assignment { name, .. } in &args.data.key {
        if written.iter().all(|query| query.find_relation(name).is_err()) {
            tell("warning", format!("--key: no query reads {name}"));
        }
    }
    let mut reports = Vec::from_iter(written.iter().map(Classification::new));
    let memory_limit = memory::guard(None);
    for (report, query) in reports.iter_mut().zip(&written) {
        // The paper's verdict needs no tables, and is given whatever is wrong with them.
        let outcome = files.setup_alone(&text, query).and_then(|mut setup| {
            let builder = setup.builder().memory_limit(memory_limit);
            report.close(&builder.outline().map_err(|error| setup.locate(error))?)?;
            report.set_advice(match text.definitions.is_sql {
                _ if written.len() > 1 && !args.json => return Ok(()),
                true => forecast::from_files(&mut setup, builder)?,
                false => builder.advice()?.remove(0),
            });
            setup.progress.finish();
            Ok(())
        });
        match outcome {
            // Without the keys that were asked for, it would be the verdict on something else.
            Err(failure) if !args.data.key.is_empty() => return Err(failure),
            Err(failure) => {
                tell("warning", format!("{} cannot be planned: {failure}", query.name()));
            }
            Ok(()) => {}
        }
    }
    match &reports[..] {
        _ if args.json => destination::print(
            None,
            &reports.iter().map(|report| format!("{}\n", report.json())).collect::<String>(),
        ),
        [report] => destination::print(None, &report.to_string()),
        _ => Ok(overview(&reports, std::io::stdout())?),
    }
}
