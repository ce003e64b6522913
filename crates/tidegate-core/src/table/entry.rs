//! The 128 bits of one slot.
//!
//! ```text
//!                 127         85 84    80 79                                  0
//! a key          | fingerprint  | step+1 | state                               |
//! a reservation  | fingerprint  |   0    | step+1 (5) | expiry (43) | ticket   |
//! ```
//!
//! A vacant slot is all zeros, which reads as nobody's reservation, long expired.
//!
//! Who owns a slot and what they have spent are one word, so a CAS cannot land on a slot that has
//! changed hands. The step, with the slot's position, gives the key's home bucket. Keys with
//! different homes therefore never collide, whatever their fingerprints, unless they share a bucket of
//! a file's front. In a small [tier](super::tier), the fingerprint also has the step's two high bits.

use crate::state::{STATE_BITS, State};
use crate::time::{Span, Timestamp};

pub(super) const FINGERPRINT_BITS: u32 = 43;
pub(super) const STEP_BITS: u32 = 5;
/// The most buckets that a probe sequence can have.
pub(super) const STEPS: u32 = (1 << STEP_BITS) - 1;
/// Where the step starts in an entry's upper half.
const STEP_SHIFT: u32 = STATE_BITS - 64;
const STEP_MASK: u64 = (STEPS as u64) << STEP_SHIFT;

const TICKET_BITS: u32 = 32;
/// An expiry counts in units of 2^21 ns.
const EXPIRY_SHIFT: u32 = 21;
const EXPIRY_BITS: u32 = 64 - EXPIRY_SHIFT;
/// How long others leave a reservation alone. After that its maker is presumed dead.
const RESERVATION_LIFE: Span = Span::SECOND;

/// A fingerprint and a step, where they lie in an entry's upper half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Owner(u64);

impl Owner {
    /// The key whose fingerprint is at the top of this word, in its home bucket.
    #[inline(always)]
    pub(super) fn at_home(fingerprint: u64) -> Self {
        Self(fingerprint | 1 << STEP_SHIFT)
    }

    /// The key that this is at home, so many steps away.
    #[inline(always)]
    pub(super) fn at_step(self, step: u32) -> Self {
        Self(self.0 + (u64::from(step) << STEP_SHIFT))
    }

    /// Zero for nobody.
    #[inline(always)]
    pub(super) fn step_bits(self) -> u32 {
        ((self.0 & STEP_MASK) >> STEP_SHIFT) as u32
    }

    /// The top 32 bits of this owner's entry.
    #[inline(always)]
    pub(super) fn top(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry(pub(super) u128);

impl Entry {
    pub(super) const VACANT: Self = Self(0);

    #[inline(always)]
    pub(super) fn new(owner: Owner, state: State) -> Self {
        debug_assert_eq!(state.0 >> STATE_BITS, 0);
        Self(u128::from(owner.0) << 64 | state.0)
    }

    /// A slot held for `owner` until it is certain that the key has no other. The ticket tells
    /// this reservation from an earlier one for the same key in the same slot.
    #[inline]
    pub(super) fn reserved_for(owner: Owner, now: Timestamp, ticket: u32) -> Self {
        let (step, expiry) =
            ((owner.0 & STEP_MASK) >> STEP_SHIFT, (now + RESERVATION_LIFE).0 >> EXPIRY_SHIFT);
        let state = u128::from(step << EXPIRY_BITS | expiry) << TICKET_BITS | u128::from(ticket);
        Self::new(Owner(owner.0 & !STEP_MASK), State(state))
    }

    /// For a reservation, an owner that no key is.
    #[inline(always)]
    pub(super) fn owner(self) -> Owner {
        Owner((self.0 >> STATE_BITS << STEP_SHIFT) as u64)
    }

    #[inline(always)]
    pub(super) fn state(self) -> State {
        State(self.0 & ((1 << STATE_BITS) - 1))
    }

    /// True of a vacant slot too.
    #[inline(always)]
    pub(super) fn is_reservation(self) -> bool {
        self.owner().step_bits() == 0
    }

    /// The key that has the slot, or that it is reserved for.
    #[inline]
    pub(super) fn holder(self) -> Owner {
        let reserved_step = (self.state().0 >> (EXPIRY_BITS + TICKET_BITS)) as u64;
        Owner(self.owner().0 | if self.is_reservation() { reserved_step << STEP_SHIFT } else { 0 })
    }

    #[inline]
    pub(super) fn reservation_expiry(self) -> Timestamp {
        Timestamp(((self.0 >> TICKET_BITS) as u64) << EXPIRY_SHIFT)
    }
}
