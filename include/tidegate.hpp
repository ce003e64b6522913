// Tidegate for C++17. SPDX-License-Identifier: MIT OR Apache-2.0
//
//     tidegate::Limiter limiter("60/minute");
//     if (auto decision = limiter.check("ada")) std::cout << decision.remaining();
//
// Each method is the function of the same name in tidegate.h, which is the reference, and get()
// gives the handle for the rest. A status other than TIDEGATE_OK is thrown as tidegate::Error; a
// denial is a value. Objects that own a handle move, and do not copy.

#ifndef TIDEGATE_HPP
#define TIDEGATE_HPP

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <iterator>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tidegate.h"

namespace tidegate {

class Error : public std::runtime_error {
public:
    Error(tidegate_status status, const char *cause) : runtime_error(cause), status_(status) {}
    tidegate_status status() const noexcept { return status_; }

private:
    tidegate_status status_;
};

// Takes any std::chrono duration, and unlike nanoseconds cannot overflow on `hours::max()`.
using AnyDuration = std::chrono::duration<long double, std::nano>;
using UnixTime = std::chrono::time_point<std::chrono::system_clock, std::chrono::nanoseconds>;

namespace detail {

template <auto free> struct Free {
    template <class T> void operator()(T *handle) const noexcept { free(handle); }
};
template <class T, auto free> using Handle = std::unique_ptr<T, Free<free>>;

inline void require(tidegate_status status) {
    if (status != TIDEGATE_OK) throw Error(status, tidegate_last_error());
}

// Calls a function whose last parameter is its result.
template <class Result, class Function, class... Arguments>
Result get(Function function, Arguments... arguments) {
    Result result;
    require(function(arguments..., &result));
    return result;
}

// Calls a function that writes text, until the buffer is large enough.
template <class Function, class... Arguments>
std::string text(Function function, Arguments... arguments) {
    std::string text;
    std::size_t needed = 256;
    tidegate_status status;
    do {
        text.resize(needed);
        status = function(arguments..., text.data(), text.size(), &needed);
    } while (status == TIDEGATE_BUFFER_TOO_SMALL);
    require(status);
    text.resize(needed - 1);
    return text;
}

inline std::vector<std::string> split(const std::string &list) {
    std::vector<std::string> items;
    for (std::size_t at = 0; at < list.size(); at += items.back().size() + 1)
        items.emplace_back(list.c_str() + at);
    return items;
}

// C would stop at a NUL, and so drop the rest in silence.
inline std::string terminated(std::string_view text) {
    if (text.find('\0') != text.npos) throw Error(TIDEGATE_INVALID_ARGUMENT, "the text has a NUL");
    return std::string(text);
}

// Both conversions saturate.
inline std::uint64_t to_ns(AnyDuration duration) noexcept {
    if (!(duration.count() > 0)) return 0;
    return duration.count() < 0x1p64L ? static_cast<std::uint64_t>(duration.count()) : UINT64_MAX;
}
inline std::chrono::nanoseconds from_ns(std::uint64_t ns) noexcept {
    return std::chrono::nanoseconds(std::min<std::uint64_t>(ns, INT64_MAX));
}

inline std::uint64_t to_named_wait(std::optional<AnyDuration> wait) noexcept {
    return wait ? std::min<std::uint64_t>(to_ns(*wait), TIDEGATE_UNKNOWN - 1) : TIDEGATE_UNKNOWN;
}

// Empty for a wait that never ends.
inline std::optional<std::chrono::nanoseconds> from_wait(std::uint64_t ns) noexcept {
    return ns == TIDEGATE_NEVER ? std::nullopt : std::optional(from_ns(ns));
}

} // namespace detail

class ManualClock {
public:
    explicit ManualClock(UnixTime now = {})
        : handle_(detail::get<tidegate_manual_clock *>(tidegate_manual_clock_new,
                                                       detail::to_ns(now.time_since_epoch()))) {}

    UnixTime now() const {
        const auto ns = detail::get<std::uint64_t>(tidegate_manual_clock_now, get());
        return UnixTime(detail::from_ns(ns));
    }
    void set(UnixTime now) {
        detail::require(tidegate_manual_clock_set(get(), detail::to_ns(now.time_since_epoch())));
    }
    void advance(AnyDuration by) {
        detail::require(tidegate_manual_clock_advance(get(), detail::to_ns(by)));
    }

    const tidegate_manual_clock *get() const noexcept { return handle_.get(); }

private:
    detail::Handle<tidegate_manual_clock, tidegate_manual_clock_free> handle_;
};

// True when the request may pass.
class [[nodiscard]] Decision {
public:
    explicit Decision(const tidegate_decision &raw) noexcept : raw_(raw) {}

    explicit operator bool() const noexcept { return allowed(); }
    bool allowed() const noexcept { return raw_.allowed; }
    bool degraded() const noexcept { return raw_.degraded; }
    std::uint64_t limit() const noexcept { return raw_.limit; }
    std::uint64_t remaining() const noexcept { return raw_.remaining; }
    // Empty if the cost can never fit.
    std::optional<std::chrono::nanoseconds> retry_after() const noexcept {
        return detail::from_wait(raw_.retry_after_ns);
    }
    std::chrono::nanoseconds reset_after() const noexcept {
        return detail::from_ns(raw_.reset_after_ns);
    }

private:
    tidegate_decision raw_;
};

class [[nodiscard]] Breakdown {
public:
    explicit Breakdown(const tidegate_breakdown &raw) noexcept : raw_(raw) {}

    Decision decision() const noexcept { return Decision(raw_.decision); }
    std::size_t size() const noexcept { return raw_.count; }
    // One limit's own figures. `index` is below size().
    Decision operator[](std::size_t index) const noexcept { return Decision(raw_.each[index]); }

private:
    tidegate_breakdown raw_;
};

// Limits for a call to carry, such as a customer's plan. See Limiter::under.
class Limits {
public:
    explicit Limits(std::string_view limits)
        : handle_(detail::get<tidegate_limits *>(tidegate_limits_new,
                                                 detail::terminated(limits).c_str())) {}

    const tidegate_limits *get() const noexcept { return handle_.get(); }

private:
    detail::Handle<tidegate_limits, tidegate_limits_free> handle_;
};

// A limiter's verbs under other limits than its own. It borrows both, and is cheap to make and copy.
class UnderLimits {
public:
    UnderLimits(const tidegate_limiter *limiter, const tidegate_limits *limits) noexcept
        : limiter_(limiter), limits_(limits) {}

    Decision check(std::string_view key, std::uint64_t cost = 1) const {
        return Decision(ask<tidegate_decision>(tidegate_limiter_check_under, key, cost));
    }
    [[nodiscard]] bool allow(std::string_view key, std::uint64_t cost = 1) const {
        return ask<bool>(tidegate_limiter_allow_under, key, cost);
    }
    Breakdown check_each(std::string_view key, std::uint64_t cost = 1) const {
        return Breakdown(ask<tidegate_breakdown>(tidegate_limiter_check_each_under, key, cost));
    }
    Decision peek(std::string_view key, std::uint64_t cost = 1) const {
        return Decision(ask<tidegate_decision>(tidegate_limiter_peek_under, key, cost));
    }
    Breakdown peek_each(std::string_view key, std::uint64_t cost = 1) const {
        return Breakdown(ask<tidegate_breakdown>(tidegate_limiter_peek_each_under, key, cost));
    }
    Decision wait(std::string_view key, std::uint64_t cost, AnyDuration timeout) const {
        const auto timeout_ns = detail::to_ns(timeout);
        return Decision(ask<tidegate_decision>(tidegate_limiter_wait_under, key, cost, timeout_ns));
    }
    [[nodiscard]] std::vector<Decision>
    check_batch(const std::vector<tidegate_batch_item> &items) const {
        std::vector<tidegate_decision> raw(items.size());
        run(tidegate_limiter_check_batch_under, items.data(), raw.size(), raw.data());
        return std::vector<Decision>(raw.begin(), raw.end());
    }

    void charge(std::string_view key, std::uint64_t cost) const {
        run(tidegate_limiter_charge_under, key.data(), key.size(), cost);
    }
    void refund(std::string_view key, std::uint64_t cost) const {
        run(tidegate_limiter_refund_under, key.data(), key.size(), cost);
    }
    void reset(std::string_view key) const {
        run(tidegate_limiter_reset_under, key.data(), key.size());
    }
    void clear() const { run(tidegate_limiter_clear_under); }

private:
    template <class Result, class Verb, class... Rest>
    Result ask(Verb verb, std::string_view key, Rest... rest) const {
        return detail::get<Result>(verb, limiter_, limits_, key.data(), key.size(), rest...);
    }
    template <class Verb, class... Rest> void run(Verb verb, Rest... rest) const {
        detail::require(verb(limiter_, limits_, rest...));
    }

    const tidegate_limiter *limiter_;
    const tidegate_limits *limits_;
};

class Limiter {
public:
    explicit Limiter(std::string_view limits, const tidegate_limiter_options &options = {})
        : handle_(detail::get<tidegate_limiter *>(tidegate_limiter_new,
                                                  detail::terminated(limits).c_str(), &options)) {}

    Decision check(std::string_view key, std::uint64_t cost = 1) {
        return Decision(ask<tidegate_decision>(tidegate_limiter_check, key, cost));
    }
    [[nodiscard]] bool allow(std::string_view key, std::uint64_t cost = 1) {
        return ask<bool>(tidegate_limiter_allow, key, cost);
    }
    Breakdown check_each(std::string_view key, std::uint64_t cost = 1) {
        return Breakdown(ask<tidegate_breakdown>(tidegate_limiter_check_each, key, cost));
    }
    Decision peek(std::string_view key, std::uint64_t cost = 1) const {
        return Decision(ask<tidegate_decision>(tidegate_limiter_peek, key, cost));
    }
    Breakdown peek_each(std::string_view key, std::uint64_t cost = 1) const {
        return Breakdown(ask<tidegate_breakdown>(tidegate_limiter_peek_each, key, cost));
    }
    Decision wait(std::string_view key, std::uint64_t cost, AnyDuration timeout) {
        const auto timeout_ns = detail::to_ns(timeout);
        return Decision(ask<tidegate_decision>(tidegate_limiter_wait, key, cost, timeout_ns));
    }
    // Allocates for its result. tidegate_limiter_check_batch(get(), ...) does not.
    [[nodiscard]] std::vector<Decision> check_batch(const std::vector<tidegate_batch_item> &items) {
        return UnderLimits(get(), nullptr).check_batch(items);
    }

    void charge(std::string_view key, std::uint64_t cost) {
        detail::require(tidegate_limiter_charge(get(), key.data(), key.size(), cost));
    }
    void refund(std::string_view key, std::uint64_t cost) {
        detail::require(tidegate_limiter_refund(get(), key.data(), key.size(), cost));
    }
    void reset(std::string_view key) {
        detail::require(tidegate_limiter_reset(get(), key.data(), key.size()));
    }
    void clear() { detail::require(tidegate_limiter_clear(get())); }

    // As in limiter.under(plan).check("ada"). Each verb is then the function that ends in _under.
    UnderLimits under(const Limits &limits) noexcept { return {get(), limits.get()}; }

    std::string limits() const { return detail::text(tidegate_limiter_limits, get()); }
    void set_limits(std::string_view limits) {
        detail::require(tidegate_limiter_set_limits(get(), detail::terminated(limits).c_str()));
    }
    tidegate_stats read_stats() const {
        return detail::get<tidegate_stats>(tidegate_limiter_read_stats, get());
    }
    std::vector<std::string> warnings() const {
        return detail::split(detail::text(tidegate_limiter_warnings, get()));
    }
    // Empty unless the store is out.
    std::string store_fault() const { return detail::text(tidegate_limiter_store_fault, get()); }

    const tidegate_limiter *get() const noexcept { return handle_.get(); }

private:
    template <class Result, class Verb, class... Rest>
    Result ask(Verb verb, std::string_view key, Rest... rest) const {
        return detail::get<Result>(verb, get(), key.data(), key.size(), rest...);
    }

    detail::Handle<tidegate_limiter, tidegate_limiter_free> handle_;
};

inline tidegate_field field(std::string_view name, std::string_view value) noexcept {
    return {name.data(), name.size(), value.data(), value.size()};
}

// Limits for a request to carry. It refers to both.
inline tidegate_rule_limits rule_limits(std::string_view rule, const Limits &limits) noexcept {
    return {rule.data(), rule.size(), limits.get()};
}
tidegate_rule_limits rule_limits(std::string_view rule, const Limits &&limits) = delete;

// Like a string_view, it refers to what it is given.
class Request {
public:
    Request(std::string_view method, std::string_view target) noexcept {
        refer(raw_.method, raw_.method_len, method);
        refer(raw_.target, raw_.target_len, target);
    }
    Request &peer(std::string_view peer) noexcept { return refer(raw_.peer, raw_.peer_len, peer); }
    Request &root(std::string_view root) noexcept { return refer(raw_.root, raw_.root_len, root); }
    // Takes an array or a vector of tidegate_rule_limits.
    template <class Items> Request &limits(const Items &items) noexcept {
        return refer(raw_.limits, raw_.limit_count, items);
    }
    // Both take an array or a vector of tidegate_field.
    template <class Fields> Request &headers(const Fields &fields) noexcept {
        return refer(raw_.headers, raw_.header_count, fields);
    }
    template <class Fields> Request &attributes(const Fields &fields) noexcept {
        return refer(raw_.attributes, raw_.attribute_count, fields);
    }

    const tidegate_request *get() const noexcept { return &raw_; }

private:
    template <class T, class Range>
    Request &refer(const T *&start, std::size_t &size, const Range &range) noexcept {
        start = std::data(range);
        size = std::size(range);
        return *this;
    }

    tidegate_request raw_{};
};

// Gate::check fills it. Keep one for each request that can be in progress at once, and reuse it.
// One that is destroyed or reused while it is open releases its permits, and keeps its charges.
class Verdict {
public:
    Verdict() : handle_(detail::get<tidegate_verdict *>(tidegate_verdict_new)) {}

    const tidegate_summary &summary() const noexcept { return summary_; }
    bool degraded() const noexcept { return summary_.degraded; }
    // Empty if no wait will do.
    std::optional<std::chrono::nanoseconds> retry_after() const noexcept {
        return detail::from_wait(summary_.retry_after_ns);
    }
    std::vector<std::pair<std::string, std::string>> headers() const {
        auto items = detail::split(detail::text(tidegate_verdict_headers, get()));
        std::vector<std::pair<std::string, std::string>> headers;
        for (std::size_t i = 0; i + 1 < items.size(); i += 2)
            headers.emplace_back(std::move(items[i]), std::move(items[i + 1]));
        return headers;
    }
    std::string body() const { return detail::text(tidegate_verdict_body, get()); }
    std::string rule() const { return detail::text(tidegate_verdict_rule, get()); }

    bool is_open() const { return detail::get<bool>(tidegate_verdict_is_open, get()); }
    void report(const std::vector<tidegate_field> &attributes) {
        detail::require(tidegate_verdict_report(get(), attributes.data(), attributes.size()));
    }

    const tidegate_verdict *get() const noexcept { return handle_.get(); }

private:
    friend class Gate;
    detail::Handle<tidegate_verdict, tidegate_verdict_free> handle_;
    tidegate_summary summary_{};
};

class Gate {
public:
    // From a policy's text.
    explicit Gate(std::string_view policy, const tidegate_gate_options &options = {})
        : handle_(detail::get<tidegate_gate *>(tidegate_gate_new, policy.data(), policy.size(),
                                               &options)) {}
    static Gate open(std::string_view path, const tidegate_gate_options &options = {}) {
        const auto name = detail::terminated(path);
        return Gate(detail::get<tidegate_gate *>(tidegate_gate_open, name.c_str(), &options));
    }

    // One that reloads the file when it changes.
    static Gate watch(std::string_view path, const tidegate_gate_options &options = {}) {
        const auto name = detail::terminated(path);
        return Gate(detail::get<tidegate_gate *>(tidegate_gate_watch, name.c_str(), &options));
    }

    // Whether the request may pass.
    [[nodiscard]] bool check(const Request &request, Verdict &verdict, std::uint64_t cost = 1) {
        return decide(tidegate_gate_check, request, verdict, cost);
    }
    // Whether it would.
    [[nodiscard]] bool peek(const Request &request, Verdict &verdict,
                            std::uint64_t cost = 1) const {
        return decide(tidegate_gate_peek, request, verdict, cost);
    }
    // With no status if there was no response. It is an int so that no number is cut short.
    void settle(Verdict &verdict, std::optional<int> status,
                const std::vector<tidegate_field> &attributes = {}) {
        const auto code = static_cast<std::uint16_t>(status.value_or(TIDEGATE_NO_STATUS));
        if (status && *status != code)
            throw Error(TIDEGATE_INVALID_ARGUMENT,
                        (std::to_string(*status) + " is not an HTTP status").c_str());
        detail::require(
            tidegate_gate_settle(get(), verdict.get(), code, attributes.data(), attributes.size()));
    }
    void reset(const Request &request) {
        detail::require(tidegate_gate_reset(get(), request.get()));
    }

    void reload(std::string_view policy) {
        detail::require(tidegate_gate_reload(get(), policy.data(), policy.size()));
    }
    void reload_file(std::string_view path) {
        detail::require(tidegate_gate_reload_file(get(), detail::terminated(path).c_str()));
    }
    std::vector<std::string> warnings() const {
        return detail::split(detail::text(tidegate_gate_warnings, get()));
    }

    // With no duration, for ever.
    void ban(std::string_view attribute, std::string_view value,
             std::optional<AnyDuration> duration) {
        detail::require(tidegate_gate_ban(get(), detail::terminated(attribute).c_str(),
                                          value.data(), value.size(),
                                          duration ? detail::to_ns(*duration) : TIDEGATE_NEVER));
    }
    bool unban(std::string_view attribute, std::string_view value) {
        return detail::get<bool>(tidegate_gate_unban, get(), detail::terminated(attribute).c_str(),
                                 value.data(), value.size());
    }

    // With no duration, for ever.
    void store_override(std::string_view rule, const std::vector<tidegate_field> &key,
                        std::string_view limits, std::optional<AnyDuration> duration) {
        detail::require(tidegate_gate_store_override(
            get(), detail::terminated(rule).c_str(), key.data(), key.size(),
            detail::terminated(limits).c_str(),
            duration ? detail::to_ns(*duration) : TIDEGATE_NEVER));
    }
    bool remove_stored_override(std::string_view rule, const std::vector<tidegate_field> &key) {
        return detail::get<bool>(tidegate_gate_remove_stored_override, get(),
                                 detail::terminated(rule).c_str(), key.data(), key.size());
    }

    tidegate_gate_stats read_stats() const {
        return detail::get<tidegate_gate_stats>(tidegate_gate_read_stats, get());
    }
    std::string prometheus() const { return detail::text(tidegate_gate_prometheus, get()); }
    std::string host_prometheus() const {
        return detail::text(tidegate_gate_host_prometheus, get());
    }
    // Empty unless the store is out.
    std::string store_fault() const { return detail::text(tidegate_gate_store_fault, get()); }

    const tidegate_gate *get() const noexcept { return handle_.get(); }

private:
    explicit Gate(tidegate_gate *handle) noexcept : handle_(handle) {}

    template <class Verb>
    bool decide(Verb verb, const Request &request, Verdict &verdict, std::uint64_t cost) const {
        verdict.summary_ = {};
        detail::require(verb(get(), request.get(), cost, verdict.handle_.get(), &verdict.summary_));
        return verdict.summary_.allowed;
    }

    detail::Handle<tidegate_gate, tidegate_gate_free> handle_;
};

// True while it holds a permit, which it gives back when it is destroyed.
class [[nodiscard]] Permit {
public:
    Permit() noexcept = default;

    explicit operator bool() const noexcept { return handle_ != nullptr; }
    bool degraded() const { return handle_ && detail::get<bool>(tidegate_permit_degraded, get()); }
    // To do it again does nothing.
    void release() noexcept { handle_.reset(); }

    const tidegate_permit *get() const noexcept { return handle_.get(); }

private:
    friend class Semaphore;
    explicit Permit(tidegate_permit *handle) noexcept : handle_(handle) {}

    detail::Handle<tidegate_permit, tidegate_permit_release> handle_;
};

class Semaphore {
public:
    explicit Semaphore(std::uint64_t permits, const tidegate_semaphore_options &options = {})
        : handle_(detail::get<tidegate_semaphore *>(tidegate_semaphore_new, permits, &options)) {}

    Permit try_acquire(std::string_view key) {
        return Permit(detail::get<tidegate_permit *>(tidegate_semaphore_try_acquire, get(),
                                                     key.data(), key.size()));
    }
    Permit acquire(std::string_view key, AnyDuration timeout = AnyDuration::max()) {
        return Permit(detail::get<tidegate_permit *>(tidegate_semaphore_acquire, get(), key.data(),
                                                     key.size(), detail::to_ns(timeout)));
    }
    std::uint64_t available(std::string_view key) const {
        return detail::get<std::uint64_t>(tidegate_semaphore_available, get(), key.data(),
                                          key.size());
    }

    const tidegate_semaphore *get() const noexcept { return handle_.get(); }

private:
    detail::Handle<tidegate_semaphore, tidegate_semaphore_free> handle_;
};

// A call that is given up is a value, as a denial is.
class Pacer {
public:
    Pacer() : Pacer(std::nullopt) {}
    explicit Pacer(std::optional<std::string_view> limits,
                   const tidegate_pacer_options &options = {})
        : handle_(detail::get<tidegate_pacer *>(
              tidegate_pacer_new, limits ? detail::terminated(*limits).c_str() : nullptr,
              &options)) {}

    [[nodiscard]] tidegate_pace wait(std::uint64_t cost = 1,
                                     AnyDuration timeout = AnyDuration::max()) {
        return detail::get<tidegate_pace>(tidegate_pacer_wait, get(), cost, detail::to_ns(timeout));
    }
    // Empty if the cost can never fit.
    std::optional<std::chrono::nanoseconds> delay(std::uint64_t cost = 1) const {
        return detail::from_wait(detail::get<std::uint64_t>(tidegate_pacer_delay, get(), cost));
    }
    void observe(std::uint16_t status, const std::vector<tidegate_field> &headers) {
        detail::require(tidegate_pacer_observe(get(), status, headers.data(), headers.size()));
    }
    // For a refusal that only the body shows, with any wait that the body names.
    void observe_refusal(std::uint16_t status, const std::vector<tidegate_field> &headers,
                         std::optional<AnyDuration> retry_after = std::nullopt) {
        detail::require(tidegate_pacer_observe_refusal(
            get(), status, headers.data(), headers.size(), detail::to_named_wait(retry_after)));
    }
    void observe_failure() { detail::require(tidegate_pacer_observe_failure(get())); }

    const tidegate_pacer *get() const noexcept { return handle_.get(); }

private:
    friend class Pacers;
    // The tag keeps Pacer({}) and Pacer(0) from meaning this.
    Pacer(std::in_place_t, tidegate_pacer *handle) noexcept : handle_(handle) {}

    detail::Handle<tidegate_pacer, tidegate_pacer_free> handle_;
};

// A pacer for each host or key. Those that it gives out may outlive it.
class Pacers {
public:
    Pacers() : Pacers(std::nullopt) {}
    explicit Pacers(std::optional<std::string_view> limits,
                    const tidegate_pacer_options &options = {})
        : handle_(detail::get<tidegate_pacers *>(
              tidegate_pacers_new, limits ? detail::terminated(*limits).c_str() : nullptr,
              &options)) {}

    Pacer get(std::string_view key) const {
        return {std::in_place,
                detail::get<tidegate_pacer *>(tidegate_pacers_get, get(), key.data(), key.size())};
    }
    Pacer for_host(std::string_view host, std::uint16_t port) const {
        return {std::in_place,
                detail::get<tidegate_pacer *>(tidegate_pacers_for_host, get(),
                                              detail::terminated(host).c_str(), port)};
    }

    const tidegate_pacers *get() const noexcept { return handle_.get(); }

private:
    detail::Handle<tidegate_pacers, tidegate_pacers_free> handle_;
};

class Call {
public:
    Call(const Pacer &pacer, std::string_view method, std::uint64_t cost = 1,
         const tidegate_call_options &options = {})
        : handle_(detail::get<tidegate_call *>(tidegate_call_new, pacer.get(),
                                               detail::terminated(method).c_str(), cost,
                                               &options)) {}

    void set_route(std::string_view path) {
        detail::require(tidegate_call_set_route(get(), path.data(), path.size()));
    }
    [[nodiscard]] tidegate_pace wait() {
        return detail::get<tidegate_pace>(tidegate_call_wait, get());
    }
    [[nodiscard]] tidegate_pace observe(std::uint16_t status,
                                        const std::vector<tidegate_field> &headers) {
        return detail::get<tidegate_pace>(tidegate_call_observe, get(), status, headers.data(),
                                          headers.size());
    }
    [[nodiscard]] tidegate_pace
    observe_refusal(std::uint16_t status, const std::vector<tidegate_field> &headers,
                    std::optional<AnyDuration> retry_after = std::nullopt) {
        return detail::get<tidegate_pace>(tidegate_call_observe_refusal, get(), status,
                                          headers.data(), headers.size(),
                                          detail::to_named_wait(retry_after));
    }
    [[nodiscard]] tidegate_pace observe_failure(bool sent) {
        return detail::get<tidegate_pace>(tidegate_call_observe_failure, get(), sent);
    }

    tidegate_call *get() noexcept { return handle_.get(); }

private:
    detail::Handle<tidegate_call, tidegate_call_free> handle_;
};

} // namespace tidegate

#endif // TIDEGATE_HPP
