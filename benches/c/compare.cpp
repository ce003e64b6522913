// Times a check through the shared library beside the Rust call and a map under a mutex.

#include <array>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <future>
#include <random>
#include <thread>

#include "contenders.hpp"

namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t key_len = 20;
// Calls between two looks at the stopwatch.
constexpr size_t stride = 1024;

struct Workload {
    const char *name;
    size_t keys;
    Rate rate;
    bool allowed;
    // Short, so that the contenders of one round meet the same noise, but for a large table long
    // enough to refill the cache that the previous contender emptied.
    Clock::duration lap;
};

constexpr Workload workloads[] = {
    {"one key, allowed", 1, {4'000'000'000}, true, 10ms},
    {"one key, denied", 1, {1}, false, 10ms},
    {"10,000 keys", 10'000, {876'000}, true, 10ms},
    {"1,000,000 keys", 1'000'000, {87'600}, true, 60ms},
};

enum Entrant { native, shared, locked_map, entrants };
// Nanoseconds a call, as one thread sees it.
using Round = std::array<double, entrants>;

std::string key(size_t number) {
    const std::string digits = std::to_string(number);
    return std::string("user-").append(key_len - 5 - digits.size(), '0') + digits;
}

// One thread's requests, end to end, in an order too long for a branch predictor to learn.
std::string draws(size_t keys, unsigned seed) {
    std::mt19937_64 random(seed);
    const size_t strides = keys == 1 ? 1 : std::max<size_t>(64, keys / stride);
    std::string requests;
    for (size_t i = 0; i < strides * stride; i++) requests += key(random() % keys);
    return requests;
}

double race(Contender &contender, const Workload &workload,
            const std::vector<std::string> &requests) {
    std::atomic<size_t> absent = requests.size();
    const auto run = [&](const std::string &keys) {
        for (absent--; absent > 0;) std::this_thread::yield();
        size_t calls = 0, allowed = 0;
        const auto start = Clock::now();
        std::chrono::duration<double, std::nano> elapsed{};
        for (; elapsed < workload.lap; calls += stride, elapsed = Clock::now() - start)
            allowed += contender.check_all(&keys[calls * key_len % keys.size()], key_len, stride);
        if (allowed != (workload.allowed ? calls : 0))
            throw std::runtime_error(std::string("a wrong answer in: ") + workload.name);
        return double(calls) / elapsed.count();
    };
    std::vector<std::future<double>> threads;
    for (const auto &keys : requests)
        threads.push_back(std::async(std::launch::async, run, std::cref(keys)));
    double calls_per_ns = 0;
    for (auto &thread : threads) calls_per_ns += thread.get();
    return double(threads.size()) / calls_per_ns;
}

template <class Figure> double median(const std::vector<Round> &rounds, Figure figure) {
    std::vector<double> figures(rounds.size());
    std::transform(rounds.begin(), rounds.end(), figures.begin(), figure);
    std::sort(figures.begin(), figures.end());
    return figures[figures.size() / 2];
}

void print_row(const Workload &workload, size_t threads, const std::vector<Round> &rounds) {
    const auto time = [&](Entrant a) { return median(rounds, [=](Round r) { return r[a]; }); };
    // A ratio is taken within each round, where both sides met the same noise.
    const auto ratio = [&](Entrant a, Entrant b) {
        return median(rounds, [=](Round r) { return r[a] / r[b]; });
    };
    std::printf("| %s | %zu | %.1f | %.1f | %.1f | **%.2fx** | %.1fx |\n", workload.name, threads,
                time(native), time(shared), time(locked_map), ratio(shared, native),
                ratio(locked_map, shared));
    std::fflush(stdout);
}

void measure(const Workload &workload, size_t round_count) {
    const std::unique_ptr<Contender> field[entrants] = {
        std::make_unique<Native>(workload.rate),
        std::make_unique<Shared>(workload.rate),
        std::make_unique<LockedMap>(workload.rate, workload.keys),
    };
    for (const auto &contender : field)
        for (size_t i = 0; i < workload.keys; i++) contender->check_all(key(i).data(), key_len, 1);

    std::vector<std::string> requests;
    for (unsigned threads : {1, 2}) {
        requests.push_back(draws(workload.keys, threads));
        std::vector<Round> rounds(round_count);
        // Each of the first two follows the map once, since that leaves the cache coldest.
        for (Round &round : rounds)
            for (Entrant entrant : {native, shared, locked_map, shared, native, locked_map})
                round[entrant] += race(*field[entrant], workload, requests) / 2;
        print_row(workload, threads, rounds);
    }
}

} // namespace

int main(int argc, char **argv) {
    const int rounds = argc > 1 ? std::atoi(argv[1]) : 15;
    if (argc > 2 || rounds < 1) {
        std::fputs("usage: scripts/bench-c [ROUNDS]\n", stderr);
        return 2;
    }
    std::printf("Nanoseconds a call on each thread, then ratios. Medians of %d rounds.\n\n",
                rounds);
    std::puts("| Workload | Threads | Rust | C, shared | map and mutex | C to Rust | map to C |");
    std::puts("|---|--:|--:|--:|--:|--:|--:|");
    for (const Workload &workload : workloads) measure(workload, size_t(rounds));
}
