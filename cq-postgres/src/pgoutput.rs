//! The messages of a replication stream from the `pgoutput` plug-in, in protocol 1.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use cq_run::Position;
use postgres_types::Oid;

use crate::error::{Error, Result};

/// PostgreSQL counts time from the year 2000.
const EPOCH: Duration = Duration::from_secs(946_684_800);

#[derive(Debug)]
pub(crate) enum Event {
    Begin {
        transaction: u32,
    },
    /// Has a [`Message`].
    Content(Bytes),
    Commit(Position),
    /// Between transactions, the server has sent all that was committed up to here.
    KeepAlive {
        position: Position,
        wants_report: bool,
    },
}

/// What comes between a transaction's start and its commit.
pub(crate) enum Message<'a> {
    /// Comes before a table's first change, and again when its definition may have changed.
    Relation {
        oid: Oid,
        columns: Vec<SentColumn<'a>>,
    },
    /// An insert has no old row, and a delete no new one. Of an update, the old row comes only if the table's identity is
    /// the whole row, or if its key has changed or is large.
    Change {
        oid: Oid,
        old: Option<Vec<Datum<'a>>>,
        new: Option<Vec<Datum<'a>>>,
        is_insert: bool,
    },
    Truncate(Vec<Oid>),
    /// A type or an origin.
    Other,
}

pub(crate) struct SentColumn<'a> {
    pub(crate) name: &'a str,
    pub(crate) type_oid: Oid,
    /// Whether an old row has it.
    pub(crate) is_in_identity: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Datum<'a> {
    Null,
    /// A large value that the update has left as it was.
    Unchanged,
    Text(&'a [u8]),
}

struct Reader<'a>(&'a [u8]);

pub(crate) fn malformed() -> Error {
    Error::refused("the server has sent a change that cq cannot read")
}

impl Event {
    pub(crate) fn parse(bytes: Bytes) -> Result<Self> {
        Reader(&bytes).event(&bytes).ok_or_else(malformed)
    }
}

impl<'a> Message<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self> {
        Reader(bytes).message().ok_or_else(malformed)
    }
}

impl<'a> Reader<'a> {
    fn event(&mut self, whole: &Bytes) -> Option<Event> {
        match self.byte()? {
            b'k' => {
                return Some(Event::KeepAlive {
                    position: self.position()?,
                    wants_report: self.byte()? != 0,
                });
            }
            b'w' => {}
            _ => return None,
        }
        let _start = self.long()?;
        let _sent = self.position()?;
        let content = whole.slice_ref(self.0);
        Some(match self.byte()? {
            b'B' => {
                let _commit = self.position()?;
                Event::Begin { transaction: self.number()? }
            }
            b'C' => {
                let _flags = self.byte()?;
                let _start = self.long()?;
                Event::Commit(self.position()?)
            }
            _ => Event::Content(content),
        })
    }

    fn position(&mut self) -> Option<Position> {
        let offset = self.long()?;
        let since_epoch = Duration::from_micros(self.long()?.cast_signed().try_into().unwrap_or(0));
        Some(Position::new(offset, SystemTime::UNIX_EPOCH.checked_add(EPOCH + since_epoch)?))
    }

    fn message(&mut self) -> Option<Message<'a>> {
        Some(match self.byte()? {
            b'R' => self.relation()?,
            tag @ (b'I' | b'U' | b'D') => {
                let oid = self.number()?;
                let mut old = None;
                let mut new = None;
                while let Some(which) = self.byte() {
                    *(if which == b'N' { &mut new } else { &mut old }) = Some(self.row()?);
                }
                Message::Change { oid, old, new, is_insert: tag == b'I' }
            }
            b'T' => {
                let count = self.number()?;
                let _options = self.byte()?;
                Message::Truncate((0..count).map(|_| self.number()).collect::<Option<_>>()?)
            }
            b'Y' | b'O' => Message::Other,
            _ => return None,
        })
    }

    fn relation(&mut self) -> Option<Message<'a>> {
        let oid = self.number()?;
        let _schema = self.name()?;
        let _name = self.name()?;
        let _identity = self.byte()?;
        let columns = (0..self.count()?).map(|_| {
            let is_in_identity = self.byte()? & 1 != 0;
            let name = self.name()?;
            let type_oid = self.number()?;
            let _modifier = self.number()?;
            Some(SentColumn { name, type_oid, is_in_identity })
        });
        Some(Message::Relation { oid, columns: columns.collect::<Option<_>>()? })
    }

    fn row(&mut self) -> Option<Vec<Datum<'a>>> {
        let count = self.count()?;
        let mut row = Vec::with_capacity(count.into());
        for _ in 0..count {
            row.push(match self.byte()? {
                b'n' => Datum::Null,
                b'u' => Datum::Unchanged,
                b't' => {
                    let length = self.number()? as usize;
                    Datum::Text(self.0.split_off(..length)?)
                }
                _ => return None,
            });
        }
        Some(row)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn count(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.0.split_off(..2)?.try_into().ok()?))
    }

    fn number(&mut self) -> Option<u32> {
        Some(u32::from_be_bytes(self.0.split_off(..4)?.try_into().ok()?))
    }

    fn long(&mut self) -> Option<u64> {
        Some(u64::from_be_bytes(self.0.split_off(..8)?.try_into().ok()?))
    }

    fn name(&mut self) -> Option<&'a str> {
        let length = self.0.iter().position(|&byte| byte == 0)?;
        str::from_utf8(&self.0.split_off(..=length)?[..length]).ok()
    }
}
