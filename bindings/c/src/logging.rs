//! Hands the engine's log to the application.

use std::ffi::{CString, c_char, c_void};
use std::sync::{PoisonError, RwLock};

use log::{Level, LevelFilter, Log, Metadata, Record};

/// Takes one line of the log, which has no line end and lasts until the callback returns.
pub type tidegate_log_callback =
    Option<unsafe extern "C" fn(context: *mut c_void, line: *const c_char)>;

struct Listener(RwLock<(tidegate_log_callback, Context)>);

struct Context(*mut c_void);

// SAFETY: it is only handed back to the callback, which is promised to take it on any thread.
unsafe impl Send for Context {}
// SAFETY: as for `Send`.
unsafe impl Sync for Context {}

static LISTENER: Listener = Listener(RwLock::new((None, Context(std::ptr::null_mut()))));

impl Log for Listener {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "tidegate" && metadata.level() <= Level::Warn
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata())
            && let (Some(callback), context) =
                &*self.0.read().unwrap_or_else(PoisonError::into_inner)
            && let Ok(line) = CString::new(record.args().to_string())
        {
            // SAFETY: the line is a C string, and the lock keeps the callback from being replaced meanwhile.
            unsafe { callback(context.0, line.as_ptr()) };
        }
    }

    fn flush(&self) {}
}

/// Has `callback` told once when a Redis store goes out, and once when it is back. It serves the whole
/// process, in place of any earlier one, which is not running once this returns.
///
/// It is called with `context`, on the thread of a check or on one of the library's own, and perhaps on
/// several at once. It must not call the library. Set it before any `fork`.
///
/// NULL: `callback`, for no log; `context`. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_set_log_callback(
    callback: tidegate_log_callback,
    context: *mut c_void,
) {
    *LISTENER.0.write().unwrap_or_else(PoisonError::into_inner) = (callback, Context(context));
    if log::set_logger(&LISTENER).is_ok() {
        log::set_max_level(LevelFilter::Warn);
    }
}
