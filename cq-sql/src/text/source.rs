//! SQL text with its tokens, and errors that point into it.

use std::ops::Range;

use cq_syntax::{Error, ErrorKind};
use sqlparser::ast::Spanned;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

/// What a text is given as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Script,
    /// A table or view of it need not be supported, until a query reads it.
    Schema,
}

pub(crate) struct Source<'a> {
    pub(crate) text: &'a str,
    pub(crate) role: Role,
    /// Without white space and comments.
    pub(crate) tokens: Vec<TokenWithSpan>,
    /// The names that follow `CREATE STREAM`, which is parsed as `CREATE TABLE`.
    pub(crate) streams: Vec<Span>,
    /// Whether a `FROM FILE` clause was dropped from a declaration.
    pub(crate) names_files: bool,
    /// The views that were given an empty body because theirs does not parse: where each lies, and why.
    pub(crate) unparsed: Vec<(Span, Error)>,
}

pub(crate) fn keyword(token: &TokenWithSpan) -> Keyword {
    if let Token::Word(word) = &token.token { word.keyword } else { Keyword::NoKeyword }
}

/// How a token changes the depth of parentheses.
fn nesting(token: &TokenWithSpan) -> i32 {
    i32::from(token.token == Token::LParen) - i32::from(token.token == Token::RParen)
}

impl Source<'_> {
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
                Token::RParen if open > 0 => {
                    open -= 1;
                    span = span.union(&token.span);
                }
                _ if outside && open == 0 => break,
                Token::LParen => open += 1,
                _ => {}
            }
        }
        self.offset(span.start)..self.offset(span.end)
    }

    pub(crate) fn error(&self, kind: ErrorKind, span: Span, message: impl Into<String>) -> Error {
        let error = Error::new(kind, message);
        let error = if self.role == Role::Schema { error.in_schema() } else { error };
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
