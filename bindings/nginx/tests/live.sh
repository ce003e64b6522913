# The counters, and the `tidegate` command on the file that nginx is using.

live() {
    "$command" "$1" --policy policy.toml --store file://state/main "${@:2}"
}

allowed_by_rule() {
    sed -n 's/^tidegate_rule_requests_total{rule="users",result="allowed"} //p'
}

before=$(get "$url/metrics" | allowed_by_rule)
expect a_quota_is_spent_over_both_workers "$(flood hal 120)" '100x200 20x429'
serving=$(workers | xargs)
# shellcheck disable=SC2086 # One id each.
kill -KILL $serving
eventually has_new_workers "$serving"
expect one_scrape_has_the_totals_of_dead_workers "$(get "$url/metrics" | allowed_by_rule)" $((before + 100))
expect the_command_has_the_same "$(live metrics | allowed_by_rule)" $((before + 100))

expect usage_shows_what_was_spent "$(live usage --attr user=hal --rule users)" '*100 used, 0 left*'
live override --attr user=hal --rule users --limit 130/year >/dev/null
expect both_workers_obey_an_override "$(flood hal 50)" '30x200 20x429'
live reset --attr user=hal >/dev/null
expect and_a_reset "$(flood hal 150)" '130x200 20x429'
live ban --attr token=hal-token >/dev/null
expect and_a_ban "$(ask hal / --header 'Authorization: Bearer hal-token')" '429*'
live unban --attr token=hal-token >/dev/null
expect and_its_end "$(ask hal / --header 'Authorization: Bearer hal-token')" '200 4'

expect a_scrape_is_not_judged "$(ask hal /metrics)" '200 '
expect but_a_location_inside_is "$(ask hal /metrics/nested)" '429 0'
