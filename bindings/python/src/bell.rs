//! How the engine wakes the tasks of an event loop.

use std::io::{Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::Wake;

use pyo3::prelude::*;

use crate::alarm::Alarm;

/// A socket that an event loop watches, for the alarms of all its tasks.
///
/// They ring without the GIL, so a busy interpreter does not hold up the thread that talks to Redis.
#[pyclass(frozen, module = "tidegate._native")]
pub(crate) struct Bell {
    rope: Arc<Rope>,
    rung: Mutex<Receiver<u64>>,
}

/// Both ends of the socket close together, so a write never raises `SIGPIPE`.
struct Rope {
    numbers: Sender<u64>,
    writer: UnixStream,
    reader: UnixStream,
}

#[pymethods]
impl Bell {
    #[new]
    fn new() -> PyResult<Self> {
        let ((numbers, rung), (writer, reader)) = (mpsc::channel(), UnixStream::pair()?);
        writer.set_nonblocking(true)?;
        reader.set_nonblocking(true)?;
        Ok(Self { rope: Arc::new(Rope { numbers, writer, reader }), rung: Mutex::new(rung) })
    }

    /// Return the descriptor that becomes readable when an alarm rings.
    fn fileno(&self) -> RawFd {
        self.rope.reader.as_raw_fd()
    }

    /// Make an alarm that `rung` reports by `number`.
    fn alarm(&self, number: u64) -> Alarm {
        Alarm(Arc::new(Pull { rope: Arc::downgrade(&self.rope), number }).into())
    }

    /// Return the numbers of the alarms that have rung since the last call.
    fn rung(&self) -> Vec<u64> {
        // Bytes are read before numbers and written after them, so no number is left without a byte.
        _ = (&self.rope.reader).read(&mut [0; 1024]);
        self.rung.lock().unwrap_or_else(PoisonError::into_inner).try_iter().collect()
    }
}

struct Pull {
    rope: Weak<Rope>,
    number: u64,
}

impl Wake for Pull {
    fn wake(self: Arc<Self>) {
        if let Some(rope) = self.rope.upgrade()
            && rope.numbers.send(self.number).is_ok()
        {
            // A socket that is too full to take it is readable already.
            _ = (&rope.writer).write(&[0]);
        }
    }
}
