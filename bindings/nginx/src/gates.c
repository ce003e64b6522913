// The master opens each gate as it reads the configuration. Workers inherit the state file's
// mapping and descriptor, and so need no right to open it.

#include "module.h"

#define FILE_SCHEME "file://"

static bool starts_with(ngx_str_t text, const char *start) {
    const size_t len = ngx_strlen(start);
    return text.len >= len && ngx_strncasecmp(text.data, (u_char *)start, len) == 0;
}

// Why nginx cannot use a store, or NULL if it can. The store is never shown: it may have a password.
static const char *objection(ngx_str_t store) {
    if (starts_with(store, FILE_SCHEME))
        return store.len > ngx_strlen(FILE_SCHEME) ? NULL : "the store has no path";
    if (starts_with(store, "redis") || starts_with(store, "valkey") || starts_with(store, "unix"))
        return "a Redis store would block a worker, and all of its connections, on each request";
    if (starts_with(store, "memory"))
        return "in the memory store each worker would count alone, and a reload would forget";
    return "workers need a file to count in together";
}

// `scheme` and then `path`, which if relative starts at `folder`, as a C string.
static const char *locate(ngx_conf_t *cf, const char *scheme, ngx_str_t *folder, ngx_str_t path) {
    if (ngx_get_full_name(cf->pool, folder, &path) != NGX_OK) return NULL;
    u_char *text = ngx_pnalloc(cf->pool, ngx_strlen(scheme) + path.len + 1);
    if (text) ngx_sprintf(text, "%s%V%Z", scheme, &path);
    return (char *)text;
}

// The list of the gate's warnings that are not yet logged, or NULL. They count as logged from here.
static const char *new_warnings(ngx_pool_t *pool, ngx_http_tidegate_gate_t *known) {
    size_t size = 0;
    tidegate_gate_warnings(known->gate, NULL, 0, &size);
    char *list = ngx_pnalloc(pool, size);
    if (!list || tidegate_gate_warnings(known->gate, list, size, NULL) != TIDEGATE_OK) return NULL;
    for (ngx_uint_t i = 0; i < known->warnings_logged && *list; i++) list += ngx_strlen(list) + 1;
    for (const char *it = list; *it; it += ngx_strlen(it) + 1) known->warnings_logged++;
    return list;
}

static void log_warnings(ngx_conf_t *cf, ngx_http_tidegate_gate_t *known) {
    for (const char *it = new_warnings(cf->temp_pool, known); it && *it; it += ngx_strlen(it) + 1)
        ngx_conf_log_error(NGX_LOG_WARN, cf, 0, "tidegate: %s", it);
}

void ngx_http_tidegate_log_new_warnings(ngx_http_request_t *r, const tidegate_gate *gate) {
    const ngx_http_tidegate_main_conf_t *all =
        ngx_http_get_module_main_conf(r, ngx_http_tidegate_module);
    ngx_http_tidegate_gate_t *known = all->gates.elts;
    while (known->gate != gate) known++;
    ngx_log_t log = ngx_http_tidegate_log(r);
    for (const char *it = new_warnings(r->pool, known); it && *it; it += ngx_strlen(it) + 1)
        ngx_log_error(NGX_LOG_ERR, (&log), 0, "tidegate: %s", it);
}

static void free_gate(void *gate) { tidegate_gate_free(gate); }

static ngx_int_t open_gate(ngx_conf_t *cf, ngx_http_tidegate_gate_t *wanted) {
    // Clean-ups run last to first, so this one runs before nginx unloads the module.
    ngx_pool_cleanup_t *cleanup = ngx_pool_cleanup_add(cf->pool, 0);
    if (!cleanup) return NGX_ERROR;
    const tidegate_gate_options options = {
        .max_keys = wanted->max_keys,
        // `nginx -s stop` reads the configuration too, and must work whatever became of the file.
        .store = ngx_process == NGX_PROCESS_SIGNALLER ? NULL : wanted->store,
    };
    if (tidegate_gate_open(wanted->policy, &options, &wanted->gate) != TIDEGATE_OK) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, "tidegate: %s", tidegate_last_error());
        return NGX_ERROR;
    }
    cleanup->handler = free_gate;
    cleanup->data = wanted->gate;
    log_warnings(cf, wanted);
    return NGX_OK;
}

tidegate_gate *ngx_http_tidegate_open(ngx_conf_t *cf, ngx_str_t policy, ngx_str_t store,
                                      size_t max_keys) {
    const char *why_not = objection(store);
    if (why_not) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, "tidegate: %s; use store=file://PATH", why_not);
        return NULL;
    }
    const size_t skipped = ngx_strlen(FILE_SCHEME);
    const ngx_str_t path = {store.len - skipped, store.data + skipped};
    ngx_http_tidegate_gate_t wanted = {
        .policy = locate(cf, "", &cf->cycle->conf_prefix, policy),
        .store = locate(cf, FILE_SCHEME, &cf->cycle->prefix, path),
        .max_keys = max_keys,
    };
    if (!wanted.policy || !wanted.store) return NULL;

    // A thousand servers that include one snippet share one descriptor and one set of mappings.
    ngx_http_tidegate_main_conf_t *all =
        ngx_http_conf_get_module_main_conf(cf, ngx_http_tidegate_module);
    ngx_http_tidegate_gate_t *known = all->gates.elts;
    for (ngx_uint_t i = 0; i < all->gates.nelts; i++)
        if (ngx_strcmp(known[i].policy, wanted.policy) == 0 &&
            ngx_strcmp(known[i].store, wanted.store) == 0 && known[i].max_keys == max_keys)
            return known[i].gate;

    if (open_gate(cf, &wanted) != NGX_OK || !(known = ngx_array_push(&all->gates))) return NULL;
    *known = wanted;
    return wanted.gate;
}

static bool is(ngx_str_t name, const char *word) { return ngx_strcmp(name.data, word) == 0; }

// A gate gives back the value of an attribute only if its policy takes it from the caller.
static bool takes(const tidegate_gate *gate, ngx_str_t name) {
    if (is(name, "ip")) return true;
    if (is(name, "method") || is(name, "path")) return false;
    const tidegate_field attribute = {(char *)name.data, name.len, "1", 1};
    const tidegate_request request = {.attributes = &attribute, .attribute_count = 1};
    char value[2];
    return !tidegate_gate_attribute(gate, &request, attribute.name, value, sizeof value, NULL) &&
           value[0] == '1';
}

static bool has_rule(const tidegate_gate *gate, ngx_str_t name) {
    tidegate_rule_stats stats;
    return tidegate_gate_read_rule_stats(gate, (char *)name.data, &stats) == TIDEGATE_OK;
}

static void warn_of_unused(ngx_conf_t *cf, const char *directive, const ngx_array_t *list,
                           bool (*uses)(const tidegate_gate *, ngx_str_t), const char *cause) {
    const ngx_http_tidegate_main_conf_t *all =
        ngx_http_conf_get_module_main_conf(cf, ngx_http_tidegate_module);
    const ngx_http_tidegate_gate_t *gates = all->gates.elts;
    const ngx_str_t *names = list->elts;
    for (ngx_uint_t i = 0; i < list->nelts; i++) {
        bool used = false;
        for (ngx_uint_t j = 0; j < all->gates.nelts && !used; j++)
            used = uses(gates[j].gate, names[i]);
        if (!used)
            ngx_log_error(NGX_LOG_WARN, cf->log, 0, "tidegate: %s \"%V\" has no effect: %s",
                          directive, &names[i], cause);
    }
}

// A misspelt name would otherwise put every caller under one quota, or one cost, in silence.
void ngx_http_tidegate_warn_of_unused_names(ngx_conf_t *cf) {
    const ngx_http_tidegate_main_conf_t *all =
        ngx_http_conf_get_module_main_conf(cf, ngx_http_tidegate_module);
    warn_of_unused(cf, "tidegate_attribute", &all->attribute_names, takes,
                   "no policy names it, or it is built in, as method and path are");
    warn_of_unused(cf, "tidegate_cost", &all->cost_names, takes, "no policy has that attribute");
    warn_of_unused(cf, "tidegate_limits", &all->rule_names, has_rule, "no policy has that rule");
}
