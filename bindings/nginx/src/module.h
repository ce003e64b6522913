// Tidegate's nginx module. It converts, and decides nothing.
//
// module.c has the directives, and gates.c opens the gates that they name. request.c puts a request
// to its gate and answers it, with any limits that limits.c finds for it. answer.c keeps the
// verdict and settles it when the request ends, and report.c tells the logs. metrics.c serves the
// counters.
//
// All state hangs off a configuration or a request, and the module is in no filter chain. So
// nothing outlives a configuration that fails or is replaced, or points into an unloaded module.

#ifndef NGX_HTTP_TIDEGATE_MODULE_H
#define NGX_HTTP_TIDEGATE_MODULE_H

#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_http.h>
#include <tidegate.h>

typedef struct {
    const char *policy, *store;
    size_t max_keys;
    tidegate_gate *gate;
    ngx_uint_t warnings_logged;
} ngx_http_tidegate_gate_t;

typedef struct {
    ngx_array_t gates;           // One for each different `tidegate` directive.
    ngx_array_t attribute_names; // The ngx_str_t of every `tidegate_attribute`,
    ngx_array_t cost_names;      // of every `tidegate_cost`,
    ngx_array_t rule_names;      // and of every `tidegate_limits`.
    ngx_queue_t open_answers;    // Those in this worker that have yet to be settled.
} ngx_http_tidegate_main_conf_t;

typedef struct ngx_http_tidegate_cache_s ngx_http_tidegate_cache_t;

// A directive that gives a name a value for each request.
typedef struct {
    ngx_str_t name;
    ngx_http_complex_value_t value;
    ngx_http_tidegate_cache_t *cache; // Only `tidegate_limits` has one.
} ngx_http_tidegate_setting_t;

typedef struct {
    tidegate_gate *gate;                      // NULL where it is off.
    ngx_array_t *attributes, *costs, *limits; // Of settings. Each is NULL if there are none.
    ngx_uint_t phase;
    bool serves_metrics;
    ngx_uint_t log_level;
} ngx_http_tidegate_loc_conf_t;

// What a gate said of a request.
typedef struct {
    tidegate_verdict *verdict;
    tidegate_summary summary;
    const ngx_http_tidegate_loc_conf_t *conf; // Where it was judged.
    ngx_queue_t link;                         // In `open_answers`, while it needs settling.
} ngx_http_tidegate_answer_t;

// A function of the library that writes a part of a verdict.
typedef tidegate_status ngx_http_tidegate_part_t(const tidegate_verdict *verdict, char *buffer,
                                                 size_t capacity, size_t *needed);

extern ngx_module_t ngx_http_tidegate_module;

// The gate for these arguments, which lasts as long as the configuration. NULL, with the cause
// logged, if there can be none.
tidegate_gate *ngx_http_tidegate_open(ngx_conf_t *cf, ngx_str_t policy, ngx_str_t store,
                                      size_t max_keys);
void ngx_http_tidegate_warn_of_unused_names(ngx_conf_t *cf);
// Logs the warnings that a gate has gained since it was opened, each once.
void ngx_http_tidegate_log_new_warnings(ngx_http_request_t *r, const tidegate_gate *gate);

// Gives a `tidegate_limits` its cache. It logs the cause of a failure.
ngx_int_t ngx_http_tidegate_prepare_limits(ngx_conf_t *cf, ngx_http_tidegate_setting_t *setting);
// Has `request` carry the limits that `settings` give it, which last until the next call. Sets
// `are_new` if any of them were not in a cache.
ngx_int_t ngx_http_tidegate_carry_limits(ngx_http_request_t *r, const ngx_array_t *settings,
                                         tidegate_request *request, bool *are_new);

// An empty answer, which is freed with the request.
ngx_http_tidegate_answer_t *ngx_http_tidegate_new_answer(ngx_http_request_t *r);
// NULL until the request has been judged.
ngx_http_tidegate_answer_t *ngx_http_tidegate_answer(ngx_http_request_t *r);
// Fills an answer, which will be settled when the request ends.
ngx_int_t ngx_http_tidegate_check(ngx_http_request_t *r, const tidegate_request *request,
                                  ngx_http_tidegate_answer_t *answer);
ngx_int_t ngx_http_tidegate_settle(ngx_http_request_t *r);
void ngx_http_tidegate_exit_worker(ngx_cycle_t *cycle);

ngx_int_t ngx_http_tidegate_add_handlers(ngx_conf_t *cf);
// Writes a part of the answer into the request's pool. A NUL follows `text`.
ngx_int_t ngx_http_tidegate_render(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                                   ngx_http_tidegate_part_t *part, ngx_str_t *text);

// Has the location that is being read answer with the counters.
void ngx_http_tidegate_serve_metrics(ngx_conf_t *cf);
// Such a request is not judged, or it would be counted, and could be denied.
bool ngx_http_tidegate_is_scrape(const ngx_http_request_t *r);

ngx_int_t ngx_http_tidegate_add_variables(ngx_conf_t *cf);
// The request's error log, without the text of the client's that nginx adds to each line.
ngx_log_t ngx_http_tidegate_log(const ngx_http_request_t *r);
// Logs the library's last error, and gives NGX_ERROR.
ngx_int_t ngx_http_tidegate_failed(const ngx_http_request_t *r);
void ngx_http_tidegate_log_denial(ngx_http_request_t *r, const tidegate_request *request,
                                  const ngx_http_tidegate_answer_t *answer);

#endif
