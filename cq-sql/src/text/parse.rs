//! From text to statements, within fixed limits.

use cq_syntax::{Error, ErrorKind};
use sqlparser::ast::Statement;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use crate::text::dialect::{Brackets, Grammar};
use crate::text::dump::without_harmless;
use crate::text::source::{Role, Source, keyword};
use cq_syntax::Dialect;

/// The most bytes of text, tokens other than constants and commas in one statement, and levels of
/// nesting. The parser's trees are as deep as a chain of operators is long.
const MAX_TEXT: usize = 16 << 20;
const MAX_TOKENS: usize = 20_000;
const MAX_NESTING: usize = 48;
/// Enough for the deepest such tree. Only the part that is used is ever touched.
const STACK: usize = 128 << 20;

/// Parses the text, and runs `work` on its statements.
pub(crate) fn with_statements<T>(
    text: &str,
    role: Role,
    dialect: Dialect,
    work: impl FnOnce(&Source<'_>, &[Statement]) -> Result<T, Error>,
) -> Result<T, Error> {
    if text.len() > MAX_TEXT {
        return Err(Error::new(
            ErrorKind::Limit,
            "the SQL text is longer than the fixed limit of 16 MiB",
        ));
    }
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    stacker::grow(STACK, || {
        let (source, statements) = parse_either_way(text, role, dialect)?;
        work(&source, &statements)
    })
}

/// Square brackets quote names in some databases, and are arrays in others.
fn parse_either_way(
    text: &str,
    role: Role,
    dialect: Dialect,
) -> Result<(Source<'_>, Vec<Statement>), Error> {
    if dialect == Dialect::Postgres {
        return parse(text, role, &Grammar { brackets: Brackets::Arrays, dialect });
    }
    let as_names = match parse(text, role, &Grammar { brackets: Brackets::Names, dialect }) {
        Err(error) if text.contains('[') => error,
        outcome => return outcome,
    };
    parse(text, role, &Grammar { brackets: Brackets::Arrays, dialect }).map_err(|as_arrays| {
        // No name is empty, so `[]` is an array wherever the second reading stops.
        if text.contains("[]") {
            return as_arrays;
        }
        // The reading that gets further is the one that was meant.
        std::cmp::max_by_key(as_names, as_arrays, |error| error.span().map(|span| span.start))
    })
}

fn parse<'a>(
    text: &'a str,
    role: Role,
    grammar: &Grammar,
) -> Result<(Source<'a>, Vec<Statement>), Error> {
    let mut source = Source {
        text,
        role,
        tokens: Vec::new(),
        streams: Vec::new(),
        names_files: false,
        unparsed: Vec::new(),
    };
    let tokens = Tokenizer::new(grammar, &without_harmless(text)).tokenize_with_location();
    source.tokens = tokens.map_err(|error| {
        source.error(ErrorKind::Syntax, Span::new(error.location, error.location), error.message)
    })?;
    source.tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    source.check_size()?;
    if grammar.dialect == Dialect::Postgres {
        for token in &mut source.tokens {
            if let Token::Word(word) = &mut token.token
                && word.quote_style.is_none()
            {
                word.value.make_ascii_lowercase();
            }
        }
    }
    source.mend_tokens()?;
    if role == Role::Schema {
        source.empty_unparsed_views(grammar);
    }
    let statements = parse_tokens(&source, &source.tokens, grammar)?;
    Ok((source, statements))
}

fn parse_tokens(
    source: &Source<'_>,
    tokens: &[TokenWithSpan],
    grammar: &Grammar,
) -> Result<Vec<Statement>, Error> {
    let mut parser = Parser::new(grammar)
        .with_recursion_limit(4 * MAX_NESTING)
        .with_tokens_with_locations(tokens.to_vec());
    match parser.parse_statements() {
        Ok(statements) => Ok(statements),
        Err(ParserError::RecursionLimitExceeded) => Err(Error::new(
            ErrorKind::Limit,
            format!("the SQL is nested more deeply than the fixed limit of {MAX_NESTING} levels"),
        )),
        Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
            // The parser gives the place only as the end of its message.
            let (cause, place) = message.rsplit_once(" at Line: ").unwrap_or((&message, ""));
            let place = place.split_once(", Column: ").and_then(|(line, column)| {
                Some(Location::new(line.parse().ok()?, column.parse().ok()?))
            });
            let token = source
                .tokens
                .iter()
                .find(|token| Some(token.span.start) == place)
                .or(tokens.last());
            Err(source.error(
                ErrorKind::Syntax,
                token.map_or(Span::empty(), |token| token.span),
                format!(
                    "{:.300}",
                    cause.replacen("Expected:", "expected", 1).replacen("found:", "found", 1)
                ),
            ))
        }
    }
}

impl Source<'_> {
    fn check_size(&self) -> Result<(), Error> {
        let mut count = 0;
        let mut depth = 0_usize;
        for token in &self.tokens {
            match (&token.token, keyword(token)) {
                (Token::SemiColon, _) => {
                    count = 0;
                    depth = 0;
                }
                (Token::Comma | Token::Number(..) | Token::SingleQuotedString(_), _) => {}
                (Token::LParen | Token::LBracket, _) | (_, Keyword::CASE) => depth += 1,
                (Token::RParen | Token::RBracket, _) | (_, Keyword::END) => {
                    count += 1;
                    depth = depth.saturating_sub(1);
                }
                _ => count += 1,
            }
            if count > MAX_TOKENS || depth > MAX_NESTING {
                let message = format!(
                    "a statement may have {MAX_TOKENS} words and operators, nested {MAX_NESTING} \
                     deep; these limits are fixed"
                );
                return Err(self.error(ErrorKind::Limit, token.span, message));
            }
        }
        Ok(())
    }

    fn empty_unparsed_views(&mut self, grammar: &Grammar) {
        let mut kept = Vec::new();
        let mut unparsed = Vec::new();
        for statement in self.tokens.split_inclusive(|token| token.token == Token::SemiColon) {
            let head = statement.iter().position(|token| keyword(token) == Keyword::AS);
            let head = &statement[..head.map_or(0, |at| at + 1)];
            let is_view = head.iter().take(5).any(|token| keyword(token) == Keyword::VIEW);
            match is_view.then(|| parse_tokens(self, statement, grammar)) {
                Some(Err(error)) => {
                    let span = Span::union_iter(head.iter().map(|token| token.span));
                    let body = [
                        Token::make_keyword("SELECT"),
                        Token::make_keyword("NULL"),
                        Token::SemiColon,
                    ];
                    kept.extend_from_slice(head);
                    kept.extend(
                        body.map(|token| TokenWithSpan::new(token, Span::new(span.end, span.end))),
                    );
                    unparsed.push((span, error));
                }
                _ => kept.extend_from_slice(statement),
            }
        }
        self.tokens = kept;
        self.unparsed = unparsed;
    }
}
