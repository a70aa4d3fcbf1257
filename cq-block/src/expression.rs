//! Runs an expression over a block of stored rows, one instruction at a time.

use std::sync::Arc;

use cq_storage::{
    Dictionary, NULL, SharedDictionary, Slice, Spilled, UNKNOWN, Word, as_decimal, as_integer,
};
use cq_value::{EvalError, Program, Value};

use crate::codec::{Codec, Unit};
use crate::float::float_of;
use crate::instruction::Instruction;
use crate::layout::Layout;
use crate::lowering::{Lowering, Operand, scale_of};
use crate::pack::pack;

/// The positions of some rows of a block, in order.
pub type Selection = Vec<u32>;

/// The rows that expressions read.
#[derive(Debug)]
pub struct Scope {
    /// How they are stored.
    pub layout: Layout,
    /// The place that a failure is given, such as the table's name.
    pub place: String,
    /// The same per column, for a failure that comes from just that one.
    pub column_places: Vec<String>,
}

/// An expression over a table's columns. Where it fails, its value is the failure.
///
/// Its instructions give most rows their value. The evaluator of single rows defines what that value
/// is, and takes the rows that the instructions leave unknown.
#[derive(Clone, Debug)]
pub struct Expression {
    program: Program,
    codec: Codec,
    scope: Arc<Scope>,
    instructions: Vec<Instruction>,
    /// `None` if the instructions cannot compute it at all.
    result: Option<Operand>,
    /// Per instruction, a word per selected row. The last is for the result.
    registers: Vec<Vec<Word>>,
}

impl Expression {
    /// For a value that is to be stored, so that it must be in the encoding of its type.
    pub fn stored(program: Program, scope: &Arc<Scope>, dictionary: &mut Dictionary) -> Self {
        let unit = Codec::new(program.ty().declared()).unit;
        Self::compile(program, scope, dictionary, Some(unit))
    }

    /// For a condition, or a number that is read by [`number`](Self::number).
    pub fn new(program: Program, scope: &Arc<Scope>, dictionary: &mut Dictionary) -> Self {
        Self::compile(program, scope, dictionary, None)
    }

    fn compile(
        program: Program,
        scope: &Arc<Scope>,
        dictionary: &mut Dictionary,
        unit: Option<Unit>,
    ) -> Self {
        let mut lowering = Lowering { instructions: Vec::new(), layout: &scope.layout, dictionary };
        let result = lowering
            .lower(&program)
            .and_then(|result| lowering.convert(result, unit.unwrap_or(result.unit)));
        let instructions = if result.is_some() { lowering.instructions } else { Vec::new() };
        Self {
            registers: vec![Vec::new(); instructions.len() + 1],
            codec: Codec::new(program.ty().declared()),
            program,
            scope: scope.clone(),
            instructions,
            result,
        }
    }

    /// What it computes.
    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Runs the instructions on the selected rows.
    pub fn run(&mut self, rows: Slice<'_>, selected: &[u32]) {
        for (position, instruction) in self.instructions.iter().enumerate() {
            let (earlier, later) = self.registers.split_at_mut(position);
            later[0].clear();
            instruction.run(rows, selected, earlier, &mut later[0]);
        }
        if self.result.is_none() {
            self.registers[0].clear();
            self.registers[0].resize(selected.len(), UNKNOWN);
        }
    }

    /// The word that the last run gave each selected row. It may be [`UNKNOWN`].
    #[inline]
    pub fn words(&self) -> &[Word] {
        &self.registers[self.register()]
    }

    #[inline]
    fn register(&self) -> usize {
        self.result.map_or(0, |result| result.register.0)
    }

    /// The mantissa and the scale of one of its words, if that is a short number.
    #[inline(always)]
    pub fn number(&self, word: Word) -> Option<(i64, u8)> {
        match as_integer(word) {
            Some(mantissa) => Some((mantissa, scale_of(self.result?.unit)?)),
            None => as_decimal(word),
        }
    }

    /// The scale of its words, if each of the last run is a plain mantissa.
    #[inline]
    pub fn plain_scale(&self) -> Option<u8> {
        let are_plain =
            self.words().iter().fold(true, |all, &word| all & as_integer(word).is_some());
        scale_of(self.result?.unit).filter(|_| are_plain)
    }

    /// The float that one of its words is, if that is short. Its type must be a float's.
    #[inline(always)]
    pub fn float(&self, word: Word) -> Option<f64> {
        as_integer(word).map(float_of)
    }

    /// Its value on one row, by the evaluator of rows.
    pub fn value(&self, row: &[Word], dictionary: &impl Spilled) -> Value {
        let Scope { layout, place, column_places } = &*self.scope;
        let outcome = self.program.eval(&|column| {
            let word = layout.position(column).map(|position| row[position]);
            word.map(|word| layout.codec(column).decode(word, dictionary)).into()
        });
        outcome.unwrap_or_else(|EvalError { input, cause }| {
            let column_place = input.and_then(|column| column_places.get(column));
            Value::Failed(cause.arisen_at(column_place.unwrap_or(place)))
        })
    }

    /// Keeps the selected rows on which it is true, and those on which it fails. It gives `failed` the position and the
    /// failure of each of the latter. It must be a condition.
    pub fn filter(
        &mut self,
        rows: Slice<'_>,
        selected: &mut Selection,
        mut dictionary: &SharedDictionary<'_>,
        mut failed: impl FnMut(usize, Word),
    ) {
        self.run(rows, selected);
        if self.words().contains(&UNKNOWN) {
            let truth = |value: &Value, _: &Dictionary| match value {
                Value::Failed(_) => UNKNOWN,
                _ => Word::from(!value.is_null() && *value != Value::Int(0)),
            };
            for (at, failure) in self.resolve_unknown(rows, selected, dictionary, truth) {
                failed(selected[at] as usize, pack(&failure, &mut dictionary));
            }
        }
        let mut kept = 0;
        for (at, &word) in self.words().iter().enumerate() {
            selected[kept] = selected[at];
            kept += usize::from((word != 0) & (word != NULL));
        }
        selected.truncate(kept);
    }

    /// Gives `store` the position and the word of each selected row. It must be [`stored`](Self::stored).
    pub fn compute(
        &mut self,
        rows: Slice<'_>,
        selected: &[u32],
        mut dictionary: &SharedDictionary<'_>,
        mut store: impl FnMut(usize, Word),
    ) {
        self.run(rows, selected);
        if self.words().contains(&UNKNOWN) {
            let codec = self.codec;
            let known_word = |value: &Value, dictionary: &Dictionary| match value {
                Value::Failed(_) => UNKNOWN,
                _ => codec.encode(value, &mut dictionary.finder()),
            };
            let register = self.register();
            for (at, value) in self.resolve_unknown(rows, selected, dictionary, known_word) {
                self.registers[register][at] = codec.encode(&value, &mut dictionary);
            }
        }
        for (&row, &word) in selected.iter().zip(self.words()) {
            store(row as usize, word);
        }
    }

    /// Evaluates each row whose word is unknown, and gives it the word that `encode` makes. Threads can do that at once,
    /// since they only read the dictionary. Returns the values that are still without a word, each with its position in
    /// `selected`.
    #[inline(never)]
    fn resolve_unknown(
        &mut self,
        rows: Slice<'_>,
        selected: &[u32],
        dictionary: &SharedDictionary<'_>,
        encode: impl Fn(&Value, &Dictionary) -> Word,
    ) -> Vec<(usize, Value)> {
        let dictionary = dictionary.read();
        let register = self.register();
        let mut rest = Vec::new();
        for (at, &row) in selected.iter().enumerate() {
            if self.registers[register][at] == UNKNOWN {
                let value = self.value(rows.get(row as usize), &**dictionary);
                self.registers[register][at] = encode(&value, &dictionary);
                if self.registers[register][at] == UNKNOWN {
                    rest.push((at, value));
                }
            }
        }
        rest
    }

    /// The codec of its type.
    #[inline]
    pub fn codec(&self) -> Codec {
        self.codec
    }
}
