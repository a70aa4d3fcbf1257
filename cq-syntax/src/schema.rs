//! A column, with what its declaration says.

use crate::types::Type;

/// A column of a table or of a result.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Column {
    name: String,
    ty: Option<Type>,
    generated: bool,
    is_inferred: bool,
    default: ColumnDefault,
}

/// What a column holds in a row that leaves it out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColumnDefault {
    /// NULL.
    Null,
    /// What a cell with this text would give.
    Constant(String),
    /// Something that only its database knows, such as the time or the next of a sequence.
    Unknown,
}

impl Column {
    /// A column with this name and, if given, this declared type.
    pub fn new(name: impl Into<String>, ty: Option<Type>) -> Self {
        Self {
            name: name.into(),
            ty,
            generated: false,
            is_inferred: false,
            default: ColumnDefault::Null,
        }
    }

    /// The same column, with this `DEFAULT`.
    #[must_use]
    pub fn with_default(self, default: ColumnDefault) -> Self {
        Self { default, ..self }
    }

    /// The same column, with this type.
    #[must_use]
    pub fn with_type(self, ty: Option<Type>) -> Self {
        Self { ty, ..self }
    }

    /// The same column, whose type has only been inferred from its first cells.
    #[must_use]
    pub fn inferred(self) -> Self {
        Self { is_inferred: true, ..self }
    }

    /// Whether its type has only been [inferred](Self::inferred). It then takes no code such as `007` for a number.
    pub fn is_inferred(&self) -> bool {
        self.is_inferred
    }

    /// Its `DEFAULT`.
    pub fn default(&self) -> &ColumnDefault {
        &self.default
    }

    /// Whether SQL computes it from the other columns. Input may leave it out, and what input gives
    /// for it is ignored.
    pub fn is_generated(&self) -> bool {
        self.generated
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its declared type.
    #[inline]
    pub fn ty(&self) -> Option<Type> {
        self.ty
    }

    /// The same column, declared as `GENERATED ALWAYS AS (...)`.
    pub fn generated(self) -> Self {
        Self { generated: true, ..self }
    }
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        Self::new(name, None)
    }
}

impl From<String> for Column {
    fn from(name: String) -> Self {
        Self::new(name, None)
    }
}
