// A verdict's life, from its check to the end of its request.
//
// The log phase settles it, since that runs once however a request ends, and can still read
// variables. The pool's clean-up then frees it, which releases its permits even if nothing has
// settled it.

#include "module.h"

static void stop_following(ngx_http_tidegate_answer_t *answer) {
    if (!answer->summary.needs_settling) return;
    answer->summary.needs_settling = false;
    ngx_queue_remove(&answer->link);
}

static void free_answer(void *data) {
    ngx_http_tidegate_answer_t *answer = data;
    stop_following(answer);
    tidegate_verdict_free(answer->verdict);
    answer->verdict = NULL;
}

// An internal redirect clears a module's context, so the answer is kept among the pool's clean-ups.
ngx_http_tidegate_answer_t *ngx_http_tidegate_answer(ngx_http_request_t *r) {
    for (const ngx_pool_cleanup_t *cleanup = r->pool->cleanup; cleanup; cleanup = cleanup->next)
        if (cleanup->handler == free_answer) return cleanup->data;
    return NULL;
}

ngx_http_tidegate_answer_t *ngx_http_tidegate_new_answer(ngx_http_request_t *r) {
    ngx_pool_cleanup_t *cleanup = ngx_pool_cleanup_add(r->pool, sizeof(ngx_http_tidegate_answer_t));
    if (!cleanup) return NULL;
    ngx_http_tidegate_answer_t *answer = cleanup->data;
    *answer = (ngx_http_tidegate_answer_t){
        .conf = ngx_http_get_module_loc_conf(r, ngx_http_tidegate_module)};
    cleanup->handler = free_answer;
    return answer;
}

ngx_int_t ngx_http_tidegate_check(ngx_http_request_t *r, const tidegate_request *request,
                                  ngx_http_tidegate_answer_t *answer) {
    if (tidegate_verdict_new(&answer->verdict) ||
        tidegate_gate_check(answer->conf->gate, request, 1, answer->verdict, &answer->summary))
        return ngx_http_tidegate_failed(r);
    if (answer->summary.needs_settling) {
        ngx_http_tidegate_main_conf_t *all =
            ngx_http_get_module_main_conf(r, ngx_http_tidegate_module);
        ngx_queue_insert_tail(&all->open_answers, &answer->link);
    }
    return NGX_OK;
}

// As in `$status`, but for the numbers that nginx logs when it has sent no response.
static uint16_t final_status(const ngx_http_request_t *r) {
    const ngx_uint_t status = r->err_status ? r->err_status : r->headers_out.status;
    const bool is_unsent = status == NGX_HTTP_CLIENT_CLOSED_REQUEST || status == NGX_HTTP_CLOSE;
    return is_unsent || status < 100 || status > 999 ? TIDEGATE_NO_STATUS : (uint16_t)status;
}

// One at a time, so that a cost which is not a number spoils no other.
static void report_costs(ngx_http_request_t *r, const tidegate_verdict *verdict,
                         const ngx_array_t *costs) {
    for (ngx_uint_t i = 0; costs && i < costs->nelts; i++) {
        ngx_http_tidegate_setting_t *cost = (ngx_http_tidegate_setting_t *)costs->elts + i;
        ngx_str_t value;
        if (ngx_http_complex_value(r, &cost->value, &value) != NGX_OK) continue;
        const tidegate_field field = {(char *)cost->name.data, cost->name.len, (char *)value.data,
                                      value.len};
        const tidegate_status status = tidegate_verdict_report(verdict, &field, 1);
        if (status == TIDEGATE_INVALID_ARGUMENT) {
            // The library's message has the value, which a client may have written.
            ngx_log_t log = ngx_http_tidegate_log(r);
            ngx_log_error(NGX_LOG_ERR, (&log), 0,
                          "tidegate: tidegate_cost \"%V\" is not a number, so the estimate stays",
                          &cost->name);
        } else if (status != TIDEGATE_OK) {
            ngx_http_tidegate_failed(r);
        }
    }
}

ngx_int_t ngx_http_tidegate_settle(ngx_http_request_t *r) {
    const ngx_http_tidegate_main_conf_t *all =
        ngx_http_get_module_main_conf(r, ngx_http_tidegate_module);
    // Under `log_subrequest`, subrequests come here too.
    if (ngx_queue_empty(&all->open_answers) || r != r->main) return NGX_OK;
    ngx_http_tidegate_answer_t *answer = ngx_http_tidegate_answer(r);
    if (!answer || !answer->summary.needs_settling) return NGX_OK;

    // An internal redirect may have taken it elsewhere, and that location has the last word.
    const ngx_http_tidegate_loc_conf_t *judged = answer->conf;
    const ngx_http_tidegate_loc_conf_t *ended =
        ngx_http_get_module_loc_conf(r, ngx_http_tidegate_module);
    report_costs(r, answer->verdict, judged->costs);
    if (ended->costs != judged->costs) report_costs(r, answer->verdict, ended->costs);

    stop_following(answer);
    if (tidegate_gate_settle(judged->gate, answer->verdict, final_status(r), NULL, 0))
        return ngx_http_tidegate_failed(r);
    return NGX_OK;
}

// A worker that is told to stop at once ends none of its requests. Their permits would stay taken
// until they expired, and the thread that renews them would run on while nginx unloads the module.
void ngx_http_tidegate_exit_worker(ngx_cycle_t *cycle) {
    const ngx_http_tidegate_main_conf_t *all =
        ngx_http_cycle_get_module_main_conf(cycle, ngx_http_tidegate_module);
    while (all && !ngx_queue_empty(&all->open_answers))
        free_answer(
            ngx_queue_data(ngx_queue_head(&all->open_answers), ngx_http_tidegate_answer_t, link));
}
