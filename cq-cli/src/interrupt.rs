//! Lets an interrupt end a live stream as its end would, so that all that has come is applied and written.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use cq_io::Interrupted;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

const BUFFER: usize = 256 << 10;
/// Reads that may wait to be taken. After an interrupt, no more than those are.
const AHEAD: usize = 2;
const PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub(crate) struct Interrupt(pub(crate) Arc<AtomicBool>);

impl Interrupt {
    /// From now on, the first signal is only noted. A second ends the process.
    pub(crate) fn arm(&self) {
        for signal in [SIGINT, SIGTERM] {
            // Where this fails, a signal ends the process as it always does.
            _ = flag::register_conditional_default(signal, self.0.clone())
                .and_then(|_| flag::register(signal, self.0.clone()));
        }
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }

    /// A read that waits cannot be stopped, so it is left to a thread of its own.
    pub(crate) fn watch(&self, mut pipe: impl Read + Send + 'static) -> io::Result<Watched> {
        let (sender, receiver) = sync_channel(AHEAD);
        let mut buffer = vec![0; BUFFER];
        std::thread::Builder::new().spawn(move || {
            loop {
                match pipe.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    outcome => {
                        if sender.send(outcome.map(|count| buffer[..count].to_vec())).is_err() {
                            return;
                        }
                    }
                }
            }
        })?;
        Ok(Watched { interrupt: self.clone(), receiver, current: Cursor::default(), late_reads: 0 })
    }
}

pub(crate) struct Watched {
    interrupt: Interrupt,
    receiver: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    /// Those taken since the interrupt.
    late_reads: usize,
}

impl Watched {
    /// Whether a whole CSV line comes at once. The stream can then be opened without waiting.
    pub(crate) fn starts_with_csv(&mut self) -> io::Result<bool> {
        if let Ok(bytes) = self.receiver.recv_timeout(PATIENCE) {
            self.current = Cursor::new(bytes?);
        }
        Ok(
            matches!(&self.current.get_ref()[..], [b'+' | b'-', _, _, rest @ ..] if rest.contains(&b'\n')),
        )
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match self.receiver.recv_timeout(PATIENCE) {
                Ok(bytes) if self.late_reads <= AHEAD => {
                    self.current = Cursor::new(bytes?);
                    self.late_reads += usize::from(self.interrupt.has_come());
                }
                // The signal may have ended the writer too, in the middle of a line.
                _ if self.interrupt.has_come() && !self.current.get_ref().is_empty() => {
                    return Err(io::Error::other(Interrupted));
                }
                Err(RecvTimeoutError::Timeout) if !self.interrupt.has_come() => {}
                _ => return Ok(0),
            }
        }
        self.current.read(buffer)
    }
}
