//! Rate tags, the value in force and the queue of waiters.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Wake, Waker};

use loom::cell::UnsafeCell;

use super::{World, explore, key, race};
use crate::keyspace::RateTags;
use crate::memory::Arena;
use crate::{Algorithm, Current, Queues};

#[test]
fn two_rates_do_not_get_one_tag() {
    explore(|| {
        let tags = Arc::new(RateTags::new(&Arena::Private).unwrap());
        let (first, second) =
            race(&tags, |tags| tags.intern(1001).unwrap(), |tags| tags.intern(1002).unwrap());
        assert_eq!((tags.count(first), tags.count(second)), (1001, 1002));
    });
}

/// loom fails a read that is not ordered after the value's making.
struct Tracked(u32, UnsafeCell<()>);

// SAFETY: the cell holds nothing, and loom runs one thread at a time.
#[expect(unsafe_code, reason = "a model shares one between threads")]
unsafe impl Sync for Tracked {}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// Two values are kept, so the third is read through the guard, which loom does not see.
#[test]
#[allow(clippy::arc_with_non_send_sync, reason = "loom's threads share one real thread")]
fn the_value_in_force_is_whole_and_never_goes_back() {
    explore(|| {
        let tracked = |number| Tracked(number, UnsafeCell::new(()));
        let current = Arc::new(Current::new(tracked(0)));
        let read = |current: &Current<Tracked>| {
            current.unguarded().inspect(|value| value.1.with(|_| ()));
            current.load().0
        };
        let (seen, ()) = race(
            &current,
            move |current| [read(current), read(current)],
            |current| (1..3).for_each(|number| current.replace(tracked(number), true)),
        );
        assert!(seen.is_sorted());
        assert_eq!(read(&current), 2);
    });
}

/// Relaxed: it is read after the threads are joined.
#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn a_waiter_sees_a_refund_or_is_woken_by_it() {
    explore(|| {
        let world = World::new("1/hour", Algorithm::Gcra, 1);
        assert!(world.allow(key(1), 1));
        let (shared, woken) = (Arc::new((world, Queues::default())), Arc::new(Woken::default()));
        let refund = |(world, queues): &(Arc<World>, Queues)| {
            world.refund(0, key(1), 1);
            queues.wake(Some(key(1)));
        };
        let ((), (passed, _place)) = race(&shared, refund, |_| {
            let place = shared.1.join(key(1));
            assert_eq!(place.behind_until(&Waker::from(Arc::clone(&woken))), None);
            (shared.0.allow(key(1), 1), place)
        });
        assert!(passed || woken.0.load(Relaxed));
    });
}
