//! Tidegate and its peers, behind one interface.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::num::NonZeroU32;
use std::sync::LazyLock;
use std::time::Duration;

use governor::clock::{Clock, QuantaUpkeepClock};
use governor::middleware::NoOpMiddleware;
use governor::state::keyed::DashMapStateStore;
use governor::{Quota, RateLimiter};
use tidegate::Limiter;

/// A limit that every contender can be given.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// The units in each period.
    pub count: u32,
    /// The period in hours.
    pub hours: u32,
}

impl Rate {
    fn period(self) -> Duration {
        Duration::from_secs(3600) * self.hours
    }

    fn interval(self) -> Duration {
        self.period() / self.count
    }
}

/// Something that decides. Every call goes by the real clock, and its whole answer is kept.
pub trait Contender: Sync {
    /// Decides on one key. It is a `String` because governor looks keys up by their owned type.
    #[allow(clippy::ptr_arg)]
    fn check(&self, key: &String) -> bool;

    /// Decides on each key, and counts those allowed.
    fn check_all(&self, keys: &[String]) -> usize {
        let mut allowed = 0;
        for key in keys {
            allowed += usize::from(self.check(key));
        }
        allowed
    }
}

/// `rates` as Tidegate reads them.
pub fn limits(rates: &[Rate]) -> String {
    let limits: Vec<_> = rates.iter().map(|it| format!("{}/{}h", it.count, it.hours)).collect();
    limits.join(";")
}

impl Contender for Limiter {
    #[inline(always)]
    fn check(&self, key: &String) -> bool {
        let decision = self.check(key);
        black_box(&decision).allowed()
    }
}

/// Tidegate in batches of 64, which read the clock once each.
#[derive(Debug)]
pub struct Batched(pub Limiter);

impl Contender for Batched {
    fn check(&self, key: &String) -> bool {
        Contender::check(&self.0, key)
    }

    fn check_all(&self, keys: &[String]) -> usize {
        let mut decisions = Vec::with_capacity(64);
        let batch = |keys| {
            decisions.clear();
            self.0.check_batch(keys, &mut decisions);
            black_box(&decisions).iter().filter(|decision| decision.allowed()).count()
        };
        keys.chunks(64).map(batch).sum()
    }
}

type Governor<S, C> =
    RateLimiter<String, DashMapStateStore<String, S>, C, NoOpMiddleware<<C as Clock>::Instant>>;

fn quota(rate: Rate) -> Quota {
    let burst = NonZeroU32::new(rate.count).expect("a count above zero");
    Quota::with_period(rate.interval()).expect("an interval above zero").allow_burst(burst)
}

/// Keyed governor as it comes.
pub fn governor(rate: Rate) -> impl Contender {
    RateLimiter::<String, _, _>::keyed(quota(rate))
}

/// Keyed governor at its best: with ahash, and a clock that a thread sets every millisecond.
pub fn tuned_governor(rate: Rate) -> impl Contender {
    static CLOCK: LazyLock<QuantaUpkeepClock> = LazyLock::new(|| {
        QuantaUpkeepClock::from_interval(Duration::from_millis(1)).expect("a thread for the clock")
    });
    Governor::dashmap_with_clock_and_hasher(quota(rate), CLOCK.clone(), ahash::RandomState::new())
}

impl<S: BuildHasher + Clone + Send + Sync, C: Clock + Sync> Contender for Governor<S, C> {
    #[inline(always)]
    fn check(&self, key: &String) -> bool {
        let outcome = self.check_key(key);
        black_box(&outcome).is_ok()
    }
}

/// One contender for each limit, asked in turn: how a peer with one limit enforces several.
#[derive(Debug)]
pub struct Chain<C>(pub Vec<C>);

impl<C: Contender> Contender for Chain<C> {
    #[inline(always)]
    fn check(&self, key: &String) -> bool {
        self.0.iter().all(|contender| contender.check(key))
    }
}

/// pingora-limits as it comes: a count-min sketch, whose answers are estimates.
pub fn pingora(rate: Rate) -> impl Contender {
    Pingora { sketch: pingora_limits::rate::Rate::new(rate.period()), count: rate.count as isize }
}

struct Pingora {
    sketch: pingora_limits::rate::Rate,
    count: isize,
}

impl Contender for Pingora {
    #[inline(always)]
    fn check(&self, key: &String) -> bool {
        self.sketch.observe(key, 1) <= self.count
    }
}

/// rate-net's token bucket, with no bound on its keys, so that it turns none away.
pub fn rate_net(rate: Rate) -> impl Contender {
    let builder = rate_net::RateLimiter::builder().quota(rate.count, rate.period());
    builder.eviction(rate_net::Eviction::unbounded()).build()
}

impl Contender for rate_net::RateLimiter {
    #[inline(always)]
    fn check(&self, key: &String) -> bool {
        let decision = self.check_bytes(key);
        black_box(&decision).is_allow()
    }
}
