# What the test scripts share for setting a machine up. Source it.

fail() {
    echo "$0: $*" >&2
    exit 2
}

need_cargo() {
    command -v cargo >/dev/null || fail "cargo is missing; install Rust from https://rustup.rs"
}

# Installs Debian packages, or fails and names them.
apt_install() {
    local sudo=()
    command -v apt-get >/dev/null || fail "install your system's equivalent of: $*"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    # Two parts of the tests may get here at once, and apt would fail and not wait.
    "${sudo[@]}" flock /etc/apt env DEBIAN_FRONTEND=noninteractive sh -c \
        'apt-get update -qq && apt-get install -qq --no-install-recommends --no-upgrade "$@"' - "$@" >/dev/null
}

# One set of packages and features for every part, so that they share a build.
test_crates() {
    cargo test --locked --workspace --all-features --exclude tidegate-benches "$@"
}

# Prints the path of the `tidegate` command, as the tests build it.
built_command() {
    test_crates --quiet --no-run --test live >&2
    realpath "${CARGO_TARGET_DIR:-target}/debug/tidegate"
}
