// Tidegate: a lock-free rate limiter. SPDX-License-Identifier: MIT OR Apache-2.0
//
//     tidegate_limiter *limiter;
//     tidegate_decision decision;
//     if (tidegate_limiter_new("60/minute", NULL, &limiter) != TIDEGATE_OK)
//         puts(tidegate_last_error());
//     else if (tidegate_limiter_check(limiter, "ada", 3, 1, &decision) == TIDEGATE_OK)
//         puts(decision.allowed ? "allowed" : "denied");
//     tidegate_limiter_free(limiter);
//
// Statuses    A status says whether the call worked, and never whether a request may pass: a denial
//             is TIDEGATE_OK. After any other status, tidegate_last_error() has the cause, and the
//             results are unwritten unless the function says otherwise.
// NULL        Each function lists the pointers that may be NULL. Any other gets
//             TIDEGATE_NULL_ARGUMENT, before anything is spent or changed.
// Ownership   Each handle is freed once, by its own function. Every other argument is borrowed for
//             the call only, unless the function says otherwise. No result may overlap one.
// Text        Keys are any bytes, as a pointer and a length. A `const char *` without a length is
//             UTF-8 and ends with a NUL.
// Buffers     A function that writes text takes `buffer`, `capacity` and `needed`. It sets `needed`
//             to the text's size with its NUL. If that is over `capacity`, the status is
//             TIDEGATE_BUFFER_TOO_SMALL and the buffer holds an empty string. No such function
//             spends anything, so call it again.
// Lists       A list is written to a buffer as strings end to end, each with its NUL, and then an
//             empty one: for (char *item = buffer; *item; item += strlen(item) + 1).
// Stores      "Lock-free" and "allocates nothing" hold for the memory and file stores. On Redis, a
//             call allocates, and blocks until it has a reply or the store's timeout has passed.
// Growth      Structs never change size: new fields take the place of `reserved` ones. Start a
//             struct that you fill in from `{0}` (C++: `{}`), since zero is every field's default.

#ifndef TIDEGATE_H
#define TIDEGATE_H

// Made from bindings/c/src by bindings/c/generate-header. Do not edit.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The level of the ABI that this header describes. It rises with each release that adds to it.
#define TIDEGATE_ABI_LEVEL 4

// As a wait, one that never ends. As a timeout, no deadline.
#define TIDEGATE_NEVER UINT64_MAX

// The most limits that one text may join.
#define TIDEGATE_MAX_LIMITS 8

// For N per period P: a burst of N, or of the limit's `burst`, with a unit back every P/N.
#define TIDEGATE_ALGORITHM_GCRA 0

// N in the current window plus the share of the previous one that is still in view.
#define TIDEGATE_ALGORITHM_SLIDING_WINDOW 1

// N in each window. Windows align to Unix time, and months and years to the UTC calendar, unless
// the limit names a start, as in "1000/day in Europe/Paris".
#define TIDEGATE_ALGORITHM_FIXED_WINDOW 2

// At most N in any span of P, exactly. N is at most 10,000.
#define TIDEGATE_ALGORITHM_SLIDING_LOG 3

// Never more than N in any span of P, for any N. It may hold a unit for up to P/30 longer than the log.
#define TIDEGATE_ALGORITHM_ROLLING_WINDOW 4

// N in a window of P that starts at a key's first charge, and again at its first after that has ended.
#define TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW 5

// A full table drops the nearby key that has spent the smallest share of its own quota.
#define TIDEGATE_WHEN_FULL_EVICT 0

// A full table denies a new key until a nearby one has recovered.
#define TIDEGATE_WHEN_FULL_DENY 1

// The request fitted its limits, and was charged.
#define TIDEGATE_OUTCOME_ALLOWED 1

// No limit applies to it.
#define TIDEGATE_OUTCOME_UNLIMITED 2

// The policy exempts it.
#define TIDEGATE_OUTCOME_EXEMPT 3

// It did not fit a limit, and nothing was charged.
#define TIDEGATE_OUTCOME_DENIED 4

// Its sender is banned.
#define TIDEGATE_OUTCOME_BANNED 5

// It cannot be judged: its path is too long or has too many readings, or an attribute is too long,
// has two values or is not of its kind.
#define TIDEGATE_OUTCOME_REFUSED 6

// The `limit` or the `remaining` of a request that has none.
#define TIDEGATE_NO_LIMIT UINT64_MAX

// The status of a request that ended without a response.
#define TIDEGATE_NO_STATUS 0

// Sets an option to zero, where 0 would mean its default.
#define TIDEGATE_ZERO -1

// Send the request now.
#define TIDEGATE_NEXT_SEND 1

// The reply is the answer, whatever its status.
#define TIDEGATE_NEXT_DONE 2

// Discard any reply, wait, and send the same request again.
#define TIDEGATE_NEXT_RETRY 3

// Do not send the request. `reason` says why.
#define TIDEGATE_NEXT_GIVE_UP 4

// Its turn would not come in time.
#define TIDEGATE_REASON_DEADLINE 1

// It was refused, or failed, on the first try and on every retry.
#define TIDEGATE_REASON_RETRIES_EXHAUSTED 2

// It is a write that may have taken effect, and it is not `idempotent`.
#define TIDEGATE_REASON_OUTCOME_UNKNOWN 3

// It needs another try, and it is `not_replayable`.
#define TIDEGATE_REASON_NOT_REPLAYABLE 4

// Its cost is more than a limit that the pacer was told.
#define TIDEGATE_REASON_NEVER_FITS 5

// A figure that a reply did not give.
#define TIDEGATE_UNKNOWN UINT64_MAX

// Whether a call worked. Later releases may add failures: treat any that you do not know as one.
enum tidegate_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : int32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // The call worked. The request that it asked about may still have been denied.
    TIDEGATE_OK = 0,
    // A pointer was NULL where that is not allowed.
    TIDEGATE_NULL_ARGUMENT = 1,
    // An unknown constant, a value out of range, or a reserved field that is not zero.
    TIDEGATE_INVALID_ARGUMENT = 2,
    // Text was not UTF-8.
    TIDEGATE_INVALID_UTF8 = 3,
    // The buffer cannot hold the result. `needed` says what can.
    TIDEGATE_BUFFER_TOO_SMALL = 4,
    // A limit could not be read, is out of range, or does not suit the algorithm.
    TIDEGATE_INVALID_LIMIT = 5,
    // The memory for a limiter's keys could not be reserved.
    TIDEGATE_OUT_OF_MEMORY = 6,
    // This machine cannot run the engine without locks.
    TIDEGATE_UNSUPPORTED = 7,
    // The library met a bug, or a system call failed that never should. There is no decision,
    // though the cost may have been spent. The handle can still be used and freed.
    TIDEGATE_PANIC = 8,
    // A failure that has no number of its own.
    TIDEGATE_FAILED = 9,
    // The policy file could not be read.
    TIDEGATE_UNREADABLE = 10,
    // The policy has a mistake in it, or is too large. The message gives the file and the line.
    TIDEGATE_INVALID_POLICY = 11,
    // A gate could not reserve its memory, or has no room for another ban or override.
    TIDEGATE_NO_ROOM = 12,
    // The store cannot be used: a state file is foreign, damaged or out of reach, or its disk is
    // full. A Redis outage is no failure of a check, whose answer is then `degraded`.
    TIDEGATE_UNUSABLE_STORE = 13,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum tidegate_status tidegate_status;
#else
typedef int32_t tidegate_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// One request and its retries. Wait, send, and report how it went, for as long as that gives
// `TIDEGATE_NEXT_RETRY`. What a call observes, its pacer learns.
typedef struct tidegate_call tidegate_call;

// Enforces a policy file on HTTP requests. Share one among all threads.
typedef struct tidegate_gate tidegate_gate;

// Limits each key on its own. Share one among all threads.
typedef struct tidegate_limiter tidegate_limiter;

// Limits for a call to carry, such as a customer's plan. They belong to no limiter, and hold no state.
//
// Each verb has a twin that ends in `_under`, and takes them in place of the limiter's own. A request to a
// gate carries them in a `tidegate_rule_limits`. Any number of counts can be in use at once, and what a
// key has spent follows it to another count with the same period.
//
// The first call with each set of periods makes their tables, which locks and allocates. It fails as
// `tidegate_limiter_set_limits` would, and with `TIDEGATE_INVALID_LIMIT` once a limiter has met 256 sets.
typedef struct tidegate_limits tidegate_limits;

// A clock that moves only when told to, for tests and replays. It may be set back, but a limiter
// does not follow: its time stands still until the clock catches up.
typedef struct tidegate_manual_clock tidegate_manual_clock;

// Says when the next call to an API may go, from what the API's replies have said. It sends nothing
// itself. Keep one for each quota, and share it among all threads. Its functions lock and allocate.
typedef struct tidegate_pacer tidegate_pacer;

// A pacer for each host or key, made on first use. At `max_keys` it forgets those that were used
// longest ago, but never one that has a handle or a call. Its functions lock and allocate.
typedef struct tidegate_pacers tidegate_pacers;

// One call's place under a semaphore, which it may outlive.
typedef struct tidegate_permit tidegate_permit;

// Lets each key have so many calls in flight at once. Share one among all threads.
//
// In a file or Redis the cap is exact across processes. A thread that starts with the first permit
// renews those that are held, and those of a process that is killed come back within ten seconds.
typedef struct tidegate_semaphore tidegate_semaphore;

// Holds one check's answer, to render its headers and body from. Make one for each request that can
// be in progress at once, and reuse it. It renders the same every time, under the policy that made
// it, and so keeps that policy's memory until it is reused or freed.
//
// A request that passes a rule with `in_flight`, `count_if_status` or a cost from an attribute leaves
// its verdict open until `tidegate_gate_settle`. To reuse or free an open verdict releases its
// permits, and keeps its charges as they were at the check.
typedef struct tidegate_verdict tidegate_verdict;

// Takes one line of the log, which has no line end and lasts until the callback returns.
typedef void (*tidegate_log_callback)(void *context, const char *line);

// A limiter's options. Zero is each one's default.
typedef struct tidegate_limiter_options {
    // A `TIDEGATE_ALGORITHM_` constant.
    uint32_t algorithm;
    // A `TIDEGATE_WHEN_FULL_` constant.
    uint32_t when_full;
    // How many keys can be live at once with none lost, up to a billion. The default is a million,
    // or as many as fit in 1 GiB of address space or 256 MiB of a file, if that is fewer. A file
    // keeps the number that it was made with.
    size_t max_keys;
    // A clock to use in place of the real one. The limiter keeps its own reference.
    const struct tidegate_manual_clock *clock;
    // 1 asks Linux for transparent huge pages from the first key on, 2 MiB at a time. A table in
    // memory takes them by itself once it has keys enough.
    uint64_t huge_pages;
    // Where the state is kept: `memory`, which is the default, `file://PATH` for every process on
    // the host, or `redis://HOST` or `rediss://HOST` for a fleet. Limiters on one store share a
    // key's spent units wherever their algorithm and period are the same.
    const char *store;
    // 1 lets checks that pass share one reading of the clock for a millisecond, so a key can get its
    // units back that much too soon. Denials go by the exact clock. The process then has one thread
    // that keeps the time, and a forked child starts its own.
    uint64_t coarse_clock;
    // Must be zero.
    uint64_t reserved[10];
} tidegate_limiter_options;

// A limiter's counters, of its own calls in this process. Those that run while they are read may or
// may not be in them.
typedef struct tidegate_stats {
    // Checks and waits that passed.
    uint64_t allowed;
    // Checks and waits that did not.
    uint64_t denied;
    // Keys that have not fully recovered. Under several limits, the most under any one. Keys in
    // Redis are not counted.
    uint64_t live_keys;
    // Live keys dropped from a full table, counted once for each limit.
    uint64_t evictions;
    // Calls that a full table turned away under `TIDEGATE_WHEN_FULL_DENY`.
    uint64_t turned_away;
    // Calls of any kind that the store did not answer.
    uint64_t degraded;
    // The live keys that there is room for, with none lost. Under several limits, the least under any one.
    // On Redis, those that can be counted during an outage.
    uint64_t capacity;
    // The most memory that the tables can come to take, or the size of the state file.
    uint64_t bytes;
    // 1 if a table has less room than the docs promise. `tidegate_limiter_warnings` says which.
    uint64_t undersized;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[7];
} tidegate_stats;

// Whether a request may pass, and the figures to tell its sender. Under several limits they are
// those of the one that binds: the longest wait or, when the request passes, the least left.
typedef struct tidegate_decision {
    // Whether the request may pass.
    bool allowed;
    // Whether the store was out, so that its `outage` setting gave this answer. Only Redis can be.
    bool degraded;
    // Zero, until a later release gives it a meaning.
    uint8_t reserved_flags[6];
    // The units that a fully recovered key has: the limit's count, or its burst if it has one.
    uint64_t limit;
    // The units left after this call.
    uint64_t remaining;
    // The shortest wait after which the same request passes: 0 if it is allowed, and
    // `TIDEGATE_NEVER` if its cost can never fit.
    uint64_t retry_after_ns;
    // The time to full recovery (GCRA, sliding log) or to the window's end (the other two).
    uint64_t reset_after_ns;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[3];
} tidegate_decision;

// A decision, with each limit's own part in it.
typedef struct tidegate_breakdown {
    // The decision under all of the limits.
    struct tidegate_decision decision;
    // The number of limits.
    size_t count;
    // Each limit's own figures, in the order that the limits were written. One is `allowed` if the
    // cost fitted it, even when another limit denied the request and nothing was spent.
    struct tidegate_decision each[TIDEGATE_MAX_LIMITS];
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[7];
} tidegate_breakdown;

// One check of a batch. Like the arguments that it stands for, it will not gain fields.
typedef struct tidegate_batch_item {
    // May be NULL if `key_len` is 0.
    const void *key;
    // The key's length in bytes.
    size_t key_len;
    // The units to spend.
    uint64_t cost;
} tidegate_batch_item;

// The options of a gate that are no part of its policy. Zero is each one's default.
typedef struct tidegate_gate_options {
    // How many keys can be live at once in each table, and how many bans. The default and the
    // range are a limiter's.
    size_t max_keys;
    // A clock to use in place of the real one. The gate keeps its own reference.
    const struct tidegate_manual_clock *clock;
    // 1 asks Linux for transparent huge pages, as for a limiter.
    uint64_t huge_pages;
    // Where quotas and bans are kept, as for a limiter. Gates on one store share their bans, and the
    // spent units of rules with the same name, key, algorithm and period.
    const char *store;
    // Must be zero.
    uint64_t reserved[12];
} tidegate_gate_options;

// A header or an attribute, as any bytes. It will not gain fields.
typedef struct tidegate_field {
    // May be NULL if `name_len` is 0.
    const char *name;
    // Its length in bytes.
    size_t name_len;
    // May be NULL if `value_len` is 0.
    const char *value;
    // Its length in bytes.
    size_t value_len;
} tidegate_field;

// Limits that stand in for a rule's own in one request, such as a customer's plan from a database.
// They win over the file's overrides, and what the key has spent carries over. Limits that name no
// rule, or do not suit its algorithm, are left out, and `tidegate_gate_warnings` says so. It will
// not gain fields.
typedef struct tidegate_rule_limits {
    // The rule's name, in UTF-8.
    const char *rule;
    // Its length in bytes.
    size_t rule_len;
    // NULL leaves the rule its own. They may be freed once the call has returned.
    const struct tidegate_limits *limits;
} tidegate_rule_limits;

// What a gate is told of a request. Nothing in it needs a NUL at its end, and each pointer may be
// NULL if its length is 0.
typedef struct tidegate_request {
    // Such as "GET".
    const char *method;
    // Its length in bytes.
    size_t method_len;
    // The path as it was sent, not yet decoded. It may have a query, or be a whole URL.
    const char *target;
    // Its length in bytes.
    size_t target_len;
    // The address at the other end of the connection, such as `192.0.2.1` or `2001:db8::1`, or
    // empty if it has none. If the policy trusts it as a proxy, the headers give the client's.
    const char *peer;
    // Its length in bytes.
    size_t peer_len;
    // The headers, in the order that they were sent. Only those that the policy names are used.
    const struct tidegate_field *headers;
    // How many there are.
    size_t header_count;
    // What the application knows of the caller, such as a user or a plan. Each wins over the
    // header that the policy would read it from, and an empty value says that there is none.
    // `ip` names the client, in place of the peer and its headers.
    const struct tidegate_field *attributes;
    // How many there are.
    size_t attribute_count;
    // The path at which the application is mounted, decoded, such as CGI's `SCRIPT_NAME`. Rules
    // then match the path with it and without it, whether or not the target has it.
    const char *root;
    // Its length in bytes.
    size_t root_len;
    // Limits that this request carries for some rules. More than 16 cost an allocation.
    const struct tidegate_rule_limits *limits;
    // How many there are.
    size_t limit_count;
    // Must be zero.
    uint64_t reserved[2];
} tidegate_request;

// The part of a verdict that needs no rendering.
typedef struct tidegate_summary {
    // Whether the request may pass.
    bool allowed;
    // Whether the store was out, so that its `outage` setting gave this answer. Only Redis can be.
    bool degraded;
    // Whether the check left the verdict open, so that it needs `tidegate_gate_settle`.
    bool needs_settling;
    // Zero, until a later release gives it a meaning.
    uint8_t reserved_flags[3];
    // 200 if it may pass. Otherwise the HTTP status to answer with: the policy's, which is 429 by
    // default, or 400 or 414 if it was refused.
    uint16_t status;
    // Why: a `TIDEGATE_OUTCOME_` constant. Later releases may add more, so act on `allowed`.
    uint32_t outcome;
    // How many bans this denial started. `tidegate_verdict_new_ban` describes each.
    uint32_t new_bans;
    // The units that a recovered key has under the limit that binds, or `TIDEGATE_NO_LIMIT`.
    uint64_t limit;
    // The least that is left under any limit: 0 under a ban, or `TIDEGATE_NO_LIMIT`.
    uint64_t remaining;
    // The shortest wait after which the same request passes: 0 if it is allowed, and
    // `TIDEGATE_NEVER` if no wait will do.
    uint64_t retry_after_ns;
    // The time until the limit that binds resets, or until the same request would pass if that is
    // longer.
    uint64_t reset_after_ns;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[6];
} tidegate_summary;

// A gate's counters. Checks that run while they are read may or may not be in them.
typedef struct tidegate_gate_stats {
    // Requests with `TIDEGATE_OUTCOME_ALLOWED`.
    uint64_t allowed;
    // Requests with `TIDEGATE_OUTCOME_UNLIMITED`.
    uint64_t unlimited;
    // Requests with `TIDEGATE_OUTCOME_EXEMPT`.
    uint64_t exempt;
    // Requests with `TIDEGATE_OUTCOME_DENIED`.
    uint64_t denied;
    // Requests with `TIDEGATE_OUTCOME_BANNED`.
    uint64_t banned;
    // Requests with `TIDEGATE_OUTCOME_REFUSED`.
    uint64_t refused;
    // Bans that denials started.
    uint64_t bans_started;
    // Denials that should have started a ban, and found no room for it.
    uint64_t bans_dropped;
    // Bans that are running, those made by hand included. On Redis, those that this gate has met.
    uint64_t bans_running;
    // Live keys dropped from full tables.
    uint64_t evictions;
    // Policies that took the place of another.
    uint64_t reloads;
    // Reloads that left the old policy in force.
    uint64_t failed_reloads;
    // Verdicts that were `degraded`.
    uint64_t degraded;
    // The live keys that the smallest table has room for, with none lost, or 0 if there is no rule.
    // On Redis, those that can be counted during an outage.
    uint64_t capacity;
    // The most memory that the tables and bans can come to take, or the size of the state file.
    uint64_t bytes;
    // 1 if a table has less room than the docs promise. `tidegate_gate_warnings` says which.
    uint64_t undersized;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[8];
} tidegate_gate_stats;

// One rule's counters. They last through reloads for as long as a rule has that name.
typedef struct tidegate_rule_stats {
    // Requests that passed under it.
    uint64_t allowed;
    // Requests that it denied. One that only another rule denied is not counted here at all.
    uint64_t denied;
    // Requests that it would have denied, and let pass in shadow mode.
    uint64_t would_deny;
    // Requests that had neither its key nor its fallback.
    uint64_t missing_key;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[8];
} tidegate_rule_stats;

// A pacer's options. Zero is each field's default.
typedef struct tidegate_pacer_options {
    // Where the limits are counted, as for a limiter. Pacers with the same store, limits, margin
    // and key share one quota. What a pacer learns from replies stays in its process.
    const char *store;
    // Names the quota in the store, and a set adds each pacer's own key to it. May be NULL if
    // `key_len` is 0.
    const void *key;
    // Its length in bytes.
    size_t key_len;
    // How many pacers a set keeps, and how many keys a new file has room for. The default is 1,024,
    // and 64 in a file.
    size_t max_keys;
    // A clock to use in place of the real one, which also makes jitter reproducible.
    const struct tidegate_manual_clock *clock;
    // Lengthens each period of the limits, since calls that leave a period apart can arrive closer
    // together. The default is 4% of the period, and at most a second. May be `TIDEGATE_ZERO`.
    int64_t margin_ns;
    // Once less than this share of a quota is left, the rest is spread evenly until its reset. The
    // default is 0.1. At `TIDEGATE_ZERO` nothing is spread, and at 1 every call is.
    double slow_below;
    // The first wait after a network error, or a refusal that names no time. It doubles with each
    // one in a row. The default is a second.
    uint64_t backoff_ns;
    // The longest that any reply can hold calls back. The default is 24 hours.
    uint64_t max_wait_ns;
    // How many more tries a `tidegate_call` gets after its first. The default is 4. May be
    // `TIDEGATE_ZERO`.
    int64_t max_retries;
    // Must be zero.
    uint64_t reserved[14];
} tidegate_pacer_options;

// What a reply said. Of several quotas, the figures are those of the one with the least left. Any
// may be `TIDEGATE_UNKNOWN`. Delays run from the reply's arrival.
typedef struct tidegate_reply_facts {
    // The HTTP status, or 0 if there was no reply.
    uint16_t status;
    // Zero, until a later release gives it a meaning.
    uint8_t reserved_flags[6];
    // The size of the quota.
    uint64_t limit;
    // What was left of it.
    uint64_t remaining;
    // The wait that `Retry-After` asked for.
    uint64_t retry_after_ns;
    // The time to the quota's reset or, if the reply names none, the length of its window.
    uint64_t reset_after_ns;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[3];
} tidegate_reply_facts;

// What to do next with a request. Giving up is an answer, and so its status is `TIDEGATE_OK`.
typedef struct tidegate_pace {
    // A `TIDEGATE_NEXT_` constant.
    uint32_t next;
    // On giving up, a `TIDEGATE_REASON_` constant, to which later releases may add. Otherwise 0.
    uint32_t reason;
    // How many tries of a `tidegate_call` have been let go.
    uint64_t attempts;
    // On giving up, how long the pacer would have held the request back, or `TIDEGATE_NEVER`.
    uint64_t retry_after_ns;
    // On giving up, the last reply to this request or, if it was never sent, to any other.
    struct tidegate_reply_facts last_reply;
    // Zero, until a later release gives it a meaning.
    uint64_t reserved[5];
} tidegate_pace;

// A call's options. Zero is each field's default.
typedef struct tidegate_call_options {
    // How long from now it stops waiting and retrying. By default there is no deadline.
    uint64_t deadline_ns;
    // 1 lets a write be repeated when its outcome is unknown. Set it only if a repeat is harmless,
    // as when each try has the same `Idempotency-Key`. Reads need no such promise.
    uint32_t idempotent;
    // 1 says that the body cannot be sent again, as a stream cannot.
    uint32_t not_replayable;
    // Must be zero.
    uint64_t reserved[6];
} tidegate_call_options;

// A semaphore's options. Zero is each one's default.
typedef struct tidegate_semaphore_options {
    // How many permits can be held at once, over all keys. The default is a million. When there is
    // no room, no more are granted.
    size_t max_keys;
    // A clock to use in place of the real one. The semaphore keeps its own reference.
    const struct tidegate_manual_clock *clock;
    // Where the permits are kept, as for a limiter. Semaphores on one store share each key's permits.
    const char *store;
    // Must be zero.
    uint64_t reserved[13];
} tidegate_semaphore_options;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's release, such as "0.1.0".
//
// NULL: never returned. Ownership: static. Threads: any.
const char *tidegate_version(void);

// The level of the library's ABI. From `TIDEGATE_ABI_LEVEL` up, it has all that this header has.
//
// Threads: any.
uint32_t tidegate_abi_level(void);

// The cause of this thread's latest failure, in UTF-8, or "" if it has had none. A call that works
// leaves it as it is. It is cut short at 4,095 bytes.
//
// NULL: never returned. Ownership: the library's, until this thread fails again or ends.
// Threads: each has its own.
const char *tidegate_last_error(void);

// Has `callback` told once when a Redis store goes out, and once when it is back. It serves the whole
// process, in place of any earlier one, which is not running once this returns.
//
// It is called with `context`, on the thread of a check or on one of the library's own, and perhaps on
// several at once. It must not call the library. Set it before any `fork`.
//
// NULL: `callback`, for no log; `context`. Threads: any.
void tidegate_set_log_callback(tidegate_log_callback callback,
                               void *context);

// Makes a clock that shows `unix_ns` nanoseconds since the Unix epoch.
//
// NULL: none. Ownership: the caller frees `*clock`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_manual_clock_new(uint64_t unix_ns, struct tidegate_manual_clock **clock);

// Frees the handle. Whatever uses the clock keeps it, at the time that it shows.
//
// NULL: `clock`, to do nothing. Ownership: takes `clock`. Threads: no other call may be using it.
void tidegate_manual_clock_free(struct tidegate_manual_clock *clock);

// Reads the time shown, in nanoseconds since the Unix epoch.
//
// NULL: none. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_manual_clock_now(const struct tidegate_manual_clock *clock,
                                          uint64_t *unix_ns);

// Shows `unix_ns` from now on, and wakes the waits that this makes due.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_manual_clock_set(const struct tidegate_manual_clock *clock,
                                          uint64_t unix_ns);

// Moves the clock forwards, and wakes the waits that this makes due.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_manual_clock_advance(const struct tidegate_manual_clock *clock,
                                              uint64_t by_ns);

// Makes a limiter for `limits`, such as "60/minute" or "10/second burst 20; 1000/day". Several
// limits are charged together or not at all.
//
// NULL: `options`, for the defaults.
// Ownership: the caller frees `*limiter`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_limiter_new(const char *limits,
                                     const struct tidegate_limiter_options *options,
                                     struct tidegate_limiter **limiter);

// Frees a limiter, and its keys if they are in memory.
//
// NULL: `limiter`, to do nothing. Ownership: takes `limiter`.
// Threads: no other call may be using it, a wait included.
void tidegate_limiter_free(struct tidegate_limiter *limiter);

// Changes the limits. What keys have spent carries over to a new limit with the same period, and a
// new period starts afresh. After a failure the old limits stay in force.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_limiter_set_limits(const struct tidegate_limiter *limiter,
                                            const char *limits);

// `tidegate_limiter_reset` for every key. It reads the whole table, or on Redis scans every server. In a
// shared store it also forgets the keys of other limiters and of gates, if they have the same algorithm
// and period. If Redis does not answer it gives `TIDEGATE_UNUSABLE_STORE`, and some keys may be gone.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_limiter_clear(const struct tidegate_limiter *limiter);

// `tidegate_limiter_clear`, for the periods of `limits` alone.
//
// NULL: `limits`, for all. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_limiter_clear_under(const struct tidegate_limiter *limiter,
                                             const struct tidegate_limits *limits);

// Writes the limits in force, as a text that reads back as the same limits.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_limiter_limits(const struct tidegate_limiter *limiter,
                                        char *buffer,
                                        size_t capacity,
                                        size_t *needed);

// Reads the counters. Counting the live keys reads the whole table, which takes milliseconds for a
// million of them.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_limiter_read_stats(const struct tidegate_limiter *limiter,
                                            struct tidegate_stats *stats);

// Writes a list with a line for each table that has less room than the docs promise, as when a file was
// made with a low `max_keys` that this limiter does not name.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_limiter_warnings(const struct tidegate_limiter *limiter,
                                          char *buffer,
                                          size_t capacity,
                                          size_t *needed);

// Writes the reason for an outage of the store that is going on, or "" if there is none.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_limiter_store_fault(const struct tidegate_limiter *limiter,
                                             char *buffer,
                                             size_t capacity,
                                             size_t *needed);

// Spends `cost` units if the key has that many, and otherwise nothing. It allocates nothing.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_check(const struct tidegate_limiter *limiter,
                                       const void *key,
                                       size_t key_len,
                                       uint64_t cost,
                                       struct tidegate_decision *decision);

// `tidegate_limiter_check`, without working out the figures.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_allow(const struct tidegate_limiter *limiter,
                                       const void *key,
                                       size_t key_len,
                                       uint64_t cost,
                                       bool *allowed);

// `tidegate_limiter_check`, with each limit's own figures.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_check_each(const struct tidegate_limiter *limiter,
                                            const void *key,
                                            size_t key_len,
                                            uint64_t cost,
                                            struct tidegate_breakdown *breakdown);

// Says whether `cost` units fit, and spends nothing. The figures are the key's as they stand.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_peek(const struct tidegate_limiter *limiter,
                                      const void *key,
                                      size_t key_len,
                                      uint64_t cost,
                                      struct tidegate_decision *decision);

// `tidegate_limiter_peek`, with each limit's own figures.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_peek_each(const struct tidegate_limiter *limiter,
                                           const void *key,
                                           size_t key_len,
                                           uint64_t cost,
                                           struct tidegate_breakdown *breakdown);

// Blocks until `cost` units can be spent, and spends them. If they cannot be had within
// `timeout_ns`, it spends nothing and gives a denial, at once where that is plain from the start.
// Waiters for one key go in the order of their arrival; a check does not queue. A signal does not
// end the wait.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks and allocates.
tidegate_status tidegate_limiter_wait(const struct tidegate_limiter *limiter,
                                      const void *key,
                                      size_t key_len,
                                      uint64_t cost,
                                      uint64_t timeout_ns,
                                      struct tidegate_decision *decision);

// Settles a cost that was only known afterwards, into debt if need be. A key in debt is denied
// until the debt has drained, or has left the window.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_charge(const struct tidegate_limiter *limiter,
                                        const void *key,
                                        size_t key_len,
                                        uint64_t cost);

// Gives back the `cost` most recently spent units. A key never ends up with more than full.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks only to wake waiters.
tidegate_status tidegate_limiter_refund(const struct tidegate_limiter *limiter,
                                        const void *key,
                                        size_t key_len,
                                        uint64_t cost);

// Forgets all that the key has spent, under the limits in force and any others that this limiter has
// been under.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks only to wake waiters.
tidegate_status tidegate_limiter_reset(const struct tidegate_limiter *limiter,
                                       const void *key,
                                       size_t key_len);

// Checks `count` items in order, and writes as many decisions. Each is decided on its own, as by
// `tidegate_limiter_check`, but on a large table faster, since the keys' states are fetched from
// memory together. If any item is invalid, none is checked. It allocates nothing. After
// `TIDEGATE_PANIC`, some of the decisions may have been written.
//
// NULL: `items` and `decisions` if `count` is 0. Ownership: borrows. Threads: any, lock-free.
tidegate_status tidegate_limiter_check_batch(const struct tidegate_limiter *limiter,
                                             const struct tidegate_batch_item *items,
                                             size_t count,
                                             struct tidegate_decision *decisions);

// `tidegate_limiter_check_batch`, with every item under `limits`.
//
// NULL: `limits`, for the limiter's own; `items` and `decisions` if `count` is 0. Ownership: borrows.
// Threads: any, lock-free.
tidegate_status tidegate_limiter_check_batch_under(const struct tidegate_limiter *limiter,
                                                   const struct tidegate_limits *limits,
                                                   const struct tidegate_batch_item *items,
                                                   size_t count,
                                                   struct tidegate_decision *decisions);

// Reads limits such as `500/minute; 10_000/day`, once for any number of calls.
//
// NULL: none. Ownership: the caller frees `*limits`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_limits_new(const char *text, struct tidegate_limits **limits);

// Frees limits. What keys have spent under them stays.
//
// NULL: `limits`, to do nothing. Ownership: takes `limits`. Threads: no other call may be using them.
void tidegate_limits_free(struct tidegate_limits *limits);

// `tidegate_limiter_check`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_check`.
tidegate_status tidegate_limiter_check_under(const struct tidegate_limiter *limiter,
                                             const struct tidegate_limits *limits,
                                             const void *key,
                                             size_t key_len,
                                             uint64_t cost,
                                             struct tidegate_decision *decision);

// `tidegate_limiter_allow`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_allow`.
tidegate_status tidegate_limiter_allow_under(const struct tidegate_limiter *limiter,
                                             const struct tidegate_limits *limits,
                                             const void *key,
                                             size_t key_len,
                                             uint64_t cost,
                                             bool *allowed);

// `tidegate_limiter_check_each`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_check_each`.
tidegate_status tidegate_limiter_check_each_under(const struct tidegate_limiter *limiter,
                                                  const struct tidegate_limits *limits,
                                                  const void *key,
                                                  size_t key_len,
                                                  uint64_t cost,
                                                  struct tidegate_breakdown *breakdown);

// `tidegate_limiter_peek`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_peek`.
tidegate_status tidegate_limiter_peek_under(const struct tidegate_limiter *limiter,
                                            const struct tidegate_limits *limits,
                                            const void *key,
                                            size_t key_len,
                                            uint64_t cost,
                                            struct tidegate_decision *decision);

// `tidegate_limiter_peek_each`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_peek_each`.
tidegate_status tidegate_limiter_peek_each_under(const struct tidegate_limiter *limiter,
                                                 const struct tidegate_limits *limits,
                                                 const void *key,
                                                 size_t key_len,
                                                 uint64_t cost,
                                                 struct tidegate_breakdown *breakdown);

// `tidegate_limiter_wait`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_wait`.
tidegate_status tidegate_limiter_wait_under(const struct tidegate_limiter *limiter,
                                            const struct tidegate_limits *limits,
                                            const void *key,
                                            size_t key_len,
                                            uint64_t cost,
                                            uint64_t timeout_ns,
                                            struct tidegate_decision *decision);

// `tidegate_limiter_charge`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_charge`.
tidegate_status tidegate_limiter_charge_under(const struct tidegate_limiter *limiter,
                                              const struct tidegate_limits *limits,
                                              const void *key,
                                              size_t key_len,
                                              uint64_t cost);

// `tidegate_limiter_refund`, under `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_refund`.
tidegate_status tidegate_limiter_refund_under(const struct tidegate_limiter *limiter,
                                              const struct tidegate_limits *limits,
                                              const void *key,
                                              size_t key_len,
                                              uint64_t cost);

// Forgets what the key has spent in the periods of `limits`.
//
// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
// Threads: as for `tidegate_limiter_reset`.
tidegate_status tidegate_limiter_reset_under(const struct tidegate_limiter *limiter,
                                             const struct tidegate_limits *limits,
                                             const void *key,
                                             size_t key_len);

// Makes a gate from the policy file at `path`.
//
// NULL: `options`, for the defaults.
// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_gate_open(const char *path,
                                   const struct tidegate_gate_options *options,
                                   struct tidegate_gate **gate);

// `tidegate_gate_open`, for a gate that reloads the file when it changes. It starts no thread: twice a
// second at most, a check first looks at the file. One that cannot be used leaves the old policy in
// force, is logged once, and is among the gate's warnings until it is mended.
//
// NULL: `options`, for the defaults.
// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_gate_watch(const char *path,
                                    const struct tidegate_gate_options *options,
                                    struct tidegate_gate **gate);

// Makes a gate from the bytes of a policy file.
//
// NULL: `options`, for the defaults; `policy` if `policy_len` is 0.
// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_gate_new(const void *policy,
                                  size_t policy_len,
                                  const struct tidegate_gate_options *options,
                                  struct tidegate_gate **gate);

// Frees a gate. Its verdicts can still be read, and keep their permits until they are freed.
//
// NULL: `gate`, to do nothing. Ownership: takes `gate`. Threads: no other call may be using it.
void tidegate_gate_free(struct tidegate_gate *gate);

// Puts the policy in the file at `path` in force. Spent units, bans and counters carry over, and
// each check sees all of one policy. After a failure the old policy stays in force.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check. Not in a signal handler.
tidegate_status tidegate_gate_reload_file(const struct tidegate_gate *gate, const char *path);

// `tidegate_gate_reload_file`, from the bytes of a file.
//
// NULL: `policy` if `policy_len` is 0. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_gate_reload(const struct tidegate_gate *gate,
                                     const void *policy,
                                     size_t policy_len);

// Writes a list of the likely mistakes in the policy in force, such as a rule that cannot match.
// After those comes the first of each kind that requests have made, such as limits for no rule.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_warnings(const struct tidegate_gate *gate,
                                       char *buffer,
                                       size_t capacity,
                                       size_t *needed);

// Writes the reason for an outage of the store that is going on, or "" if there is none.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_store_fault(const struct tidegate_gate *gate,
                                          char *buffer,
                                          size_t capacity,
                                          size_t *needed);

// Makes an empty verdict, for `tidegate_gate_check` to fill.
//
// NULL: none. Ownership: the caller frees `*verdict`. Threads: any.
tidegate_status tidegate_verdict_new(struct tidegate_verdict **verdict);

// Frees a verdict, and releases any permits that it still holds.
//
// NULL: `verdict`, to do nothing. Ownership: takes `verdict`.
// Threads: any, but no other call may be using it.
void tidegate_verdict_free(struct tidegate_verdict *verdict);

// Decides a request, and charges it under all of the rules that apply or under none. `cost`,
// usually 1, is for each rule that has no cost of its own. It first empties `verdict`, which stays
// so after a failure. Unless it leaves the verdict open, it allocates nothing, but for a few small
// blocks on a thread's first call and first denial, and for a long path or value that it rewrites.
//
// NULL: `verdict`, if the summary is enough. The request then ends at once: it holds no permit, and
// keeps its charges. Ownership: borrows; `verdict` does not refer to `request`.
// Threads: any, but no other call may be using `verdict`. Lock-free unless a verdict is open.
tidegate_status tidegate_gate_check(const struct tidegate_gate *gate,
                                    const struct tidegate_request *request,
                                    uint64_t cost,
                                    struct tidegate_verdict *verdict,
                                    struct tidegate_summary *summary);

// Gives the verdict that `tidegate_gate_check` would give now, with the figures as they stand. It
// charges nothing, takes no permit, and is in no counter. It too first empties `verdict`.
//
// NULL: `verdict`, if the summary is enough. Ownership: borrows.
// Threads: any, but no other call may be using `verdict`.
tidegate_status tidegate_gate_peek(const struct tidegate_gate *gate,
                                   const struct tidegate_request *request,
                                   uint64_t cost,
                                   struct tidegate_verdict *verdict,
                                   struct tidegate_summary *summary);

// Writes the headers to add to the response, whether the request passes or not: a list in which
// each name is followed by its value. All are printable ASCII. It allocates nothing.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_headers(const struct tidegate_verdict *verdict,
                                         char *buffer,
                                         size_t capacity,
                                         size_t *needed);

// Writes the body to answer with, which is empty if the request may pass. It allocates nothing.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_body(const struct tidegate_verdict *verdict,
                                      char *buffer,
                                      size_t capacity,
                                      size_t *needed);

// Writes the name of the rule whose limit binds, or "" if no limit applies.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_rule(const struct tidegate_verdict *verdict,
                                      char *buffer,
                                      size_t capacity,
                                      size_t *needed);

// Writes a list of the attributes that the request is banned by, or else that make its key under
// the rule that binds. `tidegate_gate_attribute` gives their values.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_key(const struct tidegate_verdict *verdict,
                                     char *buffer,
                                     size_t capacity,
                                     size_t *needed);

// Describes a ban that this denial started: its duration, which may be `TIDEGATE_NEVER`, and in
// `buffer` the name of the attribute that it goes by. `index` is below the summary's `new_bans`. A
// gate keeps only a fingerprint of who is banned, so log bans from here.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_new_ban(const struct tidegate_verdict *verdict,
                                         uint32_t index,
                                         uint64_t *duration_ns,
                                         char *buffer,
                                         size_t capacity,
                                         size_t *needed);

// Ends a request: releases its permits, and corrects its charges. The verdict can still be read.
//
// A rule with `count_if_status` gives its charge back unless `status` is one of those, or is
// `TIDEGATE_NO_STATUS`. A rule with a cost from an attribute charges the figure in `attributes`, or
// else the one that was reported, in place of the estimate. To settle a verdict again, or one that
// is not open, does nothing and allocates nothing.
//
// A cost that is not a number, or a status outside 100 to 999, is `TIDEGATE_INVALID_ARGUMENT`, and
// the verdict stays open.
//
// NULL: `attributes` if `attribute_count` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_gate_settle(const struct tidegate_gate *gate,
                                     const struct tidegate_verdict *verdict,
                                     uint16_t status,
                                     const struct tidegate_field *attributes,
                                     size_t attribute_count);

// Notes true costs for `tidegate_gate_settle` to charge, in place of any that were noted before.
// Attributes that are no rule's cost, and empty ones, are passed over. If a cost is not a number,
// the status is `TIDEGATE_INVALID_ARGUMENT` and nothing is noted.
//
// NULL: `attributes` if `attribute_count` is 0. Ownership: borrows.
// Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_report(const struct tidegate_verdict *verdict,
                                        const struct tidegate_field *attributes,
                                        size_t attribute_count);

// Says whether the verdict holds a permit, or a charge that may change, and has yet to be settled.
// An empty verdict does not.
//
// NULL: none. Ownership: borrows. Threads: any, while no check is filling `verdict`.
tidegate_status tidegate_verdict_is_open(const struct tidegate_verdict *verdict, bool *is_open);

// Writes an attribute of the request as the policy reads it, such as `2001:db8::/64` for `ip`, in
// the form that `tidegate_gate_ban` takes. It is "" if the request lacks it or would be refused, or
// if the policy does not name it.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_attribute(const struct tidegate_gate *gate,
                                        const struct tidegate_request *request,
                                        const char *attribute,
                                        char *buffer,
                                        size_t capacity,
                                        size_t *needed);

// Bans requests whose `attribute` is `value`, for `duration_ns` or with `TIDEGATE_NEVER` for ever. It
// takes the place of any ban that they are under. The policy's bans must go by that attribute.
//
// NULL: `value` if `value_len` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_ban(const struct tidegate_gate *gate,
                                  const char *attribute,
                                  const void *value,
                                  size_t value_len,
                                  uint64_t duration_ns);

// Lifts a ban, and forgets earlier ones and the denials that count towards the next. `lifted` says
// whether one was running.
//
// NULL: `lifted`; `value` if `value_len` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_unban(const struct tidegate_gate *gate,
                                    const char *attribute,
                                    const void *value,
                                    size_t value_len,
                                    bool *lifted);

// Forgets what the request's caller has spent under the rules that it meets. Its bans and permits
// stay. A quota that all callers share is reset only by a request that has no key of its own. A
// request that would be refused is `TIDEGATE_INVALID_ARGUMENT`.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_gate_reset(const struct tidegate_gate *gate,
                                    const struct tidegate_request *request);

// Gives requests whose `attribute` is `value` other `limits` under one rule, or "unlimited". It
// wins over the file's overrides, and what was spent carries over.
//
// NULL: `value` if `value_len` is 0. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_gate_set_override(const struct tidegate_gate *gate,
                                           const char *rule,
                                           const char *attribute,
                                           const void *value,
                                           size_t value_len,
                                           const char *limits);

// Takes back a `tidegate_gate_set_override`. `removed` says whether there was one.
//
// NULL: `removed`; `value` if `value_len` is 0. Ownership: borrows.
// Threads: any, and it holds up no check.
tidegate_status tidegate_gate_remove_override(const struct tidegate_gate *gate,
                                              const char *rule,
                                              const char *attribute,
                                              const void *value,
                                              size_t value_len,
                                              bool *removed);

// Has the store keep other `limits` for one key of a rule, or "unlimited", for `duration_ns` or with
// `TIDEGATE_NEVER` for ever. `key` has each attribute of the rule's key, or each of its fallback. Every
// gate on the store obeys: on a file at once, and on Redis within a second.
//
// NULL: `key` if `key_count` is 0. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_gate_store_override(const struct tidegate_gate *gate,
                                             const char *rule,
                                             const struct tidegate_field *key,
                                             size_t key_count,
                                             const char *limits,
                                             uint64_t duration_ns);

// Takes back a `tidegate_gate_store_override`. `removed` says whether there was one.
//
// NULL: `removed`; `key` if `key_count` is 0. Ownership: borrows.
// Threads: any, and it holds up no check.
tidegate_status tidegate_gate_remove_stored_override(const struct tidegate_gate *gate,
                                                     const char *rule,
                                                     const struct tidegate_field *key,
                                                     size_t key_count,
                                                     bool *removed);

// Reads the counters. While there are bans, counting them can take milliseconds.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_gate_read_stats(const struct tidegate_gate *gate,
                                         struct tidegate_gate_stats *stats);

// Reads the counters of the rule with that name. It takes as long as reading all of them, which
// `tidegate_gate_prometheus` does.
//
// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
tidegate_status tidegate_gate_read_rule_stats(const struct tidegate_gate *gate,
                                              const char *rule,
                                              struct tidegate_rule_stats *stats);

// Writes all the counters in Prometheus's text format, to serve as "text/plain; version=0.0.4".
// They may grow between two calls, so repeat until the buffer is large enough.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, and it holds up no check.
tidegate_status tidegate_gate_prometheus(const struct tidegate_gate *gate,
                                         char *buffer,
                                         size_t capacity,
                                         size_t *needed);

// `tidegate_gate_prometheus`, for all gates that have ever used this gate's state file, in any
// process. On another store, which keeps no counters, it is `TIDEGATE_INVALID_ARGUMENT`.
//
// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
// Threads: any, and it holds up no check.
tidegate_status tidegate_gate_host_prometheus(const struct tidegate_gate *gate,
                                              char *buffer,
                                              size_t capacity,
                                              size_t *needed);

// Makes a pacer. With no `limits` it learns all from replies. With some, such as "60/minute", no
// span of a period ever holds more than its count, and replies can still slow it further.
//
// NULL: `limits`; `options`, for the defaults. Ownership: the caller frees `*pacer`, which is NULL
// after a failure. Threads: any.
tidegate_status tidegate_pacer_new(const char *limits,
                                   const struct tidegate_pacer_options *options,
                                   struct tidegate_pacer **pacer);

// Frees the handle. Each `tidegate_call` keeps its own reference to the pacer.
//
// NULL: `pacer`, to do nothing. Ownership: takes `pacer`.
// Threads: no other function may be using it, a wait included.
void tidegate_pacer_free(struct tidegate_pacer *pacer);

// Blocks until a call of `cost` may go, and gives `TIDEGATE_NEXT_SEND`. The call is then in flight
// until a reply is observed, or for a minute. If its turn does not come within `timeout_ns`, it
// spends nothing and gives `TIDEGATE_NEXT_GIVE_UP`, at once where that is plain from the start. So
// an event loop can pass 0, and ask again after `retry_after_ns` or the next reply. Waiters go in
// the order of their arrival. A signal does not end the wait.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_pacer_wait(const struct tidegate_pacer *pacer,
                                    uint64_t cost,
                                    uint64_t timeout_ns,
                                    struct tidegate_pace *pace);

// How long until a call of `cost` may go, if no reply comes and nobody else goes first, or
// `TIDEGATE_NEVER`. It takes no turn.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_pacer_delay(const struct tidegate_pacer *pacer,
                                     uint64_t cost,
                                     uint64_t *delay_ns);

// Learns from a reply's HTTP status and headers, and ends one call in flight. A refusal pauses
// every caller. Names may be in any letter case, and malformed values are ignored.
//
// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_pacer_observe(const struct tidegate_pacer *pacer,
                                       uint16_t status,
                                       const struct tidegate_field *headers,
                                       size_t header_count);

// `tidegate_pacer_observe`, for a refusal that only the reply's body shows, whatever its status.
// `retry_after_ns` is the wait that the body names. With `TIDEGATE_UNKNOWN` the headers decide, as
// for a 429.
//
// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_pacer_observe_refusal(const struct tidegate_pacer *pacer,
                                               uint16_t status,
                                               const struct tidegate_field *headers,
                                               size_t header_count,
                                               uint64_t retry_after_ns);

// Ends one call in flight that got no reply, and makes every caller back off.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_pacer_observe_failure(const struct tidegate_pacer *pacer);

// Starts a request with an HTTP `method`, each try of which has this `cost`.
//
// NULL: `options`, for the defaults. Ownership: the caller frees `*call`, which is NULL after a
// failure. Threads: any.
tidegate_status tidegate_call_new(const struct tidegate_pacer *pacer,
                                  const char *method,
                                  uint64_t cost,
                                  const struct tidegate_call_options *options,
                                  struct tidegate_call **call);

// Frees a call. A try in flight gives up its place at once.
//
// NULL: `call`, to do nothing. Ownership: takes `call`. Threads: one at a time for each call.
void tidegate_call_free(struct tidegate_call *call);

// Tells a call its request's path, before its first wait. Where replies name a bucket, the pacer
// learns which paths draw on which, and holds this call back only for its own.
//
// NULL: `path` if `path_len` is 0. Ownership: borrows. Threads: one at a time for each call.
tidegate_status tidegate_call_set_route(struct tidegate_call *call,
                                        const char *path,
                                        size_t path_len);

// Blocks until the next try may go. It gives `TIDEGATE_NEXT_SEND` or `TIDEGATE_NEXT_GIVE_UP`.
//
// NULL: none. Ownership: borrows. Threads: one at a time for each call.
tidegate_status tidegate_call_wait(struct tidegate_call *call, struct tidegate_pace *pace);

// Reports the reply to a try. It gives `TIDEGATE_NEXT_DONE`, or after a refusal
// `TIDEGATE_NEXT_RETRY` or `TIDEGATE_NEXT_GIVE_UP`. It obeys `x-should-retry`.
//
// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: one at a time for each call.
tidegate_status tidegate_call_observe(struct tidegate_call *call,
                                      uint16_t status,
                                      const struct tidegate_field *headers,
                                      size_t header_count,
                                      struct tidegate_pace *pace);

// `tidegate_call_observe`, for a refusal that only the reply's body shows, as in
// `tidegate_pacer_observe_refusal`. The try is taken to have had no effect.
//
// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: one at a time for each call.
tidegate_status tidegate_call_observe_refusal(struct tidegate_call *call,
                                              uint16_t status,
                                              const struct tidegate_field *headers,
                                              size_t header_count,
                                              uint64_t retry_after_ns,
                                              struct tidegate_pace *pace);

// Reports that a try got no reply. `sent` is false only if it cannot have reached the server, as
// when no connection was made. It gives `TIDEGATE_NEXT_RETRY` or `TIDEGATE_NEXT_GIVE_UP`. This call
// backs off, and others go on.
//
// NULL: none. Ownership: borrows. Threads: one at a time for each call.
tidegate_status tidegate_call_observe_failure(struct tidegate_call *call,
                                              bool sent,
                                              struct tidegate_pace *pace);

// Makes a set, each of whose pacers has these limits and options, as in `tidegate_pacer_new`.
//
// NULL: `limits`; `options`, for the defaults. Ownership: the caller frees `*pacers`, which is NULL
// after a failure. Threads: any.
tidegate_status tidegate_pacers_new(const char *limits,
                                    const struct tidegate_pacer_options *options,
                                    struct tidegate_pacers **pacers);

// Frees the set. The pacers that it has given out go on working.
//
// NULL: `pacers`, to do nothing. Ownership: takes `pacers`. Threads: no other function may be using it.
void tidegate_pacers_free(struct tidegate_pacers *pacers);

// Gives a new handle to the pacer for `key`, such as an API key or a group of routes.
//
// NULL: `key` if `key_len` is 0. Ownership: the caller frees `*pacer`, which is NULL after a
// failure. Threads: any.
tidegate_status tidegate_pacers_get(const struct tidegate_pacers *pacers,
                                    const void *key,
                                    size_t key_len,
                                    struct tidegate_pacer **pacer);

// Gives a new handle to the pacer for a server. Its key is "host:port", in lower case and with no
// final dot.
//
// NULL: none. Ownership: the caller frees `*pacer`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_pacers_for_host(const struct tidegate_pacers *pacers,
                                         const char *host,
                                         uint16_t port,
                                         struct tidegate_pacer **pacer);

// Makes a semaphore with so many `permits` for each key, from 1 to 10,000.
//
// NULL: `options`, for the defaults.
// Ownership: the caller frees `*semaphore`, which is NULL after a failure. Threads: any.
tidegate_status tidegate_semaphore_new(uint64_t permits,
                                       const struct tidegate_semaphore_options *options,
                                       struct tidegate_semaphore **semaphore);

// Frees a semaphore. Its permits stay held until each is released.
//
// NULL: `semaphore`, to do nothing. Ownership: takes `semaphore`.
// Threads: no other call may be using it.
void tidegate_semaphore_free(struct tidegate_semaphore *semaphore);

// Takes one of the key's permits. If none is free now, the status is `TIDEGATE_OK` and `*permit` is
// NULL. It does not queue, and can get in ahead of those who wait.
//
// NULL: `key` if `key_len` is 0. Ownership: the caller releases `*permit`, which is NULL after a
// failure. Threads: any. It locks and allocates.
tidegate_status tidegate_semaphore_try_acquire(const struct tidegate_semaphore *semaphore,
                                               const void *key,
                                               size_t key_len,
                                               struct tidegate_permit **permit);

// Blocks until one of the key's permits is free, and takes it. After `timeout_ns`, which may be
// `TIDEGATE_NEVER`, the status is `TIDEGATE_OK` and `*permit` is NULL. A semaphore's waiters for one
// key go in the order of their arrival. A signal does not end the wait.
//
// NULL: `key` if `key_len` is 0. Ownership: the caller releases `*permit`, which is NULL after a
// failure. Threads: any. It locks and allocates.
tidegate_status tidegate_semaphore_acquire(const struct tidegate_semaphore *semaphore,
                                           const void *key,
                                           size_t key_len,
                                           uint64_t timeout_ns,
                                           struct tidegate_permit **permit);

// Says how many of the key's permits are free.
//
// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any.
tidegate_status tidegate_semaphore_available(const struct tidegate_semaphore *semaphore,
                                             const void *key,
                                             size_t key_len,
                                             uint64_t *available);

// Says whether the store was out, so that its `outage` setting granted the permit. Only Redis can be.
//
// NULL: none. Ownership: borrows. Threads: any.
tidegate_status tidegate_permit_degraded(const struct tidegate_permit *permit,
                                         bool *degraded);

// Gives a permit back, and frees it. In a forked child, one of the parent's stays the parent's.
//
// NULL: `permit`, to do nothing. Ownership: takes `permit`.
// Threads: any, but no other call may be using it.
void tidegate_permit_release(struct tidegate_permit *permit);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* TIDEGATE_H */
