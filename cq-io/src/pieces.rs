//! Reads delimited text straight into stored rows, on all cores.
//!
//! The text is cut at line ends, and each piece is read as if a row began there. That holds if the
//! piece before it was read to its end. A piece stops at the first row that is out of the ordinary,
//! and then the later ones are dropped. So the rows are those that reading one by one would give.

use cq_block::{Chunk, Form, Layout};
use cq_value::{Type, Value};
use rayon::prelude::*;

use crate::cells::{Cells, Unusual};
use crate::error::Error;
use crate::input::Input;
use crate::records::{Field, Syntax, split};
use crate::target::may_be_blank;

const PIECE_BYTES: usize = 256 << 10;
const PIECES_PER_THREAD: usize = 8;
const MAX_PIECES: usize = 128;

/// What the rows are read for.
#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    /// How they are stored.
    pub layout: &'a Layout,
    /// Whether a [`Target`](crate::Target) is to remember them.
    pub blanks: bool,
}

/// Consecutive rows of a file.
#[derive(Debug)]
pub struct Piece {
    /// The rows.
    pub rows: Chunk,
    /// The first row, and each one that is not on the line after the row before, with its line.
    pub jumps: Vec<(usize, u64)>,
    /// If they are wanted, the values of the rows that may have a blank cell.
    pub blanks: Vec<Vec<Value>>,
    bytes: usize,
    lines: u64,
}

/// All that a thread needs to know of a file.
pub(crate) struct PieceReader<'a> {
    pub(crate) syntax: Syntax,
    pub(crate) cells: &'a Cells,
    /// Per field of the file.
    pub(crate) types: &'a [Option<Type>],
    /// Per column of the table, its field.
    pub(crate) places: &'a [Option<usize>],
    pub(crate) wanted: Wanted<'a>,
}

impl PieceReader<'_> {
    /// The next rows; none if the next one must be read as values.
    pub(crate) fn read(&self, input: &mut Input) -> Result<Vec<Piece>, Error> {
        let layout = self.wanted.layout;
        let same_type = |(column, place): (usize, &Option<usize>)| {
            place.is_none_or(|field| self.types[field] == layout.codec(column).ty())
        };
        if self.places.len() != layout.columns() || !self.places.iter().enumerate().all(same_type) {
            return Ok(Vec::new());
        }
        let count = (PIECES_PER_THREAD * rayon::current_num_threads()).min(MAX_PIECES);
        input.fill_to(count * PIECE_BYTES)?;
        let texts = cut(input.pending(), count);
        let read = |text: &&[u8]| self.piece(text, input.max_row_size);
        let mut pieces: Vec<Piece> = texts.par_iter().map(read).collect();
        let whole =
            pieces.iter().zip(&texts).take_while(|(piece, text)| piece.bytes == text.len()).count();
        pieces.truncate(whole + 1);
        pieces.retain(|piece| !piece.rows.is_empty());
        for piece in &mut pieces {
            piece.jumps.iter_mut().for_each(|(_, line)| *line += input.line);
            input.advance(piece.bytes, piece.lines);
        }
        Ok(pieces)
    }

    /// Its lines count from 0.
    fn piece(&self, text: &[u8], max_row_size: usize) -> Piece {
        let mut piece = Piece {
            rows: Chunk::new(Form::Stored),
            jumps: Vec::new(),
            blanks: Vec::new(),
            bytes: 0,
            lines: 0,
        };
        let (mut fields, mut jumped) = (Vec::new(), true);
        while let Some(record) = split(&text[piece.bytes..], false, self.syntax, &mut fields)
            && record.fault.is_none()
            && record.bytes <= max_row_size
            && self.row(&text[piece.bytes..][..record.bytes], &fields, &mut piece).is_ok()
        {
            if std::mem::replace(&mut jumped, record.lines > 1) {
                piece.jumps.push((piece.rows.len() - 1, piece.lines));
            }
            piece.bytes += record.bytes;
            piece.lines += record.lines;
        }
        piece.rows.shrink_to_fit();
        piece
    }

    #[inline]
    fn row(&self, record: &[u8], fields: &[Field], piece: &mut Piece) -> Result<(), Unusual> {
        let beyond = fields.get(self.types.len()..).ok_or(Unusual)?;
        if beyond.iter().any(|field| !field.bytes(record).is_empty())
            || fields.iter().all(|field| field.is_blank(record))
        {
            return Err(Unusual);
        }
        let record = self.cells.certain(record).ok_or(Unusual)?;
        let mut has_blank = false;
        piece.rows.push_encoded(
            self.wanted.layout,
            #[inline(always)]
            |column, codec| {
                let cell =
                    self.cells.cell(fields[self.places[column].ok_or(Unusual)?], record, codec)?;
                has_blank |= self.wanted.blanks && may_be_blank(&cell);
                Ok::<_, Unusual>(cell)
            },
        )?;
        if has_blank {
            // Only a generated column, which nobody reads, can lack a value by now.
            let value = |field: usize| {
                self.cells.settled_value(fields[field], record, self.types[field]).ok()
            };
            piece
                .blanks
                .push(self.places.iter().map(|place| place.and_then(value).into()).collect());
        }
        Ok(())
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
