// What the logs are told: variables for the access log, and denials for the error log.

#include "module.h"

// Room for a rule's name, an attribute's, or an address with its prefix.
enum { NAME_BYTES = 128 };

static const char *outcome_name(uint32_t outcome) {
    switch (outcome) {
    case TIDEGATE_OUTCOME_ALLOWED: return "allowed";
    case TIDEGATE_OUTCOME_UNLIMITED: return "unlimited";
    case TIDEGATE_OUTCOME_EXEMPT: return "exempt";
    case TIDEGATE_OUTCOME_DENIED: return "denied";
    case TIDEGATE_OUTCOME_BANNED: return "banned";
    case TIDEGATE_OUTCOME_REFUSED: return "refused";
    default: return "";
    }
}

enum variable { OUTCOME, RULE, REMAINING, NEW_BANS };

static ngx_int_t spell_number(ngx_http_request_t *r, uint64_t number, ngx_str_t *text) {
    if (!(text->data = ngx_pnalloc(r->pool, NGX_INT64_LEN))) return NGX_ERROR;
    text->len = ngx_sprintf(text->data, "%uL", number) - text->data;
    return NGX_OK;
}

// Leaves `text` empty if the answer has no such thing.
static ngx_int_t spell(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                       enum variable variable, ngx_str_t *text) {
    switch (variable) {
    case OUTCOME:
        text->data = (u_char *)outcome_name(answer->summary.outcome);
        text->len = ngx_strlen(text->data);
        return NGX_OK;
    case RULE: return ngx_http_tidegate_render(r, answer, tidegate_verdict_rule, text);
    case REMAINING:
        if (answer->summary.remaining == TIDEGATE_NO_LIMIT) return NGX_OK;
        return spell_number(r, answer->summary.remaining, text);
    case NEW_BANS: return spell_number(r, answer->summary.new_bans, text);
    }
    return NGX_ERROR;
}

static ngx_int_t get_variable(ngx_http_request_t *r, ngx_http_variable_value_t *value,
                              uintptr_t variable) {
    const ngx_http_tidegate_answer_t *answer = ngx_http_tidegate_answer(r);
    ngx_str_t text = ngx_null_string;
    // A check that failed left no outcome.
    if (answer && answer->summary.outcome && spell(r, answer, variable, &text) != NGX_OK)
        return NGX_ERROR;
    *value = (ngx_http_variable_value_t){
        .data = text.data, .len = text.len, .valid = text.len > 0, .not_found = text.len == 0};
    return NGX_OK;
}

ngx_int_t ngx_http_tidegate_add_variables(ngx_conf_t *cf) {
    ngx_str_t names[] = {
        [OUTCOME] = ngx_string("tidegate_outcome"),
        [RULE] = ngx_string("tidegate_rule"),
        [REMAINING] = ngx_string("tidegate_remaining"),
        [NEW_BANS] = ngx_string("tidegate_new_bans"),
    };
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        // One may be read before the request is judged, and again after.
        ngx_http_variable_t *variable =
            ngx_http_add_variable(cf, &names[i], NGX_HTTP_VAR_NOCACHEABLE);
        if (!variable) return NGX_ERROR;
        variable->get_handler = get_variable;
        variable->data = i;
    }
    return NGX_OK;
}

ngx_log_t ngx_http_tidegate_log(const ngx_http_request_t *r) {
    ngx_log_t log = *r->connection->log;
    // nginx's handler would add the query and the referrer, unescaped, and either may hold a key.
    log.handler = NULL;
    return log;
}

ngx_int_t ngx_http_tidegate_failed(const ngx_http_request_t *r) {
    ngx_log_t log = ngx_http_tidegate_log(r);
    ngx_log_error(NGX_LOG_ALERT, (&log), 0, "tidegate: %s", tidegate_last_error());
    return NGX_ERROR;
}

// A line holds the policy's names and the client's address, and no text that the client wrote.
void ngx_http_tidegate_log_denial(ngx_http_request_t *r, const tidegate_request *request,
                                  const ngx_http_tidegate_answer_t *answer) {
    const ngx_http_tidegate_loc_conf_t *conf =
        ngx_http_get_module_loc_conf(r, ngx_http_tidegate_module);
    const ngx_http_core_srv_conf_t *server = ngx_http_get_module_srv_conf(r, ngx_http_core_module);
    ngx_log_t log = ngx_http_tidegate_log(r);
    if (log.log_level < conf->log_level) return;

    // The policy's idea of the client, which sees through its trusted proxies.
    char client[NAME_BYTES] = "", name[NAME_BYTES] = "";
    tidegate_gate_attribute(conf->gate, request, "ip", client, sizeof client, NULL);
    if (!*client) ngx_cpystrn((u_char *)client, r->connection->addr_text.data,
                              ngx_min(sizeof client, r->connection->addr_text.len + 1));

    tidegate_verdict_rule(answer->verdict, name, sizeof name, NULL);
    ngx_log_error(conf->log_level, &log, 0,
                  "tidegate: %s with %ui, rule: \"%s\", client: %s, server: %V",
                  outcome_name(answer->summary.outcome), (ngx_uint_t)answer->summary.status, name,
                  client, &server->server_name);

    for (uint32_t i = 0; i < answer->summary.new_bans; i++) {
        uint64_t ns;
        if (tidegate_verdict_new_ban(answer->verdict, i, &ns, name, sizeof name, NULL)) continue;
        u_char length[NGX_INT64_LEN + sizeof " s"] = "ever";
        if (ns != TIDEGATE_NEVER) ngx_sprintf(length, "%uL s%Z", ns / 1000000000);
        ngx_log_error(conf->log_level, &log, 0,
                      "tidegate: new ban by %s for %s, client: %s, server: %V", name, length,
                      client, &server->server_name);
    }
}
