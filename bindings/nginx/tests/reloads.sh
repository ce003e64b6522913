# What lasts through reloads and restarts. It goes on from requests.sh, where ada spent her quota
# and a token was banned.

reload() {
    local old
    old=$(workers | xargs)
    run_nginx -s reload 2>signal.log || fail "$(<signal.log)"
    eventually has_new_workers "$old"
}

# `nginx -s reload` would find the mistake itself, and send nothing.
fail_to_reload() {
    local before
    before=$(grep -c '\[emerg\]' error.log) || true
    kill -HUP "$master"
    eventually logged $((before + 1)) '\[emerg\]' error.log
}

outcome_for_the_banned_token() {
    local mark=banned-$RANDOM-$RANDOM
    ask "$mark" / --header 'Authorization: Bearer hunter2' >/dev/null
    eventually logged 1 " $mark "
    awk -v mark="$mark" '$2 == mark { print $4 }' access.log
}

# The master's descriptors and mappings of the state files, and its mappings of the module.
holdings() {
    # In bytes, since the kernel joins mappings that happen to lie side by side.
    local range rest mapped=0
    while read -r range rest; do
        [[ $rest != */state/* ]] || mapped=$((mapped + 0x${range#*-} - 0x${range%-*}))
    done <"/proc/$master/maps"
    echo "$(find "/proc/$master/fd" -lname '*/state/*' | wc -l)" \
        $mapped "$(grep -c tidegate_module "/proc/$master/maps")"
}

held=$(holdings)
expect equal_directives_share_a_gate "$held" '2 [1-9]* [1-9]*'

reload
expect a_reload_grants_nothing "$(flood ada 20)" '20x429'
expect a_ban_survives_a_reload "$(outcome_for_the_banned_token)" banned

expect a_quota_is_partly_spent "$(flood carol 60)" '60x200'
sed -i 's|"100/year"|"150/year"|' policy.toml
reload
expect spent_units_carry_over "$(flood carol 200)" '90x200 110x429'

serving=$(workers)
sed -i 's|"150/year"|"999/yaer"|' policy.toml
expect the_signal_reports_a_bad_policy "$(run_nginx -s reload 2>&1)" '*policy.toml:*yaer*'
fail_to_reload
sed -i 's|"999/yaer"|"150/year"|' policy.toml
# This one fails after both gates have been opened.
echo 'misspelt;' >>nginx.conf
fail_to_reload
sed -i '$d' nginx.conf
expect a_failed_reload_keeps_the_workers "$(workers)" "$serving"
expect and_their_policy "$(flood dave 160)" '150x200 10x429'

kill -KILL "${serving%%$'\n'*}"
eventually has_new_workers "${serving%%$'\n'*}"
expect a_killed_worker_loses_nothing "$(flood dave 40)" '40x429'

# A connection that an old worker closes before it has read a request shows as 000, and is not charged.
while [ ! -e enough ]; do in_parallel --header 'X-User: fay' "$url/[1-40]" 2>/dev/null || true; done >statuses &
clients=$!
for _ in {1..8}; do reload; done
eventually logged 1 ' fay 429 '
touch enough
wait $clients
expect reloads_under_load_grant_nothing "$(grep -c 200 statuses)" 150
expect reloads_leak_nothing "$(holdings)" "$held"

cp nginx.conf with-module.conf
sed -i -e '/tidegate/d' -e 's/ verdicts;/;/' nginx.conf
reload
expect the_module_can_be_unloaded "$(ask ada /), $(holdings)" '200 , 0 0 *'
cp with-module.conf nginx.conf
reload
expect and_loaded_again "$(flood carol 20), $(holdings)" "20x429, $held"

# Under another name, a second copy is loaded while the first is still in use.
cp ngx_http_tidegate_module.so second.so
sed -i 's/^load_module .*/load_module second.so;/' nginx.conf
reload
expect a_second_copy_takes_over "$(flood carol 20) $(flood gus 160)" '20x429 150x200 10x429'

stop
start
expect a_restart_grants_nothing "$(flood gus 20)" '20x429'
expect a_ban_survives_a_restart "$(outcome_for_the_banned_token)" banned

mv state lost
run_nginx -s quit 2>/dev/null
status=0
wait "$master" || status=$?
master=
expect it_stops_without_its_file $status 0
expect no_process_crashed "$(grep -e '\[alert\]' -e '\[crit\]' error.log | grep -v 'on signal 9$')" ''
