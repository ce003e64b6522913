//! The bits that a table keeps and an algorithm interprets. It is all that the two have in common.

pub(crate) const STATE_BITS: u32 = 80;
/// The bits of a side word's value.
pub(crate) const SIDE_WORD_BITS: u32 = 108;

/// What an algorithm keeps for one key. Zero is a key that has spent nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct State(pub(crate) u128);

/// The bits of value in a word that a key borrows from a pool.
pub(crate) const POOLED_VALUE_BITS: u32 = 44;
