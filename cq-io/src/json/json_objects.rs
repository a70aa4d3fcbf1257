//! Writes a row as a JSON object.

use std::io::Write;

use cq_syntax::{inert, unused_name};
use cq_value::{Column, Type, Value};

/// Writes rows with these columns. No object has a line break in it.
#[derive(Debug)]
pub struct JsonObjects {
    names: Vec<String>,
    fields: Vec<Field>,
}

#[derive(Debug)]
struct Field {
    /// All that comes between the value before and this one.
    start: String,
    ty: Option<Type>,
}

impl JsonObjects {
    /// A repeated name gets `_2`, `_3`, ...
    pub fn new(columns: &[Column]) -> Self {
        let mut names = Vec::<String>::new();
        let mut fields = Vec::new();
        for column in columns {
            let name = unused_name(column.name(), |name| names.iter().any(|taken| taken == name));
            let comma = if names.is_empty() { "" } else { "," };
            fields
                .push(Field { start: format!("{comma}{}:", json_string(&name)), ty: column.ty() });
            names.push(name);
        }
        Self { names, fields }
    }

    /// The key of each column.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Appends the object of a row.
    #[inline]
    pub fn push(&self, out: &mut Vec<u8>, row: impl IntoIterator<Item = Value>) {
        out.push(b'{');
        for (value, Field { start, ty }) in row.into_iter().zip(&self.fields) {
            out.extend(start.as_bytes());
            match &value {
                Value::Int(number) if *ty != Some(Type::Boolean) => {
                    out.extend(itoa::Buffer::new().format(*number).as_bytes());
                }
                Value::Null => out.extend(b"null"),
                Value::Text(text) => out.extend(json_string(&text.shown_as(*ty)).as_bytes()),
                // JSON has no NaN and no infinity.
                _ if !value.is_number() || value.is_special() => {
                    write!(out, "\"{}\"", value.display_as(*ty))
                        .expect("writing to memory cannot fail");
                }
                _ => {
                    write!(out, "{}", value.display_as(*ty))
                        .expect("writing to memory cannot fail");
                }
            }
        }
        out.push(b'}');
    }
}

/// JSON itself leaves DEL, the C1 controls and the direction marks as they are.
fn json_string(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    if inert(&quoted) == quoted {
        return quoted;
    }
    let escaped = |c: char| {
        if inert(&c.to_string()).len() == c.len_utf8() {
            c.to_string()
        } else {
            format!("\\u{:04x}", u32::from(c))
        }
    };
    quoted.chars().map(escaped).collect()
}
