//! Takes the name of a kind of call, and makes it [`CALLS`] times inside [`counted`]. No option is set but
//! those that the name asks for.

use std::hint::black_box;
use std::ops::Range;
use std::time::Duration;

use tidegate::{Algorithm, Gate, Limiter, ManualClock, Request};

const CALLS: usize = 64_000;
const BATCH: usize = 64;
const LIMITS: [&str; 4] = ["87600/3650d", "87600/3600d", "87600/3500d", "87600/3400d"];

type Failure = Box<dyn std::error::Error>;

fn main() -> Result<(), Failure> {
    let name = std::env::args().nth(1).ok_or("name a kind of call")?;
    let (call, traits) = name.split_once('/').unwrap_or((&name, ""));
    let traits: Vec<_> = traits.split('/').collect();
    let known =
        traits.iter().find_map(|it| it.strip_suffix("-keys")).map_or(Ok(1000), str::parse)?;
    let limiter = limiter(&traits)?;
    assert!((0..known).all(|number| limiter.allow(key(number))));
    // A prime stride draws on all of the known keys, the first and the last to arrive alike.
    let number =
        |call| if traits.contains(&"new-key") { known + call } else { call * 7919 % known };
    let keys: Vec<_> = (0..CALLS).map(|call| key(number(call))).collect();
    let check = |call: usize| black_box(limiter.check(&keys[call])).allowed();
    let allowed = match call {
        "allow" => counted(0..CALLS, |call| limiter.allow(&keys[call])),
        "batch" => {
            let mut decisions = Vec::with_capacity(BATCH);
            BATCH
                * counted(0..CALLS / BATCH, |batch| {
                    decisions.clear();
                    limiter.check_batch(&keys[BATCH * batch..][..BATCH], &mut decisions);
                    black_box(&decisions)[BATCH - 1].allowed()
                })
        }
        "gate" if traits == ["ticketing"] => {
            let policy = include_str!("../../examples/policies/ticketing.toml");
            let gate = Gate::new(policy.replace("/minute", "000000/minute"))?;
            let routes = [("GET", "/events/123/seats"), ("POST", "/purchases"), ("GET", "/events")];
            counted(0..CALLS, |call| {
                let (method, path) = routes[call % routes.len()];
                let attributes = [("user", keys[call].as_str()), ("tenant", "tenant-42")];
                let request = Request::new(method, path).peer([192, 0, 2, 1].into());
                std::hint::black_box(&gate.check(&request.attributes(&attributes))).allowed()
            })
        }
        "gate" if traits == ["two-groups"] => {
            let rule = |name, limit| {
                format!(
                    "[[rule]]\nname = '{name}'\ngroup = '{name}'\nkey = 'user'\nlimit = '{limit}'\n"
                )
            };
            let gate = Gate::new(format!(
                "version = 1\n{}{}",
                rule("a", LIMITS[0]),
                rule("b", LIMITS[1])
            ))?;
            counted(0..CALLS, |call| {
                gate.check(&Request::new("GET", "/a").attributes(&[("user", &keys[call])]))
                    .allowed()
            })
        }
        "gate" => {
            let rule = format!("{{ name = 'a', key = 'user', limit = '{}' }}", LIMITS[0]);
            let gate = Gate::builder().build(format!("version = 1\nrule = [{rule}]"))?;
            counted(0..CALLS, |call| {
                gate.check(&Request::new("GET", "/a").attributes(&[("user", &keys[call])]))
                    .allowed()
            })
        }
        _ if traits.contains(&"coarse-clock") => (0..CALLS)
            .step_by(128)
            .map(|first| {
                // Valgrind runs one thread at a time, and would starve the clock's.
                std::thread::sleep(Duration::from_millis(2));
                counted(first..first + 128, check)
            })
            .sum(),
        _ => counted(0..CALLS, check),
    };
    assert_eq!(allowed, if traits.contains(&"denied") { 0 } else { CALLS });
    println!("{CALLS}");
    Ok(())
}

fn key(number: usize) -> String {
    format!("user-{number:015}")
}

fn limiter(traits: &[&str]) -> Result<Limiter, Failure> {
    let has = |name| traits.contains(&name);
    let algorithm = traits.iter().find_map(|it| it.parse().ok()).unwrap_or_default();
    let limits = match algorithm {
        Algorithm::SlidingLog => "500/hour".to_owned(),
        _ if has("denied") => "1/3650d".to_owned(),
        _ if has("two-limits") => LIMITS[..2].join(";"),
        _ if has("four-limits") => LIMITS.join(";"),
        _ => LIMITS[0].to_owned(),
    };
    let builder = Limiter::builder(&limits).algorithm(algorithm).coarse_clock(has("coarse-clock"));
    let limiter =
        if has("manual-clock") { builder.clock(ManualClock::new(0)) } else { builder }.build()?;
    for count in (87_601..).take(if has("set-limits") { 12 } else { 0 }) {
        limiter.set_limits(&format!("{count}/3650d"))?;
    }
    Ok(limiter)
}

#[inline(never)]
fn counted(calls: Range<usize>, mut call: impl FnMut(usize) -> bool) -> usize {
    calls.filter(|&number| call(number)).count()
}
