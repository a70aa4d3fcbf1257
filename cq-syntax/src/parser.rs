//! Parses rules.

use std::collections::HashMap;
use std::ops::Range;
use std::str::FromStr;

use crate::builder::{Fault, Part};
use crate::lexer::{Lexeme, Token, tokenize};
use crate::{Comparison, Error, ErrorKind, Literal, Mark, Query, QueryBuilder, Term};

/// Parses any number of rules, one after the other. A full stop between them is optional.
pub fn parse_rules(source: &str) -> Result<Vec<Query>, Error> {
    let mut parser = Parser::new(source)?;
    let mut rules = Vec::new();
    while parser.peek(0) != &Token::End {
        rules.push(parser.rule()?);
    }
    Ok(rules)
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(source: &str) -> Result<Self, Error> {
        let mut parser = Parser::new(source)?;
        let query = parser.rule()?;
        match parser.peek(0) {
            Token::End => Ok(query),
            _ => Err(parser.expected("the end of the query (one rule only)")),
        }
    }
}

struct Parser<'a> {
    source: &'a str,
    tokens: Vec<Lexeme>,
    /// Never past the final [`Token::End`].
    at: usize,
}

impl<'a> Parser<'a> {
    fn new(source: &'a str) -> Result<Self, Error> {
        Ok(Self { source, tokens: tokenize(source)?, at: 0 })
    }

    fn peek(&self, ahead: usize) -> &Token {
        self.tokens.get(self.at + ahead).map_or(&Token::End, |lexeme| &lexeme.token)
    }

    fn eat(&mut self, token: Token) -> bool {
        let found = *self.peek(0) == token;
        if found {
            self.at += 1;
        }
        found
    }

    fn span_from(&self, first: usize) -> Range<usize> {
        self.tokens[first].span.start..self.tokens[self.at - 1].span.end
    }

    fn expected(&self, what: &str) -> Error {
        let span = self.tokens[self.at].span.clone();
        let found = if span.is_empty() {
            "the end".to_owned()
        } else {
            format!("`{:.40}`", &self.source[span.clone()])
        };
        Error::new(ErrorKind::Syntax, format!("expected {what}, found {found}"))
            .at(self.source, span)
    }

    fn name(&mut self, what: &str) -> Result<String, Error> {
        let Token::Name(name) = self.peek(0).clone() else { return Err(self.expected(what)) };
        self.at += 1;
        Ok(name)
    }

    fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        if !self.eat(Token::Symbol('(')) {
            return Err(self.expected("`(`"));
        }
        let mut items = Vec::new();
        while !self.eat(Token::Symbol(')')) {
            if !items.is_empty() && !self.eat(Token::Symbol(',')) {
                return Err(self.expected("`,` or `)`"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn rule(&mut self) -> Result<Query, Error> {
        let first = self.at;
        let name = self.name("a rule, such as Q(A) = R(A,B)")?;
        let mut spans = HashMap::new();
        let head = self.list(|parser| {
            let variable = parser.name("a variable")?;
            spans.insert(Part::Head(spans.len()), parser.span_from(parser.at - 1));
            Ok(variable)
        })?;
        let mut builder = Query::builder(name).head(head);
        if !self.eat(Token::If) && !self.eat(Token::Compare(Comparison::Eq)) {
            return Err(self.expected("`=` or `:-`"));
        }
        let mut atoms = 0;
        let mut conditions = 0;
        loop {
            let start = self.at;
            if matches!(self.peek(1), Token::Symbol('(' | '^')) {
                builder = self.atom(builder)?;
                spans.insert(Part::Atom(atoms), self.span_from(start));
                atoms += 1;
            } else {
                builder = self.comparison(builder)?;
                spans.insert(Part::Condition(conditions), self.span_from(start));
                conditions += 1;
            }
            if !self.eat(Token::Symbol(',')) {
                break;
            }
        }
        if !self.eat(Token::Symbol('.')) && !self.eat(Token::Symbol(';')) && !self.at_boundary() {
            return Err(self.expected("`,` or the end of the rule"));
        }
        builder.finish().map_err(|Fault { part, error }| {
            error.at(self.source, spans.remove(&part).unwrap_or(self.span_from(first)))
        })
    }

    /// Whether the text ends or a head comes next, which tells a new rule from a forgotten comma.
    fn at_boundary(&self) -> bool {
        let close = (0..)
            .find(|&ahead| matches!(self.peek(ahead), Token::Symbol(')') | Token::End))
            .unwrap_or(0);
        *self.peek(0) == Token::End
            || matches!(self.peek(close + 1), Token::If | Token::Compare(Comparison::Eq))
    }

    fn atom(&mut self, builder: QueryBuilder) -> Result<QueryBuilder, Error> {
        let first = self.at;
        let relation = self.name("a relation")?;
        let mark = self.mark()?;
        let (columns, terms): (Vec<_>, Vec<_>) = self.list(Self::argument)?.into_iter().unzip();
        if columns.iter().all(Option::is_none) {
            return Ok(builder.atom(mark, relation, terms));
        }
        match columns.into_iter().collect::<Option<Vec<String>>>() {
            Some(columns) => Ok(builder.named_atom(mark, relation, columns.into_iter().zip(terms))),
            None => {
                let message =
                    "an atom lists all its columns by position or picks each by name, not both";
                Err(Error::new(ErrorKind::Syntax, message).at(self.source, self.span_from(first)))
            }
        }
    }

    fn mark(&mut self) -> Result<Mark, Error> {
        if !self.eat(Token::Symbol('^')) || self.eat(Token::Name("d".into())) {
            Ok(Mark::Dynamic)
        } else if self.eat(Token::Name("s".into())) {
            Ok(Mark::Static)
        } else {
            Err(self.expected("the mark `s` (static) or `d` (dynamic)"))
        }
    }

    /// A term, after the name of its column if it has one.
    fn argument(&mut self) -> Result<(Option<String>, Term<String>), Error> {
        let column = match (self.peek(0).clone(), self.peek(1), self.peek(2).clone()) {
            (
                Token::Name(column) | Token::Literal(Literal::Text(column)),
                Token::Symbol(':'),
                _,
            ) => column,
            // In `a:-1` the lexer has taken the sign for part of `:-`.
            (Token::Name(column), Token::If, Token::Literal(Literal::Number(digits))) => {
                self.at += 3;
                return Ok((Some(column), Literal::Number(format!("-{digits}")).into()));
            }
            _ => return Ok((None, self.term("a variable, `_`, a number or a quoted string")?)),
        };
        self.at += 2;
        Ok((Some(column), self.term("a variable, `_`, a number or a quoted string")?))
    }

    fn term(&mut self, what: &str) -> Result<Term<String>, Error> {
        let Token::Literal(literal) = self.peek(0).clone() else {
            return self.name(what).map(Term::Variable);
        };
        self.at += 1;
        Ok(Term::Constant(literal))
    }

    fn comparison(&mut self, builder: QueryBuilder) -> Result<QueryBuilder, Error> {
        if let (Token::Name(word), Token::Name(_)) = (self.peek(0), self.peek(1))
            && word.eq_ignore_ascii_case("not")
        {
            let message = "negation cannot be maintained; keep one view with the atom and one without, and take their difference";
            return Err(Error::new(ErrorKind::Unsupported, message)
                .at(self.source, self.tokens[self.at].span.clone()));
        }
        let left = self.term("an atom or a comparison")?;
        let Token::Compare(comparison) = *self.peek(0) else {
            return Err(self.expected("`(` or a comparison (= != < <= > >=)"));
        };
        self.at += 1;
        Ok(builder.compare(left, comparison, self.term("a variable, a number or a quoted string")?))
    }
}
