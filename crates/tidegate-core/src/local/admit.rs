//! Calls that are followed to their end: their permits, and the refunds that they may come to.

use arrayvec::ArrayVec;

use super::LocalStore;
use super::joint::MAX_DEMANDS;
use super::run::decide;
use crate::algorithm::Receipt;
use crate::clock::Now;
use crate::keyspace::GiveBack;
use crate::operation::{Admission, Answer, Ask, MAX_ASKS, Verb};
use crate::permits::{Permit, PermitAsk};
use crate::refunds::{Mark, Voucher};
use crate::state::State;

/// For each permit that was asked for: how many were free, and the permit if it has been taken.
type Seats = ArrayVec<(u64, Option<Permit>), MAX_ASKS>;

impl LocalStore {
    /// Permits are taken before the costs are spent, since a permit can be given back exactly. Until it is, it
    /// can deny another caller, so both are first only read, which is where nearly every denial ends.
    pub(super) fn admit(
        &self,
        Admission { verb, asks, unless_banned, permits, wants_vouchers }: Admission<'_>,
        now: &mut Now<'_>,
        hear: &mut dyn FnMut(Answer),
    ) {
        let mut passes = !self.find_bans(unless_banned, now, &mut *hear) && verb == Verb::Check;
        passes = passes && (permits.is_empty() || all_fit(asks, now));
        let seats = self.take_permits(permits, passes, now);
        passes &= seats.iter().all(|(_, taken)| taken.is_some());

        let mark = |ask: &Ask<'_>| self.refunds().map(|it| it.of(ask.key).mark());
        let marks: ArrayVec<_, MAX_ASKS> = asks.iter().map(mark).collect();
        let mut receipts = ArrayVec::<_, MAX_DEMANDS>::new();
        let keep = |kept: &mut [(usize, Receipt)]| {
            kept.sort_unstable_by_key(|(demand, _)| *demand);
            receipts.extend(kept.iter().filter(|_| wants_vouchers).map(|(_, receipt)| *receipt));
        };
        let verb = if passes { Verb::Check } else { Verb::Peek };
        let passes = decide(verb, asks, true, now, &mut *hear, keep);

        let charged = asks.iter().zip(marks).enumerate().filter(|(_, (ask, _))| ask.cost > 0);
        let charged = charged.flat_map(|(index, (ask, mark))| {
            std::iter::repeat_n((index, mark.unwrap_or_default()), ask.limits.len())
        });
        for ((ask, Mark { refunded, era }), Receipt { at, stored, .. }) in charged.zip(receipts) {
            let voucher = Voucher { at, state: stored.0, refunded: refunded.into(), era };
            hear(Answer::Voucher { ask, voucher });
        }
        for (ask, (free, taken)) in seats.into_iter().enumerate() {
            if let Some((permit, table)) = taken.zip(self.permits()).filter(|_| !passes) {
                table.release(permit, now.at());
            }
            hear(Answer::Permit { ask, free, taken: taken.filter(|_| passes) });
        }
    }

    /// With `wanted` false, or from the first that is not to be had, it only counts them.
    fn take_permits(&self, asks: &[PermitAsk], mut wanted: bool, now: &Now<'_>) -> Seats {
        let Some(table) = self.permits() else { return asks.iter().map(|_| (0, None)).collect() };
        wanted = wanted && asks.iter().skip(1).all(|&ask| table.free(ask, now.at()) > 0);
        let take = |&ask: &PermitAsk| {
            if !wanted {
                return (table.free(ask, now.at()), None);
            }
            let taken = table.take(ask, now.at());
            wanted = taken.is_some();
            taken.map_or((0, None), |(permit, free)| (free, Some(permit)))
        };
        asks.iter().map(take).collect()
    }

    pub(super) fn give_back(
        &self,
        Ask { limits, key, cost: units }: Ask<'_>,
        charged: u64,
        vouchers: &[Voucher],
        now: &mut Now<'_>,
    ) {
        let Some(tally) = self.refunds().map(|refunds| refunds.of(key)) else { return };
        tally.count_refund(units, || {
            for ((quota, keyspace), voucher) in limits.iter().zip(vouchers) {
                let Voucher { at, state, refunded, era } = *voucher;
                let charge = Receipt { cost: charged, at, stored: State(state), found: None };
                let mark = Mark { refunded: refunded as u64, era };
                keyspace.update(quota, key, GiveBack { charge, units, tally, mark }, now);
                keyspace.table().relieve(Some(key));
            }
        });
    }
}

fn all_fit(asks: &[Ask<'_>], now: &mut Now<'_>) -> bool {
    let mut fits = true;
    let hear = |answer| {
        fits &= matches!(answer, Answer::Reading { reading, .. } if reading.decision.allowed());
    };
    decide(Verb::Peek, asks, false, now, hear, |_| {});
    fits
}
