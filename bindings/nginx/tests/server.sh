# Runs nginx on loopback, in a folder of its own, for the tests and the benchmark. Source it with
# `root` set. It leaves the shell in that folder, and removes the folder on exit.
source "$root/scripts/tools.sh"
source "$root/bindings/c/tests/http.sh"
PATH=$PATH:/usr/sbin
module_folder=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-$root/target}/nginx")

# Takes the names of any other tools that are needed.
build_module() {
    local missing=() tool
    need_cargo
    for tool in gcc make pkg-config nginx curl python3 "$@"; do
        command -v "$tool" >/dev/null || missing+=("$tool")
    done
    [ -d "${NGINX_SOURCE:-/usr/share/nginx/src}" ] || missing+=(nginx-dev)
    [ ${#missing[@]} = 0 ] || apt_install libc6-dev "${missing[@]}"
    "$root/scripts/install-nginx" "$module_folder" >&2
}

# Takes a configuration, and fills in @PORT1@, @PORT2@ and so on with `ports`, which are free.
set_up() {
    work=$(mktemp -d)
    trap 'stop; stop_helpers; rm -rf "$work"' EXIT
    cd "$work"
    # Under root the workers run as nobody. They can read this folder, but not the state's.
    chmod 755 .
    mkdir -m 700 state
    ln -s "$module_folder/ngx_http_tidegate_module.so" .
    printf '%s_temp_path temp;\n' client_body proxy fastcgi uwsgi scgi >temp.conf
    read -ra ports < <(python3 -c '
import socket
free = [socket.create_server(("127.0.0.1", 0)) for _ in range(5)]
print(*(it.getsockname()[1] for it in free))')
    configure "$1"
}

configure() {
    sed "s|@WORK@|$work|g" "$1" >nginx.conf
    for i in "${!ports[@]}"; do sed -i "s/@PORT$((i + 1))@/${ports[i]}/g" nginx.conf; done
}

run_nginx() {
    nginx -p "$work/" -c "$work/nginx.conf" "$@"
}

# Gives a command thirty seconds to start succeeding.
eventually() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        [ $SECONDS -lt $deadline ] || fail "gave up waiting for: $*"$'\n'"$(tail error.log)"
        sleep 0.02
    done
}

workers() {
    grep -ls "^PPid:\s$master$" /proc/[0-9]*/status | cut -d/ -f3 || true
}

# Whether there are two workers, and neither is among those named.
has_new_workers() {
    local now
    mapfile -t now < <(workers)
    [[ ${#now[@]} = 2 && " $* " != *" ${now[0]} "* && " $* " != *" ${now[1]} "* ]]
}

start() {
    nginx -p "$work/" -c "$work/nginx.conf" -g 'daemon off;' &
    master=$!
    eventually has_new_workers
}

# What a test has started beside nginx, by process id.
helpers=()
stop_helpers() {
    [ ${#helpers[@]} = 0 ] || kill "${helpers[@]}" 2>/dev/null || true
}

stop() {
    [ -n "${master:-}" ] || return 0
    kill "$master" 2>/dev/null || true
    wait "$master" || true
    master=
}
