# What the tests of servers share. Source it.

# Takes a test's name, a value, and a pattern that the value must match.
expect() {
    # shellcheck disable=SC2053
    [[ $2 == $3 ]] || { printf 'FAILED %s: got\n%s\nand expected\n%s\n' "$@"; exit 1; }
    echo "ok $1"
}

get() {
    curl --disable --no-progress-meter --noproxy '*' --max-time 60 "$@"
}

# Sends the requests from 16 clients, with a connection for each, and prints their statuses.
in_parallel() {
    get --parallel --parallel-immediate --parallel-max 16 --header 'Connection: close' \
        --output /dev/null --write-out '%{http_code}\n' "$@"
}

# Counts the lines that are the same, as in "100x200 200x429".
tally() {
    sort | uniq -c | awk '{ print $1 "x" $2 }' | xargs
}
