//! The types of undeclared columns, whose numbers and dates may be spelled as people write them.

use cq_value::{Type, is_code};

use crate::delimited::spelling::Spelling;
use crate::inference::{Inference, type_of};

/// The cells that are looked at to see whether a column of text is mostly something else.
const GLANCE: usize = 200;

pub(super) struct Inferred {
    pub(super) column: usize,
    pub(super) ty: Option<Type>,
    /// What the user should be told of it, as the rest of a sentence.
    pub(super) doubt: Option<String>,
}

/// Takes the position and the first cells of each column. The file's spelling learns from those that are not text.
pub(super) fn infer_columns(
    mut columns: Vec<(usize, Vec<&str>)>,
    spelling: &mut Spelling,
) -> Vec<Inferred> {
    // A file has one decimal mark. The columns that have the likelier one come first, so that they settle it.
    let likelier = spelling.likelier_mark();
    columns.sort_by_cached_key(|(_, cells)| {
        !cells.iter().take(GLANCE).any(|cell| cell.contains(likelier))
    });
    let infer = |(column, cells): (usize, Vec<&str>)| {
        let ty = infer_column(&cells, spelling);
        let doubt = if ty == Some(Type::UndeclaredText) { doubt(&cells, *spelling) } else { None };
        Inferred { column, ty, doubt }
    };
    columns.into_iter().map(infer).collect()
}

fn infer_column(cells: &[&str], spelling: &mut Spelling) -> Option<Type> {
    // Spaces and points alone are as likely to group a telephone number or an address.
    let may_be_grouped = spelling.likelier_mark() == ','
        || cells.iter().take(GLANCE).any(|cell| cell.contains([',', '\'']));
    for read_as in [Type::Numeric, Type::Timestamp] {
        let mut trial = *spelling;
        let mut inference = Inference::default();
        let mut previous = None;
        for &cell in cells {
            if inference.is_text() {
                break;
            }
            if previous.replace(cell) == Some(cell) {
                continue;
            }
            match trial.standard(cell, Some(read_as)) {
                _ if is_version(cell) => inference.see_type(Type::UndeclaredText),
                Ok(Some(standard)) if may_be_grouped || read_as != Type::Numeric => {
                    inference.see(&standard)
                }
                Ok(_) => inference.see(cell),
                // It has two readings. A later cell may rule one out, and otherwise reading it asks for an option.
                Err(_) if !trial.is_settled(read_as) => {
                    let is_day = read_as == Type::Timestamp && !cell.contains(':');
                    inference.see_type(if is_day { Type::Date } else { read_as });
                }
                Err(_) => inference.see_type(Type::UndeclaredText),
            }
        }
        if inference.ty() != Some(Type::UndeclaredText) {
            *spelling = trial;
            return inference.ty();
        }
    }
    Some(Type::UndeclaredText)
}

/// Such as `1.2.24`, which a declared column would take for a date.
fn is_version(cell: &str) -> bool {
    cell.len() < "01.02.24".len() && cell.matches('.').count() == 2
}

/// Why a column of text may not be what its user takes it for.
fn doubt(cells: &[&str], spelling: Spelling) -> Option<String> {
    let is_text = |cell: &str| {
        let is_plain_text = type_of(cell) == Type::UndeclaredText && !is_code(cell.as_bytes());
        is_plain_text && infer_column(&[cell], &mut { spelling }) == Some(Type::UndeclaredText)
    };
    let first = &cells[..cells.len().min(GLANCE)];
    let are_mostly = |is_so: &dyn Fn(&str) -> bool| {
        2 * first.iter().filter(|cell| is_so(cell)).count() >= first.len()
    };
    if are_mostly(&|cell| !is_text(cell)) {
        let cell = cells.iter().find(|cell| is_text(cell))?;
        return Some(format!(
            "has {cell:.40?}, so it is text; if that stands for a missing value, give it to --null"
        ));
    }
    let is_amount =
        |cell: &str| !is_text(cell.trim_matches(['$', '€', '£', '¥', '%', ' ', '\u{a0}']));
    if are_mostly(&is_amount) {
        let cell = first.iter().find(|cell| is_text(cell) && is_amount(cell))?;
        return Some(format!(
            "has units, as in {cell:.40?}, so it sorts as text; take them out to have numbers"
        ));
    }
    let padded = first.iter().find(|cell| cell.starts_with(' ') && cell.ends_with(' '))?;
    Some(format!("has spaces around {padded:.40?}, which are a part of its text"))
}
