//! The schemes that have a short way: their whole state is in the entry, and their arithmetic is brief.

use super::gcra::{UsualGcra, full_now};
use super::{AnyScheme, FirstHit, FixedWindow, Periods, Quota, Scheme, SlidingWindow};
use crate::state::State;
use crate::time::Moment;

pub(crate) trait Usual: Scheme {
    /// Whether its keys are known to have their quota noted already, for eviction to weigh them by.
    const IS_NOTED: bool = false;

    /// The scheme, if a keyspace with `any` can be decided by this type under the quota.
    fn of<'a>(any: &'a AnyScheme, quota: &Quota) -> Option<&'a Self>;

    /// A state that it takes for a key with nothing spent.
    #[inline(always)]
    fn unused(_quota: &Quota, _now: Moment) -> State {
        State::default()
    }
}

/// With `PLAIN`, only for quotas that have been found to be so.
impl<const PLAIN: bool> Usual for UsualGcra<PLAIN> {
    const IS_NOTED: bool = PLAIN;

    #[inline(always)]
    fn of<'a>(any: &'a AnyScheme, quota: &Quota) -> Option<&'a Self> {
        (PLAIN || matches!(any, AnyScheme::Gcra(_)) && quota.rate.is_even()).then_some(&Self)
    }

    #[inline(always)]
    fn unused(quota: &Quota, now: Moment) -> State {
        full_now(quota, now)
    }
}

macro_rules! usual {
    ($($variant:ident: $scheme:ty),+) => {$(
        impl Usual for $scheme {
            #[inline(always)]
            fn of<'a>(any: &'a AnyScheme, _: &Quota) -> Option<&'a Self> {
                if let AnyScheme::$variant(scheme) = any { Some(scheme) } else { None }
            }
        }
    )+};
}
usual!(SlidingWindow: SlidingWindow, FixedWindow: FixedWindow<Periods>, FirstHit: FirstHit<false>);
