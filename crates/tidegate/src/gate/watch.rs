//! Reloads a policy file when it changes.
//!
//! It goes by the path and not by an open file, so it sees an editor's rename and a swap of symbolic links alike.
//! Checks do the looking, so a forked worker needs no thread to be started again.

use std::path::{self, Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use tidegate_core::{Every, PerProcess, Span};

use super::Gate;
use super::error::GateError;
use super::file::Source;

const INTERVAL: Duration = Duration::from_millis(500);
/// A file that has changed as lately as this may be half written.
const SETTLING: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(super) struct Watch {
    path: PathBuf,
    timer: Every,
    /// Holding it is the right to replace `seen`. The thread that holds it may be left behind in a fork.
    looking: PerProcess<Mutex<()>>,
    seen: ArcSwap<Seen>,
}

#[derive(Debug)]
struct Seen {
    /// The file's text, or why it could not be read.
    content: Result<String, String>,
    /// Why that is not in force.
    fault: Option<String>,
}

impl Watch {
    pub(super) fn new(path: &Path, source: &Source) -> Result<Self, GateError> {
        // A daemon may change its working directory later.
        let path = path::absolute(path).ok().filter(|path| path.is_file()).ok_or_else(|| {
            GateError::argument(format_args!("{path:?} cannot be watched: it is no regular file"))
        })?;
        let seen = ArcSwap::from_pointee(Seen { content: Ok(source.text.clone()), fault: None });
        Ok(Self { path, timer: Every::new(INTERVAL.into()), looking: PerProcess::new(), seen })
    }

    pub(super) fn fault(&self) -> Option<String> {
        self.seen.load().fault.clone()
    }

    fn is_being_written(&self) -> bool {
        let modified = self.path.metadata().and_then(|it| it.modified());
        modified
            .is_ok_and(|it| SystemTime::now().duration_since(it).is_ok_and(|age| age < SETTLING))
    }
}

impl Gate {
    #[inline(always)]
    pub(super) fn look_at_file(&self) {
        if let Some(watch) = &self.watch {
            self.reload_if_changed(watch);
        }
    }

    #[inline(never)]
    fn reload_if_changed(&self, watch: &Watch) {
        let now = self.store.clock().now().at();
        if !watch.timer.take_turn(now) {
            return;
        }
        let looking = watch.looking.get(Mutex::default);
        let Ok(turn) = looking.value.try_lock() else { return };
        let source = Source::open(&watch.path);
        let content = source.as_ref().map(|it| it.text.clone()).map_err(ToString::to_string);
        if content == watch.seen.load().content {
            return;
        }
        if watch.is_being_written() {
            return watch.timer.set(now + Span::from(SETTLING));
        }
        let fault = self.reload_from(source).err();
        let fault = fault.map(|cause| format!("the old policy stays in force: {cause}"));
        watch.seen.store(Arc::new(Seen { content, fault: fault.clone() }));
        // A logger may do anything.
        drop(turn);
        match fault {
            Some(fault) => log::warn!(target: "tidegate", "{fault}"),
            None => log::info!(target: "tidegate", "{:?} is reloaded", watch.path),
        }
    }
}
