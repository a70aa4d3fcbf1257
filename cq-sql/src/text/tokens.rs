//! Mends or refuses the tokens that the parser would misread.

use cq_syntax::{Error, ErrorKind};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::text::source::{Source, keyword};

impl Source<'_> {
    pub(crate) fn mend_tokens(&mut self) -> Result<(), Error> {
        self.check_neighbours()?;
        self.split_schemas();
        self.accept_streams();
        self.quote_column_names();
        self.drop_with_data();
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
                    word.quote_style = Some('"');
                    word.keyword = Keyword::NoKeyword;
                }
            }
        }
    }

    /// Makes statements of the declarations in `CREATE SCHEMA s CREATE VIEW v ...`, and names them `s.v`.
    fn split_schemas(&mut self) {
        use Keyword::{CREATE, SCHEMA, TABLE, VIEW};
        let mut kept = Vec::new();
        for statement in self.tokens.split_inclusive(|token| token.token == Token::SemiColon) {
            let (name, declarations) = match statement {
                [create, schema, name, rest @ ..]
                    if [create, schema].map(keyword) == [CREATE, SCHEMA]
                        && rest.first().map(keyword) == Some(CREATE) =>
                {
                    (name, rest)
                }
                _ => {
                    kept.extend_from_slice(statement);
                    continue;
                }
            };
            for declaration in declarations.chunk_by(|_, next| keyword(next) != CREATE) {
                let [create, kind, rest @ ..] = declaration else { continue };
                if !matches!(keyword(kind), TABLE | VIEW) {
                    continue;
                }
                kept.extend([create.clone(), kind.clone()]);
                if rest.get(1).is_some_and(|next| next.token != Token::Period) {
                    let place = rest[0].span;
                    kept.extend(
                        [name.token.clone(), Token::Period]
                            .map(|own| TokenWithSpan::new(own, place)),
                    );
                }
                kept.extend_from_slice(rest);
                kept.push(TokenWithSpan::wrap(Token::SemiColon));
            }
        }
        self.tokens = kept;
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
}
