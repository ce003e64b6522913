//! An API behind a `Gate`, a network, and clients that always have another call to make.

use std::cell::RefCell;
use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use tidegate::{Gate, ManualClock, Next, Pacer, Request};

use super::tasks::{Task, Timeline};
use crate::{START, millis, seconds};

/// Runs begin part of the way through a window.
const LATE_START: Duration = Duration::from_millis(17_300);
const ATTRIBUTES: [(&str, &str); 4] =
    [("client", "terminal"), ("token", "t"), ("user", "u"), ("api_key", "k")];

/// One kind of call under one of the example policies.
#[derive(Clone, Copy, Debug)]
pub(super) struct Api {
    pub(super) policy: &'static str,
    /// One to use in place of `rolling-window`.
    pub(super) algorithm: Option<&'static str>,
    pub(super) method: &'static str,
    pub(super) path: &'static str,
    /// The most calls that the policy admits in so many minutes from midnight.
    pub(super) quota: fn(u64) -> u64,
    /// Long enough to use up every limit.
    pub(super) minutes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Client {
    /// A pacer that is told nothing, through `Pacer::call`.
    Calls,
    /// The same through `wait` and `observe`, so that it cannot match replies to calls.
    WaitAndObserve,
    /// Each caller waits 1, 2, 4 and up to 64 seconds after a refusal, and reads no header.
    Backoff,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub(super) api: Api,
    pub(super) client: Client,
    pub(super) callers: usize,
    /// Whether, for the first third of the run, a stranger calls at random on the same key, at a
    /// third of the quota's rate. It obeys `Retry-After`.
    pub(super) stranger: bool,
    pub(super) seed: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) whole: Counts,
    pub(super) second_half: Counts,
    pub(super) banned: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    /// The client's calls and the stranger's.
    pub(super) admitted: u64,
    /// The client's calls alone.
    pub(super) refused: u64,
}

struct World {
    run: Run,
    gate: Gate,
    time: Timeline,
    random: RefCell<fastrand::Rng>,
    tally: RefCell<Tally>,
}

type Reply = (u16, Vec<(&'static str, String)>);

impl Run {
    pub(super) fn tally(self) -> Tally {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/policies");
        let policy = fs::read_to_string(format!("{folder}/{}.toml", self.api.policy)).unwrap();
        self.under(
            &self
                .api
                .algorithm
                .iter()
                .fold(policy, |it, other| it.replace("rolling-window", other)),
        )
    }

    /// The same under some other policy, which has the same quota.
    pub(super) fn under(self, policy: &str) -> Tally {
        let clock = ManualClock::new((seconds(START) + LATE_START).as_nanos() as u64);
        let gate = Gate::builder().max_keys(16).clock(clock.clone());
        let pacer = Pacer::builder().clock(clock.clone()).build().unwrap();
        let world = World {
            run: self,
            gate: gate.build(policy).unwrap(),
            time: Timeline::new(clock),
            random: fastrand::Rng::with_seed(self.seed).into(),
            tally: RefCell::default(),
        };
        let caller = |_| -> Task<'_> {
            match self.client {
                Client::Calls => Box::pin(world.calls(&pacer)),
                Client::WaitAndObserve => Box::pin(world.wait_and_observe(&pacer)),
                Client::Backoff => Box::pin(world.backoff()),
            }
        };
        let mut tasks: Vec<_> = (0..self.callers).map(caller).collect();
        if self.stranger {
            tasks.push(Box::pin(world.stranger()));
        }
        world.time.run(tasks, &pacer, self.after(1.0));
        world.tally.take()
    }

    /// The time when this share of the run is over.
    fn after(&self, share: f64) -> Duration {
        seconds(START) + seconds(60 * self.api.minutes).mul_f64(share)
    }
}

impl World {
    async fn calls(&self, pacer: &Pacer) {
        loop {
            let mut call = pacer.call(self.run.api.method);
            loop {
                call.wait_async().await.unwrap();
                let (status, headers) = self.send().await;
                if call.observe(status, headers).unwrap() == Next::Done {
                    break;
                }
            }
        }
    }

    async fn wait_and_observe(&self, pacer: &Pacer) {
        loop {
            pacer.wait_async(1, Duration::MAX).await.unwrap();
            let (status, headers) = self.send().await;
            pacer.observe(status, headers);
        }
    }

    async fn backoff(&self) {
        loop {
            let mut wait = seconds(1);
            while self.send().await.0 == 429 {
                self.time.sleep(wait).await;
                wait = seconds(64).min(wait * 2);
            }
        }
    }

    async fn stranger(&self) {
        let Api { quota, minutes, .. } = self.run.api;
        let mean_gap = seconds(3 * 60 * minutes).div_f64(quota(minutes) as f64);
        while self.time.now() < self.run.after(1.0 / 3.0) {
            let (_, headers) = self.serve();
            let retry_after = headers.iter().find(|(name, _)| *name == "Retry-After");
            let told = retry_after.map_or(0, |(_, value)| value.parse().unwrap());
            let gap = mean_gap.mul_f64(-(1.0 - self.random.borrow_mut().f64()).ln());
            self.time.sleep(seconds(told) + gap).await;
        }
        std::future::pending::<()>().await;
    }

    async fn send(&self) -> Reply {
        self.time.sleep(self.latency()).await;
        let reply = self.serve();
        self.count(|counts| counts.refused += u64::from(reply.0 == 429));
        self.time.sleep(self.latency()).await;
        reply
    }

    /// One way takes 10 to 100 ms, and one time in fifty up to a second, so calls overtake others.
    fn latency(&self) -> Duration {
        let mut random = self.random.borrow_mut();
        let most = if random.u8(..50) == 0 { 1000 } else { 100 };
        millis(random.u64(10..=most))
    }

    fn count(&self, add: impl Fn(&mut Counts)) {
        let mut tally = self.tally.borrow_mut();
        add(&mut tally.whole);
        if self.time.now() >= self.run.after(0.5) {
            add(&mut tally.second_half);
        }
    }

    fn serve(&self) -> Reply {
        let request = Request::new(self.run.api.method, self.run.api.path);
        let verdict = self.gate.check(&request.attributes(&ATTRIBUTES));
        self.count(|counts| counts.admitted += u64::from(verdict.allowed()));
        self.tally.borrow_mut().banned |= verdict.new_bans().next().is_some();

        let mut headers = vec![("Date", httpdate::fmt_http_date(UNIX_EPOCH + self.time.now()))];
        verdict.headers(|name, value| headers.push((name, value.to_owned())));
        (verdict.status(), headers)
    }
}
