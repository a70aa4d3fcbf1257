//! SQL's everyday functions. Each gives NULL if an operand is NULL, and takes three at most.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Builtin {
    Math(MathFunction),
    Text(TextFunction),
    Time(TimeFunction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum MathFunction {
    Floor,
    Ceil,
    /// To a number of places, which may be negative.
    Round,
    Trunc,
    /// To a whole number as PostgreSQL's casts do it: a float's half goes to the even side.
    Nearest,
    /// These two give their operand. They only tell the translation which type PostgreSQL has for it.
    AsBigInt,
    AsDouble,
    /// The nearest 32-bit float.
    Single,
    Sign,
    /// The remainder, with its fraction.
    Mod,
    /// Its operand, which is an error if it is zero.
    Divisor,
    /// As text, in the way that a column of its type is printed.
    Spelled,
    /// These five work on the 64 bits of whole numbers.
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Sqrt,
    Cbrt,
    Power,
    Exp,
    Ln,
    /// Of its second operand, to the base of its first.
    Log,
    Log10,
    Log2,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Atan2,
    Radians,
    Degrees,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum TextFunction {
    /// The second operand lists the characters to take off.
    TrimStart,
    TrimEnd,
    Replace,
    SplitPart,
    /// Where the second operand starts in the first, from 1, or else 0.
    Position,
    Left,
    Right,
    /// PostgreSQL's `substr`, in which a start below 1 lies before the text.
    Slice,
    Reverse,
    /// The same text under `COLLATE "C"`.
    Bytewise,
    Repeat,
    PadStart,
    PadEnd,
    /// These three know all of Unicode.
    Lower,
    Upper,
    InitCap,
    /// `LIKE` that tells upper case from lower. The field is the escape character.
    Like(Option<char>),
    Glob,
    /// `SIMILAR TO`.
    Similar,
    /// Each character of the second operand becomes that at its place in the third.
    Translate,
    /// The code point of the first character, and the character of a code point.
    Code,
    Character,
    Bytes,
    /// These write a number by the second operand: one conversion of `printf`, or a format of `to_char`.
    Printf,
    ToChar,
    /// These take a regular expression as their second operand.
    Matches,
    FirstMatch,
    ReplaceFirst,
    ReplaceAll,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum TimeFunction {
    StartOf(DateField),
    /// Weeks start on Monday.
    StartOfWeek,
    /// From Sunday, which is 0.
    DayOfWeek,
    /// From Monday, which is 1.
    IsoDayOfWeek,
    DayOfYear,
    IsoWeek,
    IsoYear,
    /// With their fraction.
    Seconds,
    Epoch,
    FromEpoch,
    /// The same moment as a timestamp with a zone, and as one without. In UTC that changes only its type.
    Zoned,
    Unzoned,
    JulianDay,
    /// The second operand is one of SQLite's modifiers, such as `start of month`.
    Modify,
    /// The second operand is a format: SQLite's for this, and PostgreSQL's for the next.
    Strftime,
    ToChar,
}

/// A part of a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum DateField {
    Year,
    Quarter,
    Month,
    Day,
    Hour,
    Minute,
    Second,
}

impl DateField {
    /// Whether a date lacks it.
    pub fn is_time_of_day(self) -> bool {
        matches!(self, Self::Hour | Self::Minute | Self::Second)
    }
}
