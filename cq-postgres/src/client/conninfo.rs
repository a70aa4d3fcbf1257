//! Gathers libpq's settings as text: from a URL or `key=value` pairs, then a service file, then its variables.
//!
//! A mistake in quoting can put part of a password anywhere, so no error here repeats what it was given.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use super::keys::{self, KEYS, Support};
use crate::error::{Error, ErrorKind, Result};

/// Where Debian's libpq looks for the machine's service file.
const SYSTEM_FOLDER: &str = "/etc/postgresql-common";

/// The value of an environment variable.
pub(super) type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

type Pairs = HashMap<String, String>;

/// The settings that nothing has taken yet. None is empty, unknown or unsupported.
pub(super) struct Conninfo {
    pairs: Pairs,
    home: Option<PathBuf>,
}

pub(super) fn wrong(message: impl Display) -> Error {
    Error::new(ErrorKind::Settings, message)
}

impl Conninfo {
    pub(super) fn gather(text: &str, variables: Variables<'_>) -> Result<Self> {
        let variables = |name: &str| variables(name).filter(|value| !value.is_empty());
        let is_name = text.chars().all(|c| c.is_alphanumeric() || "_-. ".contains(c));
        let given = match text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
            Some(rest) => url(rest)?,
            None if is_name => Pairs::from([("dbname".to_owned(), text.to_owned())]),
            None => keywords(text)?,
        };
        let mut info = Self { pairs: Pairs::new(), home: variables("HOME").map(PathBuf::from) };
        info.fill_in(given)?;
        if let Some(service) = info.take("service").or_else(|| variables("PGSERVICE")) {
            info.fill_in(info.find_service(&service, &variables)?)?;
        }
        let defaults = KEYS.iter().filter(|key| key.name != "service");
        info.fill_in(
            defaults
                .filter_map(|key| Some((key.name.to_owned(), variables(key.variable?)?)))
                .collect(),
        )?;
        Ok(info)
    }

    /// Adds those settings that are not given yet.
    fn fill_in(&mut self, pairs: Pairs) -> Result<()> {
        for (name, value) in pairs {
            let key =
                keys::find(&name).ok_or_else(|| wrong("one of its settings is none of libpq's"))?;
            match key.support {
                _ if value.is_empty() => {}
                Support::Honoured => _ = self.pairs.entry(name).or_insert(value),
                Support::Moot => {}
                Support::Refused(remedy) => {
                    return Err(wrong(format!("{key} is not supported; {remedy}")));
                }
            }
        }
        Ok(())
    }

    fn find_service(&self, service: &str, variables: Variables<'_>) -> Result<Pairs> {
        let users = variables("PGSERVICEFILE")
            .map(PathBuf::from)
            .or_else(|| self.in_home(".pg_service.conf"));
        let folder = variables("PGSYSCONFDIR").unwrap_or(SYSTEM_FOLDER.into());
        let machines =
            Some(Path::new(&folder).join("pg_service.conf")).filter(|path| path.exists());
        for path in users.into_iter().chain(machines) {
            let in_file = |cause: &dyn Display| {
                wrong(format!("the service file {}: {cause}", path.display()))
            };
            let text = std::fs::read_to_string(&path).map_err(|error| in_file(&error))?;
            if let Some(pairs) = section(&text, service).map_err(|error| in_file(&error))? {
                return Ok(pairs);
            }
        }
        Err(wrong(format!("no service file has its {}", keys::named("service"))))
    }

    /// The file, if there is one.
    pub(super) fn in_home(&self, name: &str) -> Option<PathBuf> {
        Some(self.home.as_ref()?.join(name)).filter(|path| path.exists())
    }

    pub(super) fn take(&mut self, key: &str) -> Option<String> {
        self.pairs.remove(key)
    }

    pub(super) fn take_number<T: FromStr>(&mut self, key: &str) -> Result<Option<T>> {
        let number = self.take(key).map(|text| text.trim().parse());
        number
            .transpose()
            .map_err(|_| wrong(format!("its {} is not a fitting number", keys::named(key))))
    }

    /// The meaning of a setting that takes one of some words.
    pub(super) fn take_choice<T: Copy>(
        &mut self,
        key: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>> {
        let Some(given) = self.take(key) else { return Ok(None) };
        match choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(&given)) {
            Some((_, meaning)) => Ok(Some(*meaning)),
            None => {
                let words = Vec::from_iter(choices.iter().map(|(word, _)| *word)).join(", ");
                Err(wrong(format!("for {}, cq takes only: {words}", keys::named(key))))
            }
        }
    }

    /// Refuses all values of a setting but those that ask for what `cq` does anyway.
    pub(super) fn allow_only(&mut self, key: &str, words: &[&str]) -> Result<()> {
        let choices = Vec::from_iter(words.iter().map(|&word| (word, ())));
        self.take_choice(key, &choices).map(drop)
    }

    /// Makes sure that no setting is passed over in silence.
    pub(super) fn finish(self) -> Result<()> {
        match self.pairs.keys().next() {
            Some(key) => Err(wrong(format!("{} is not supported", keys::named(key)))),
            None => Ok(()),
        }
    }
}

/// The `key=value` lines under `[name]`.
fn section(text: &str, name: &str) -> Result<Option<Pairs>> {
    let heading = format!("[{name}]");
    let mut lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    if !lines.any(|line| line == heading) {
        return Ok(None);
    }
    let mut pairs = Pairs::new();
    for line in lines.take_while(|line| !line.starts_with('[')) {
        let (key, value) =
            line.split_once('=').ok_or_else(|| wrong("each line of a service is key=value"))?;
        pairs.entry(key.to_owned()).or_insert(value.to_owned());
    }
    Ok(Some(pairs))
}

/// `user:password@host:port,host:port/database?key=value&...`, each part of which may be missing.
fn url(text: &str) -> Result<Pairs> {
    let (login, rest) = match text[..text.find('/').unwrap_or(text.len())].rfind('@') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    };
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
    // An @ among the settings makes all before it look like a login.
    let has_settings = login.split_once('?').is_some_and(|(_, rest)| rest.contains('='));
    if database.contains('@') || user.contains('?') || has_settings {
        return Err(wrong("within a name or a password, write @ as %40, / as %2F and ? as %3F"));
    }
    let (hosts, ports): (Vec<_>, Vec<_>) = address.split(',').map(host_and_port).unzip();
    let hosts = hosts.join(",");
    let ports = ports.join(",");
    let mut parts = vec![
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let pair =
            pair.split_once('=').ok_or_else(|| wrong("after ?, each setting is key=value"))?;
        // JDBC's spelling, which libpq takes too.
        parts.push(if pair == ("ssl", "true") { ("sslmode", "require") } else { pair });
    }
    let decoded = |text: &str| match percent_decode_str(text).decode_utf8() {
        Ok(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(wrong("its % codes are not UTF-8 text")),
    };
    parts.into_iter().map(|(key, value)| Ok((decoded(key)?, decoded(value)?))).collect()
}

fn host_and_port(address: &str) -> (&str, &str) {
    match address.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.strip_prefix(':').unwrap_or(rest)),
        None => address.split_once(':').unwrap_or((address, "")),
    }
}

/// `host=localhost password='it\'s long'`.
fn keywords(mut text: &str) -> Result<Pairs> {
    let mut pairs = Pairs::new();
    while !text.trim().is_empty() {
        let expected =
            || wrong("expected a URL such as postgres://user@host/database, or key=value pairs");
        let (key, rest) = text.split_once('=').ok_or_else(expected)?;
        // After an empty shell variable, the next pair would be the value, and be shown as a user or a database.
        let is_pair = |text: &str| {
            text.split_once('=').is_some_and(|(key, _)| keys::find(key.trim()).is_some())
        };
        if rest.starts_with(char::is_whitespace) && is_pair(rest) {
            return Err(wrong("one of its settings has no value; write '' for an empty one"));
        }
        let rest = rest.trim_start();
        let quoted = rest.strip_prefix('\'');
        let mut chars = quoted.unwrap_or(rest).chars();
        let mut value = String::new();
        loop {
            match chars.next() {
                Some('\\') => value.extend(chars.next()),
                Some('\'') if quoted.is_some() => break,
                Some(c) if quoted.is_some() || !c.is_whitespace() => value.push(c),
                None if quoted.is_some() => return Err(wrong("a quote is not closed")),
                _ => break,
            }
        }
        pairs.insert(key.trim().to_owned(), value);
        text = chars.as_str();
    }
    Ok(pairs)
}
