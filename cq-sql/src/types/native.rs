//! Follows columns' native types through expressions, for a script whose tables a database declares.

use cq_syntax::{
    Comparison, Error, Expr, Function, Literal, Native, NativeKind, Op, Type, WindowFunction,
};
use sqlparser::tokenizer::Span;

use crate::catalog::schema::TextAspect;
use crate::logical::aggregate_call::AggregateKind;
use crate::logical::block::{NULL, Scalar, quoted};
use crate::logical::plan::LogicalPlan;

/// What is done with an expression's value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Shown,
    /// Also to join, to group or to drop duplicates.
    Equated,
    /// Also to sort, or to find the least.
    Ordered,
}

/// The positions of the operands that an operator compares with each other, or chooses from.
pub(crate) fn peers(op: Op, operands: usize) -> impl Iterator<Item = usize> {
    (0..operands).filter(move |position| match op {
        Op::Compare(_) | Op::In | Op::Coalesce | Op::Function("greatest" | "least", _) => true,
        Op::Case => position % 2 == 1 || position + 1 == operands,
        _ => false,
    })
}

/// The functions that look for one text in another.
const SEARCHES: &str = "$like $similar regexp_like regexp_substr regexp_replace strpos instr position starts_with split_part translate replace";
/// Those that count characters.
const COUNTS: &str = "length char_length character_length substr substring $like $ilike $similar regexp_like regexp_substr regexp_replace \
                      strpos instr position left right reverse lpad rpad translate";
/// The other functions of text.
const OF_TEXT: &str =
    "|| concat concat_ws lower upper initcap trim btrim ltrim rtrim repeat octet_length ascii";

fn is_among(names: &str, op: Op) -> bool {
    matches!(op, Op::Function(name, _) if names.split(' ').any(|known| known == name))
}

/// What an operator needs to know of its text's encoding.
fn aspect_of(op: Op, operands: &[Scalar]) -> Option<TextAspect> {
    match op {
        Op::Function("octet_length", _) => Some(TextAspect::Bytes),
        Op::Function("ascii" | "unicode" | "chr" | "char", _) => Some(TextAspect::Codes),
        Op::Function("$like" | "$ilike", _)
            if operands.get(1).and_then(quoted).is_some_and(|pattern| !pattern.contains('_')) =>
        {
            None
        }
        _ => is_among(COUNTS, op).then_some(TextAspect::Characters),
    }
}

/// Whether an expression can give text beyond ASCII from columns that have none.
fn leaves_ascii(expr: &Scalar) -> bool {
    match expr {
        Expr::Call(Op::Function("chr", _), operands) => {
            !matches!(&operands[..], [Expr::Literal(Literal::Number(code))] if code.parse::<i8>().is_ok())
        }
        Expr::Call(_, operands) => operands.iter().any(leaves_ascii),
        _ => quoted(expr).is_some_and(|text| !text.is_ascii()),
    }
}

/// Whether a function gives one of its argument's values.
fn picks_a_value(function: WindowFunction) -> bool {
    use WindowFunction as W;
    matches!(
        function,
        W::Aggregate(Function::Min | Function::Max)
            | W::Lag
            | W::Lead
            | W::FirstValue
            | W::LastValue
            | W::NthValue
            | W::DiscretePercentile
    )
}

impl LogicalPlan<'_> {
    /// `None` without a host, and where the expression's own type says all.
    pub(crate) fn native(&self, expr: &Scalar) -> Option<Native> {
        let host = self.schema.host.as_ref()?;
        match expr {
            Expr::Literal(_) => None,
            Expr::Call(Op::Function("$foreign", _), operands) => {
                host.foreign_named(quoted(&operands[1])?)
            }
            // A cast has cut it to its length.
            Expr::Call(Op::Cast(ty, _), operands)
                if ty.is_padded()
                    && let [whole @ Expr::Call(Op::Function("left", _), cut)] = &operands[..]
                    && let Expr::Literal(Literal::Number(length)) = &cut[1] =>
            {
                Some(Native { name: format!("character({length})"), ..self.native(whole)? })
            }
            Expr::Variable(col) => self.traits(*col)?.native.clone(),
            Expr::Aggregate(index) => {
                let call = &self.aggregates[*index];
                let function = match call.kind {
                    AggregateKind::Plain(function) => WindowFunction::Aggregate(function),
                    AggregateKind::Ordered(function) => function,
                    AggregateKind::Grouping => return None,
                };
                self.native_over_rows(function, call.argument.as_ref()?)
            }
            Expr::Call(Op::Cast(Type::Collated { collation, .. }, _), operands)
                if !collation.is_default() =>
            {
                // No collation makes caseless text tell the cases apart.
                let caseless =
                    self.native(operands.first()?).filter(|own| own.kind == NativeKind::Caseless);
                caseless.or(Some(Native { unordered: None, ..host.text() }))
            }
            Expr::Call(op, operands) => self.native_of_call(*op, operands, self.type_of(expr)),
        }
    }

    /// That of an aggregate or a window function.
    pub(crate) fn native_over_rows(
        &self,
        function: WindowFunction,
        argument: &Scalar,
    ) -> Option<Native> {
        let native = Native { is_never_null: false, ..self.native(argument)? };
        if function == WindowFunction::Concat {
            // It keeps the collation, and outgrows any length.
            return Some(Native { name: "text".into(), kind: NativeKind::Text, ..native });
        }
        picks_a_value(function).then_some(native)
    }

    fn native_of_call(&self, op: Op, operands: &[Scalar], ty: Type) -> Option<Native> {
        if !ty.is_text() {
            return None;
        }
        let is_choice =
            matches!(op, Op::Case | Op::Coalesce | Op::Function("greatest" | "least", _));
        let sources: Vec<Native> = if is_choice {
            peers(op, operands.len()).filter_map(|at| self.native(&operands[at])).collect()
        } else {
            operands.iter().filter_map(|operand| self.native(operand)).collect()
        };
        let is_special =
            |source: &&Native| source.is_foreign() || source.kind == NativeKind::Caseless;
        if let Some(special) = sources.iter().find(is_special).filter(|_| is_choice) {
            return Some(Native { is_never_null: false, ..special.clone() });
        }
        // Computed text has the collation of the text that it is made from, or else the database's.
        let mut computed = self.schema.host.as_ref()?.text();
        let texts = || {
            sources
                .iter()
                .filter(|source| matches!(source.kind, NativeKind::Text | NativeKind::Caseless))
        };
        if texts().next().is_some() {
            computed.unordered = texts().find_map(|source| source.unordered.clone());
        }
        // A choice among values of one `char(n)` is of that type too.
        let has_one_type = |first: &&Native| {
            let mut chosen =
                peers(op, operands.len()).map(|at| &operands[at]).filter(|&own| *own != NULL);
            chosen.all(|own| self.native(own).is_some_and(|native| native.name == first.name))
        };
        let padded = sources.first().filter(|first| is_choice && first.padded_length().is_some());
        if let Some(padded) = padded.filter(has_one_type) {
            computed.name.clone_from(&padded.name);
        }
        if !changes_case(op) {
            let mut plain = texts().filter(|source| source.kind == NativeKind::Text);
            computed.unequal = plain.find_map(|source| source.unequal.clone());
        }
        Some(computed)
    }

    /// Refuses a use that the database would answer otherwise, in an expression or in any part of it.
    pub(crate) fn check_native(&self, expr: &Scalar, span: Span, usage: Use) -> Result<(), Error> {
        let Some(host) = &self.schema.host else { return Ok(()) };
        // Text that has no collation of its own has the database's.
        let is_sorted_text = usage == Use::Ordered
            && matches!(expr, Expr::Variable(_))
            && self.type_of(expr).is_text();
        if usage != Use::Shown
            && let Some(native) = self.native(expr).or(is_sorted_text.then(|| host.text()))
        {
            let obstacle = native
                .unequal
                .as_ref()
                .or(native.unordered.as_ref().filter(|_| usage == Use::Ordered));
            if let Some(reason) = obstacle {
                return self.source.refuse_at(span, reason);
            }
            if native.is_foreign() {
                host.equate(&native.name);
            }
        }
        if let (Use::Ordered, Type::Enum(labels)) = (usage, self.type_of(expr)) {
            host.sort(labels);
        }
        let order =
            (usage == Use::Ordered && self.type_of(expr).is_text()).then_some(TextAspect::Order);
        let computed =
            if let Expr::Call(op, operands) = expr { aspect_of(*op, operands) } else { None };
        for aspect in order.into_iter().chain(computed) {
            if !host.agrees_beyond_ascii(aspect) && leaves_ascii(expr) {
                return self.source.refuse_at(
                    span,
                    "cq computes this as in UTF8, which is not the database's encoding",
                );
            }
        }
        let Expr::Call(op, operands) = expr else { return Ok(()) };
        self.check_foreign_operands(*op, operands, span)?;
        let usage = match op {
            Op::Compare(Comparison::Eq | Comparison::Ne) | Op::In => Use::Equated,
            Op::Compare(_) if self.lacks_collation(operands) => {
                return self
                    .source
                    .refuse_at(span, "this text has no collation here; write COLLATE after it");
            }
            Op::Compare(_) if operands.iter().all(|operand| quoted(operand).is_some()) => {
                return host
                    .text()
                    .unordered
                    .map_or(Ok(()), |reason| self.source.refuse_at(span, reason));
            }
            Op::Compare(_) | Op::Function("greatest" | "least", _) => Use::Ordered,
            _ if is_among(SEARCHES, *op) => Use::Equated,
            _ => Use::Shown,
        };
        operands.iter().try_for_each(|operand| self.check_native(operand, span, usage))
    }

    /// Whether these would be compared by their bytes, where the database has another order.
    fn lacks_collation(&self, operands: &[Scalar]) -> bool {
        let is_bare = |operand: &Scalar| {
            matches!(self.type_of(operand), Type::Text | Type::Char)
                && !self.native(operand).is_some_and(|own| own.is_foreign())
        };
        self.schema.session.collation.is_some() && operands.iter().all(is_bare)
    }

    /// A foreign type meets only itself, and is not computed with.
    fn check_foreign_operands(&self, op: Op, operands: &[Scalar], span: Span) -> Result<(), Error> {
        let own = peers(op, operands.len())
            .map(|at| &operands[at])
            .filter(|operand| quoted(operand).is_none());
        let natives = Vec::from_iter(own.filter_map(|operand| self.native(operand)));
        if let Some(foreign) = natives.iter().find(|native| native.is_foreign())
            && let Some(other) = natives.iter().find(|native| native.name != foreign.name)
        {
            let message = format!(
                "{} and {} are different types; cast both to text",
                foreign.name, other.name
            );
            return self.source.refuse_at(span, message);
        }
        for native in operands.iter().filter_map(|operand| self.native(operand)) {
            let is_allowed = match op {
                _ if !native.is_foreign() => true,
                Op::Compare(_) | Op::In | Op::Coalesce | Op::Case | Op::IsNull => true,
                Op::Function("greatest" | "least", _) => true,
                // An address gains its mask when it is cast, so that is not its spelling.
                Op::Cast(ty, _) | Op::Store(ty) => ty.is_text() && native.name != "inet",
                _ => {
                    native.kind == NativeKind::Spelled
                        && [SEARCHES, COUNTS, OF_TEXT].iter().any(|names| is_among(names, op))
                }
            };
            if !is_allowed {
                return self.refuse_function(&native, span);
            }
        }
        Ok(())
    }

    /// Refuses a sum, or a statistic, of a foreign type.
    pub(crate) fn check_summand(&self, argument: &Scalar, span: Span) -> Result<(), Error> {
        match self.native(argument).filter(Native::is_foreign) {
            Some(native) => self.refuse_function(&native, span),
            None => Ok(()),
        }
    }

    fn refuse_function(&self, native: &Native, span: Span) -> Result<(), Error> {
        self.source.refuse_at(
            span,
            format!("cq has no such function, operator or cast of the type {}", native.name),
        )
    }
}

/// After these, text that differed only in its letters' case is equal.
pub(crate) fn changes_case(op: Op) -> bool {
    is_among("lower upper", op)
}
