//! A damaged state file is refused, or else gives answers within the limits. It never hangs.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use tidegate::{Algorithm, ErrorKind, Gate, GateErrorKind, Limiter, ManualClock, Request};

const GOOD: &[u8] = include_bytes!("../../crates/tidegate/tests/file/version-1.state");
/// What that file has tables for.
const LIMITS: [(&str, Algorithm); 7] = [
    ("60/week; 70/week", Algorithm::Gcra),
    ("7_000_000_001/s", Algorithm::Gcra),
    ("60/hour", Algorithm::FixedWindow),
    ("60/month", Algorithm::FixedWindow),
    ("60/day", Algorithm::SlidingWindow),
    ("7_000_000_001/s", Algorithm::SlidingWindow),
    ("60/hour", Algorithm::SlidingLog),
];
const POLICY: &str = "version = 1
    rule = [{ name = 'all', key = 'user', limit = '2/hour' }]
    ban = { by = 'user', after = 3, within = '5m', duration = ['15m', 'forever'] }";

/// Most of the file is zeros, so damage is aimed at the words that are not, and their neighbours.
static IN_USE: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let words = (0..).step_by(16).zip(GOOD.chunks_exact(16));
    words.filter(|(_, word)| word != &[0; 16]).map(|(at, _)| at).collect()
});

#[derive(Arbitrary, Debug)]
struct Case {
    /// One of [`LIMITS`], or else the gate.
    user: u8,
    real_clock: bool,
    damage: Vec<Damage>,
}

#[derive(Arbitrary, Debug)]
enum Damage {
    Flip {
        word: u16,
        bit: u8,
    },
    Write {
        word: u16,
        skip: u8,
        bytes: [u8; 8],
    },
    /// The state of so many words, which keep their owners.
    Fill {
        word: u16,
        words: u8,
        state: [u8; 10],
    },
    Cut(u32),
}

impl Damage {
    fn apply(&self, file: &mut Vec<u8>) {
        let start = |word: u16| IN_USE[usize::from(word) % IN_USE.len()];
        let mut change = |at: usize, bytes: &[u8], how: fn(&mut u8, u8)| {
            let old = file.get_mut(at..).unwrap_or_default();
            old.iter_mut().zip(bytes).for_each(|(old, &new)| how(old, new));
        };
        match *self {
            Self::Flip { word, bit } => {
                change(start(word) + usize::from(bit / 8), &[1 << (bit % 8)], |a, b| *a ^= b);
            }
            Self::Write { word, skip, bytes } => {
                change(start(word) + usize::from(skip), &bytes, |a, b| *a = b);
            }
            Self::Fill { word, words, state } => {
                let words = (0..words.into()).map(|next| start(word.wrapping_add(next)));
                words.for_each(|at| change(at, &state, |a, b| *a = b));
            }
            Self::Cut(len) => file.truncate(len as usize),
        }
    }
}

fuzz_target!(|case: Case| {
    let (mut bytes, file) = (GOOD.to_vec(), tempfile::NamedTempFile::new().unwrap());
    case.damage.iter().for_each(|damage| damage.apply(&mut bytes));
    std::fs::write(&file, bytes).unwrap();
    let store = format!("file://{}", file.path().display());
    let clock = ManualClock::new(1_800_000_042_000_000_000);
    let Some(&(limits, algorithm)) = LIMITS.get(usize::from(case.user % 8)) else {
        return match Gate::builder().store(&store).clock(clock).build(POLICY) {
            Ok(gate) => use_gate(&gate),
            Err(error) => assert_eq!(error.kind(), GateErrorKind::Store, "{error}"),
        };
    };
    let builder = Limiter::builder(limits).algorithm(algorithm).store(&store);
    match if case.real_clock { builder } else { builder.clock(clock.clone()) }.build() {
        Ok(limiter) => use_limiter(&limiter, limits, &clock),
        Err(error) => assert_eq!(error.kind(), ErrorKind::Store, "{error}"),
    }
});

/// The first 40 keys are in the file, and the rest fill its tables.
fn use_limiter(limiter: &Limiter, limits: &str, clock: &ManualClock) {
    let known = |n: u64| ("x".repeat(2 * n as usize), n, std::net::Ipv4Addr::LOCALHOST);
    for number in 0..80 {
        let decision = limiter.check_n(known(number), number % 5);
        assert!(decision.remaining() <= decision.limit());
        match number % 4 {
            0 => limiter.refund(known(number), 3),
            1 => limiter.charge(known(number), 1 << (number % 64)),
            2 => _ = limiter.check("key"),
            _ => clock.advance(Duration::from_millis(300)),
        }
    }
    // It fails if it needs more notes and those are damaged.
    _ = limiter.set_limits(&limits.replacen("60", "7", 1));
    limiter.reset(known(0));
    assert!(limiter.stats().live_keys <= 4096);
}

fn use_gate(gate: &Gate) {
    for user in ["eve", "mallory", "trudy", "ada"].repeat(6) {
        let verdict = gate.check(&Request::new("GET", "/").attributes(&[("user", user)]));
        verdict.headers(|_, value| assert!(!value.is_empty()));
        assert!(verdict.remaining() <= Some(2));
    }
    gate.unban("user", "eve").unwrap();
    assert!(gate.stats().bans_running <= 4096);
}
