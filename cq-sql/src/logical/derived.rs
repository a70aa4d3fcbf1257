//! Makes tables of blocks. A column is added to one when something first reads it.

use cq_syntax::{Column, Error, Expr, Op, unused_name};
use cq_value::Type;
use sqlparser::tokenizer::Span;

use crate::catalog::schema::{Table, Traits};
use crate::logical::block::{Col, Item, NULL, QueryBlock, Scalar, apply, number};
use crate::logical::derived_table::{Crossing, Derived, Kind};
use crate::logical::plan::{LogicalPlan, TableId};

impl LogicalPlan<'_> {
    /// A new table that these blocks compute, with a column for each of their outputs so far.
    pub(crate) fn derive(
        &mut self,
        name: &str,
        kind: Kind,
        mut blocks: Vec<QueryBlock>,
        span: Span,
    ) -> Result<usize, Error> {
        for block in &mut blocks {
            if let Some(&col) = self.outer_columns(block).first() {
                let message = format!(
                    "this part of a sub-query cannot read {} of the query around it; move that condition \
                     to the sub-query's outermost WHERE",
                    self.column(col).name()
                );
                return self.source.refuse_at(span, message);
            }
            if !block.is_limited() {
                block.order.clear();
            }
        }
        let outputs: Vec<Vec<Item>> =
            blocks.iter_mut().map(|block| std::mem::take(&mut block.outputs)).collect();
        let table = Table::new(name.to_owned(), Vec::new());
        self.derived.push(Derived { table, kind, blocks });
        let atom = self.add_atom(TableId::Derived(self.derived.len() - 1), name, span)?;
        for column in 0..outputs.first().map_or(0, Vec::len) {
            self.add_column(atom, outputs.iter().map(|own| own[column].clone()).collect())?;
        }
        Ok(atom)
    }

    /// The same for one block.
    pub(crate) fn derive_from(
        &mut self,
        name: &str,
        block: QueryBlock,
        span: Span,
    ) -> Result<usize, Error> {
        self.derive(name, Kind::Union, vec![block], span)
    }

    /// A block with one row and no column.
    pub(crate) fn one_row(&mut self, span: Span) -> Result<QueryBlock, Error> {
        self.derive("one_row", Kind::Unit, Vec::new(), span).map(QueryBlock::over)
    }

    pub(crate) fn derived_mut(&mut self, atom: usize) -> &mut Derived {
        let TableId::Derived(table) = self.atoms[atom].table else {
            unreachable!("the atom is derived")
        };
        &mut self.derived[table]
    }

    /// The value of each column of a table, under that column's name.
    pub(crate) fn items_of(&self, atom: usize, span: Span) -> Result<Vec<Item>, Error> {
        let columns = self.table(atom).columns.iter().enumerate();
        columns
            .map(|(column, own)| {
                Ok(Item::new(own.name(), self.value_of(Col { atom, column }, span)?, span))
            })
            .collect()
    }

    /// Brings some values to the one type that holds them all, as `COALESCE` would.
    pub(crate) fn unify(&self, items: &mut [Item]) -> Result<Type, Error> {
        self.coerce_alike(items.iter_mut().map(|item| &mut item.expr).collect());
        let all = Expr::Call(Op::Coalesce, items.iter().map(|item| item.expr.clone()).collect());
        let ty = match items {
            [only] => self.type_of(&only.expr),
            _ => self.program(&all).map_err(|cause| self.type_error(items[0].span, cause))?.ty(),
        };
        for item in items {
            let own = self.type_of(&item.expr);
            if let Some(declared) = ty.declared().filter(|_| own != ty && own != Type::Null) {
                item.expr = apply(Op::Store(declared), [item.expr.clone()]);
            }
        }
        Ok(ty)
    }

    /// Gives a derived table a column of this type, and returns its value.
    pub(crate) fn declare_column(
        &mut self,
        atom: usize,
        item: &Item,
        ty: Type,
    ) -> Result<Scalar, Error> {
        let collation = match item.expr {
            Expr::Variable(col) => self.traits(col).and_then(|traits| traits.collation.clone()),
            _ => None,
        };
        let mut native = self.native(&item.expr);
        let plus = self.op("+");
        let Derived { table, kind, .. } = self.derived_mut(atom);
        if let (Some(native), Kind::Pad { .. }) = (&mut native, kind) {
            native.is_never_null = false;
        }
        let column = table.columns.len();
        let is_taken = |name: &str| {
            table.columns.iter().any(|own| own.name().to_lowercase() == name.to_lowercase())
        };
        table.columns.push(Column::new(unused_name(&item.name, is_taken), ty.declared()));
        // A number that is computed from cells is stored by its spelling, and read back as a number.
        let as_number = Expr::Call(plus, vec![Expr::Variable(column), number("0").map(|_| column)]);
        let generated = (ty == Type::Number).then_some(Ok(as_number));
        table.traits.push(Traits { collation, native, generated, ..Traits::default() });
        self.value_of(Col { atom, column }, item.span)
    }

    /// Adds a column, given its value in each block.
    fn add_column(&mut self, atom: usize, mut items: Vec<Item>) -> Result<Scalar, Error> {
        let ty = self.unify(&mut items)?;
        // Where a database's types are followed, those of all blocks count.
        let mut model = items[0].clone();
        if items.len() > 1 && self.schema.host.is_some() {
            model.expr =
                Expr::Call(Op::Coalesce, items.iter().map(|item| item.expr.clone()).collect());
            self.respell_alike(&mut items)?;
        }
        let value = self.declare_column(atom, &model, ty)?;
        let blocks = &mut self.derived_mut(atom).blocks;
        for (block, item) in blocks.iter_mut().zip(items) {
            block.outputs.push(item);
        }
        Ok(value)
    }

    /// The position of the column that has this value in each block. It is added if need be.
    pub(crate) fn exported_column(
        &mut self,
        atom: usize,
        mut items: Vec<Item>,
        default: Scalar,
    ) -> Result<usize, Error> {
        self.unify(&mut items)?;
        let Derived { table, kind, blocks, .. } = self.derived_mut(atom);
        let outputs = blocks[0].outputs.len();
        let columns = table.columns.len();
        let mut has_default = |output: usize| match kind {
            // A key is there in the rows that are padded, so it never stands for a missing value.
            Kind::Pad { defaults, .. } => (output + defaults.len())
                .checked_sub(outputs)
                .is_some_and(|at| defaults[at] == default),
            _ => true,
        };
        let has_value = |output: usize| {
            blocks.iter().zip(&items).all(|(block, item)| block.outputs[output].expr == item.expr)
        };
        if let Some(output) = (0..outputs).find(|&output| has_value(output) && has_default(output))
        {
            return Ok(columns - outputs + output);
        }
        if let Kind::Pad { defaults, .. } = kind {
            defaults.push(default);
        }
        self.add_column(atom, items).map(|_| columns)
    }

    /// A value of each of a union's blocks, as it is read from outside.
    pub(crate) fn export_each(&mut self, atom: usize, items: Vec<Item>) -> Result<Scalar, Error> {
        let span = items[0].span;
        let column = self.exported_column(atom, items, NULL)?;
        self.value_of(Col { atom, column }, span)
    }

    /// A value of a table's one block, as it is read from outside. In a padded row it is NULL.
    pub(crate) fn export(&mut self, atom: usize, item: &Item) -> Result<Scalar, Error> {
        self.export_each(atom, vec![item.clone()])
    }

    /// The same, with another constant for a padded row.
    pub(crate) fn export_or(
        &mut self,
        atom: usize,
        item: &Item,
        default: Scalar,
    ) -> Result<Scalar, Error> {
        let column = self.exported_column(atom, vec![item.clone()], default)?;
        self.value_of(Col { atom, column }, item.span)
    }

    /// The columns of all derived tables together.
    pub(crate) fn derived_columns(&self) -> usize {
        self.derived.iter().map(|derived| derived.table.columns.len()).sum()
    }

    /// For a value that has just been exported from a pad, and of which it only matters whether it is NULL: exports 1 in its
    /// place. The rows of a key then fall together, where each would have had its own value.
    pub(crate) fn only_presence(&mut self, value: Scalar) -> Result<Scalar, Error> {
        let Expr::Variable(Col { atom, column }) = value else { return Ok(value) };
        let TableId::Derived(table) = self.atoms[atom].table else { return Ok(value) };
        let Derived { table, kind: Kind::Pad { defaults, .. }, blocks } = &mut self.derived[table]
        else {
            return Ok(value);
        };
        if column + 1 != table.columns.len()
            || blocks[0].distinct
            || defaults.pop_if(|default| *default == NULL).is_none()
        {
            return Ok(value);
        }
        table.columns.pop();
        table.traits.pop();
        let item = blocks[0].outputs.pop().expect("each column has an output");
        let presence = apply(Op::Case, [apply(Op::IsNull, [item.expr.clone()]), NULL, number("1")]);
        self.export(atom, &item.with(presence))
    }

    pub(crate) fn pass(&mut self, crossing: Crossing, item: &Item) -> Result<Scalar, Error> {
        match crossing {
            Crossing::Padded(pad) => self.export(pad, item),
            Crossing::FullLeft { union } => {
                self.export_each(union, vec![item.clone(), item.with(NULL)])
            }
            Crossing::FullRight { union, pad } => {
                let padded = item.with(self.export(pad, item)?);
                self.export_each(union, vec![padded, item.clone()])
            }
        }
    }
}
