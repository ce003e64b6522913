//! Any sequence of C calls gives the answers that Rust does, writes inside its buffers, and never
//! panics. Handles may be NULL, and each buffer is an allocation of exactly its size.

#![no_main]

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::time::Duration;

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use tidegate::{Algorithm, Decision, Gate, Limiter, Limits, ManualClock, Request};
use tidegate::{Permit, Semaphore, Verdict};
use tidegate_c::clock::*;
use tidegate_c::decision::tidegate_decision;
use tidegate_c::fields::tidegate_field;
use tidegate_c::gate::carried::tidegate_rule_limits;
use tidegate_c::gate::control::*;
use tidegate_c::gate::request::tidegate_request;
use tidegate_c::gate::settle::*;
use tidegate_c::gate::stats::tidegate_gate_prometheus;
use tidegate_c::gate::verdict::*;
use tidegate_c::gate::*;
use tidegate_c::limiter::batch::*;
use tidegate_c::limiter::limits::*;
use tidegate_c::limiter::options::tidegate_limiter_options;
use tidegate_c::limiter::verbs::*;
use tidegate_c::limiter::*;
use tidegate_c::pacer::call::*;
use tidegate_c::pacer::options::tidegate_pacer_options;
use tidegate_c::pacer::set::*;
use tidegate_c::pacer::*;
use tidegate_c::semaphore::options::tidegate_semaphore_options;
use tidegate_c::semaphore::*;
use tidegate_c::status::tidegate_last_error;
use tidegate_c::status::tidegate_status::{self, *};

const LIMITS: [&str; 4] = ["5/minute", "2/second; 9/hour", "3/s burst 1", "0/day"];
const POLICIES: [&str; 5] = [
    include_str!("../../examples/policies/ticketing.toml"),
    include_str!("../../examples/policies/tiered-plans.toml"),
    include_str!("../../examples/policies/four-windows.toml"),
    include_str!("../../examples/policies/logins.toml"),
    "version = 1
     [[rule]]
     name = 'purchases'
     key = []
     limit = '100/minute'
     cost = { attribute = 'tokens', default = 10 }
     count_if_status = ['2xx']
     in_flight = 2",
];
const WORDS: [&str; 11] = [
    "POST",
    "/purchases",
    "user",
    "ip",
    "ada",
    "X-API-Key",
    "purchases",
    "192.0.2.1",
    "/login",
    "tokens",
    "30",
];
/// So many requests can be in progress at once.
const VERDICTS: usize = 3;
/// No sequence has more, so the two sides never evict, which their seeds would do differently.
const MAX_KEYS: usize = 256;

/// One of some texts that mean something, or any bytes.
#[derive(Arbitrary, Debug)]
enum Text<'a> {
    Known(u8),
    Any(&'a [u8]),
}

impl Text<'_> {
    fn among(&self, known: &[&str]) -> Box<[u8]> {
        match *self {
            Self::Known(index) => known[usize::from(index) % known.len()].as_bytes().into(),
            Self::Any(bytes) => bytes.into(),
        }
    }

    fn c_string(&self, known: &[&str]) -> CString {
        CString::new(self.among(known).split(|&byte| byte == 0).next().unwrap()).unwrap()
    }
}

#[derive(Arbitrary, Debug)]
enum Call<'a> {
    Advance(u32),
    NewLimiter {
        limits: Text<'a>,
        algorithm: u8,
    },
    SetLimits(Text<'a>),
    Check(&'a [u8], u64),
    Wait(&'a [u8], u8),
    Charge(&'a [u8], u64),
    Refund(&'a [u8], u64),
    Batch([(&'a [u8], u8); 3]),
    NewGate(Text<'a>),
    Reload(Text<'a>),
    Send {
        verb: Verb,
        verdict: u8,
        request: Sent<'a>,
        cost: u8,
    },
    /// With no status, it only reports.
    Settle {
        verdict: u8,
        status: Option<u16>,
        name: Text<'a>,
        value: Text<'a>,
    },
    FreeVerdict(u8),
    NewSemaphore {
        permits: u8,
    },
    Acquire {
        key: u8,
        waits: bool,
    },
    Release(u8),
    Ban {
        attribute: Text<'a>,
        value: Text<'a>,
        length: u64,
    },
    Override {
        rule: Text<'a>,
        attribute: Text<'a>,
        value: Text<'a>,
        limits: Text<'a>,
    },
    Render {
        capacity: u16,
    },
    NewPacer {
        limits: Option<Text<'a>>,
        /// Its key, if it comes from a set.
        member: Option<&'a [u8]>,
        margin_ns: i64,
        slow_below: f64,
        backoff_ns: u64,
    },
    Pace {
        cost: u64,
    },
    Observe {
        status: u16,
        name: Text<'a>,
        value: &'a [u8],
    },
    Begin {
        method: Text<'a>,
    },
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Verb {
    Check,
    Peek,
    Reset,
}

#[derive(Arbitrary, Debug)]
struct Sent<'a> {
    method: Text<'a>,
    target: Text<'a>,
    root: Text<'a>,
    /// Of a header, and of an attribute.
    name: Text<'a>,
    value: Text<'a>,
    /// A rule, its limits, and how many times they are listed.
    carried: Option<(Text<'a>, Text<'a>, u8)>,
}

/// The C handles, and their twins in Rust.
struct World {
    clocks: (Box<tidegate_manual_clock>, ManualClock),
    limiter: Option<(Box<tidegate_limiter>, Limiter)>,
    gate: Option<(Box<tidegate_gate>, Gate)>,
    verdicts: [(Box<tidegate_verdict>, Option<Verdict>); VERDICTS],
    semaphore: Option<(Box<tidegate_semaphore>, Semaphore)>,
    permits: Vec<(Box<tidegate_permit>, Permit)>,
    /// These two have no twins, since their waits are random.
    pacer: Option<Box<tidegate_pacer>>,
    call: Option<Box<tidegate_call>>,
}

fuzz_target!(|calls: Vec<Call<'_>>| {
    let clock = made(|out| tidegate_manual_clock_new(0, out)).flatten().unwrap();
    let mut world = World {
        clocks: (clock, ManualClock::new(0)),
        limiter: None,
        gate: None,
        verdicts: std::array::from_fn(|_| empty_verdict()),
        semaphore: None,
        permits: Vec::new(),
        pacer: None,
        call: None,
    };
    for call in calls.iter().take(64) {
        // SAFETY: every pointer comes with its own length, or is a C string, and outlives its call.
        unsafe {
            world.on_limiter(call);
            world.on_gate(call);
            world.on_verdict(call);
            world.on_semaphore(call);
            world.on_pacer(call);
        }
    }
    tidegate_limiter_free(world.limiter.map(|it| it.0));
    tidegate_gate_free(world.gate.map(|it| it.0));
    tidegate_pacer_free(world.pacer);
    tidegate_call_free(world.call);
    tidegate_semaphore_free(world.semaphore.map(|it| it.0));
    world.permits.into_iter().for_each(|it| tidegate_permit_release(Some(it.0)));
    world.verdicts.into_iter().for_each(|it| tidegate_verdict_free(Some(it.0)));
});

#[allow(unsafe_op_in_unsafe_fn, reason = "the one reason is at the call")]
impl World {
    unsafe fn on_limiter(&mut self, call: &Call<'_>) {
        let (c, rust) = self.limiter.as_ref().map(|(c, rust)| (&**c, rust)).unzip();
        match *call {
            Call::Advance(by) => {
                assert!(works(tidegate_manual_clock_advance(
                    Some(&self.clocks.0),
                    u64::from(by) << 8
                )));
                self.clocks.1.advance(Duration::from_nanos(u64::from(by) << 8));
            }
            Call::NewLimiter { ref limits, algorithm } => {
                let (limits, algorithm) = (limits.c_string(&LIMITS), algorithm % 7);
                let options = tidegate_limiter_options {
                    algorithm: algorithm.into(),
                    max_keys: MAX_KEYS,
                    clock: Some(&self.clocks.0),
                    ..std::mem::zeroed()
                };
                let c = made(|out| tidegate_limiter_new(limits.as_ptr(), Some(&options), out));
                let rust = Algorithm::ALL.get(usize::from(algorithm)).and_then(|&algorithm| {
                    let builder = Limiter::builder(limits.to_str().ok()?).algorithm(algorithm);
                    builder.max_keys(MAX_KEYS).clock(self.clocks.1.clone()).build().ok()
                });
                self.limiter = twins(c.flatten(), rust);
            }
            Call::SetLimits(ref limits) => {
                let limits = limits.c_string(&LIMITS);
                let set = rust.and_then(|it| it.set_limits(limits.to_str().ok()?).ok());
                assert_eq!(works(tidegate_limiter_set_limits(c, limits.as_ptr())), set.is_some());
            }
            Call::Check(key, cost) => agree(
                made(|out| tidegate_limiter_check(c, key.as_ptr().cast(), key.len(), cost, out)),
                rust.map(|it| it.check_n(key, cost)),
            ),
            Call::Wait(key, cost) => {
                let (start, cost) = (key.as_ptr().cast(), cost.into());
                agree(
                    made(|out| tidegate_limiter_wait(c, start, key.len(), cost, 0, out)),
                    rust.map(|it| it.wait(key, cost, Duration::ZERO)),
                );
            }
            Call::Charge(key, cost) => assert_eq!(
                works(tidegate_limiter_charge(c, key.as_ptr().cast(), key.len(), cost)),
                rust.map(|it| it.charge(key, cost)).is_some()
            ),
            Call::Refund(key, cost) => assert_eq!(
                works(tidegate_limiter_refund(c, key.as_ptr().cast(), key.len(), cost)),
                rust.map(|it| it.refund(key, cost)).is_some()
            ),
            Call::Batch(requests) => {
                let items = Box::new(requests.map(|(key, cost)| tidegate_batch_item {
                    key: key.as_ptr().cast(),
                    key_len: key.len(),
                    cost: cost.into(),
                }));
                let mut out = Box::<[tidegate_decision; 3]>::new_uninit();
                if works(tidegate_limiter_check_batch(
                    c,
                    items.as_ptr(),
                    3,
                    out.as_mut_ptr().cast(),
                )) {
                    for (decision, (key, cost)) in (*out.assume_init()).into_iter().zip(requests) {
                        agree(Some(decision), rust.map(|it| it.check_n(key, cost.into())));
                    }
                }
            }
            Call::Render { capacity } => {
                render(capacity, |a, b, d| tidegate_limiter_limits(c, a, b, d))
            }
            _ => {}
        }
    }

    unsafe fn on_gate(&mut self, call: &Call<'_>) {
        let (c, rust) = self.gate.as_ref().map(|(c, rust)| (&**c, rust)).unzip();
        match call {
            Call::NewGate(policy) => {
                let (policy, clock) = (policy.among(&POLICIES), Some(&*self.clocks.0));
                let options =
                    tidegate_gate_options { max_keys: MAX_KEYS, clock, ..std::mem::zeroed() };
                let start = policy.as_ptr().cast();
                let c = made(|out| tidegate_gate_new(start, policy.len(), Some(&options), out));
                let builder = Gate::builder().max_keys(MAX_KEYS).clock(self.clocks.1.clone());
                self.gate = twins(c.flatten(), builder.build(policy).ok());
            }
            Call::Reload(policy) => {
                let policy = policy.among(&POLICIES);
                let status = tidegate_gate_reload(c, policy.as_ptr().cast(), policy.len());
                assert_eq!(works(status), rust.is_some_and(|it| it.reload(policy).is_ok()));
            }
            Call::Ban { attribute, value, length } => {
                let (attribute, value) = (attribute.c_string(&WORDS), value.among(&WORDS));
                let start = value.as_ptr().cast();
                let status = tidegate_gate_ban(c, attribute.as_ptr(), start, value.len(), *length);
                let length = (*length < u64::MAX).then(|| Duration::from_nanos(*length));
                let banned =
                    rust.and_then(|it| it.ban(attribute.to_str().ok()?, value, length).ok());
                assert_eq!(works(status), banned.is_some());
            }
            Call::Override { rule, attribute, value, limits } => {
                let [rule, attribute] = [rule, attribute].map(|it| it.c_string(&WORDS));
                let (value, limits) = (value.among(&WORDS), limits.c_string(&LIMITS));
                let [r, a, l] = [&rule, &attribute, &limits].map(|it| it.as_ptr());
                let status =
                    tidegate_gate_set_override(c, r, a, value.as_ptr().cast(), value.len(), l);
                let [r, a, l] = [&rule, &attribute, &limits].map(|it| it.to_str().ok());
                let set = rust.and_then(|it| it.set_override(r?, a?, value, l?).ok());
                assert_eq!(works(status), set.is_some());
            }
            &Call::Render { capacity } => {
                let verdict = Some(&*self.verdicts[usize::from(capacity) % VERDICTS].0);
                for list in [tidegate_verdict_headers, tidegate_verdict_body, tidegate_verdict_key]
                {
                    render(capacity, |a, b, d| list(verdict, a, b, d));
                }
                for list in [tidegate_gate_warnings, tidegate_gate_prometheus] {
                    render(capacity, |a, b, d| list(c, a, b, d));
                }
            }
            _ => {}
        }
    }

    unsafe fn on_verdict(&mut self, call: &Call<'_>) {
        let (c, rust) = self.gate.as_ref().map(|(c, rust)| (&**c, rust)).unzip();
        match *call {
            Call::Send { verb, verdict, ref request, cost } => {
                self.send(verb, usize::from(verdict) % VERDICTS, request, cost.into());
            }
            Call::Settle { verdict, status, ref name, ref value } => {
                let (verdict, twin) = &self.verdicts[usize::from(verdict) % VERDICTS];
                let [name, value] = [name, value].map(|it| it.among(&WORDS));
                let (field, fields) = (field(&name, &value), [(&*name, &*value)]);
                let (status, done) = match status.map(|it| it % 1100) {
                    Some(status) => (
                        tidegate_gate_settle(c, Some(verdict), status, &field, 1),
                        rust.zip(twin.as_ref()).map(|(gate, twin)| {
                            gate.settle(twin, (status != 0).then_some(status), &fields)
                        }),
                    ),
                    None => (
                        tidegate_verdict_report(Some(verdict), &field, 1),
                        twin.as_ref().map(|it| it.report(&fields)),
                    ),
                };
                assert_eq!(works(status), done.is_some_and(|it| it.is_ok()));
            }
            Call::FreeVerdict(verdict) => {
                let place = &mut self.verdicts[usize::from(verdict) % VERDICTS];
                tidegate_verdict_free(Some(std::mem::replace(place, empty_verdict()).0));
            }
            _ => {}
        }
        for (verdict, twin) in &self.verdicts {
            let is_open = made(|out| tidegate_verdict_is_open(Some(verdict), out));
            assert_eq!(is_open, Some(twin.as_ref().is_some_and(Verdict::is_open)));
        }
    }

    unsafe fn send(&mut self, verb: Verb, verdict: usize, sent: &Sent<'_>, cost: u64) {
        let (c, rust) = self.gate.as_ref().map(|(c, rust)| (&**c, rust)).unzip();
        let [method, target, root, name, value] =
            [&sent.method, &sent.target, &sent.root, &sent.name, &sent.value]
                .map(|it| it.among(&WORDS));
        let (rule, text, count) = sent.carried.as_ref().map_or_else(Default::default, |it| {
            (it.0.c_string(&WORDS), it.1.c_string(&LIMITS), usize::from(it.2 % 20))
        });
        let limits = twins(
            made(|out| tidegate_limits_new(text.as_ptr(), out)).flatten(),
            text.to_str().ok().and_then(|it| Limits::new(it).ok()),
        );
        let rule = rule.to_string_lossy();
        let item = |_| tidegate_rule_limits {
            rule: rule.as_ptr().cast(),
            rule_len: rule.len(),
            limits: limits.as_ref().map_or(std::ptr::null(), |it| &*it.0),
        };
        let (items, field): (Box<[_]>, _) = ((0..count).map(item).collect(), field(&name, &value));
        let request = tidegate_request {
            method: method.as_ptr().cast(),
            method_len: method.len(),
            target: target.as_ptr().cast(),
            target_len: target.len(),
            root: root.as_ptr().cast(),
            root_len: root.len(),
            headers: &field,
            header_count: 1,
            attributes: &field,
            attribute_count: 1,
            limits: items.as_ptr(),
            limit_count: count,
            ..std::mem::zeroed()
        };
        let fields = [(&*name, &*value)];
        let pairs = limits.as_ref().map_or(Vec::new(), |it| vec![(&*rule, &it.1); count]);
        let twin_request = Request::new(&method, &target).root(&root).limits(&pairs).cost(cost);
        let twin_request = twin_request.headers(&fields).attributes(&fields);

        let (verdict, twin) = &mut self.verdicts[verdict];
        let (request, verdict) = (Some(&request), Some(&mut **verdict));
        let (summary, decide): (_, fn(&Gate, &Request<'_>) -> Verdict) = match verb {
            Verb::Check => {
                (made(|out| tidegate_gate_check(c, request, cost, verdict, out)), Gate::check)
            }
            Verb::Peek => {
                (made(|out| tidegate_gate_peek(c, request, cost, verdict, out)), Gate::peek)
            }
            Verb::Reset => {
                let is_reset = rust.is_some_and(|it| it.reset(&twin_request).is_ok());
                return assert_eq!(works(tidegate_gate_reset(c, request)), is_reset);
            }
        };
        // As in C, the last request's permits go back before this one is decided.
        *twin = None;
        *twin = rust.map(|it| decide(it, &twin_request));
        assert_eq!(
            summary.map(|it| (it.status, it.remaining, it.needs_settling)),
            twin.as_ref().map(|it| (it.status(), it.remaining().unwrap_or(u64::MAX), it.is_open()))
        );
    }

    unsafe fn on_semaphore(&mut self, call: &Call<'_>) {
        let (c, rust) = self.semaphore.as_ref().map(|(c, rust)| (&**c, rust)).unzip();
        match *call {
            Call::NewSemaphore { permits } => {
                let (permits, clock) = (u64::from(permits % 8), Some(&*self.clocks.0));
                let options =
                    tidegate_semaphore_options { max_keys: MAX_KEYS, clock, ..std::mem::zeroed() };
                let c = made(|out| tidegate_semaphore_new(permits, Some(&options), out));
                let builder = Semaphore::builder(permits).max_keys(MAX_KEYS);
                self.semaphore =
                    twins(c.flatten(), builder.clock(self.clocks.1.clone()).build().ok());
            }
            Call::Acquire { key, waits } => {
                let key = &b"abc"[..usize::from(key % 4)];
                let (start, len) = (key.as_ptr().cast(), key.len());
                let permit = made(|out| match waits {
                    true => tidegate_semaphore_acquire(c, start, len, 0, out),
                    false => tidegate_semaphore_try_acquire(c, start, len, out),
                });
                self.permits
                    .extend(twins(permit.flatten(), rust.and_then(|it| it.try_acquire(key))));
                assert_eq!(
                    made(|out| tidegate_semaphore_available(c, start, len, out)),
                    rust.map(|it| it.available(key))
                );
            }
            Call::Release(index) => {
                let index = usize::from(index).checked_rem(self.permits.len());
                tidegate_permit_release(index.map(|it| self.permits.swap_remove(it).0));
            }
            _ => {}
        }
    }

    unsafe fn on_pacer(&mut self, call: &Call<'_>) {
        let (pacer, exists) = (self.pacer.as_deref(), self.pacer.is_some());
        match *call {
            Call::NewPacer { ref limits, member, margin_ns, slow_below, backoff_ns } => {
                let (limits, clock) =
                    (limits.as_ref().map(|it| it.c_string(&LIMITS)), Some(&*self.clocks.0));
                let options = tidegate_pacer_options {
                    clock,
                    margin_ns,
                    slow_below,
                    backoff_ns,
                    ..std::mem::zeroed()
                };
                let limits = limits.as_deref().map_or(std::ptr::null(), CStr::as_ptr);
                self.pacer = match member {
                    None => made(|out| tidegate_pacer_new(limits, Some(&options), out)).flatten(),
                    Some(key) => {
                        let set =
                            made(|out| tidegate_pacers_new(limits, Some(&options), out)).flatten();
                        let (start, len) = (key.as_ptr().cast(), key.len());
                        let pacer =
                            made(|out| tidegate_pacers_get(set.as_deref(), start, len, out));
                        assert_eq!(pacer.is_some(), set.is_some());
                        tidegate_pacers_free(set);
                        pacer.flatten()
                    }
                };
            }
            Call::Pace { cost } => {
                assert_eq!(made(|out| tidegate_pacer_delay(pacer, cost, out)).is_some(), exists);
                assert_eq!(made(|out| tidegate_pacer_wait(pacer, cost, 0, out)).is_some(), exists);
            }
            Call::Observe { status, ref name, value } => {
                let name = name.among(&["Retry-After", "RateLimit", "X-RateLimit-Remaining"]);
                let (header, call) = (field(&name, value), self.call.as_deref_mut());
                assert_eq!(works(tidegate_pacer_observe(pacer, status, &header, 1)), exists);
                match status % 4 {
                    0 => {
                        made(|out| tidegate_call_observe_refusal(call, status, &header, 1, 1, out))
                    }
                    _ => made(|out| tidegate_call_observe(call, status, &header, 1, out)),
                };
            }
            Call::Begin { ref method } => {
                let method = method.c_string(&WORDS);
                self.call =
                    made(|out| tidegate_call_new(pacer, method.as_ptr(), 1, None, out)).flatten();
                let (call, len) = (self.call.as_deref_mut(), method.count_bytes());
                works(tidegate_call_set_route(call, method.as_ptr(), len));
            }
            _ => {}
        }
    }
}

fn empty_verdict() -> (Box<tidegate_verdict>, Option<Verdict>) {
    (made(|out| tidegate_verdict_new(out)).flatten().unwrap(), None)
}

fn field(name: &[u8], value: &[u8]) -> tidegate_field {
    let [(name, name_len), (value, value_len)] =
        [name, value].map(|it| (it.as_ptr().cast(), it.len()));
    tidegate_field { name, name_len, value, value_len }
}

/// Whether a call worked. If not, it must have said why.
fn works(status: tidegate_status) -> bool {
    // SAFETY: the header promises a C string, until this thread's next failure.
    let cause = unsafe { CStr::from_ptr(tidegate_last_error()) }.to_str().unwrap();
    assert!(status == TIDEGATE_OK || status != TIDEGATE_PANIC && !cause.is_empty(), "{cause}");
    status == TIDEGATE_OK
}

/// What a call wrote, if it worked.
fn made<T>(call: impl FnOnce(Option<&mut MaybeUninit<T>>) -> tidegate_status) -> Option<T> {
    let mut out = MaybeUninit::uninit();
    // SAFETY: the header promises that a call which works writes its result.
    works(call(Some(&mut out))).then(|| unsafe { out.assume_init() })
}

fn twins<C, R>(c: Option<C>, rust: Option<R>) -> Option<(C, R)> {
    assert_eq!(c.is_some(), rust.is_some());
    c.zip(rust)
}

fn agree(c: Option<tidegate_decision>, rust: Option<Decision>) {
    let nanoseconds = |wait: Option<Duration>| wait.map_or(u64::MAX, |it| it.as_nanos() as u64);
    assert_eq!(
        c.map(|it| (it.allowed, it.remaining, it.retry_after_ns)),
        rust.map(|it| (it.allowed(), it.remaining(), nanoseconds(it.retry_after())))
    );
}

/// A text fits exactly when `needed` says so, and then ends with a NUL.
fn render(
    capacity: u16,
    call: impl Fn(*mut c_char, usize, Option<&mut MaybeUninit<usize>>) -> tidegate_status,
) {
    let (mut buffer, mut needed) = (vec![1_u8; usize::from(capacity % 2048)], MaybeUninit::new(0));
    let status = call(buffer.as_mut_ptr().cast(), buffer.len(), Some(&mut needed));
    // SAFETY: it started with a value.
    let needed = unsafe { needed.assume_init() };
    assert_eq!(status == TIDEGATE_BUFFER_TOO_SMALL, needed > buffer.len());
    assert!(!works(status) || buffer[needed - 1] == 0);
}
