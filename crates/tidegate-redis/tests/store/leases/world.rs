//! A fleet in simulated time. Its nodes run the shipped client, and a real server runs the shipped script.
//!
//! Times are microseconds. Only the network, the nodes' clocks and their lives are made up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fastrand::Rng;
use tidegate::{Algorithm, Error, Limits, ManualClock};
use tidegate_core::{
    Answer, Ask, Bound, Digest, Exchange, Job, KeyHash, Location, Manner, OnOutage, Operation,
    Remote, Replies, Span, Store, StoreOptions, Sweep, Timestamp, Verb, complete,
};

use super::exact::Exact;
use crate::support::START;

const TERM: u64 = 100_000;
const TIMEOUT: u64 = 250_000;

#[derive(Clone, Copy, Debug)]
pub(super) struct Scene {
    pub(super) limits: &'static str,
    pub(super) algorithm: Algorithm,
    pub(super) nodes: usize,
    /// Over all nodes.
    pub(super) calls_a_second: u64,
    pub(super) seconds: u64,
    /// Whether there are faults, lulls, costs, refunds, resets, and calls that charge a second key too.
    pub(super) is_rough: bool,
}

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) calls: u64,
    pub(super) admitted: u64,
    /// Of those, the calls that no server saw.
    pub(super) from_leases: u64,
    /// What an exact limiter admits of the same calls.
    pub(super) exactly: u64,
    pub(super) trips: u64,
}

/// The server, at the true time.
#[derive(Debug)]
struct Network {
    server: Box<dyn Remote>,
    now: AtomicU64,
    trips: AtomicU64,
    loses_replies: AtomicBool,
    /// Whether a direct call was charged, and its node never heard.
    has_charged_unheard: AtomicBool,
}

#[derive(Debug)]
struct Wire(Arc<Network>);

struct Node {
    store: Store,
    limits: Bound,
    clock: ManualClock,
    /// How far its clock is ahead at the start, and the millionths of a second that it counts in each.
    lead: u64,
    pace: u64,
    paused_until: u64,
    /// The round that it waits for.
    awaits: Option<u64>,
    next_round: Option<u64>,
}

enum Event {
    Call,
    Round,
    /// A round's jobs reach the server.
    Arrive(u64, Vec<Job>),
    Reply(u64, Replies),
}

pub(super) struct World {
    scene: Scene,
    random: Rng,
    network: Arc<Network>,
    nodes: Vec<Node>,
    events: BTreeMap<(u64, u64), (usize, Event)>,
    serial: u64,
    now: u64,
    /// For each key, the limiter that must admit all that the fleet does.
    judges: [Exact; 2],
    rival: Exact,
    tally: Tally,
}

impl World {
    /// It panics if the fleet admits a call that an exact limiter would not.
    pub(super) fn run(url: &str, scene: Scene, seed: u64) -> Tally {
        let server = tidegate_redis::connect(&format!("{url}&denial_cache=0&namespace=s{seed}"));
        let (now, trips, loses_replies, has_charged_unheard) = Default::default();
        let exact = || Exact::new(scene.limits, scene.algorithm);
        let mut world = Self {
            scene,
            random: Rng::with_seed(seed),
            network: Arc::new(Network {
                server: server.unwrap(),
                now,
                trips,
                loses_replies,
                has_charged_unheard,
            }),
            nodes: Vec::new(),
            events: BTreeMap::new(),
            serial: 0,
            now: 0,
            judges: [exact(), exact()],
            rival: exact(),
            tally: Tally::default(),
        };
        for index in 0..scene.nodes {
            let node = world.new_node();
            world.nodes.push(node);
            world.plan_call(index);
        }
        while let Some(((at, _), (index, event))) = world.events.pop_first()
            && at < scene.seconds * 1_000_000
        {
            world.now = at;
            world.network.now.store(at, Relaxed);
            world.handle(index, event);
        }
        Tally { trips: world.network.trips.load(Relaxed), ..world.tally }
    }

    fn new_node(&mut self) -> Node {
        let (clock, wire) = (ManualClock::new(0), Box::new(Wire(Arc::clone(&self.network))));
        let options = StoreOptions { max_keys: Some(8), ..StoreOptions::default() };
        let store = Store::open(Location::Remote(wire), options, Some(clock.clone())).unwrap();
        let limits = (Limits::new(self.scene.limits).unwrap(), self.scene.algorithm);
        let limits = store.bind(vec![limits]).unwrap().remove(0);
        let paces = [990_000, 1_000_000, 1_000_000, 1_050_000];
        let pace = if self.scene.is_rough { self.random.choice(paces).unwrap() } else { 1_000_000 };
        let lead = self.random.u64(1..1 << 40);
        Node { store, limits, clock, lead, pace, paused_until: 0, awaits: None, next_round: None }
    }

    fn handle(&mut self, index: usize, event: Event) {
        let node = &mut self.nodes[index];
        node.clock.set(node.lead + self.now * node.pace / 1000);
        match event {
            Event::Arrive(round, jobs) => return self.arrive(index, round, &jobs),
            event if self.now < node.paused_until => {
                let wait = node.paused_until - self.now;
                return self.plan(wait, index, event);
            }
            Event::Call => self.call(index),
            Event::Round => node.next_round = None,
            Event::Reply(round, replies) if node.awaits == Some(round) => {
                node.awaits = None;
                node.store.leases().unwrap().end_round(replies);
            }
            Event::Reply(..) => {}
        }
        self.begin_round(index);
    }

    /// What the lease's thread does whenever it is woken.
    fn begin_round(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let Some(leases) = node.store.leases().filter(|_| node.awaits.is_none()) else { return };
        let round = leases.begin_round();
        if round.jobs.is_empty() {
            let true_time =
                |at: Timestamp| (at.0.saturating_sub(node.lead) * 1000).div_ceil(node.pace);
            let at = round.next_at.map(|at| true_time(at).max(self.now + 1));
            if let Some(at) = at.filter(|&at| node.next_round.is_none_or(|it| at < it)) {
                node.next_round = Some(at);
                self.plan(at - self.now, index, Event::Round);
            }
            return;
        }
        let number = self.serial;
        node.awaits = Some(number);
        self.plan(TIMEOUT, index, Event::Reply(number, vec![None; round.jobs.len()]));
        for _ in 0..self.copies() {
            let delay = self.delay();
            self.plan(delay, index, Event::Arrive(number, round.jobs.clone()));
        }
    }

    fn arrive(&mut self, index: usize, round: u64, jobs: &[Job]) {
        let (replies, delay) = (self.network.run(jobs), self.delay());
        if self.copies() > 0 {
            self.plan(delay, index, Event::Reply(round, replies));
        }
    }

    fn call(&mut self, index: usize) {
        self.plan_call(index);
        // Each node has about one mishap in two seconds.
        let mishaps = self.scene.calls_a_second * 4 / self.scene.nodes as u64;
        let rough = self.scene.is_rough;
        match self.random.u64(..mishaps) {
            0 if rough => return self.nodes[index] = self.new_node_now(),
            1 if rough => {
                return self.nodes[index].paused_until = self.now + self.random.u64(..1_500_000);
            }
            _ => {}
        }
        let (verb, cost) = match self.random.u64(..4 * self.scene.calls_a_second) {
            0 if rough => (Verb::Reset, u32::MAX.into()),
            1..9 if rough => (Verb::Refund, self.random.u64(..300)),
            _ if rough => (Verb::Check, self.random.choice([1, 1, 1, 1, 2, 3]).unwrap()),
            _ => (Verb::Check, 1),
        };
        let keys = if rough && index.is_multiple_of(3) { 2 } else { 1 };
        let (trips, loses) = (self.network.trips.load(Relaxed), self.copies() == 0);
        self.network.loses_replies.store(loses, Relaxed);
        let is_admitted = self.nodes[index].apply(verb, keys, cost);
        let (now, scene) = (START / 1000 + self.now, self.scene);
        if verb != Verb::Check {
            return self.judges[..keys].iter_mut().for_each(|it| it.refund(cost, now));
        }
        // Such a charge is judged too, or it would leave room for a call too many.
        let is_charged = self.network.has_charged_unheard.swap(false, Relaxed) || is_admitted;
        for judge in self.judges[..keys].iter_mut().filter(|_| is_charged) {
            assert!(judge.check(cost, now), "one too many at {} µs in {scene:?}", self.now);
        }
        self.tally.calls += 1;
        self.tally.admitted += u64::from(is_admitted);
        self.tally.from_leases +=
            u64::from(is_admitted && trips == self.network.trips.load(Relaxed));
        self.tally.exactly += u64::from(self.rival.check(cost, now));
    }

    /// One that takes the place of a node that has crashed.
    fn new_node_now(&mut self) -> Node {
        let node = self.new_node();
        node.clock.set(node.lead + self.now * node.pace / 1000);
        node
    }

    /// Calls come at random. In a rough scene all nodes fall quiet now and then, while they hold leases, and then
    /// spend those and all that has come back at once.
    fn plan_call(&mut self, index: usize) {
        let mean = 1e6 * self.scene.nodes as f64 / self.scene.calls_a_second as f64;
        let load = match self.now / 40_000 % 16 {
            10..12 if self.scene.is_rough => return self.plan(40_000, index, Event::Call),
            12 if self.scene.is_rough => 6.0,
            0..10 if self.scene.is_rough && (self.now / 640_000).is_multiple_of(2) => 0.3,
            _ => 1.0,
        };
        let gap = -mean / load * (1.0 - self.random.f64()).ln();
        self.plan(gap.round() as u64, index, Event::Call);
    }

    fn plan(&mut self, delay: u64, index: usize, event: Event) {
        self.serial += 1;
        self.events.insert((self.now + delay, self.serial), (index, event));
    }

    /// How many times a message arrives.
    fn copies(&mut self) -> u8 {
        match self.random.u8(..30) {
            0 if self.scene.is_rough => 0,
            1 if self.scene.is_rough => 2,
            _ => 1,
        }
    }

    fn delay(&mut self) -> u64 {
        match self.random.u8(..40) {
            0 if self.scene.is_rough => self.random.u64(..2_000_000),
            1..5 if self.scene.is_rough => self.random.u64(..60_000),
            _ => self.random.u64(50..400),
        }
    }
}

impl Node {
    /// Says whether a check passed.
    fn apply(&self, verb: Verb, keys: usize, cost: u64) -> bool {
        let limits = self.limits.binding();
        let asks = [0, 1].map(|key| Ask { limits, key: self.store.hash(&key), cost });
        let (mut passes, mut session) = (true, self.store.session(Manner::Blocking));
        complete(session.run(Operation::apply(verb, &asks[..keys]), |answer| {
            passes &=
                matches!(answer, Answer::Reading { reading, .. } if reading.decision.allowed());
        }));
        passes
    }
}

impl Network {
    fn run(&self, jobs: &[Job]) -> Replies {
        self.trips.fetch_add(1, Relaxed);
        let replies = self.server.run(jobs, Some(Timestamp(START + 1000 * self.now.load(Relaxed))));
        assert!(replies.iter().all(Option::is_some), "{:?}", self.server.fault());
        replies
    }
}

impl Digest for Wire {
    fn digest(&self, key: &[u8]) -> KeyHash {
        self.0.server.digest(key)
    }
}

/// A direct call takes no time.
impl Remote for Wire {
    fn run(&self, jobs: &[Job], _: Option<Timestamp>) -> Replies {
        let replies = self.0.run(jobs);
        if !self.0.loses_replies.load(Relaxed) {
            return replies;
        }
        self.0.has_charged_unheard.store(replies.iter().flatten().any(|it| it.spent), Relaxed);
        vec![None; jobs.len()]
    }

    fn submit(&self, jobs: Vec<Job>, at: Option<Timestamp>) -> Exchange {
        Box::pin(std::future::ready(self.run(&jobs, at)))
    }

    fn clear(&self, keyspaces: Sweep<'_>) -> Result<u64, Error> {
        self.0.server.clear(keyspaces)
    }

    fn on_outage(&self) -> OnOutage {
        OnOutage::Deny
    }

    fn lease(&self) -> Option<Span> {
        Some(Span(1000 * TERM))
    }

    fn runs_rounds(&self) -> bool {
        true
    }

    fn fault(&self) -> Option<String> {
        self.0.server.fault()
    }
}
