//! What the benchmark was asked for, and what it has found.

use std::path::{Path, PathBuf};

use cq_draw::Plot;

pub(crate) struct Report {
    pub(crate) scale: f64,
    pub(crate) repeats: usize,
    pub(crate) wanted: Vec<String>,
    pub(crate) write: bool,
    pub(crate) text: String,
}

impl Report {
    pub(crate) fn root() -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
    }

    pub(crate) fn wants(&self, name: &str) -> bool {
        self.wanted.is_empty() || self.wanted.iter().any(|wanted| wanted == name)
    }

    pub(crate) fn wants_workload(&self, name: &str) -> bool {
        self.wants(name) || self.wants("compare")
    }

    pub(crate) fn table(
        &mut self,
        title: &str,
        note: &str,
        columns: &[&str],
        rows: Vec<Vec<String>>,
    ) {
        let lines: String = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
        let text = format!(
            "\n## {title}\n\n{note}{}| {} |\n|{}\n{lines}",
            if note.is_empty() { "" } else { "\n\n" },
            columns.join(" | "),
            "---|".repeat(columns.len())
        );
        print!("{text}");
        self.text += &text;
    }

    pub(crate) fn picture(&self, name: &str, plots: &[Plot]) {
        plots.iter().for_each(|plot| {
            println!(
                "{}: {}",
                plot.title,
                plot.lines.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join("; ")
            );
        });
        if self.write {
            std::fs::write(
                Self::root().join(format!("docs/img/{name}.svg")),
                cq_draw::plots(plots),
            )
            .expect("the docs can be written");
        }
    }

    /// A picture that the results show.
    pub(crate) fn plots(&mut self, name: &str, description: &str, plots: &[Plot]) {
        self.picture(name, plots);
        self.text += &format!("\n![{description}](img/{name}.svg)\n");
    }
}

/// A dash stands for what was not measured.
pub(crate) fn figure(value: f64, digits: usize) -> String {
    if value.is_finite() {
        format!("{value:.0$}", if value < 10.0 { digits.max(1) } else { digits })
    } else {
        "-".into()
    }
}
