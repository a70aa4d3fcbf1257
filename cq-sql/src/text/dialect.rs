//! The grammar: SQLite's words, each dialect's precedence, and on top of that the declarations and clauses of
//! other databases, so that they can be read or refused by name.

use std::any::TypeId;

use sqlparser::ast::{BinaryOperator, DataType, Expr, UnaryOperator};
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

/// What `[` starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Brackets {
    /// A name, as in SQLite's `[order details]`.
    Names,
    /// An array, as in PostgreSQL's `INT[]`.
    Arrays,
}

#[derive(Debug)]
pub(crate) struct Grammar {
    pub(crate) brackets: Brackets,
    pub(crate) dialect: cq_syntax::Dialect,
}

// The levels that SQLite has between those of the parser. `=`, IS, IN, LIKE and BETWEEN share one.
const EQUALITY: u8 = 20;
const ORDERING: u8 = 21;
/// PostgreSQL has IS below all comparisons, and IN, LIKE and BETWEEN above them.
const POSTGRES_IS: u8 = 17;
const POSTGRES_MEMBERSHIP: u8 = 22;
const BITS: u8 = 25;
const POWER: u8 = 44;
const CONCATENATION: u8 = 45;
const SIGN: u8 = 46;

macro_rules! accept {
    ($($feature:ident)*) => {$( fn $feature(&self) -> bool { true } )*};
}

fn is_isnull(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("ISNULL"))
}

impl Grammar {
    fn is_postgres(&self) -> bool {
        self.dialect == cq_syntax::Dialect::Postgres
    }
}

impl Dialect for Grammar {
    /// The parser asks for this type before it reads most other databases' declarations.
    fn dialect(&self) -> TypeId {
        TypeId::of::<GenericDialect>()
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        matches!(c, '"' | '`') || c == '[' && self.brackets == Brackets::Names
    }

    fn is_identifier_start(&self, c: char) -> bool {
        GenericDialect.is_identifier_start(c) || !c.is_ascii() && !c.is_whitespace()
    }

    fn is_identifier_part(&self, c: char) -> bool {
        GenericDialect.is_identifier_part(c) || self.is_identifier_start(c)
    }

    fn prec_value(&self, level: Precedence) -> u8 {
        match level {
            Precedence::Is if self.is_postgres() => POSTGRES_IS,
            Precedence::Like | Precedence::Between if self.is_postgres() => POSTGRES_MEMBERSHIP,
            Precedence::Eq | Precedence::Is | Precedence::Like | Precedence::Between => EQUALITY,
            other => GenericDialect.prec_value(other),
        }
    }

    fn between_low_bound_precedence(&self) -> u8 {
        self.prec_value(Precedence::And)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        match &parser.peek_token_ref().token {
            Token::StringConcat
            | Token::Tilde
            | Token::TildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk
            | Token::DoubleTilde
            | Token::DoubleTildeAsterisk
            | Token::ExclamationMarkDoubleTilde
            | Token::ExclamationMarkDoubleTildeAsterisk
                if self.is_postgres() =>
            {
                Some(Ok(BITS))
            }
            Token::StringConcat => Some(Ok(CONCATENATION)),
            Token::Ampersand | Token::Pipe | Token::ShiftLeft | Token::ShiftRight => Some(Ok(BITS)),
            Token::Caret => Some(Ok(POWER)),
            Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => Some(Ok(ORDERING)),
            token if is_isnull(token) => Some(Ok(self.prec_value(Precedence::Is))),
            _ => None,
        }
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        // The parser would pass over the digits.
        let is_interval = matches!(&parser.peek_token_ref().token, Token::Word(word) if word.keyword == Keyword::INTERVAL);
        if is_interval
            && parser.peek_nth_token_ref(1).token == Token::LParen
            && matches!(parser.peek_nth_token_ref(4).token, Token::SingleQuotedString(_))
        {
            return Some(
                parser
                    .expected_ref("an interval without a precision", parser.peek_nth_token_ref(1)),
            );
        }
        let op = match parser.peek_token_ref().token {
            Token::Minus => UnaryOperator::Minus,
            Token::Plus => UnaryOperator::Plus,
            Token::Tilde => UnaryOperator::BitwiseNot,
            _ => return None,
        };
        let is_loose = op == UnaryOperator::BitwiseNot && self.is_postgres();
        parser.advance_token();
        Some(
            parser
                .parse_subexpr(if is_loose { BITS } else { SIGN })
                .map(|expr| Expr::UnaryOp { op, expr: Box::new(expr) }),
        )
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        _: u8,
    ) -> Option<Result<Expr, ParserError>> {
        if parser.parse_keyword(Keyword::GLOB) {
            let glob = |pattern| Expr::BinaryOp {
                left: Box::new(left.clone()),
                op: BinaryOperator::Glob,
                right: Box::new(pattern),
            };
            return Some(parser.parse_subexpr(EQUALITY).map(glob));
        }
        if is_isnull(&parser.peek_token_ref().token) {
            parser.advance_token();
            return Some(Ok(Expr::IsNull(Box::new(left.clone()))));
        }
        // To SQLite, the NULL in `a IS NULL + 1` is an operand of the sum. To others it is not.
        let keyword = |ahead: usize| match &parser.peek_nth_token_ref(ahead).token {
            Token::Word(word) => word.keyword,
            _ => Keyword::NoKeyword,
        };
        let constant = 1 + usize::from(keyword(1) == Keyword::NOT);
        let next = parser.peek_nth_token_ref(constant + 1);
        let binds_tighter = matches!(
            next.token,
            Token::Plus
                | Token::Minus
                | Token::Mul
                | Token::Div
                | Token::Mod
                | Token::StringConcat
                | Token::Ampersand
                | Token::Pipe
                | Token::ShiftLeft
                | Token::ShiftRight
                | Token::Lt
                | Token::LtEq
                | Token::Gt
                | Token::GtEq
        );
        let unclear = keyword(0) == Keyword::IS
            && matches!(keyword(constant), Keyword::NULL | Keyword::TRUE | Keyword::FALSE)
            && binds_tighter;
        unclear.then(|| parser.expected_ref("parentheses around the IS test", next))
    }

    /// A column may have no type.
    fn parse_data_type(&self, parser: &mut Parser) -> Option<Result<DataType, ParserError>> {
        use Keyword::*;
        let absent = match &parser.peek_token_ref().token {
            Token::Comma | Token::RParen => true,
            Token::Word(word) => [
                AS, CHECK, COLLATE, CONSTRAINT, DEFAULT, GENERATED, NOT, PRIMARY, REFERENCES,
                UNIQUE,
            ]
            .contains(&word.keyword),
            _ => false,
        };
        absent.then_some(Ok(DataType::Unspecified))
    }

    // SQLite's.
    accept! {
        supports_asc_desc_in_column_definition supports_comma_join_constraint
        supports_filter_during_aggregation supports_in_empty_list supports_indexed_by
        supports_is_operator supports_limit_comma supports_notnull_operator
        supports_numeric_literal_underscores supports_parens_around_table_factor
        supports_start_transaction_modifier supports_string_literal_column_names
    }

    // Other databases' declarations.
    accept! {
        supports_array_typedef_with_brackets supports_comment_on
        supports_constraint_keyword_without_name supports_create_index_with_clause
        supports_create_view_comment_syntax supports_data_type_signed_suffix
        supports_data_type_zerofill_suffix supports_exclude_constraint supports_interval_options
        supports_key_column_option supports_map_typedef_with_parentheses
        supports_partition_by_after_order_by supports_sql_option_without_value
    }

    // Other databases' expressions and clauses.
    accept! {
        allow_extract_custom allow_extract_single_quotes supports_bitwise_shift_operators
        supports_comma_separated_trim supports_connect_by supports_dictionary_syntax
        supports_empty_projections supports_extract_comma_syntax supports_from_first_select
        supports_group_by_expr supports_group_by_with_modifier supports_interpolate
        supports_left_associative_joins_without_parens supports_limit_by
        supports_literal_prefix_in_qualified_name supports_prewhere
        supports_projection_trailing_commas supports_select_format supports_select_wildcard_except
        supports_select_wildcard_exclude supports_select_wildcard_replace supports_settings
        supports_string_escape_constant supports_struct_literal supports_table_inheritance_markers
        supports_table_partitions supports_tilde_like_match_operator supports_unicode_string_literal
        supports_with_fill
    }

    fn is_table_alias(&self, keyword: &Keyword, parser: &mut Parser) -> bool {
        !matches!(keyword, Keyword::INDEXED | Keyword::NOT)
            && GenericDialect.is_table_alias(keyword, parser)
    }
}
