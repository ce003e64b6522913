//! Files whose pages are not all of one moment, or hold garbage.

use std::time::Duration;

use tidegate::{Algorithm, Limiter, ManualClock, Outcome};

use crate::{Place, START, send, spent};

const FIRST_ARRAY: usize = 69_632;
const KEYS: u64 = 700;

fn open(place: &Place, algorithm: Algorithm, clock: &ManualClock) -> Limiter {
    place
        .builder("20/hour", algorithm)
        .max_keys(KEYS as usize)
        .clock(clock.clone())
        .build()
        .unwrap()
}

fn stir(limiter: &Limiter, keys: std::ops::Range<u64>, random: &mut fastrand::Rng) {
    for _ in 0..2000 {
        let (key, cost) = (random.u64(keys.clone()), random.u64(..4));
        match random.u8(..8) {
            0 => limiter.reset(key),
            1 => limiter.refund(key, cost),
            2 => limiter.charge(key, cost),
            _ => _ = limiter.check_n(key, cost),
        }
    }
}

/// The kernel writes pages back one by one, so after a power cut each is of some recent moment.
#[test]
fn a_power_cut_touches_only_keys_that_were_in_use_just_before() {
    let mut random = fastrand::Rng::with_seed(5);
    for &algorithm in Algorithm::ALL {
        let (place, clock) = (Place::new(), ManualClock::new(START));
        let limiter = open(&place, algorithm, &clock);
        (0..300).for_each(|key| assert!((0..key % 20).all(|_| limiter.allow(key))));
        let moments = [(); 4].map(|()| {
            let bytes = place.bytes();
            stir(&limiter, 300..KEYS, &mut random);
            bytes
        });
        for _ in 0..10 {
            let page = |number| moments[random.usize(..4)].chunks(4096).nth(number).unwrap();
            let pages: Vec<_> = (0..moments[0].len().div_ceil(4096)).map(page).collect();
            let clock = ManualClock::new(START);
            let limiter = open(&Place::holding(&pages.concat()), algorithm, &clock);
            assert!((0..300).all(|key| spent(&limiter, key) == [key % 20]), "under {algorithm}");

            stir(&limiter, 300..KEYS, &mut random);
            clock.advance(Duration::from_secs(86_400));
            assert!((0..KEYS).all(|key| limiter.allow_n(key, 20) && !limiter.allow(key)));
        }
    }
}

/// A key's fingerprint is in the top six bytes of its slot, so it mostly still finds the garbage.
fn spoil(bytes: &mut [u8], random: &mut fastrand::Rng) {
    let everywhere = random.u8(..4) == 0;
    for word in bytes[FIRST_ARRAY..].chunks_exact_mut(16) {
        if everywhere || word != [0; 16] && random.bool() {
            let len = if everywhere || random.u8(..4) == 0 { 16 } else { 10 };
            match random.u8(..3) {
                0 => random.fill(&mut word[..len]),
                1 => word[..len].fill(0xff),
                _ => word[random.usize(..len)] ^= 1 << random.u8(..8),
            }
        }
    }
}

#[test]
fn garbage_in_the_tables_causes_no_panic_and_no_hang() {
    let mut random = fastrand::Rng::with_seed(6);
    for &algorithm in Algorithm::ALL {
        let (place, clock) = (Place::new(), ManualClock::new(START));
        stir(&open(&place, algorithm, &clock), 0..KEYS, &mut random);
        place.gate(&clock).ban("user", "eve", None).unwrap();
        drop(place.builder("20/hour", algorithm).build().unwrap());
        for _ in 0..20 {
            let mut bytes = place.bytes();
            spoil(&mut bytes, &mut random);
            let place = Place::holding(&bytes);
            let on_the_real_clock = place.builder("20/hour", algorithm).build().unwrap();
            for limiter in [open(&place, algorithm, &clock), on_the_real_clock] {
                stir(&limiter, 0..2 * KEYS, &mut random);
                limiter.set_limits("7/hour").unwrap();
                assert!(limiter.peek(0).remaining() <= 7 && limiter.stats().live_keys <= 1024);
            }
            let gate = place.gate(&clock);
            assert!((0..9).all(|_| send(&gate, "eve").outcome() != Outcome::Refused));
        }
    }
}
