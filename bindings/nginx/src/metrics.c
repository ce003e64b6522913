// Serves a state file's counters, which are those of all workers and of any other process on it.

#include "module.h"

// The counters may gain digits between measuring them and writing them.
enum { SLACK_BYTES = 1024 };

static ngx_int_t serve(ngx_http_request_t *r) {
    if (!(r->method & (NGX_HTTP_GET | NGX_HTTP_HEAD))) return NGX_HTTP_NOT_ALLOWED;
    const ngx_http_tidegate_loc_conf_t *conf =
        ngx_http_get_module_loc_conf(r, ngx_http_tidegate_module);
    size_t size = 0;
    tidegate_gate_host_prometheus(conf->gate, NULL, 0, &size);
    size += size / 8 + SLACK_BYTES;
    char *text = ngx_pnalloc(r->pool, size);
    if (!text) return NGX_HTTP_INTERNAL_SERVER_ERROR;
    if (tidegate_gate_host_prometheus(conf->gate, text, size, NULL) != TIDEGATE_OK) {
        ngx_http_tidegate_failed(r);
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }
    ngx_str_t type = ngx_string("text/plain; version=0.0.4");
    ngx_http_complex_value_t body = {.value = {ngx_strlen(text), (u_char *)text}};
    return ngx_http_send_response(r, NGX_HTTP_OK, &type, &body);
}

void ngx_http_tidegate_serve_metrics(ngx_conf_t *cf) {
    ngx_http_core_loc_conf_t *core = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);
    core->handler = serve;
}

bool ngx_http_tidegate_is_scrape(const ngx_http_request_t *r) { return r->content_handler == serve; }
