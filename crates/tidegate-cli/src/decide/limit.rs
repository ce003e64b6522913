//! Decides under a limit, with each client as a key.

use tidegate::{Limiter, ManualClock};

use super::{Answer, Judge, Keys, Sharing};
use crate::args::Terms;
use crate::error::Error;
use crate::log::{Need, Record};

pub(super) struct ByLimit {
    limiter: Limiter,
    clock: ManualClock,
    title: String,
    keys: Keys,
}

impl ByLimit {
    pub(super) fn new(limit: &str, terms: &Terms, clock: ManualClock) -> Result<Self, Error> {
        let title = format!("{} ({})", limit.trim(), terms.algorithm);
        Ok(Self { limiter: limiter(limit, terms, &clock)?, clock, title, keys: Keys::new(terms) })
    }
}

pub(crate) fn limiter(
    limit: &str,
    terms: &Terms,
    clock: &ManualClock,
) -> Result<Limiter, tidegate::Error> {
    let builder = Limiter::builder(limit).algorithm(terms.algorithm).clock(clock.clone());
    terms.max_keys.iter().fold(builder, |it, keys| it.max_keys(keys.get())).build()
}

impl Judge for ByLimit {
    fn title(&self) -> &str {
        &self.title
    }

    fn need(&self) -> Need {
        Need::Client
    }

    fn decide(&mut self, record: &Record, key: &mut String) -> Answer<'_> {
        self.clock.set(record.time.nanos());
        self.keys.spell(record, key);
        Answer::Limit(self.limiter.check_n(key.as_str(), record.cost))
    }

    fn sharing(&self) -> &Sharing {
        &self.keys.sharing
    }

    fn evictions(&self) -> u64 {
        self.limiter.stats().evictions
    }
}
