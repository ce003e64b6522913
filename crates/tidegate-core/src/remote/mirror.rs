//! Keeps this process's copy of a remote store's overrides up to date.
//!
//! The store numbers its changes. Twice a second, a call that is about to go there first asks for those after the
//! last that it has. So there is no thread, and an idle process asks nothing until its next call.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::{Change, Job, Link, Manner};
use crate::clock::{Clock, Every};
use crate::local::LocalStore;
use crate::sync::{PerProcess, lock};
use crate::time::Span;

#[derive(Debug)]
pub(crate) struct Mirror {
    pub(crate) timer: Every,
    /// The number of the last change that the copy has. Relaxed: it is written under the lock, and checked again
    /// there.
    serial: AtomicU64,
    /// Holding it is the right to change the copy.
    writing: PerProcess<Mutex<()>>,
}

impl Mirror {
    pub(super) fn new() -> Self {
        let timer = Every::new(Span(Span::SECOND.0 / 2));
        Self { timer, serial: AtomicU64::new(0), writing: PerProcess::new() }
    }
}

impl Link {
    /// Brings the copy up to date. `None` if the store did not answer, and the copy is then as it was.
    pub(crate) async fn refresh_overrides(
        &self,
        local: &LocalStore,
        clock: &Clock,
        manner: Manner,
    ) -> Option<()> {
        let read = async |after| {
            let jobs = vec![Job::ReadOverrides { after }];
            self.send(jobs, clock.manual_time(), manner).await.pop()??.changes
        };
        let known = self.mirror.serial.load(Relaxed);
        let mut page = read(known).await?;
        // The store has forgotten changes that the copy lacks, or has lost some that it has.
        let is_lost = known != 0 && !(page.floor..=page.latest).contains(&known);
        if is_lost {
            page = read(0).await?;
        }
        let (floor, mut changes) = (page.floor, Vec::<Change>::new());
        loop {
            changes.append(&mut page.changes);
            let Some(after) = page.more_after else { break };
            page = read(after).await?;
        }

        let writing = self.mirror.writing.get(Mutex::default);
        let _writing = lock(&writing.value);
        if self.mirror.serial.load(Relaxed) != known {
            return Some(());
        }
        if !changes.is_empty() {
            local.open_overrides().ok()?;
        }
        if let Some(copy) = local.overrides() {
            if is_lost || known == 0 {
                copy.retain(changes.iter().map(|change| change.key));
            }
            let now = clock.now().at();
            changes.iter().for_each(|it| _ = copy.set(it.key, &it.text, it.left, now));
        }
        // A removal that was forgotten between two pages may be in neither, so then it starts again.
        self.mirror.serial.store(if page.floor == floor { page.latest } else { 0 }, Relaxed);
        Some(())
    }
}
