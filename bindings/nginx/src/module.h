// Tidegate's nginx module. It converts, and decides nothing.
//
// module.c has the directives, and gates.c opens the gates that they name. request.c puts a request
// to its gate and answers it, and report.c tells the logs.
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
} ngx_http_tidegate_gate_t;

typedef struct {
    ngx_array_t gates;           // One for each different `tidegate` directive.
    ngx_array_t attribute_names; // The ngx_str_t of every `tidegate_attribute`.
} ngx_http_tidegate_main_conf_t;

typedef struct {
    ngx_str_t name;
    ngx_http_complex_value_t value;
} ngx_http_tidegate_attribute_t;

typedef struct {
    tidegate_gate *gate;     // NULL where it is off.
    ngx_array_t *attributes; // NULL if there are none.
    ngx_uint_t phase;
    ngx_uint_t log_level;
} ngx_http_tidegate_loc_conf_t;

// What a gate said of a request.
typedef struct {
    tidegate_verdict *verdict;
    tidegate_summary summary;
} ngx_http_tidegate_answer_t;

// A function of the library that writes a part of a verdict.
typedef tidegate_status ngx_http_tidegate_part_t(const tidegate_verdict *verdict, char *buffer,
                                                 size_t capacity, size_t *needed);

extern ngx_module_t ngx_http_tidegate_module;

// The gate for these arguments, which lasts as long as the configuration. NULL, with the cause
// logged, if there can be none.
tidegate_gate *ngx_http_tidegate_open(ngx_conf_t *cf, ngx_str_t policy, ngx_str_t store,
                                      size_t max_keys);
void ngx_http_tidegate_warn_of_unused_attributes(ngx_conf_t *cf);

ngx_int_t ngx_http_tidegate_add_handlers(ngx_conf_t *cf);
// NULL until the request has been judged.
ngx_http_tidegate_answer_t *ngx_http_tidegate_answer(ngx_http_request_t *r);
// Writes a part of the answer into the request's pool. A NUL follows `text`.
ngx_int_t ngx_http_tidegate_render(ngx_http_request_t *r, const ngx_http_tidegate_answer_t *answer,
                                   ngx_http_tidegate_part_t *part, ngx_str_t *text);

ngx_int_t ngx_http_tidegate_add_variables(ngx_conf_t *cf);
void ngx_http_tidegate_log_denial(ngx_http_request_t *r, const tidegate_request *request,
                                  const ngx_http_tidegate_answer_t *answer);

#endif
