//! Finds the tables and views that a query reads, before it is translated.

use std::ops::ControlFlow;

use sqlparser::ast::{self, Visit, Visitor};

use crate::catalog::schema::last_name;

/// The names in `FROM` that no `WITH` gives.
#[derive(Default)]
pub(crate) struct Reads {
    pub(crate) names: Vec<String>,
    /// Those of them that are named with their schema.
    pub(crate) qualified: Vec<ast::ObjectName>,
    /// Per query that is being visited, the names of its `WITH`, as far as they can be seen.
    named: Vec<Vec<String>>,
    /// The queries of all `WITH` clauses so far, with their names.
    bodies: Vec<(*const ast::Query, String)>,
}

impl Reads {
    pub(crate) fn of(query: &ast::Query) -> Self {
        let mut reads = Self::default();
        _ = query.visit(&mut reads);
        reads
    }
}

impl Visitor for Reads {
    type Break = ();

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        let ctes = query.with.iter().flat_map(|with| &with.cte_tables);
        self.bodies
            .extend(ctes.map(|cte| (&raw const *cte.query, cte.alias.name.value.to_lowercase())));
        // The queries of WITH RECURSIVE see their own names.
        let recursive =
            query.with.iter().filter(|with| with.recursive).flat_map(|with| &with.cte_tables);
        self.named.push(recursive.map(|cte| cte.alias.name.value.to_lowercase()).collect());
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        self.named.pop();
        let own = self.bodies.iter().filter(|(body, _)| std::ptr::eq(*body, query));
        if let Some(named) = self.named.last_mut() {
            named.extend(own.map(|(_, name)| name.clone()));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &ast::TableFactor) -> ControlFlow<()> {
        let ast::TableFactor::Table { name: relation, args: None, .. } = factor else {
            return ControlFlow::Continue(());
        };
        let name = last_name(relation);
        if relation.0.len() > 1
            || !self.named.iter().flatten().any(|own| *own == name.to_lowercase())
        {
            self.names.push(name);
            if relation.0.len() > 1 {
                self.qualified.push(relation.clone());
            }
        }
        ControlFlow::Continue(())
    }
}
