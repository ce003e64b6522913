// Three ways to make the same decisions. Each reads the real clock on every call.

#pragma once

#include <tidegate.hpp>

#include <mutex>
#include <unordered_map>

// From native.rs.
extern "C" {
struct native_limiter;
native_limiter *native_new(const char *limits);
void native_free(native_limiter *limiter);
size_t native_check_all(const native_limiter *limiter, const char *keys, size_t key_len,
                        size_t count);
}

// So many units in ten years, so that a key stays live, or stays drained, for the whole run.
struct Rate {
    static constexpr int days = 3650;
    uint64_t count;

    std::string text() const { return std::to_string(count) + "/" + std::to_string(days) + "d"; }
};

struct Contender {
    virtual ~Contender() = default;
    // Decides on `count` keys of `key_len` bytes, laid end to end, and counts those allowed.
    virtual size_t check_all(const char *keys, size_t key_len, size_t count) = 0;
};

class Native final : public Contender {
public:
    explicit Native(Rate rate) : limiter_(native_new(rate.text().c_str())) {
        if (!limiter_) throw std::runtime_error("Rust cannot make a limiter for " + rate.text());
    }
    ~Native() override { native_free(limiter_); }

    size_t check_all(const char *keys, size_t key_len, size_t count) override {
        return native_check_all(limiter_, keys, key_len, count);
    }

private:
    native_limiter *limiter_;
};

// One call into libtidegate.so for each key.
class Shared final : public Contender {
public:
    explicit Shared(Rate rate) : limiter_(rate.text()) {}

    size_t check_all(const char *keys, size_t key_len, size_t count) override {
        const tidegate_limiter *limiter = limiter_.get();
        size_t allowed = 0;
        for (const char *key = keys; key != keys + count * key_len; key += key_len) {
            tidegate_decision decision;
            if (tidegate_limiter_check(limiter, key, key_len, 1, &decision) != TIDEGATE_OK)
                throw std::runtime_error(tidegate_last_error());
            allowed += decision.allowed;
        }
        return allowed;
    }

private:
    tidegate::Limiter limiter_;
};

// What a C++ team would write, done with care: the map is reserved, and a lookup allocates nothing.
// It gives a bare yes or no, and never forgets a key.
class LockedMap final : public Contender {
public:
    LockedMap(Rate rate, size_t max_keys)
        : capacity_(double(rate.count)), per_second_(capacity_ / (Rate::days * 86400.0)) {
        buckets_.reserve(max_keys);
    }

    size_t check_all(const char *keys, size_t key_len, size_t count) override {
        std::string key;
        size_t allowed = 0;
        for (size_t i = 0; i < count; i++)
            allowed += allow(key.assign(keys + i * key_len, key_len));
        return allowed;
    }

private:
    using Clock = std::chrono::steady_clock;

    struct Bucket {
        double tokens;
        Clock::time_point filled;
    };

    bool allow(const std::string &key) {
        const auto now = Clock::now();
        const std::lock_guard lock(mutex_);
        Bucket &bucket = buckets_.try_emplace(key, Bucket{capacity_, now}).first->second;
        if (now > bucket.filled) {
            const std::chrono::duration<double> idle = now - bucket.filled;
            bucket = {std::min(capacity_, bucket.tokens + idle.count() * per_second_), now};
        }
        if (bucket.tokens < 1) return false;
        bucket.tokens -= 1;
        return true;
    }

    const double capacity_, per_second_;
    std::mutex mutex_;
    std::unordered_map<std::string, Bucket> buckets_;
};
