//! SQL text: its statements, and errors that point into it.

use std::ops::Range;

use cq_syntax::{Error, ErrorKind};
use sqlparser::ast::{Spanned, Statement};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use crate::dialect::{Brackets, Grammar};
use crate::dump::without_harmless;

/// The most bytes of text, tokens other than constants and commas in one statement, and levels of
/// nesting. The parser's trees are as deep as a chain of operators is long.
const MAX_TEXT: usize = 16 << 20;
const MAX_TOKENS: usize = 20_000;
const MAX_NESTING: usize = 48;
/// Enough for the deepest such tree. Only the part that is used is ever touched.
const STACK: usize = 128 << 20;

pub(crate) struct Source<'a> {
    text: &'a str,
    /// Without white space and comments.
    tokens: Vec<TokenWithSpan>,
    /// The names that follow `CREATE STREAM`, which is parsed as `CREATE TABLE`.
    pub(crate) streams: Vec<Span>,
    /// Whether a `FROM FILE` clause was dropped from a declaration.
    pub(crate) names_files: bool,
    /// The views that were given an empty body because theirs does not parse: where each lies, and why.
    unparsed: Vec<(Span, Error)>,
}

/// What a text is given as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Script,
    /// A view of it need not even parse, until a query reads it.
    Schema,
}

/// Parses the text, and runs `work` on its statements.
pub(crate) fn with_statements<T>(
    text: &str,
    role: Role,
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
        let (source, statements) = match parse(text, role, &Grammar(Brackets::Names)) {
            // The reading that gets further is the one that was meant.
            Err(first) if text.contains('[') => {
                parse(text, role, &Grammar(Brackets::Arrays)).map_err(|second| {
                    // No name is empty, so `[]` is an array wherever the second reading stops.
                    if text.contains("[]") {
                        return second;
                    }
                    std::cmp::max_by_key(first, second, |error| error.span().map(|span| span.start))
                })?
            }
            outcome => outcome?,
        };
        work(&source, &statements)
    })
}

fn keyword(token: &TokenWithSpan) -> Keyword {
    if let Token::Word(word) = &token.token { word.keyword } else { Keyword::NoKeyword }
}

/// How a token changes the depth of parentheses.
fn nesting(token: &TokenWithSpan) -> i32 {
    i32::from(token.token == Token::LParen) - i32::from(token.token == Token::RParen)
}

fn parse<'a>(
    text: &'a str,
    role: Role,
    dialect: &Grammar,
) -> Result<(Source<'a>, Vec<Statement>), Error> {
    let mut source = Source {
        text,
        tokens: Vec::new(),
        streams: Vec::new(),
        names_files: false,
        unparsed: Vec::new(),
    };
    let tokens = Tokenizer::new(dialect, &without_harmless(text)).tokenize_with_location();
    source.tokens = tokens.map_err(|error| {
        source.error(ErrorKind::Syntax, Span::new(error.location, error.location), error.message)
    })?;
    source.tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    source.check_size()?;
    source.check_neighbours()?;
    source.accept_streams();
    source.quote_column_names();
    source.drop_with_data();
    if role == Role::Schema {
        source.empty_unparsed_views(dialect);
    }
    let statements = parse_tokens(&source, &source.tokens, dialect)?;
    Ok((source, statements))
}

fn parse_tokens(
    source: &Source<'_>,
    tokens: &[TokenWithSpan],
    dialect: &Grammar,
) -> Result<Vec<Statement>, Error> {
    let mut parser = Parser::new(dialect)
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
        let (mut count, mut depth) = (0, 0_usize);
        for token in &self.tokens {
            match (&token.token, keyword(token)) {
                (Token::SemiColon, _) => (count, depth) = (0, 0),
                (Token::Comma | Token::Number(..) | Token::SingleQuotedString(_), _) => {}
                (Token::LParen | Token::LBracket, _) | (_, Keyword::CASE) => depth += 1,
                (Token::RParen | Token::RBracket, _) | (_, Keyword::END) => {
                    (count, depth) = (count + 1, depth.saturating_sub(1))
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

    /// Refuses two tokens that touch where the parser would take the second for an alias.
    fn check_neighbours(&self) -> Result<(), Error> {
        use Keyword::{AND, AS, ELSE, END, FROM, OR, THEN, WHEN};
        for [left, right] in self.tokens.array_windows() {
            let (Token::Word(word), true) = (&right.token, left.span.end == right.span.start)
            else {
                continue;
            };
            let message = match (&left.token, word.quote_style) {
                (Token::Number(..), None)
                    if ![AND, AS, ELSE, END, FROM, OR, THEN, WHEN].contains(&word.keyword) =>
                {
                    "this is not a number; an alias needs a space before it"
                }
                (Token::Word(_) | Token::RParen, Some('['))
                    if word.value.bytes().all(|byte| byte.is_ascii_digit()) =>
                {
                    "arrays are not supported"
                }
                _ => continue,
            };
            return Err(self.error(ErrorKind::Syntax, left.span.union(&right.span), message));
        }
        Ok(())
    }

    /// Quotes a column called `key`, `index`, `fulltext` or `spatial`. The parser would take it for
    /// one of MySQL's indexes, which differ in that a list of names follows.
    fn quote_column_names(&mut self) {
        use Keyword::{CREATE, FULLTEXT, INDEX, KEY, SPATIAL, TABLE, USING};
        for statement in self.tokens.split_mut(|token| token.token == Token::SemiColon) {
            let mut head =
                statement.iter().take_while(|token| token.token != Token::LParen).map(keyword);
            if head.next() != Some(CREATE) || !head.any(|word| word == TABLE) {
                continue;
            }
            let mut depth = 0_usize;
            for at in 1..statement.len() {
                let before = &statement[at - 1].token;
                depth += usize::from(*before == Token::LParen);
                depth = depth.saturating_sub(usize::from(*before == Token::RParen));
                let starts_item = depth == 1 && matches!(before, Token::LParen | Token::Comma);
                if !starts_item
                    || ![FULLTEXT, INDEX, KEY, SPATIAL].contains(&keyword(&statement[at]))
                {
                    continue;
                }
                // An index has at most KEY, its name and USING with a method before its list.
                let rest = &statement[at + 1..];
                let words =
                    rest.iter().take_while(|token| matches!(token.token, Token::Word(_))).count();
                let lead: Vec<Keyword> = rest[..words].iter().map(keyword).collect();
                let names = match lead[..] {
                    [.., USING, _] => words - 2,
                    _ => words,
                };
                let names = names - usize::from(matches!(lead[..], [KEY | INDEX, ..]));
                let list =
                    rest[words..].iter().take(2).map(|token| &token.token).collect::<Vec<_>>();
                let is_index = names <= 1
                    && matches!(list[..], [Token::LParen, Token::Word(_) | Token::LParen]);
                if let (false, Token::Word(word)) = (is_index, &mut statement[at].token) {
                    (word.quote_style, word.keyword) = (Some('"'), Keyword::NoKeyword);
                }
            }
        }
    }

    /// Rewrites DBToaster's `CREATE STREAM s (...) FROM FILE ...` into what the parser knows.
    fn accept_streams(&mut self) {
        let mut kept = Vec::new();
        for statement in self.tokens.split_inclusive(|token| token.token == Token::SemiColon) {
            let start = kept.len();
            kept.extend_from_slice(statement);
            let [create, kind, ..] = statement else { continue };
            if keyword(create) != Keyword::CREATE
                || !matches!(keyword(kind), Keyword::STREAM | Keyword::TABLE)
            {
                continue;
            }
            if keyword(kind) == Keyword::STREAM {
                kept[start + 1].token = Token::make_keyword("TABLE");
                self.streams
                    .push(statement.iter().fold(kind.span, |span, token| span.union(&token.span)));
            }
            if let Some(at) = statement.windows(3).position(|three| {
                three[0].token == Token::RParen
                    && [keyword(&three[1]), keyword(&three[2])] == [Keyword::FROM, Keyword::FILE]
            }) {
                kept.truncate(start + at + 1);
                kept.push(TokenWithSpan::wrap(Token::SemiColon));
                self.names_files = true;
            }
        }
        self.tokens = kept;
    }

    /// Drops the `WITH [NO] DATA` that ends a materialized view.
    fn drop_with_data(&mut self) {
        use Keyword::{DATA, NO, NoKeyword, WITH};
        let mut kept = Vec::new();
        for statement in self.tokens.split_inclusive(|token| token.token == Token::SemiColon) {
            let words: Vec<Keyword> = statement.iter().map(keyword).collect();
            let dropped = match words[..] {
                [.., WITH, NO, DATA, NoKeyword] => 3,
                [.., WITH, DATA, NoKeyword] => 2,
                _ => 0,
            };
            let last = statement.len() - 1;
            kept.extend_from_slice(&statement[..last - dropped]);
            kept.push(statement[last].clone());
        }
        self.tokens = kept;
    }

    fn empty_unparsed_views(&mut self, dialect: &Grammar) {
        let (mut kept, mut unparsed) = (Vec::new(), Vec::new());
        for statement in self.tokens.split_inclusive(|token| token.token == Token::SemiColon) {
            let head = statement.iter().position(|token| keyword(token) == Keyword::AS);
            let head = &statement[..head.map_or(0, |at| at + 1)];
            let is_view = head.iter().take(5).any(|token| keyword(token) == Keyword::VIEW);
            match is_view.then(|| parse_tokens(self, statement, dialect)) {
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
        (self.tokens, self.unparsed) = (kept, unparsed);
    }

    /// Refuses the view whose name stands here, if it did not parse.
    pub(crate) fn check_parsed(&self, name: Span) -> Result<(), Error> {
        let own =
            self.unparsed.iter().find(|(head, _)| head.start <= name.start && name.end <= head.end);
        own.map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    fn offset(&self, Location { line, column }: Location) -> usize {
        let start: usize = self
            .text
            .split_inclusive('\n')
            .take(line.saturating_sub(1) as usize)
            .map(str::len)
            .sum();
        self.text[start..]
            .char_indices()
            .nth(column.saturating_sub(1) as usize)
            .map_or(self.text.len(), |(at, _)| start + at)
    }

    /// The parser's spans stop short of closing parentheses, so they are added here.
    fn bytes(&self, mut span: Span) -> Range<usize> {
        let mut open = 0;
        for token in self.tokens.iter().filter(move |token| token.span.start >= span.start) {
            let outside = token.span.start >= span.end;
            match token.token {
                Token::RParen if open > 0 => (open, span) = (open - 1, span.union(&token.span)),
                _ if outside && open == 0 => break,
                Token::LParen => open += 1,
                _ => {}
            }
        }
        self.offset(span.start)..self.offset(span.end)
    }

    pub(crate) fn error(&self, kind: ErrorKind, span: Span, message: impl Into<String>) -> Error {
        let error = Error::new(kind, message);
        if span == Span::empty() { error } else { error.at(self.text, self.bytes(span)) }
    }

    pub(crate) fn refuse<T>(
        &self,
        node: &impl Spanned,
        message: impl Into<String>,
    ) -> Result<T, Error> {
        self.refuse_at(node.span(), message)
    }

    pub(crate) fn refuse_at<T>(&self, span: Span, message: impl Into<String>) -> Result<T, Error> {
        Err(self.error(ErrorKind::Unsupported, span, message))
    }

    /// Whether `EXISTS (` stands right before this place, and no set operation is in that bracket.
    pub(crate) fn follows_exists(&self, span: Span) -> bool {
        let at = self.tokens.partition_point(|token| token.span.start < span.start);
        let mut depth = 1;
        let mut own = self.tokens[at..].iter().take_while(|token| {
            depth += nesting(token);
            depth > 0
        });
        let is_set_operator =
            |token| [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT].contains(&keyword(token));
        at >= 2 && keyword(&self.tokens[at - 2]) == Keyword::EXISTS && !own.any(is_set_operator)
    }

    /// Whether the token at this place has an operator or a bracket beside it, or follows a keyword that
    /// leads a value, rather than being a whole item of some clause.
    pub(crate) fn is_operand(&self, span: Span) -> bool {
        use Keyword::{AND, BETWEEN, ELSE, IS, LIKE, NOT, THEN, WHEN};
        let at = self.tokens.partition_point(|token| token.span.start < span.start);
        let Some(before) = at.checked_sub(1).and_then(|at| self.tokens.get(at)) else {
            return false;
        };
        match before.token {
            Token::Comma => self.tokens[..at].iter().map(nesting).sum::<i32>() > 0,
            Token::LParen => at >= 2 && keyword(&self.tokens[at - 2]) == Keyword::IN,
            Token::Word(_) => {
                [AND, BETWEEN, ELSE, IS, LIKE, NOT, THEN, WHEN].contains(&keyword(before))
            }
            _ => true,
        }
    }

    /// From the last of these keywords before a node, to the node's end. Spans leave keywords out.
    pub(crate) fn led_by(&self, keywords: &[Keyword], node: Span) -> Span {
        let before = self.tokens.iter().rfind(|token| {
            (token.span.start <= node.start || node == Span::empty())
                && keywords.contains(&keyword(token))
        });
        before.map_or(node, |token| token.span.union(&node))
    }

    /// The first of these keywords from a node's start on.
    pub(crate) fn next_keyword(&self, keywords: &[Keyword], node: Span) -> Span {
        self.tokens
            .iter()
            .find(|token| token.span.start >= node.start && keywords.contains(&keyword(token)))
            .map_or(node, |token| token.span)
    }
}
