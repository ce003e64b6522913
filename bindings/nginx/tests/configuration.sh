# What `nginx -t` says.

# Takes the directives of an http block, and prints the messages and then the exit status.
tested() {
    printf '%s\n' 'load_module ngx_http_tidegate_module.so; pid test.pid; error_log stderr warn; events {}' \
        'http { include temp.conf; access_log off;' "$1 }" >test.conf
    nginx -q -t -p "$work/" -c "$work/test.conf" 2>&1 && echo passed || echo failed
}

refuses() {
    expect "$1" "$(tested "$2")" "*emerg*$3* in $work/test.conf:3*failed"
}

store='store=file://state/test max_keys=10'
expect the_tests_own_configuration_is_clean "$(run_nginx -q -t 2>&1)" ''
# The directives inside the examples' outer blocks, moved to this folder and its ports.
example() {
    sed -n "/^$1 {/,/^}/ { /^    /p }" "$root/docs/nginx.md" |
        sed "s|/etc/nginx/||; s|/var/lib/nginx/|state/|; s|listen 80|listen 127.0.0.1:${ports[3]}|"
}
expect the_example_in_the_docs_is_clean "$(example http) $(tested "$(example http)")" '*tidegate *} passed'
cp "$root/examples/policies/llm-proxy.toml" .
expect and_so_is_the_example_of_a_cost \
    "$(example server) $(tested "server { $(example server) }")" '*tidegate_cost *} passed'

refuses a_redis_store "tidegate policy.toml store=redis://127.0.0.1:${ports[2]};" 'would block a worker'
refuses a_redis_store_with_tls "tidegate policy.toml store=rediss://127.0.0.1:${ports[2]};" 'would block a worker'
for name in store= stor=; do
    said=$(tested "tidegate policy.toml ${name}redis://:hunter2@127.0.0.1:${ports[2]};")
    expect "no_password_is_shown: $name" "$(grep -c hunter2 <<<"$said") $said" '0 *emerg*failed'
done
refuses the_memory_store 'tidegate policy.toml store=memory;' 'each worker would count alone'
refuses no_store 'tidegate policy.toml;' 'use store=file://PATH'
refuses no_path 'tidegate policy.toml store=file://;' 'has no path'
refuses an_absent_folder 'tidegate policy.toml store=file://absent/state;' "$work/absent/state"
refuses a_foreign_file 'tidegate policy.toml store=file://other.toml;' "state file*$work/other.toml"
refuses an_absent_policy "tidegate absent.toml $store;" "$work/absent.toml"
refuses an_unknown_parameter 'tidegate policy.toml store=file://state/test keys=5;' 'max_keys=NUMBER'
refuses two_stores 'tidegate policy.toml store=file://state/a store=file://state/b;' 'max_keys=NUMBER'
refuses a_bad_max_keys 'tidegate policy.toml store=file://state/test max_keys=0;' 'above 0'
refuses more_after_off "tidegate off $store;" 'nothing after'
refuses two_policies_in_a_block "tidegate off; tidegate policy.toml $store;" 'is duplicate'
refuses an_attribute_twice 'tidegate_attribute user a; tidegate_attribute user b;' 'is duplicate'
refuses a_cost_twice 'tidegate_cost tokens 1; tidegate_cost tokens 2;' 'is duplicate'
refuses limits_twice 'tidegate_limits users 1/s; tidegate_limits users 2/s;' 'is duplicate'
refuses limits_that_cannot_be_read 'tidegate_limits users 5/minuet;' 'minuet*'

printf 'version = 1\n\n[[rule]]\nlimt = "5/second"\n' >misspelt.toml
refuses a_mistake_with_its_line "tidegate misspelt.toml $store;" 'misspelt.toml:4:1: unknown field'
echo 'version = 1' >empty.toml
expect a_warning_is_logged "$(tested "tidegate empty.toml $store;")" '*warn*empty.toml:1:1:*nothing is limited*passed'
for name in usr method path; do
    expect "an_attribute_with_no_effect: $name" \
        "$(tested "tidegate policy.toml $store; tidegate_attribute $name \$host;")" "*warn*\"$name\" has no effect*passed"
done
expect the_client_can_be_named "$(tested "tidegate policy.toml $store; tidegate_attribute ip \$http_x_ip;")" passed
expect a_cost_with_no_effect \
    "$(tested "tidegate policy.toml $store; tidegate_cost tokns 1;")" '*warn*tidegate_cost "tokns" has no effect*passed'
expect limits_with_no_effect \
    "$(tested "tidegate policy.toml $store; tidegate_limits usrs 1/s;")" '*warn*tidegate_limits "usrs" has no effect*passed'
