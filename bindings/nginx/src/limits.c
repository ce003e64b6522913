// The limits that `tidegate_limits` has a request carry.
//
// Each directive remembers the texts that it has lately read, in each worker. Since no two share a
// cache, one directive never frees the limits that another has just given to the same request.

#include "module.h"

enum { CACHED_TEXTS = 64 };

typedef struct {
    ngx_str_t text;          // On the heap, with a NUL after it. Empty while the entry is unused.
    tidegate_limits *limits; // NULL if the text is not limits.
} entry_t;

struct ngx_http_tidegate_cache_s {
    ngx_uint_t hashes[CACHED_TEXTS];
    entry_t entries[CACHED_TEXTS];
    ngx_uint_t oldest;
};

static void clear(entry_t *entry) {
    ngx_free(entry->text.data);
    tidegate_limits_free(entry->limits);
    *entry = (entry_t){0};
}

static void free_cache(void *data) {
    ngx_http_tidegate_cache_t *cache = data;
    for (size_t i = 0; i < CACHED_TEXTS; i++) clear(&cache->entries[i]);
}

static const entry_t *find(const ngx_http_tidegate_cache_t *cache, ngx_str_t text) {
    const ngx_uint_t hash = ngx_hash_key(text.data, text.len);
    for (size_t i = 0; i < CACHED_TEXTS; i++) {
        const entry_t *entry = &cache->entries[i];
        if (cache->hashes[i] == hash && entry->text.len == text.len &&
            ngx_memcmp(entry->text.data, text.data, text.len) == 0)
            return entry;
    }
    return NULL;
}

// Reads a text, in place of the oldest. NULL if there is no memory.
static const entry_t *add(ngx_http_tidegate_cache_t *cache, ngx_str_t text, ngx_log_t *log) {
    u_char *copy = ngx_alloc(text.len + 1, log);
    if (!copy) return NULL;
    *ngx_cpymem(copy, text.data, text.len) = '\0';

    const ngx_uint_t place = cache->oldest++ % CACHED_TEXTS;
    entry_t *entry = &cache->entries[place];
    clear(entry);
    cache->hashes[place] = ngx_hash_key(text.data, text.len);
    entry->text = (ngx_str_t){text.len, copy};
    // The library would stop at a NUL, and so drop the rest in silence.
    if (ngx_strlen(copy) == text.len) tidegate_limits_new((char *)copy, &entry->limits);
    return entry;
}

ngx_int_t ngx_http_tidegate_prepare_limits(ngx_conf_t *cf, ngx_http_tidegate_setting_t *setting) {
    ngx_pool_cleanup_t *cleanup = ngx_pool_cleanup_add(cf->pool, 0);
    if (!cleanup || !(setting->cache = ngx_pcalloc(cf->pool, sizeof *setting->cache)))
        return NGX_ERROR;
    cleanup->handler = free_cache;
    cleanup->data = setting->cache;

    // A value with no variables in it can be checked now.
    if (setting->value.lengths || setting->value.value.len == 0) return NGX_OK;
    tidegate_limits *limits;
    const tidegate_status status = tidegate_limits_new((char *)setting->value.value.data, &limits);
    tidegate_limits_free(limits);
    if (status == TIDEGATE_OK) return NGX_OK;
    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, "tidegate: %s", tidegate_last_error());
    return NGX_ERROR;
}

// The library's message has the text, which a client may have written.
static void log_unreadable(ngx_http_request_t *r, const ngx_http_tidegate_setting_t *setting) {
    ngx_log_t log = ngx_http_tidegate_log(r);
    ngx_log_error(NGX_LOG_ERR, (&log), 0,
                  "tidegate: tidegate_limits \"%V\" is not limits such as \"60/minute\", so the "
                  "rule keeps its own",
                  &setting->name);
}

ngx_int_t ngx_http_tidegate_carry_limits(ngx_http_request_t *r, const ngx_array_t *settings,
                                         tidegate_request *request, bool *are_new) {
    tidegate_rule_limits *carried = ngx_palloc(r->pool, settings->nelts * sizeof *carried);
    if (!carried) return NGX_ERROR;
    request->limits = carried;
    for (ngx_uint_t i = 0; i < settings->nelts; i++) {
        ngx_http_tidegate_setting_t *setting = (ngx_http_tidegate_setting_t *)settings->elts + i;
        ngx_str_t text;
        if (ngx_http_complex_value(r, &setting->value, &text) != NGX_OK) return NGX_ERROR;
        if (text.len == 0) continue;

        const entry_t *entry = find(setting->cache, text);
        if (!entry) {
            if (!(entry = add(setting->cache, text, r->connection->log))) return NGX_ERROR;
            if (!entry->limits) log_unreadable(r, setting);
            *are_new = true;
        }
        carried[request->limit_count++] =
            (tidegate_rule_limits){(char *)setting->name.data, setting->name.len, entry->limits};
    }
    return NGX_OK;
}
