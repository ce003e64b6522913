# What a running nginx answers, and what it logs.

expect exactly_the_limit_passes "$(flood ada 300)" '100x200 200x429'
eventually logged 300 ' ada '
expect both_workers_served "$(awk '{ print $1 }' access.log | sort -u)" "$(workers | sort)"
expect the_state_file_is_private "$(stat -c '%a %u' state/main)" "600 $(id -u)"

expect an_allowed_response_has_the_headers "$(whole bob /page.html | grep -i -e ^x-rate -e ^content-type)" \
    'Content-Type: text/html
X-RateLimit-Limit: 100
X-RateLimit-Remaining: 99
X-RateLimit-Reset: [1-9]*[0-9]'
expect a_denial_is_the_verdict "$(whole ada / | grep -v -e ^Server: -e ^Date:)" \
    'HTTP/1.1 429 Too Many Requests
Content-Type: application/json
Content-Length: 29
Connection: keep-alive
X-RateLimit-Limit: 100
X-RateLimit-Remaining: 0
X-RateLimit-Reset: [1-9]*[0-9]
Retry-After: 31[45][0-9][0-9][0-9]

{"rule":"users","user":"ada"}'
long=$(printf 'x%.0s' {1..250})
expect a_long_body_is_whole "$(as "$long" "$url/closed")" "{\"rule\":\"closed\",\"user\":\"$long\"}"
expect a_proxied_response_has_the_headers "$(ask bob /proxied)" '200 98'

# Each of these asks twice, and shows the status, the body's size and the connections opened.
twice() {
    as ada --write-out '%{http_code} %{size_download} %{num_connects}, ' --output /dev/null "$@" \
        "$url/[1-2]"
}
head -c 500000 /dev/zero >upload
expect a_denied_head_has_no_body "$(twice --head)" '429 0 1, 429 0 0, '
expect a_denial_keeps_the_connection "$(twice)" '429 29 1, 429 29 0, '
expect a_denied_body_is_discarded "$(twice --data-binary 'GET / HTTP/1.1')" '429 29 1, 429 29 0, '
expect a_denied_chunked_body_is_discarded \
    "$(twice --header 'Transfer-Encoding: chunked' --data-binary 'GET / HTTP/1.1')" '429 29 1, 429 29 0, '
expect a_large_denied_body_gets_its_answer "$(ask ada / --data-binary @upload)" '429 0'
expect a_denial_asks_for_no_body \
    "$(whole ada / --header 'Expect: 100-continue' --data-binary @upload | grep ^HTTP)" 'HTTP/1.1 429 Too Many Requests'

http2() {
    url=http://127.0.0.1:${ports[1]} "$@" --http2-prior-knowledge
}
expect http2_is_charged "$(http2 ask bob /)" '200 97'
expect http2_is_denied "$(http2 whole ada / --request POST)" 'HTTP/2 429*retry-after: *{"rule":"users","user":"ada"}'
expect http2_has_its_method "$(http2 ask ada /purchases --request POST), $(http2 ask ada /purchases --request POST)" '410 0, 429 0'

for way in folder/ try named missing rewrite accel elsewhere includes.html mirrored; do
    status=200
    [ $way != missing ] || status=404
    expect "${way%[/.]*}_is_charged_once" "$(ask "$way" "/$way"), $(ask "$way" /)" "$status 99, 200 98"
done
expect subrequests_are_never_denied "$(flood ssi 99) $(as ssi "$url/includes.html")" '99x200 page*page'
expect headers_are_sent_once "$(whole bob /try | grep -c ^X-RateLimit-Limit)" 1
expect an_error_page_keeps_the_method "$(ask eve /purchases --data x), $(ask eve /purchases --data x)" '410 0, 429 0'
expect an_error_page_keeps_the_denial "$(ask eve /closed/gone)" '429 0'
expect return_comes_first "$(ask ada /return)" '204 '

expect it_can_be_off "$(ask ada /off/)" '200 '
expect and_on_again "$(ask ada /off/on)" '429 0'
expect a_location_has_its_own_policy "$(as ada --output /dev/null --write-out '%{http_code} ' "$url/other/[1-3]")" '200 200 503 '
expect attributes_come_from_variables "$(ask ada /premium)" '200 399'
expect precontent_sees_what_authentication_found \
    "$(ask ada /account --cookie session=7), $(ask account-7 /), $(ask account-7 /account)" '200 99, 200 98, 401 '

for target in //closed /%63losed/a /a/../closed '/closed?a' http://shop/closed; do
    expect "the_target_is_read_as_sent: $target" "$(ask eve / --request-target "$target")" '429 0'
done
expect an_exempt_path_is_exempt "$(ask ada /health)" '200 '
expect only_as_it_was_sent "$(ask ada / --request-target /a/../health)" '429 0'
many=()
for i in {1..90}; do many+=(--header "X-Filler-$i: $i"); done
expect every_header_is_read "$(ask eve / "${many[@]}" --header 'Authorization: Bearer last')" '200 4'
expect two_values_are_refused "$(ask eve / --header 'X-Key: a' --header 'X-Key: b')" '400 '

# Takes the peer's address, then the client that it names.
forwarded() {
    ask '' /by-address --interface "$1" --header "X-Forwarded-For: $2"
}
expect a_stranger_is_not_believed "$(forwarded 127.0.0.3 192.0.2.1), $(forwarded 127.0.0.3 192.0.2.2)" '200 9, 200 8'
expect a_trusted_proxy_is "$(forwarded 127.0.0.2 192.0.2.1), $(forwarded 127.0.0.2 127.0.0.3)" '200 9, 200 7'
expect realip_comes_first "$(ask '' /by-address/realip --header 'X-Real-IP: 192.0.2.1')" '200 8'
expect realip_gives_ipv6 "$(ask '' /by-address/realip --header 'X-Real-IP: ::ffff:192.0.2.1')" '200 7'
expect a_unix_peer_can_be_a_proxy \
    "$(ask '' /by-address --unix-socket socket --header 'X-Forwarded-For: 192.0.2.1')" '200 6'
expect a_unix_peer_needs_no_address "$(ask ada / --unix-socket socket)" '429 0'

for line in 'ada 429 denied users 0' 'bob 200 allowed users 99' 'try 200 allowed users 99' \
    'ada 200 exempt - -' 'ada 204 - - -' 'eve 400 refused - -'; do
    eventually grep -Eq " $line [-0]$" access.log
    echo "ok the_access_log_has: $line"
done

: >error.log
for _ in {1..9}; do
    ask '' '/?key=hunter2' --header 'Authorization: Bearer hunter2' --referer $'hunter2\e[2J' \
        --interface 127.0.0.2 --header 'X-Forwarded-For: 192.0.2.9'
    echo
done >statuses
expect denials_lead_to_a_ban "$(cut -c-3 statuses | tally)" '5x200 4x429'
eventually logged 1 ' 429 denied tokens 0 1$'
echo "ok the_access_log_shows_a_new_ban"
expect a_quiet_location_still_denies "$(ask ada /quiet)" '429 0'
where='client: 192.0.2.9, server: shop'
expect the_error_log_has_no_text_of_the_client "$(sed -E 's/^[0-9/: ]+\[error\] [0-9#]+: \*[0-9]+ //' error.log)" \
    "tidegate: denied with 429, rule: \"tokens\", $where
tidegate: denied with 429, rule: \"tokens\", $where
tidegate: denied with 429, rule: \"tokens\", $where
tidegate: new ban by token for 604800 s, $where
tidegate: banned with 429, rule: \"tokens\", $where"
