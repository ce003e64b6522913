//! The most that each client spent in any one second, minute, hour and day.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hasher};
use std::io;

use super::spool::{EVERYONE, Reader, Request, Share, Spool};

const SECOND: u64 = 1_000_000_000;

/// Each period's name, and its nanoseconds.
pub(super) const PERIODS: [(&str, u64); 4] = [
    ("second", SECOND),
    ("minute", 60 * SECOND),
    ("hour", 3600 * SECOND),
    ("day", 86_400 * SECOND),
];

/// A peak above this is rounded up to three digits for the percentiles, so that there are few to count.
const MAX_EXACT: u64 = 100_000;

/// A map by clients' ids, which are hashes already.
pub(super) type ByClient<T> = HashMap<u64, T, BuildHasherDefault<IdHasher>>;

#[derive(Default)]
pub(super) struct IdHasher(u64);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    fn write_u64(&mut self, id: u64) {
        // The ids of a share have the same high bits, which the map relies on.
        self.0 = id.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The clients' peaks over one period.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Peaks {
    /// How many clients have each peak.
    counts: BTreeMap<u64, u64>,
    pub(crate) highest: u64,
    /// The key with that peak. Of several, the first in order.
    pub(crate) busiest: Option<String>,
}

impl Peaks {
    /// The least peak that this percentage of clients do not exceed.
    pub(crate) fn percentile(&self, percent: u64) -> u64 {
        let rank = (self.counts.values().sum::<u64>() * percent).div_ceil(100);
        let mut below = 0;
        let found = self.counts.iter().find(|&(_, clients)| {
            below += clients;
            below >= rank
        });
        found.map_or(0, |(&peak, _)| peak.min(self.highest))
    }

    fn count(&mut self, peak: u64) {
        let step = if peak > MAX_EXACT { 10_u64.pow(peak.ilog10() - 2) } else { 1 };
        *self.counts.entry(peak.div_ceil(step).saturating_mul(step)).or_default() += 1;
    }

    fn challenge(&mut self, peak: u64, key: &[u8]) {
        let is_first = || self.busiest.as_ref().is_none_or(|busiest| key < busiest.as_bytes());
        if peak > self.highest || peak == self.highest && is_first() {
            (self.highest, self.busiest) = (peak, Some(String::from_utf8_lossy(key).into()));
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Census {
    pub(super) clients: u64,
    pub(super) peaks: [Peaks; PERIODS.len()],
    /// They cover all clients, and each has few enough to hold in memory.
    pub(super) shares: Vec<Share>,
}

#[derive(Default)]
struct Client {
    /// What it has spent within each period, up to now.
    spent: [u128; PERIODS.len()],
    peaks: [u64; PERIODS.len()],
}

impl Census {
    /// Follows at most `room` clients at once. If there are more, it takes them a share at a time.
    pub(super) fn take(spool: &Spool, room: usize) -> io::Result<Self> {
        let (mut census, mut waiting) = (Self::default(), vec![EVERYONE]);
        while let Some(share) = waiting.pop() {
            let Some(clients) = census.follow(spool, &share, room)? else {
                let middle = share.start().midpoint(*share.end());
                waiting.extend([*share.start()..=middle, middle + 1..=*share.end()]);
                continue;
            };
            for client in clients.values() {
                census.peaks.iter_mut().zip(client.peaks).for_each(|(all, peak)| all.count(peak));
            }
            census.clients += clients.len() as u64;
            census.shares.extend((!clients.is_empty()).then_some(share));
        }
        Ok(census)
    }

    /// Returns `None` if the share has too many clients. Those that it names the busiest stand even so.
    fn follow(
        &mut self,
        spool: &Spool,
        share: &Share,
        room: usize,
    ) -> io::Result<Option<ByClient<Client>>> {
        let mut clients = ByClient::<Client>::default();
        let mut head = spool.reader(share);
        // A reader trails by each period, and takes back what is no longer within it.
        let mut tails = Vec::new();
        for _ in PERIODS {
            let mut reader = spool.reader(share);
            tails.push((reader.next()?, reader));
        }
        while let Some(request) = head.next()? {
            for (index, tail) in tails.iter_mut().enumerate() {
                expire(tail, index, request.time, &mut clients)?;
            }
            let client = clients.entry(request.client).or_default();
            for (index, peaks) in self.peaks.iter_mut().enumerate() {
                client.spent[index] += u128::from(request.cost);
                let spent = u64::try_from(client.spent[index]).unwrap_or(u64::MAX);
                client.peaks[index] = client.peaks[index].max(spent);
                peaks.challenge(spent, head.key());
            }
            if clients.len() > room {
                return Ok(None);
            }
        }
        Ok(Some(clients))
    }
}

/// Takes back the requests that are a whole period before `now`, as `sliding-log` does.
fn expire(
    (oldest, reader): &mut (Option<Request>, Reader<'_>),
    period: usize,
    now: u64,
    clients: &mut ByClient<Client>,
) -> io::Result<()> {
    while let Some(request) = oldest.filter(|it| now - it.time >= PERIODS[period].1) {
        clients.entry(request.client).or_default().spent[period] -= u128::from(request.cost);
        *oldest = reader.next()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::spool::Writer;
    use super::*;

    proptest! {
        #[test]
        fn peaks_are_those_of_a_plain_count_in_any_room(
            steps in prop::collection::vec(
                (prop::sample::select(&[0, 1, 2, 118, 7200, 172_800][..]), 0..9_u8, 0..4_u64),
                1..60,
            ),
            room in 1..12_usize,
        ) {
            let (mut writer, mut log, mut now) = (Writer::new().unwrap(), Vec::new(), 0);
            for (halves, key, cost) in steps {
                now += halves * SECOND / 2;
                writer.push(now, &key.to_string(), cost).unwrap();
                log.push((now, key, cost));
            }
            let census = Census::take(&writer.finish().unwrap(), room).unwrap();

            for ((_, period), found) in PERIODS.into_iter().zip(&census.peaks) {
                let mut peaks = BTreeMap::new();
                for &(start, key, _) in &log {
                    let within = log.iter().filter(|it| it.1 == key && (start..start + period).contains(&it.0));
                    let peak = peaks.entry(key).or_insert(0);
                    *peak = within.map(|it| it.2).sum::<u64>().max(*peak);
                }
                let mut sorted: Vec<_> = peaks.values().copied().collect();
                sorted.sort_unstable();
                prop_assert_eq!(census.clients, sorted.len() as u64);
                prop_assert_eq!(found.percentile(50), sorted[(sorted.len() - 1) / 2]);
                prop_assert_eq!(Some(&found.highest), sorted.last());
                let busiest = peaks.iter().find(|it| *it.1 == found.highest).map(|it| it.0.to_string());
                prop_assert_eq!(&found.busiest, &busiest);
            }
        }
    }
}
