//! How text sorts and changes its case under each of the server's providers.

use std::panic::AssertUnwindSafe;

use cq_syntax::{Alphabet, LetterCase, Locale};
use icu_casemap::options::TitlecaseOptions;
use icu_casemap::{CaseMapper, TitlecaseMapper};
use icu_collator::options::CollatorOptions;
use icu_collator::{Collator, CollatorBorrowed};
use icu_locale_core::LanguageIdentifier;
use unicode_segmentation::UnicodeSegmentation;

#[cfg(unix)]
use super::system::Handle;

pub(super) struct Rules {
    provider: Provider,
    /// Those in which the server has given another answer.
    pub(super) wrong_cases: Vec<LetterCase>,
    /// Some versions of ICU differ from Unicode's rules for words in these.
    pub(super) ends_word_at_colon: bool,
    pub(super) is_at_sign_a_letter: bool,
}

enum Provider {
    /// The server's own, which sorts by bytes and changes each letter by itself.
    Builtin,
    Icu {
        collator: AssertUnwindSafe<Box<CollatorBorrowed<'static>>>,
        language: LanguageIdentifier,
    },
    #[cfg(unix)]
    System {
        order: Handle,
        letters: Handle,
    },
}

impl Rules {
    fn of(provider: Provider) -> Self {
        Self {
            provider,
            wrong_cases: Vec::new(),
            ends_word_at_colon: false,
            is_at_sign_a_letter: false,
        }
    }

    pub(super) fn builtin() -> Self {
        Self::of(Provider::Builtin)
    }

    pub(super) fn icu(name: &str) -> Option<Self> {
        let locale: icu_locale_core::Locale = name.replace('_', "-").parse().ok()?;
        let collator = Collator::try_new((&locale).into(), CollatorOptions::default()).ok()?;
        Some(Self::of(Provider::Icu {
            collator: AssertUnwindSafe(Box::new(collator)),
            language: locale.id,
        }))
    }

    /// From the names of `LC_COLLATE` and `LC_CTYPE`.
    #[cfg(unix)]
    pub(super) fn system(order: &str, letters: &str) -> Option<Self> {
        Some(Self::of(Provider::System {
            order: Handle::open(order)?,
            letters: Handle::open(letters)?,
        }))
    }

    #[cfg(not(unix))]
    pub(super) fn system(_: &str, _: &str) -> Option<Self> {
        None
    }
}

impl Locale for Rules {
    fn sort_key(&self, text: &str, key: &mut Vec<u8>) {
        match &self.provider {
            Provider::Builtin => {}
            Provider::Icu { collator, .. } => {
                let Ok(()) = collator.write_sort_key_to(text, key);
            }
            #[cfg(unix)]
            Provider::System { order, .. } => order.sort_key(text, key),
        }
    }

    fn alphabet(&self) -> Alphabet {
        if matches!(self.provider, Provider::Icu { .. }) {
            Alphabet::Unicode
        } else {
            Alphabet::Posix
        }
    }

    fn in_case(&self, text: &str, case: LetterCase) -> Option<String> {
        if self.wrong_cases.contains(&case) {
            return None;
        }
        let mapper = CaseMapper::new();
        Some(match (&self.provider, case) {
            (Provider::Builtin, _) => {
                let change = |c: char, is_capital: bool| {
                    if is_capital { mapper.simple_uppercase(c) } else { mapper.simple_lowercase(c) }
                };
                case.apply(text, |c| c.is_alphabetic() || c.is_ascii_digit(), change)
            }
            (Provider::Icu { language, .. }, LetterCase::Lower) => {
                mapper.lowercase_to_string(text, language).into_owned()
            }
            (Provider::Icu { language, .. }, LetterCase::Upper) => {
                mapper.uppercase_to_string(text, language).into_owned()
            }
            (Provider::Icu { language, .. }, LetterCase::Title) => {
                let as_unicode = |c: char| match c {
                    ':' if self.ends_word_at_colon => '-',
                    '@' if self.is_at_sign_a_letter => 'a',
                    _ => c,
                };
                let model = String::from_iter(text.chars().map(as_unicode));
                let words = model
                    .split_word_bound_indices()
                    .map(|(start, word)| &text[start..start + word.len()]);
                let mapper = TitlecaseMapper::new();
                words
                    .map(|word| {
                        mapper.titlecase_segment_to_string(
                            word,
                            language,
                            TitlecaseOptions::default(),
                        )
                    })
                    .collect()
            }
            #[cfg(unix)]
            (Provider::System { letters, .. }, _) => letters.in_case(text, case),
        })
    }
}
