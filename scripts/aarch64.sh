# What it takes to build for aarch64 on x86-64 Debian, and to run the result. Source it after tools.sh.

aarch64=aarch64-unknown-linux-gnu
aarch64_home=$(realpath -m "${CARGO_TARGET_DIR:-target}/aarch64")

# Unpacks Debian's arm64 packages into a new folder, which is named first.
unpack_arm64() (
    announce "the arm64 packages ${*:2}, in $1"
    # Lists of its own, so that the system does not take on a second architecture.
    mkdir -p "$aarch64_home"/packages/lists/partial
    cd "$aarch64_home/packages"
    rm -rf ./*.deb unpacked
    apt=(-qq -o APT::Architectures=arm64 -o APT::Architecture=arm64 -o Dir::State::Lists="$PWD/lists"
        -o Dir::Cache="$PWD" -o APT::Sandbox::User="$(id -un)")
    apt-get "${apt[@]}" update
    apt-get "${apt[@]}" download "${@:2}"
    for package in *.deb; do dpkg --extract "$package" unpacked; done
    mv unpacked "$1"
)

# Sets `cross_compiler` to the start of a command under which Cargo can build for aarch64.
need_cross_compiler() {
    local sysroot=$aarch64_home/rust release
    need_cargo
    command -v qemu-aarch64 >/dev/null || apt_install qemu-user
    cross_compiler=(env)
    [ ! -d "$(rustc --print target-libdir --target $aarch64)" ] || return 0
    if [ ! -d "$sysroot" ]; then
        announce "Rust's target $aarch64"
        ! timeout 120 rustup target add $aarch64 2>/dev/null || return 0
    fi
    # Where rustup cannot add it: Debian's rustc, with its own aarch64 library beside the host's.
    [ -x /usr/bin/rustc ] || apt_install rustc-web
    release=$(/usr/bin/rustc --version | grep -o '1\.[0-9]*' | head -n 1)
    [ -d "$sysroot" ] || unpack_arm64 "$sysroot" libstd-rust-web-dev "libstd-rust-web-$release"
    cross_compiler+=(RUSTC=/usr/bin/rustc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS="--sysroot $sysroot/usr")
}
