"""What counts as the same key, and what bad input raises."""

import enum
import functools
import math
import re
from collections import namedtuple

import pytest

import tidegate

KEYED_VERBS = ["allow", "check", "check_each", "peek", "peek_each", "charge", "refund", "wait"]


class Plan(str, enum.Enum):
    FREE = "free"


class Count:
    """An integer in the manner of NumPy's."""

    def __init__(self, value):
        self.value = value

    def __index__(self):
        return self.value


def nested(depth):
    return functools.reduce(lambda key, _: (key,), range(depth), "ada")


@pytest.mark.parametrize(
    ("key", "same"),
    [
        ("ada", b"ada"),
        ("", b""),
        ("żółw 🐢" * 100, "żółw 🐢".encode() * 100),
        ("\ud800", b"\xed\xa0\x80"),
        (Plan.FREE, "free"),
        (True, 1),
        (("a", (1, "b")), (b"a", (1, b"b"))),
        (namedtuple("Pair", "tenant user")("a", 1), ("a", 1)),
    ],
    ids=range(8),
)
def test_equal_values_share_a_quota(make, key, same):
    limiter = make("1/hour")
    assert limiter.allow(key)
    assert not limiter.allow(same)


def test_different_values_do_not(make):
    texts = ["", "\0", "42", "a/b", "ab", "\ud800", "\udfff", "\ufffd", "?", "é", "\udcc3\udca9"]
    numbers = [0, 42, -42, 2**63, -(2**63), 2**64, 2**64 + 42, 2**127, -(2**127), 2**128 - 1]
    tuples = [(), ((),), (42,), ("ab",), ("a", "b"), ("b", "a"), (("a",), "b"), (("a", "b"),)]
    keys = [*texts, *numbers, *tuples, tuple(range(64)), nested(64)]
    limiter = make("1/hour")
    assert [key for key in keys if not limiter.allow(key)] == []
    assert [key for key in keys if limiter.allow(key)] == []


@pytest.mark.parametrize("verb", [*KEYED_VERBS, "reset"])
@pytest.mark.parametrize(
    ("key", "error", "message"),
    [
        (None, TypeError, "a key must be a str, bytes, an int or a tuple of them, not NoneType"),
        (1.0, TypeError, "not float"),
        (("a", ["b"]), TypeError, "not list"),
        (bytearray(b"a"), TypeError, "not bytearray"),
        (2**128, ValueError, "an int key must be from -2**127 to 2**128 - 1"),
        (-(2**127) - 1, ValueError, "an int key must be from"),
        (tuple(range(65)), ValueError, "a tuple key holds at most 64 values"),
        (nested(65), ValueError, "at most 64 values"),
    ],
    ids=range(8),
)
def test_a_bad_key_is_named(make, verb, key, error, message):
    with pytest.raises(error, match=re.escape(message)):
        getattr(make("1/hour"), verb)(key)


def test_a_very_deep_key_does_not_overflow_the_stack(make):
    with pytest.raises(ValueError, match="at most 64 values"):
        make("1/hour").allow(nested(200_000))


@pytest.mark.parametrize("verb", KEYED_VERBS)
@pytest.mark.parametrize(
    ("cost", "error", "message"),
    [
        (-1, ValueError, "cost must not be negative"),
        (-(10**100), ValueError, "cost must not be negative"),
        (Count(-1), ValueError, "cost must not be negative"),
        (1.5, TypeError, "cost must be an int, not float"),
        ("1", TypeError, "cost must be an int, not str"),
        (None, TypeError, "cost must be an int, not NoneType"),
    ],
    ids=range(6),
)
def test_a_bad_cost_is_named(make, verb, cost, error, message):
    with pytest.raises(error, match=message):
        getattr(make("1/hour"), verb)("ada", cost)


def test_a_cost_may_be_zero_or_any_kind_of_integer(make):
    limiter = make("10/hour")
    assert [limiter.check("ada", cost).remaining for cost in (0, Count(3))] == [10, 7]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((["ada", None],), TypeError, "not NoneType"),
        ((["ada", "bob"], [1, -1]), ValueError, "negative"),
        ((["ada", "bob"], [1]), ValueError, "differ in length: 2 and 1"),
        (("ada",), TypeError, "keys must be a collection, not str"),
        ((7,), TypeError, "not iterable"),
    ],
)
def test_a_bad_batch_spends_nothing(make, arguments, error, message):
    limiter = make("1/hour")
    with pytest.raises(error, match=message):
        limiter.check_batch(*arguments)
    assert limiter.stats().allowed == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"limits": "60/minuet"}, ValueError, "minuet"),
        ({"limits": "1,000/day"}, ValueError, "1_000"),
        ({"limits": "1/\ud800"}, ValueError, "surrogates"),
        ({"limits": 60}, TypeError, "str"),
        ({"algorithm": "fixed-windw"}, ValueError, 'did you mean "fixed-window"'),
        ({"store": "disk"}, ValueError, 'unknown store "disk"; write memory, file://PATH'),
        ({"store": "reddis://:secret@localhost"}, ValueError, 'unknown store "reddis...";'),
        ({"store": "file://"}, ValueError, "the file store needs a path"),
        ({"store": None}, TypeError, "str"),
        ({"max_keys": 0}, ValueError, "max_keys is 0, and must be from 1"),
        ({"max_keys": -1}, ValueError, "max_keys must not be negative"),
        ({"max_keys": 2**64}, ValueError, "max_keys is too large"),
        ({"max_keys": 1e6}, TypeError, "max_keys must be an int, not float"),
        ({"when_full": "drop"}, ValueError, 'choose "evict" or "deny"'),
        ({"clock": 5}, TypeError, "ManualClock"),
        (
            {"limits": "10000/day", "algorithm": "sliding-log", "max_keys": 10**9},
            MemoryError,
            "lower max_keys",
        ),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=re.escape(message)):
        tidegate.Limiter(**{"limits": "1/hour", **options})


@pytest.mark.parametrize(
    ("timeout", "error"),
    [(-1, ValueError), (-(10**400), ValueError), (math.nan, ValueError), ("1", TypeError)],
    ids=range(4),
)
def test_a_bad_timeout_is_named(make, timeout, error):
    with pytest.raises(error, match="timeout"):
        make("1/hour").wait("ada", timeout=timeout)


@pytest.mark.parametrize("timeout", [0, 1e300, 10**400, math.inf, None], ids=range(5))
def test_a_timeout_may_be_any_length(make, timeout):
    assert make("1/hour").wait("ada", timeout=timeout)


@pytest.mark.parametrize(("ns", "error"), [(-1, ValueError), (2**64, ValueError), (1e9, TypeError)])
def test_a_bad_time_is_named(clock, ns, error):
    for call in (tidegate.ManualClock, clock.set, clock.advance):
        with pytest.raises(error, match="ns must"):
            call(ns)


def test_the_clock_stops_at_its_end(make, clock):
    clock.advance(2**64 - 1)
    assert clock.now_ns == 2**64 - 1
    assert make("1/hour").allow("ada")
