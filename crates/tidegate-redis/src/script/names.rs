//! What records are called. The names are part of the stored format.
//!
//! ```text
//! NAMESPACE:{DIGEST}:ALGORITHM:PERIOD:RANK
//! NAMESPACE:{DIGEST}:ALGORITHM:PERIOD:RANK:refunds
//! NAMESPACE:{DIGEST}:ban
//! NAMESPACE:{DIGEST}:permits
//! NAMESPACE:{ffffffffffffffffffffffffffffffff}:overrides[:values | :by-number | :by-end]
//! ```
//!
//! The braces put all of one key's records in one slot of a cluster.

use arrayvec::ArrayVec;
use tidegate_core::{KeyHash, KeyspaceId, LEDGER_RANK, Length, Sweep};

use crate::config::MAX_NAMESPACE;
use crate::step::{OVERRIDE_RECORDS, Step};

const SLOTS: u16 = 16_384;
const OF_OVERRIDES: [&str; OVERRIDE_RECORDS] = ["", ":values", ":by-number", ":by-end"];

/// Hands over the name of each record that the step touches: its items', bans', overrides', permits' and tallies'.
pub(super) fn each(namespace: &str, step: &Step<'_>, mut take: impl FnMut(&[u8])) {
    for item in step.items.iter() {
        with_ending(item.keyspace, |ending| take(&name(namespace, item.key, ending)));
    }
    step.suspects.iter().for_each(|&key| take(&name(namespace, key, &["ban"])));
    for (key, ending) in step.override_records().zip(OF_OVERRIDES) {
        take(&name(namespace, key, &["overrides", ending]));
    }
    step.permits.iter().for_each(|permit| take(&name(namespace, permit.key, &["permits"])));
    for item in step.tallied() {
        let mut name = with_ending(item.keyspace, |ending| name(namespace, item.key, ending));
        name.extend(*b":refunds");
        take(&name);
    }
}

/// A pattern for all records of the namespace, and how the names of those in each keyspace end.
pub(crate) fn of_all(namespace: &str, keyspaces: Sweep<'_>) -> (String, Vec<Vec<u8>>) {
    let ending = |&id: &KeyspaceId| with_ending(id, |ending| format!("}}:{}", ending.concat()));
    let endings = match keyspaces {
        Sweep::Only(ids) => ids.iter().map(ending).collect(),
        Sweep::Ledgers => vec![format!("ms:{LEDGER_RANK}")],
    };
    (format!("{namespace}:{{*"), endings.into_iter().map(String::into_bytes).collect())
}

fn with_ending<R>(
    KeyspaceId { algorithm, period, rank }: KeyspaceId,
    take: impl FnOnce(&[&str]) -> R,
) -> R {
    let (length, unit) = match period {
        Length::Even(span) => (span.0 / 1_000_000, "ms:"),
        Length::Months(months) => (months, "mo:"),
        Length::LocalDays(days) => (days, "d-local:"),
        Length::LocalMonths(months) => (months, "mo-local:"),
    };
    let [for_length, for_rank] = &mut [itoa::Buffer::new(); 2];
    take(&[algorithm.name(), ":", for_length.format(length), unit, for_rank.format(rank)])
}

/// The cluster slot of the key's records.
pub(crate) fn slot(key: KeyHash) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(&hex(key)) % SLOTS
}

fn name(namespace: &str, key: KeyHash, rest: &[&str]) -> ArrayVec<u8, { MAX_NAMESPACE + 104 }> {
    let (mut name, digest) = (ArrayVec::new(), hex(key));
    let start = [namespace.as_bytes(), b":{", &digest, b"}:"];
    for part in start.into_iter().chain(rest.iter().map(|part| part.as_bytes())) {
        name.try_extend_from_slice(part).expect("there is room for the longest of each part");
    }
    name
}

pub(super) fn hex(key: KeyHash) -> [u8; 32] {
    let bytes = key.to_bits().to_be_bytes();
    let nibble = |place: usize| bytes[place / 2] >> (4 - place % 2 * 4) & 15;
    std::array::from_fn(|place| b"0123456789abcdef"[usize::from(nibble(place))])
}
