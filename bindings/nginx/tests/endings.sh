# Requests are followed to their ends. It starts an nginx of its own, in front of application.py.

mkdir -m 700 state
: >access.log
: >error.log
configure "$tests/endings.conf"
python3 "$tests/application.py" "${ports[4]}" &
helpers+=($!)
eventually get --silent --output /dev/null "http://127.0.0.1:${ports[4]}"
start

# Takes a user, a path and a number: whether the user has so much left there.
has_left() {
    [ "$(ask "$1" "$2" --request OPTIONS)" = "200 $3" ]
}

# Takes a test's name, and then the same. A request is settled just after its client has the response.
comes_to() {
    eventually has_left "${@:2}"
    echo "ok $1"
}

# Takes a user, a path with a query, and more of curl's arguments. It starts a request that the
# application holds until `let_go`, adds its process to `callers`, and its status to USER.statuses.
hold() {
    curl --disable --silent --noproxy '*' --max-time 60 --header "X-User: $1" --output /dev/null \
        --write-out '%{http_code}\n' "${@:3}" "$url$2&hold=$1" >>"$1.statuses" &
    callers+=($!)
}
callers=()

# Takes a user and a number: whether so many of the user's requests have reached the application.
are_held() {
    [ -e "$1.held" ] && logged "$2" . "$1.held"
}

let_go() {
    touch "$1.go"
    wait "${callers[@]}" || true
    callers=()
}

hang_up() {
    kill "${callers[@]}"
    wait "${callers[@]}" || true
    callers=()
}

# Takes a user and a path with a query. It sends 40 requests at once, and returns when each is held or
# denied. Takes also how many should be held.
rush() {
    : >"$1.statuses"
    for _ in {1..40}; do hold "$1" "$2"; done
    eventually are_held "$1" "$3"
    eventually logged $((40 - $3)) 429 "$1.statuses"
}

rush mallory '/login/?status=401' 5
let_go mallory
expect guesses_in_parallel_pass_only_the_limit "$(tally <mallory.statuses)" '5x401 35x429'
expect both_workers_took_guesses "$(awk '$2 == "mallory" { print $1 }' access.log | sort -u)" "$(workers | sort)"
expect and_stay_charged "$(ask mallory /login/)" '429 0'
expect logins_that_work_are_given_back \
    "$(as ada --output /dev/null --write-out '%{http_code}\n' "$url/login/[1-20]" | tally)" '20x200'
comes_to all_of_them ada /login/ 5

# On one connection, a request is settled before the next is judged.
in_turn() {
    local path arguments=()
    for path in "${@:2}"; do arguments+=(--output /dev/null "$url$path"); done
    as "$1" --write-out '%{http_code} %header{x-ratelimit-remaining}, ' "${arguments[@]}"
}
expect an_error_page_keeps_the_status \
    "$(in_turn bob '/login/intercepted?status=401' /login/ /login/)" '401 4, 200 3, 200 3, '
expect a_subrequest_settles_nothing \
    "$(in_turn carol '/login/checked?status=401' /login/ /login/)" '401 4, 200 3, 200 3, '
hold dave '/login/?status=200'
eventually are_held dave 1
hang_up
eventually logged 1 ' dave 499 '
expect a_client_that_leaves_keeps_its_charge "$(in_turn dave /login/ /login/)" '200 3, 200 3, '

expect tokens_are_billed_from_a_header \
    "$(in_turn ada '/chat/?tokens=30' '/chat/?tokens=250' /chat/ '/chat/?tokens=5000' /chat/)" \
    '200 900, 200 870, 200 620, 200 520, 429 0, '
expect a_cost_lasts_through_a_redirect \
    "$(in_turn bob '/chat/before?tokens=7' '/chat/after?tokens=20' /chat/)" '200 900, 200 893, 200 873, '
expect a_cost_that_is_no_number_keeps_the_estimate \
    "$(in_turn carol '/chat/?tokens=hunter2' /chat/)" '200 900, 200 800, '
expect and_is_logged_without_its_text "$(grep -c hunter2 error.log) $(grep tidegate_cost error.log)" \
    '0 *error*tidegate_cost "tokens" is not a number, so the estimate stays'

expect the_query_is_a_key "$(in_turn '' '/query/?key=a' '/query/?x=1&key=%61' '/query/?key=b')" '200 9, 200 8, 200 9, '
expect the_host_is_a_key "$(ask '' /host/ --header 'Host: shop'), $(ask '' /host/ --header 'Host: SHOP:80')" '200 9, 200 8'
expect over_http2_too "$(http2 ask '' /host/ --header 'Host: shop')" '200 7'
expect and_in_a_whole_url "$(ask '' / --request-target http://shop/host/ --header 'Host: shop:80')" '200 6'
expect with_no_host_header "$(ask '' / --request-target http://shop/host/ --http1.0 --header 'Host:')" '200 5'
expect two_hosts_are_refused "$(ask '' / --request-target http://shop/host/ --header 'Host: other')" '400 '

# Takes a user and limits.
under() {
    ask "$1" /plan/ --header "X-Limits: $2"
}
expect a_request_carries_limits "$(under ada ''), $(under ada 50/year), $(under ada '')" '200 9, 200 48, 200 7'
expect workers_share_the_table_of_a_new_period \
    "$(in_parallel --header 'X-User: bob' --header 'X-Limits: 25/week' "$url/plan/[1-60]" | tally)" '25x200 35x429'
plans=()
for count in {101..200} {101..200}; do
    plans+=(--header "X-User: user-${#plans[@]}" --header "X-Limits: $count/year" --noproxy '*' --output /dev/null
        --write-out '%header{x-ratelimit-limit} ' "$url/plan/" --next)
done
expect more_plans_than_are_cached "$(get --silent "${plans[@]:0:${#plans[@]}-1}")" "$(echo {101..200} {101..200}) "
expect unreadable_limits_leave_the_rule_its_own \
    "$(as carol --header 'X-Limits: hunter2' --output /dev/null --write-out '%header{x-ratelimit-limit} ' "$url/plan/[1-3]")" '10 10 10 '
expect and_are_logged_once_without_their_text "$(grep -c hunter2 error.log) $(grep -c 'tidegate_limits "plans"' error.log)" '0 1'
expect limits_that_do_not_suit_the_rule_are_logged \
    "$(under dave 20000/year) $(grep 'were not used' error.log)" '200 9 *error*"plans" were not used*'

# A permit lasts ten seconds unless it is renewed, so this one is held while the others are tested.
hold slow '/stream/?early=1'
slow=${callers[0]} callers=()
eventually are_held slow 1
held_since=$SECONDS

rush eve '/stream/?early=1' 3
let_go eve
expect in_flight_is_exact_across_workers "$(tally <eve.statuses)" '3x200 37x429'
comes_to the_end_of_a_response_releases eve /stream/ 3
expect so_does_an_error_page "$(in_turn eve /stream/missing{,,,})" '404 2, 404 2, 404 2, 404 2, '

hold fay '/stream/?status=200'
hold fay '/stream/?early=1'
http2 hold fay '/stream/?early=1'
eventually are_held fay 3
expect a_fourth_call_is_denied "$(ask fay /stream/)" '429 0'
hang_up
began=$SECONDS
comes_to a_disconnect_releases fay /stream/ 3
expect before_the_permits_could_expire $((SECONDS - began)) '[0-5]'

# Bits 0 to 30 are the standard signals, of which SIGKILL and SIGSTOP cannot be blocked.
renewer=$(dirname "$(grep -l tidegate-permit "/proc/$(<slow.held)"/task/*/comm)")
expect the_renewing_thread_takes_no_signal "$(grep SigBlk "$renewer/status")" '*[7f]ffbfeff'

# The worker that has the slow request stays until that ends, beside the two new ones.
has_three_workers() {
    [ "$(workers | wc -l) $(grep -c 'exited with code 0' error.log)" = '3 1' ]
}
run_nginx -s reload 2>signal.log
eventually has_three_workers
while [ $((SECONDS - held_since)) -le 12 ]; do sleep 0.2; done
expect a_slow_response_keeps_its_permit_through_a_reload "$(ask slow /stream/ --request OPTIONS)" '200 2'
callers=("$slow")
let_go slow
expect and_ends_well "$(<slow.statuses)" 200
comes_to and_then_releases slow /stream/ 3
eventually has_new_workers

hold gus '/stream/?early=1'
eventually are_held gus 1
kill -KILL "$(<gus.held)"
killed_at=${EPOCHREALTIME/[.,]/}
eventually has_new_workers "$(<gus.held)"
expect a_killed_workers_permit_is_still_taken "$(ask gus /stream/ --request OPTIONS)" '200 2'
while [ $((${EPOCHREALTIME/[.,]/} - killed_at)) -lt 10000000 ]; do sleep 0.05; done
expect and_is_back_in_ten_seconds "$(ask gus /stream/ --request OPTIONS)" '200 3'
let_go gus

hold hal '/stream/?early=1'
hold hal '/login/?status=200'
eventually are_held hal 2
stop
let_go hal
start
expect stopping_in_mid_request_releases_permits_and_keeps_charges \
    "$(ask hal /stream/ --request OPTIONS), $(ask hal /login/ --request OPTIONS)" '200 3, 200 4'
stop
expect no_worker_crashed "$(grep -e '\[alert\]' -e '\[crit\]' error.log | grep -v 'on signal 9$')" ''
