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
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "$@" >/dev/null
}

# One set of packages and features for every part, so that they share a build.
test_crates() {
    cargo test --locked --workspace --all-features --exclude tidegate-benches "$@"
}
