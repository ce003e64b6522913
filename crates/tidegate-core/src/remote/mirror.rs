//! Keeps this process's copy of a remote store's overrides up to date.
//!
//! The store numbers its changes. Twice a second, a call that is about to go there first asks for those that it
//! lacks. So there is no thread, and an idle process asks nothing until its next call. Each page is applied as it
//! comes, so a call that fails or is dropped leaves less for the next.
//!
//! The store forgets overrides that are over, and a failover can lose its last changes. A copy that may have missed
//! either is *rebuilt*: it reads every override, and then drops the keys that it did not meet.

use std::sync::Mutex;

use super::{Change, Changes, Job, Link, Manner};
use crate::clock::{Clock, Every};
use crate::key::KeyHash;
use crate::local::LocalStore;
use crate::overrides::{Overridden, Overrides};
use crate::sync::{PerProcess, lock};
use crate::time::{Span, Timestamp};

const INTERVAL: Span = Span(Span::SECOND.0 / 2);

#[derive(Debug)]
pub(crate) struct Mirror {
    pub(crate) timer: Every,
    /// Holding it is the right to change the copy. A forked child rebuilds its own.
    progress: PerProcess<Mutex<Progress>>,
}

#[derive(Debug, Default)]
struct Progress {
    /// The number of the last change that was read, and whose it was.
    serial: u64,
    last_key: Option<KeyHash>,
    /// Whether the copy is known to have no key that the store lacks, as of `serial`.
    is_whole: bool,
    rebuild: Option<Rebuild>,
}

#[derive(Debug, Default)]
struct Rebuild {
    /// The store's last change when it began. To forget an earlier one takes nothing from it.
    began_at: u64,
    met: Vec<KeyHash>,
    /// Changes that must wait for the room that stale keys take.
    unplaced: Vec<Change>,
}

impl Mirror {
    pub(super) fn new() -> Self {
        Self { timer: Every::new(INTERVAL), progress: PerProcess::new() }
    }
}

impl Link {
    /// Brings the copy up to date. `None` if the store did not answer.
    pub(crate) async fn refresh_overrides(
        &self,
        local: &LocalStore,
        clock: &Clock,
        manner: Manner,
    ) -> Option<()> {
        let shared = self.mirror.progress.get(Mutex::default);
        loop {
            let serial = lock(&shared.value).serial;
            // The last change comes again, which shows that the store still has it.
            let jobs = vec![Job::ReadOverrides { after: serial.saturating_sub(1) }];
            let page = self.send(jobs, clock.manual_time(), manner).await.pop()??.changes?;
            if !page.changes.is_empty() {
                local.open_overrides().ok()?;
            }
            let (mut progress, now) = (lock(&shared.value), clock.now().at());
            if progress.serial == serial && progress.take(page, local.overrides(), now) {
                return Some(());
            }
            // No other call need join in.
            self.mirror.timer.set(now + INTERVAL);
        }
    }
}

impl Progress {
    /// Applies the page that follows `serial`, and says whether the copy is then up to date.
    fn take(&mut self, page: Changes, copy: Option<&Overrides>, now: Timestamp) -> bool {
        if !self.leads_to(&page) {
            let is_first_page = self.serial == 0;
            let rebuild = Rebuild { began_at: page.latest, ..Rebuild::default() };
            *self = Self { rebuild: Some(rebuild), ..Self::default() };
            if !is_first_page {
                return false;
            }
        }
        self.serial = page.more_after.unwrap_or(page.latest);
        self.last_key = page.changes.last().map(|change| change.key);
        if let Some(copy) = copy {
            for change in page.changes {
                let is_placed = place(&change, copy, now);
                if let Some(rebuild) = &mut self.rebuild {
                    rebuild.note(change, is_placed);
                }
            }
        }
        if page.more_after.is_some() {
            return false;
        }
        if let (Some(rebuild), Some(copy)) = (self.rebuild.take(), copy) {
            copy.retain(rebuild.met.into_iter());
            rebuild.unplaced.iter().for_each(|change| _ = place(change, copy, now));
        }
        self.is_whole = true;
        true
    }

    /// Whether the page has all that has happened since the last one.
    fn leads_to(&self, page: &Changes) -> bool {
        let seen = match &self.rebuild {
            Some(rebuild) => rebuild.began_at.max(self.serial),
            None if self.is_whole => self.serial,
            None => return false,
        };
        let has = |key| page.floor >= self.serial || page.changes.iter().any(|it| it.key == key);
        (page.floor..=page.latest).contains(&seen) && self.last_key.is_none_or(has)
    }
}

impl Rebuild {
    fn note(&mut self, change: Change, is_placed: bool) {
        self.met.push(change.key);
        // Once one waits, all later ones follow it, in case they are for its key.
        if !is_placed || !self.unplaced.is_empty() {
            self.unplaced.push(change);
        }
    }
}

/// False if there is no room. The key then has no override, and not one that has been replaced.
fn place(change: &Change, copy: &Overrides, now: Timestamp) -> bool {
    let is_placed = copy.set(change.key, &change.text, change.left, now) != Overridden::NoRoom;
    if !is_placed {
        copy.set(change.key, "", Span::ZERO, now);
    }
    is_placed
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    fn page(floor: u64, latest: u64, numbers: [u64; 2]) -> Changes {
        let change = |n: u64| Change {
            key: KeyHash::from_bits(u128::from(n) << 64),
            text: "1/day".into(),
            left: Span::NEVER,
        };
        let more_after = (numbers[1] < latest).then_some(numbers[1]);
        Changes { floor, latest, more_after, changes: numbers.map(change).into() }
    }

    #[test]
    fn a_rebuild_starts_again_only_if_a_change_made_during_it_is_forgotten() {
        for (floor, serial) in [(90, 30), (100, 30), (101, 0)] {
            let mut progress = Progress::default();
            assert!(!progress.take(page(5, 100, [10, 20]), None, Timestamp(0)));
            assert!(!progress.take(page(floor, 105, [20, 30]), None, Timestamp(0)));
            assert_eq!(progress.serial, serial);
        }
    }
}
