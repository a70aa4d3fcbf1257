//! Reads delimited text straight into stored rows, on all cores.
//!
//! The text is cut at line ends, and each piece is read as if a row began there. That holds if the
//! piece before it was read to its end. A piece stops at the first row that is out of the ordinary,
//! and then the later ones are dropped. So the rows are those that reading one by one would give.

use cq_block::{Cell, Chunk, Form, Layout};
use cq_threads::Threads;
use cq_value::Type;

use crate::delimited::cells::{Cells, Unusual};
use crate::delimited::records::{Field, Syntax, split};
use crate::error::Error;
use crate::format::{Origin, Piece};
use crate::input::Input;

const PIECE_BYTES: usize = 256 << 10;
const PIECES_PER_THREAD: usize = 8;
const MAX_PIECES: usize = 128;

/// The rows at the start of some text, and what they take up of it.
struct Parsed {
    piece: Piece,
    bytes: usize,
    lines: u64,
}

/// All that a thread needs to know of a file.
pub(crate) struct PieceReader<'a> {
    pub(crate) syntax: Syntax,
    pub(crate) cells: &'a Cells,
    /// Per field of the file.
    pub(crate) types: &'a [Option<Type>],
    /// Per column of the table.
    pub(crate) origins: &'a [Origin],
    pub(crate) layout: &'a Layout,
}

impl PieceReader<'_> {
    /// The next rows; none if the next one must be read as values.
    pub(crate) fn read(&self, input: &mut Input) -> Result<Vec<Piece>, Error> {
        let layout = self.layout;
        let same_type = |(column, origin): (usize, &Origin)| match *origin {
            Origin::Field(field) => self.types[field] == layout.codec(column).ty(),
            Origin::Constant(_) => true,
        };
        if self.origins.len() != layout.columns() || !self.origins.iter().enumerate().all(same_type)
        {
            return Ok(Vec::new());
        }
        let count = (PIECES_PER_THREAD * Threads::all().count()).min(MAX_PIECES);
        input.fill_to(count * PIECE_BYTES)?;
        let texts = cut(input.pending(), count);
        let read = |text: &&[u8]| self.piece(text, input.max_row_size);
        let mut parsed: Vec<Parsed> = Threads::all().map(&texts, read);
        let whole =
            parsed.iter().zip(&texts).take_while(|(own, text)| own.bytes == text.len()).count();
        parsed.truncate(whole + 1);
        parsed.retain(|own| !own.piece.rows.is_empty());
        for Parsed { piece, bytes, lines } in &mut parsed {
            for (_, line) in &mut piece.jumps {
                *line += input.line;
            }
            input.advance(*bytes, *lines);
        }
        Ok(parsed.into_iter().map(|own| own.piece).collect())
    }

    /// Its lines count from 0.
    fn piece(&self, text: &[u8], max_row_size: usize) -> Parsed {
        let mut piece = Piece { rows: Chunk::new(Form::Stored), jumps: Vec::new() };
        let mut bytes = 0;
        let mut lines = 0;
        let mut fields = Vec::new();
        // Whether the next row's line does not follow from the row before.
        let mut is_jump = true;
        while let Some(record) = split(&text[bytes..], false, self.syntax, &mut fields)
            && record.fault.is_none()
            && record.bytes <= max_row_size
            && self.row(&text[bytes..][..record.bytes], &fields, &mut piece.rows).is_ok()
        {
            if is_jump {
                piece.jumps.push((piece.rows.len() - 1, lines));
            }
            is_jump = record.lines > 1;
            bytes += record.bytes;
            lines += record.lines;
        }
        piece.rows.shrink_to_fit();
        Parsed { piece, bytes, lines }
    }

    #[inline]
    fn row(&self, record: &[u8], fields: &[Field], rows: &mut Chunk) -> Result<(), Unusual> {
        let beyond = fields.get(self.types.len()..).ok_or(Unusual)?;
        if beyond.iter().any(|field| !field.bytes(record).is_empty())
            || fields.iter().all(|field| field.is_blank(record))
            || self.syntax.escapes && record.starts_with(b"\\.")
        {
            return Err(Unusual);
        }
        let record = str::from_utf8(record).map_err(|_| Unusual)?;
        rows.push_encoded(
            self.layout,
            #[inline(always)]
            |column, codec| match &self.origins[column] {
                Origin::Field(field) => self.cells.cell(fields[*field], record, codec),
                Origin::Constant(value) => Ok(Cell::Value(value.clone())),
            },
        )
    }
}

/// Up to `count` pieces from the start of the text, each of which ends with a line.
fn cut(mut text: &[u8], count: usize) -> Vec<&[u8]> {
    let mut pieces = Vec::new();
    while pieces.len() < count
        && let Some(last) =
            text[..text.len().min(PIECE_BYTES)].iter().rposition(|&byte| byte == b'\n')
    {
        let (piece, rest) = text.split_at(last + 1);
        pieces.push(piece);
        text = rest;
    }
    pieces
}
