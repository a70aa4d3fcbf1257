//! What SQL adds on top of a conjunctive query.

use crate::VarId;
use crate::expr::Expr;
use crate::native::Native;

/// How the head's tuples become result rows. Its presence makes tables keep duplicates.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Select<V = VarId> {
    /// Whether a head tuple appears once per derivation, rather than once.
    pub duplicates: bool,
    pub aggregates: Vec<Aggregate<V>>,
    /// Names and expressions over the head's variables and the aggregates.
    pub outputs: Vec<(String, Expr<V>)>,
    /// Per output, its type in the database that the tables come from, where that is known.
    pub natives: Vec<Option<Native>>,
    pub having: Option<Expr<V>>,
    pub order: Vec<SortKey<V>>,
    pub offset: u64,
    pub limit: Option<u64>,
    /// The offset and the limit apply to each value of this many first outputs.
    pub partition: usize,
}

/// An aggregate over the derivations of a head tuple.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Aggregate<V = VarId> {
    pub function: Function,
    /// The argument as a sum of products, each factor within one atom. `COUNT(*)` is the one empty
    /// product; `MIN` and `MAX` have one factor.
    pub terms: Vec<Vec<Expr<V>>>,
}

/// An aggregate function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Function {
    Count,
    Sum,
    /// A float.
    Avg,
    /// PostgreSQL's average of exact numbers, which is exact too.
    DecimalAvg,
    Min,
    Max,
}

/// One item of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct SortKey<V = VarId> {
    pub expr: Expr<V>,
    pub descending: bool,
    pub nulls_first: bool,
}

impl<V> Default for Select<V> {
    fn default() -> Self {
        Self {
            duplicates: false,
            aggregates: Vec::new(),
            outputs: Vec::new(),
            natives: Vec::new(),
            having: None,
            order: Vec::new(),
            offset: 0,
            limit: None,
            partition: 0,
        }
    }
}

impl<V> Select<V> {
    /// Whether `ORDER BY`, `LIMIT` or `OFFSET` is present.
    pub fn is_ordered(&self) -> bool {
        !self.order.is_empty() || self.is_limited()
    }

    /// Whether `LIMIT` or `OFFSET` is present.
    pub fn is_limited(&self) -> bool {
        self.limit.is_some() || self.offset > 0
    }

    /// The same clauses with `convert` applied to every expression.
    pub fn try_map<W, E>(
        &self,
        mut convert: impl FnMut(&Expr<V>) -> Result<Expr<W>, E>,
    ) -> Result<Select<W>, E> {
        let mut mapped = Select {
            duplicates: self.duplicates,
            natives: self.natives.clone(),
            offset: self.offset,
            limit: self.limit,
            partition: self.partition,
            ..Select::default()
        };
        for Aggregate { function, terms } in &self.aggregates {
            let terms = terms.iter().map(|term| term.iter().map(&mut convert).collect());
            mapped
                .aggregates
                .push(Aggregate { function: *function, terms: terms.collect::<Result<_, E>>()? });
        }
        for (name, expr) in &self.outputs {
            mapped.outputs.push((name.clone(), convert(expr)?));
        }
        for &SortKey { ref expr, descending, nulls_first } in &self.order {
            mapped.order.push(SortKey { expr: convert(expr)?, descending, nulls_first });
        }
        mapped.having = self.having.as_ref().map(convert).transpose()?;
        Ok(mapped)
    }
}
