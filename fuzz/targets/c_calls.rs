//! Any sequence of C calls gives the answers that Rust does, writes inside its buffers, and never
//! panics. Handles may be NULL, and each buffer is an allocation of exactly its size.

#![no_main]

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::time::Duration;

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use tidegate::{Algorithm, Decision, Gate, Limiter, ManualClock, Request};
use tidegate_c::clock::*;
use tidegate_c::decision::tidegate_decision;
use tidegate_c::fields::tidegate_field;
use tidegate_c::gate::control::*;
use tidegate_c::gate::request::tidegate_request;
use tidegate_c::gate::stats::tidegate_gate_prometheus;
use tidegate_c::gate::verdict::*;
use tidegate_c::gate::*;
use tidegate_c::limiter::batch::*;
use tidegate_c::limiter::options::tidegate_limiter_options;
use tidegate_c::limiter::verbs::*;
use tidegate_c::limiter::*;
use tidegate_c::pacer::call::*;
use tidegate_c::pacer::options::tidegate_pacer_options;
use tidegate_c::pacer::*;
use tidegate_c::status::tidegate_last_error;
use tidegate_c::status::tidegate_status::{self, *};

const LIMITS: [&str; 4] = ["5/minute", "2/second; 9/hour", "3/s burst 1", "0/day"];
const POLICIES: [&str; 3] = [
    include_str!("../../examples/policies/ticketing.toml"),
    include_str!("../../examples/policies/tiered-plans.toml"),
    include_str!("../../examples/policies/four-windows.toml"),
];
const WORDS: [&str; 8] =
    ["POST", "/purchases", "user", "ip", "ada", "X-API-Key", "purchases", "192.0.2.1"];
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
    NewLimiter { limits: Text<'a>, algorithm: u8 },
    SetLimits(Text<'a>),
    Check(&'a [u8], u64),
    Wait(&'a [u8], u8),
    Charge(&'a [u8], u64),
    Refund(&'a [u8], u64),
    Batch([(&'a [u8], u8); 3]),
    NewGate(Text<'a>),
    Reload(Text<'a>),
    Send { method: Text<'a>, target: Text<'a>, name: Text<'a>, value: Text<'a>, cost: u8 },
    Ban { attribute: Text<'a>, value: Text<'a>, length: u64 },
    Override { rule: Text<'a>, attribute: Text<'a>, value: Text<'a>, limits: Text<'a> },
    Render { capacity: u16 },
    NewPacer { limits: Option<Text<'a>>, margin_ns: i64, slow_below: f64, backoff_ns: u64 },
    Pace { cost: u64 },
    Observe { status: u16, name: Text<'a>, value: &'a [u8] },
    Begin { method: Text<'a> },
}

/// The C handles, and their twins in Rust.
struct World {
    clocks: (Box<tidegate_manual_clock>, ManualClock),
    limiter: Option<(Box<tidegate_limiter>, Limiter)>,
    gate: Option<(Box<tidegate_gate>, Gate)>,
    verdict: Box<tidegate_verdict>,
    /// These two have no twins, since their waits are random.
    pacer: Option<Box<tidegate_pacer>>,
    call: Option<Box<tidegate_call>>,
}

fuzz_target!(|calls: Vec<Call<'_>>| {
    let clock = made(|out| tidegate_manual_clock_new(0, out)).flatten().unwrap();
    let verdict = made(|out| tidegate_verdict_new(out)).flatten().unwrap();
    let mut world = World {
        clocks: (clock, ManualClock::new(0)),
        limiter: None,
        gate: None,
        verdict,
        pacer: None,
        call: None,
    };
    for call in calls.iter().take(64) {
        // SAFETY: every pointer comes with its own length, or is a C string, and outlives its call.
        unsafe {
            world.on_limiter(call);
            world.on_gate(call);
            world.on_pacer(call);
        }
    }
    tidegate_limiter_free(world.limiter.map(|it| it.0));
    tidegate_gate_free(world.gate.map(|it| it.0));
    tidegate_pacer_free(world.pacer);
    tidegate_call_free(world.call);
    tidegate_verdict_free(Some(world.verdict));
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
            Call::Send { method, target, name, value, cost } => {
                let [method, target, name, value] =
                    [method, target, name, value].map(|it| it.among(&WORDS));
                let field = field(&name, &value);
                let request = tidegate_request {
                    method: method.as_ptr().cast(),
                    method_len: method.len(),
                    target: target.as_ptr().cast(),
                    target_len: target.len(),
                    headers: &field,
                    header_count: 1,
                    attributes: &field,
                    attribute_count: 1,
                    ..std::mem::zeroed()
                };
                let (cost, verdict) = (u64::from(*cost), Some(&mut *self.verdict));
                let summary =
                    made(|out| tidegate_gate_check(c, Some(&request), cost, verdict, out));
                let fields = [(&*name, &*value)];
                let request = Request::new(&method, &target).headers(&fields).attributes(&fields);
                let verdict = rust.map(|it| it.check(&request.cost(cost)));
                assert_eq!(
                    summary.map(|it| (it.status, it.remaining)),
                    verdict.map(|it| (it.status(), it.remaining().unwrap_or(u64::MAX)))
                );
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
                let verdict = Some(&*self.verdict);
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

    unsafe fn on_pacer(&mut self, call: &Call<'_>) {
        let (pacer, exists) = (self.pacer.as_deref(), self.pacer.is_some());
        match *call {
            Call::NewPacer { ref limits, margin_ns, slow_below, backoff_ns } => {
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
                self.pacer = made(|out| tidegate_pacer_new(limits, Some(&options), out)).flatten();
            }
            Call::Pace { cost } => {
                assert_eq!(made(|out| tidegate_pacer_delay(pacer, cost, out)).is_some(), exists);
                assert_eq!(made(|out| tidegate_pacer_wait(pacer, cost, 0, out)).is_some(), exists);
            }
            Call::Observe { status, ref name, value } => {
                let name = name.among(&["Retry-After", "RateLimit", "X-RateLimit-Remaining"]);
                let (header, call) = (field(&name, value), self.call.as_deref_mut());
                assert_eq!(works(tidegate_pacer_observe(pacer, status, &header, 1)), exists);
                made(|out| tidegate_call_observe(call, status, &header, 1, out));
            }
            Call::Begin { ref method } => {
                let method = method.c_string(&WORDS);
                self.call =
                    made(|out| tidegate_call_new(pacer, method.as_ptr(), 1, None, out)).flatten();
            }
            _ => {}
        }
    }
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
