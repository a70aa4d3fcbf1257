//! Prints a logical plan, for those who work on the passes. An occurrence of a table is `alias#number`.

use std::collections::HashSet;

use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{Col, Condition, Item, Member, OrderKey, QueryBlock, Scalar};
use crate::logical::derived_table::Kind;
use crate::logical::plan::{LogicalPlan, TableId};

/// Prints a plan as it changes, and each line only once.
#[derive(Default)]
pub(crate) struct Trace {
    pub(crate) text: String,
    printed: HashSet<String>,
}

impl Trace {
    /// Adds what is new in a block of this table, or of the result, and in the tables below it.
    pub(crate) fn add(
        &mut self,
        heading: &str,
        plan: &LogicalPlan<'_>,
        table: Option<usize>,
        block: &QueryBlock,
    ) {
        let mut lines = plan.print(table, block);
        lines.retain(|line| self.printed.insert(line.clone()));
        if !lines.is_empty() {
            self.text += &format!("{heading}:\n  {}\n", lines.join("\n  "));
        }
    }
}

impl LogicalPlan<'_> {
    /// A line for a block, and one for each block that it reads at any depth.
    fn print(&self, table: Option<usize>, block: &QueryBlock) -> Vec<String> {
        let mut blocks = vec![(table, block)];
        let mut seen = HashSet::new();
        let mut lines = Vec::new();
        while let Some((table, block)) = blocks.pop() {
            let name = table.map_or("result".to_owned(), |table| self.print_derived(table));
            lines.push(format!("{name} = {}", self.print_block(block)));
            for table in self.derived_in(block).into_iter().filter(|&table| seen.insert(table)) {
                let parts = self.derived[table].parts().into_iter().rev();
                blocks.extend(parts.map(|part| (Some(table), part)));
            }
        }
        lines
    }

    fn print_derived(&self, table: usize) -> String {
        let operator = match self.derived[table].kind {
            Kind::Unit => "unit",
            Kind::Series { .. } => "series",
            Kind::Union => "union",
            Kind::Pad { .. } => "pad",
            Kind::Window(_) => "window",
        };
        format!("{operator}{table}")
    }

    fn print_block(&self, block: &QueryBlock) -> String {
        let item = |item: &Item| self.print_scalar(&item.expr);
        let condition = |condition: &Condition| self.print_scalar(&condition.as_filter());
        let key = |key: &OrderKey| item(&key.item) + if key.descending { " DESC" } else { "" };
        let member = |member: &Member| self.print_member(member);
        let clauses: [(&str, Vec<String>); 8] = [
            (
                if block.distinct { "SELECT DISTINCT" } else { "SELECT" },
                block.outputs.iter().map(item).collect(),
            ),
            ("FROM", block.members.iter().map(member).collect()),
            ("WHERE", block.conditions.iter().map(condition).collect()),
            ("GROUP BY", block.groups.iter().flatten().map(item).collect()),
            ("HAVING", block.having.iter().map(item).collect()),
            ("ORDER BY", block.order.iter().map(key).collect()),
            ("LIMIT", block.limit.iter().map(u64::to_string).collect()),
            ("OFFSET", (block.offset > 0).then(|| block.offset.to_string()).into_iter().collect()),
        ];
        let present = clauses.iter().filter(|(_, parts)| !parts.is_empty());
        Vec::from_iter(present.map(|(keyword, parts)| format!("{keyword} {}", parts.join(", "))))
            .join(" ")
    }

    fn print_member(&self, member: &Member) -> String {
        let table = match self.atoms[member.atom].table {
            TableId::Stored(table) => self.schema.tables[table].name.clone(),
            TableId::Derived(table) => self.print_derived(table),
        };
        let exists = if member.existential { "EXISTS " } else { "" };
        format!("{exists}{table} {}", self.print_atom(member.atom))
    }

    fn print_atom(&self, atom: usize) -> String {
        format!("{}#{atom}", self.atoms[atom].alias)
    }

    fn print_scalar(&self, expr: &Scalar) -> String {
        let column =
            |col: &Col| format!("{}.{}", self.print_atom(col.atom), self.column(*col).name());
        expr.print(&column, &|index| self.print_aggregate(&self.aggregates[index]))
    }

    fn print_aggregate(&self, call: &AggregateCall) -> String {
        let function = match call.kind {
            AggregateKind::Plain(function) => format!("{function:?}"),
            AggregateKind::Ordered(function) => format!("{function:?}"),
            AggregateKind::Grouping => "Grouping".to_owned(),
        };
        let distinct = if call.distinct { "DISTINCT " } else { "" };
        let argument =
            call.argument.as_ref().map_or("*".to_owned(), |expr| self.print_scalar(expr));
        format!("{function}({distinct}{argument})")
    }
}
