// From nginx's request to the gate's, and from the verdict to nginx's response.

#include "module.h"

// Most headers and bodies fit, and so are rendered only once.
enum { USUAL_TEXT_BYTES = 256 };

ngx_int_t ngx_http_tidegate_render(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                                   ngx_http_tidegate_part_t *part, ngx_str_t *text) {
    size_t size = USUAL_TEXT_BYTES;
    tidegate_status status;
    do {
        if (!(text->data = ngx_pnalloc(r->pool, size))) return NGX_ERROR;
        status = part(answer->verdict, (char *)text->data, size, &size);
    } while (status == TIDEGATE_BUFFER_TOO_SMALL);
    text->len = size - 1;
    return status == TIDEGATE_OK ? NGX_OK : ngx_http_tidegate_failed(r);
}

static tidegate_field field(ngx_str_t name, ngx_str_t value) {
    return (tidegate_field){(char *)name.data, name.len, (char *)value.data, value.len};
}

// `error_page` turns `method_name` into GET, but leaves the request line as it was sent.
static ngx_str_t method_as_sent(const ngx_http_request_t *r) {
    u_char *line = r->request_line.data;
    const u_char *space = line ? memchr(line, ' ', r->request_line.len) : NULL;
    return space ? (ngx_str_t){space - line, line} : r->method_name;
}

// nginx cuts the host off a target that is a whole URL. It goes back if there is a Host header too,
// so that the gate sees both: nginx goes by the one, and an upstream may go by the other.
static ngx_int_t target_as_sent(ngx_http_request_t *r, ngx_str_t *target) {
    *target = r->unparsed_uri;
    if (!r->host_start || !r->headers_in.host) return NGX_OK;
    const ngx_str_t *host = &r->headers_in.server;
    u_char *url = ngx_pnalloc(r->pool, sizeof "http://" + host->len + target->len);
    if (!url) return NGX_ERROR;
    *target = (ngx_str_t){ngx_sprintf(url, "http://%V%V", host, &r->unparsed_uri) - url, url};
    return NGX_OK;
}

static ngx_int_t describe(ngx_http_request_t *r, const ngx_array_t *attributes,
                          tidegate_request *request) {
    const ngx_list_part_t *const first = &r->headers_in.headers.part;
    const size_t attribute_count = attributes ? attributes->nelts : 0;
    size_t header_count = 0;
    for (const ngx_list_part_t *part = first; part; part = part->next) header_count += part->nelts;
    // HTTP/3's :authority is among no headers, nor in some versions of nginx is HTTP/2's.
    const bool adds_host = !r->headers_in.host && r->headers_in.server.len > 0;
    header_count += adds_host;
    tidegate_field *fields = ngx_palloc(r->pool, (attribute_count + header_count) * sizeof *fields);
    ngx_str_t target;
    if (!fields || target_as_sent(r, &target) != NGX_OK) return NGX_ERROR;

    tidegate_field *next = fields;
    for (size_t i = 0; i < attribute_count; i++) {
        ngx_http_tidegate_setting_t *attribute =
            (ngx_http_tidegate_setting_t *)attributes->elts + i;
        ngx_str_t value;
        if (ngx_http_complex_value(r, &attribute->value, &value) != NGX_OK) return NGX_ERROR;
        *next++ = field(attribute->name, value);
    }
    // A scripted variable may have added headers since they were counted.
    const tidegate_field *const end = next + header_count;
    if (adds_host) *next++ = field((ngx_str_t)ngx_string("host"), r->headers_in.server);
    for (const ngx_list_part_t *part = first; part; part = part->next) {
        const ngx_table_elt_t *headers = part->elts;
        for (ngx_uint_t i = 0; i < part->nelts && next < end; i++)
            *next++ = field(headers[i].key, headers[i].value);
    }

    const ngx_connection_t *peer = r->connection;
    const ngx_str_t method = method_as_sent(r);
    *request = (tidegate_request){
        .method = (char *)method.data,
        .method_len = method.len,
        .target = (char *)target.data,
        .target_len = target.len,
        .peer = (char *)peer->addr_text.data,
        .peer_len = peer->sockaddr->sa_family == AF_UNIX ? 0 : peer->addr_text.len,
        .attributes = fields,
        .attribute_count = attribute_count,
        .headers = fields + attribute_count,
        .header_count = (size_t)(next - fields) - attribute_count,
    };
    return NGX_OK;
}

// Takes the first string off a list.
static ngx_str_t take(u_char **list) {
    const ngx_str_t item = {ngx_strlen(*list), *list};
    *list += item.len + 1;
    return item;
}

// They stay through internal redirects. nginx writes the content type itself, so that is set apart.
static ngx_int_t add_headers(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                             ngx_str_t *content_type) {
    ngx_str_t list;
    if (ngx_http_tidegate_render(r, answer, tidegate_verdict_headers, &list) != NGX_OK)
        return NGX_ERROR;
    for (u_char *rest = list.data; *rest;) {
        const ngx_str_t name = take(&rest), value = take(&rest);
        if (!answer->summary.allowed && ngx_strcmp(name.data, "Content-Type") == 0) {
            *content_type = value;
            continue;
        }
        ngx_table_elt_t *header = ngx_list_push(&r->headers_out.headers);
        if (!header) return NGX_ERROR;
        *header = (ngx_table_elt_t){.hash = 1, .key = name, .value = value};
    }
    return NGX_OK;
}

static ngx_int_t turn_away(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                           ngx_str_t *content_type) {
    ngx_http_complex_value_t body = {0};
    if (ngx_http_tidegate_render(r, answer, tidegate_verdict_body, &body.value) != NGX_OK)
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    // On the way to an error page, that error's status would take the place of the verdict's.
    r->err_status = 0;
    r->headers_out.status_line.len = 0;
    // No "100 Continue" asks for a body that will only be discarded.
    r->expect_tested = 1;
    const ngx_int_t sent = ngx_http_send_response(r, answer->summary.status, content_type, &body);
    ngx_http_finalize_request(r, sent);
    return NGX_DONE;
}

static ngx_int_t judge(ngx_http_request_t *r, ngx_http_phases phase) {
    const ngx_http_tidegate_loc_conf_t *conf =
        ngx_http_get_module_loc_conf(r, ngx_http_tidegate_module);
    if (!conf->gate || conf->phase != phase || r != r->main ||
        ngx_http_tidegate_is_scrape(r) || ngx_http_tidegate_answer(r))
        return NGX_DECLINED;

    tidegate_request request;
    ngx_str_t content_type = ngx_null_string;
    bool has_new_limits = false;
    ngx_http_tidegate_answer_t *answer = ngx_http_tidegate_new_answer(r);
    if (!answer || describe(r, conf->attributes, &request) != NGX_OK ||
        (conf->limits &&
         ngx_http_tidegate_carry_limits(r, conf->limits, &request, &has_new_limits) != NGX_OK) ||
        ngx_http_tidegate_check(r, &request, answer) != NGX_OK ||
        add_headers(r, answer, &content_type) != NGX_OK)
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    // Only the gate knows whether they suit their rule.
    if (has_new_limits) ngx_http_tidegate_log_new_warnings(r, conf->gate);
    if (answer->summary.allowed) return NGX_DECLINED;

    ngx_http_tidegate_log_denial(r, &request, answer);
    return turn_away(r, answer, &content_type);
}

static ngx_int_t before_access(ngx_http_request_t *r) { return judge(r, NGX_HTTP_PREACCESS_PHASE); }

static ngx_int_t before_content(ngx_http_request_t *r) {
    return judge(r, NGX_HTTP_PRECONTENT_PHASE);
}

// A phase runs its handlers from last to first.
ngx_int_t ngx_http_tidegate_add_handlers(ngx_conf_t *cf) {
    ngx_http_core_main_conf_t *core = ngx_http_conf_get_module_main_conf(cf, ngx_http_core_module);

    // After realip, which may yet change the peer's address.
    ngx_array_t *preaccess = &core->phases[NGX_HTTP_PREACCESS_PHASE].handlers;
    if (!ngx_array_push(preaccess)) return NGX_ERROR;
    ngx_http_handler_pt *handlers = preaccess->elts;
    ngx_memmove(handlers + 1, handlers, (preaccess->nelts - 1) * sizeof *handlers);
    handlers[0] = before_access;

    // Before `try_files` and `mirror`.
    ngx_http_handler_pt *last = ngx_array_push(&core->phases[NGX_HTTP_PRECONTENT_PHASE].handlers);
    if (!last) return NGX_ERROR;
    *last = before_content;

    if (!(last = ngx_array_push(&core->phases[NGX_HTTP_LOG_PHASE].handlers))) return NGX_ERROR;
    *last = ngx_http_tidegate_settle;
    return NGX_OK;
}
