//! The offsets of time zones. Their rules come from the system's database, or else from the copy that `jiff` has.

use std::cell::RefCell;
use std::collections::BTreeMap;

use cq_syntax::Zone;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::date::{DAYS_PER_ERA, MICROS_PER_SECOND};
use super::timestamp::Timestamp;
use crate::error::Error;

/// The names that stand for one offset all year, with that in minutes. Some are also zones that have summer time.
const ABBREVIATIONS: [(&str, i32); 32] = [
    ("z", 0),
    ("zulu", 0),
    ("utc", 0),
    ("gmt", 0),
    ("ut", 0),
    ("wet", 0),
    ("bst", 60),
    ("cet", 60),
    ("met", 60),
    ("cest", 120),
    ("mest", 120),
    ("eet", 120),
    ("eest", 180),
    ("jst", 540),
    ("kst", 540),
    ("aest", 600),
    ("aedt", 660),
    ("nzst", 720),
    ("nzdt", 780),
    ("ast", -240),
    ("adt", -180),
    ("est", -300),
    ("edt", -240),
    ("cst", -360),
    ("cdt", -300),
    ("mst", -420),
    ("mdt", -360),
    ("pst", -480),
    ("pdt", -420),
    ("akst", -540),
    ("akdt", -480),
    ("hst", -600),
];

/// How many zones a thread keeps at hand.
const KEPT: usize = 1024;

/// When a zone has which offset.
#[derive(Clone, Debug)]
pub(crate) struct Rules(TimeZone);

/// The zone with this name, such as `Europe/Madrid`, in any letter case. POSIX's `UTC+3` lies to the west.
pub fn find_zone(name: &str) -> Result<Zone, Error> {
    let Rules(rules) = Rules::of_name(name)?;
    let is_utc =
        ["UTC", "Etc/UTC", "GMT", "Etc/GMT"].iter().any(|utc| utc.eq_ignore_ascii_case(name));
    Ok(if is_utc { Zone::UTC } else { Zone::named(rules.iana_name().unwrap_or(name)) })
}

impl Rules {
    pub(crate) fn of_zone(zone: Zone) -> Result<Self, Error> {
        Self::of_name(zone.name())
    }

    /// For a name in a value, where an abbreviation comes first, as in PostgreSQL.
    pub(crate) fn of_text(text: &str) -> Result<Self, Error> {
        match ABBREVIATIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            Some((_, minutes)) => Self::fixed(i64::from(*minutes) * 60),
            None => Self::of_name(text),
        }
    }

    /// Always this many seconds ahead of UTC.
    pub(crate) fn fixed(seconds: i64) -> Result<Self, Error> {
        let offset =
            i32::try_from(seconds).ok().and_then(|seconds| Offset::from_seconds(seconds).ok());
        Ok(Self(TimeZone::fixed(
            offset.ok_or_else(|| Error::out_of_range("the offset of the time zone"))?,
        )))
    }

    fn of_name(name: &str) -> Result<Self, Error> {
        thread_local! {
            static KNOWN: RefCell<BTreeMap<String, Rules>> = const { RefCell::new(BTreeMap::new()) };
        }
        KNOWN.with_borrow_mut(|known| {
            if let Some(rules) = known.get(name) {
                return Ok(rules.clone());
            }
            // A bare offset is one of POSIX's too. PostgreSQL may put any label in angle brackets before it.
            let offset = name.rsplit('>').next().unwrap_or(name);
            let found = TimeZone::get(name)
                .or_else(|_| TimeZone::posix(name))
                .or_else(|_| TimeZone::posix(&format!("UTC{offset}")));
            let found = found.ok().filter(|zone| !zone.is_unknown());
            let rules =
                Self(found.ok_or_else(|| Error::new(name, "a time zone such as Europe/Madrid"))?);
            if known.len() == KEPT {
                known.clear();
            }
            known.insert(name.to_owned(), rules.clone());
            Ok(rules)
        })
    }

    /// The seconds by which its clocks are ahead at an instant.
    pub(crate) fn offset(&self, instant: Timestamp) -> i64 {
        self.0.to_offset(within_reach(instant)).seconds().into()
    }

    pub(crate) fn local(&self, instant: Timestamp) -> Result<Timestamp, Error> {
        instant.plus_micros(self.offset(instant) * MICROS_PER_SECOND)
    }

    /// As in PostgreSQL, a time that the clocks skip goes by the earlier offset, and one that they repeat by the later.
    pub(crate) fn instant(&self, local: Timestamp) -> Result<Timestamp, Error> {
        let clock = TimeZone::UTC.to_datetime(within_reach(local));
        let (AmbiguousOffset::Unambiguous { offset }
        | AmbiguousOffset::Gap { before: offset, .. }
        | AmbiguousOffset::Fold { after: offset, .. }) =
            self.0.to_ambiguous_timestamp(clock).offset();
        local.plus_micros(-i64::from(offset.seconds()) * MICROS_PER_SECOND)
    }
}

/// A time that has the same offsets, and that the library can hold. The rules of far years repeat with the calendar.
fn within_reach(time: Timestamp) -> jiff::Timestamp {
    const ERA: i64 = DAYS_PER_ERA * 86_400;
    let seconds = match time.seconds() {
        far if far >= 10 * ERA => 10 * ERA + far % ERA,
        near => near,
    };
    jiff::Timestamp::from_second(seconds).unwrap_or(jiff::Timestamp::UNIX_EPOCH)
}
