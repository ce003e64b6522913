# What the test scripts share for setting a machine up. Source it.

fail() {
    echo "$0: $*" >&2
    exit 2
}

need_cargo() {
    command -v cargo >/dev/null || fail "cargo is missing; install Rust from https://rustup.rs"
}

# Says what is about to be installed. Under TIDEGATE_NO_INSTALL=1 it fails with that instead.
announce() {
    [ -z "${TIDEGATE_NO_INSTALL:-}" ] || fail "TIDEGATE_NO_INSTALL is set, and this needs $*"
    # scripts/test names a descriptor that the terminal shows at once, whatever else it holds back.
    echo "Installing $*" >&"${TIDEGATE_NOTICES:-2}"
}

# Installs Debian packages, or fails and names them.
apt_install() {
    local sudo=()
    command -v apt-get >/dev/null || fail "install your system's equivalent of: $*"
    announce "the system packages $*"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    # Two parts of the tests may get here at once, and apt would fail and not wait.
    "${sudo[@]}" flock /etc/apt env DEBIAN_FRONTEND=noninteractive sh -c \
        'apt-get update -qq && apt-get install -qq --no-install-recommends --no-upgrade "$@"' - "$@" >/dev/null
}

# Makes a virtual environment for $PYTHON (by default python3) with the pinned tools, and puts it first on the path.
use_python() {
    local python=${PYTHON:-python3} pins=bindings/python/requirements-dev.txt
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        [ "$python" = python3 ] || fail "$python cannot make a virtual environment"
        apt_install python3 python3-venv
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "the pinned tools need Python 3.11 or later; set PYTHON to one"

    export PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONPYCACHEPREFIX=$PWD/target/python/bytecode
    environment=$PWD/target/python/$("$python" -c 'import sys; print(sys.version.split()[0] + sys.abiflags)')
    PATH=$environment/bin:$PATH
    mkdir -p "$environment"
    # Two parts of the tests may get here at once.
    {
        flock 8
        if ! cmp --silent $pins "$environment/pins"; then
            announce "the packages of $pins, in $environment"
            [ -x "$environment/bin/pip" ] || "$python" -m venv "$environment"
            "$environment/bin/pip" install --quiet --no-compile --requirement $pins
            cp $pins "$environment/pins"
        fi
    } 8>"$environment/lock"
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
