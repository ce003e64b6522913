// The directives, and how they are inherited.

#include "module.h"

#define ANY_LEVEL (NGX_HTTP_MAIN_CONF | NGX_HTTP_SRV_CONF | NGX_HTTP_LOC_CONF)

static bool is(ngx_str_t text, const char *word) {
    return text.len == ngx_strlen(word) && ngx_strncmp(text.data, word, text.len) == 0;
}

// If `argument` starts with `name`, gives the rest of it.
static bool parameter(ngx_str_t argument, const char *name, ngx_str_t *value) {
    const size_t len = ngx_strlen(name);
    if (argument.len < len || ngx_strncmp(argument.data, name, len) != 0) return false;
    *value = (ngx_str_t){argument.len - len, argument.data + len};
    return true;
}

// tidegate POLICY store=file://PATH [max_keys=NUMBER] | off
static char *set_gate(ngx_conf_t *cf, ngx_command_t *command, void *data) {
    ngx_http_tidegate_loc_conf_t *conf = data;
    const ngx_str_t *arguments = cf->args->elts;
    if (conf->gate != NGX_CONF_UNSET_PTR) return "is duplicate";
    if (is(arguments[1], "off")) {
        conf->gate = NULL;
        return cf->args->nelts == 2 ? NGX_CONF_OK : "takes nothing after \"off\"";
    }

    ngx_str_t store = ngx_null_string, number;
    ngx_int_t max_keys = 0;
    for (ngx_uint_t i = 2; i < cf->args->nelts; i++) {
        if (!store.data && parameter(arguments[i], "store=", &store)) continue;
        // The argument is not shown, since it may be a URL with a password.
        if (max_keys || !parameter(arguments[i], "max_keys=", &number))
            return "takes a policy file, then store=file://PATH, and optionally max_keys=NUMBER";
        max_keys = ngx_atoi(number.data, number.len);
        if (max_keys <= 0) return "needs a whole number above 0 for max_keys";
    }
    conf->gate = ngx_http_tidegate_open(cf, arguments[1], store, (size_t)max_keys);
    return conf->gate ? NGX_CONF_OK : NGX_CONF_ERROR;
}

// Adds a directive's name and value to a block's `settings`, and its name to those of all blocks.
static char *add_setting(ngx_conf_t *cf, ngx_array_t **settings, ngx_array_t *names) {
    ngx_str_t *arguments = cf->args->elts;
    if (*settings == NGX_CONF_UNSET_PTR) {
        *settings = ngx_array_create(cf->pool, 4, sizeof(ngx_http_tidegate_setting_t));
        if (!*settings) return NGX_CONF_ERROR;
    }
    const ngx_http_tidegate_setting_t *earlier = (*settings)->elts;
    for (ngx_uint_t i = 0; i < (*settings)->nelts; i++)
        if (is(earlier[i].name, (char *)arguments[1].data)) return "is duplicate";

    ngx_http_tidegate_setting_t *setting = ngx_array_push(*settings);
    ngx_str_t *name = ngx_array_push(names);
    if (!setting || !name) return NGX_CONF_ERROR;
    *name = arguments[1];
    *setting = (ngx_http_tidegate_setting_t){.name = *name};
    ngx_http_compile_complex_value_t value = {
        .cf = cf, .value = &arguments[2], .complex_value = &setting->value};
    return ngx_http_compile_complex_value(&value) == NGX_OK ? NGX_CONF_OK : NGX_CONF_ERROR;
}

static ngx_http_tidegate_main_conf_t *main_conf(ngx_conf_t *cf) {
    return ngx_http_conf_get_module_main_conf(cf, ngx_http_tidegate_module);
}

// tidegate_attribute NAME VALUE
static char *add_attribute(ngx_conf_t *cf, ngx_command_t *command, void *data) {
    ngx_http_tidegate_loc_conf_t *conf = data;
    return add_setting(cf, &conf->attributes, &main_conf(cf)->attribute_names);
}

// tidegate_cost NAME VALUE
static char *add_cost(ngx_conf_t *cf, ngx_command_t *command, void *data) {
    ngx_http_tidegate_loc_conf_t *conf = data;
    return add_setting(cf, &conf->costs, &main_conf(cf)->cost_names);
}

// tidegate_limits RULE VALUE
static char *add_limits(ngx_conf_t *cf, ngx_command_t *command, void *data) {
    ngx_http_tidegate_loc_conf_t *conf = data;
    char *fault = add_setting(cf, &conf->limits, &main_conf(cf)->rule_names);
    if (fault != NGX_CONF_OK) return fault;
    ngx_http_tidegate_setting_t *settings = conf->limits->elts;
    const ngx_int_t done = ngx_http_tidegate_prepare_limits(cf, &settings[conf->limits->nelts - 1]);
    return done == NGX_OK ? NGX_CONF_OK : NGX_CONF_ERROR;
}

// tidegate_metrics
static char *set_metrics(ngx_conf_t *cf, ngx_command_t *command, void *data) {
    ngx_http_tidegate_loc_conf_t *conf = data;
    if (conf->serves_metrics) return "is duplicate";
    conf->serves_metrics = true;
    ngx_http_tidegate_serve_metrics(cf);
    return NGX_CONF_OK;
}

static ngx_conf_enum_t phases[] = {
    {ngx_string("preaccess"), NGX_HTTP_PREACCESS_PHASE},
    {ngx_string("precontent"), NGX_HTTP_PRECONTENT_PHASE},
    {ngx_null_string, 0},
};

static ngx_conf_enum_t log_levels[] = {
    {ngx_string("info"), NGX_LOG_INFO},
    {ngx_string("notice"), NGX_LOG_NOTICE},
    {ngx_string("warn"), NGX_LOG_WARN},
    {ngx_string("error"), NGX_LOG_ERR},
    {ngx_null_string, 0},
};

static ngx_command_t commands[] = {
    {ngx_string("tidegate"), ANY_LEVEL | NGX_CONF_TAKE123, set_gate, NGX_HTTP_LOC_CONF_OFFSET, 0,
     NULL},
    {ngx_string("tidegate_attribute"), ANY_LEVEL | NGX_CONF_TAKE2, add_attribute,
     NGX_HTTP_LOC_CONF_OFFSET, 0, NULL},
    {ngx_string("tidegate_cost"), ANY_LEVEL | NGX_CONF_TAKE2, add_cost, NGX_HTTP_LOC_CONF_OFFSET, 0,
     NULL},
    {ngx_string("tidegate_limits"), ANY_LEVEL | NGX_CONF_TAKE2, add_limits,
     NGX_HTTP_LOC_CONF_OFFSET, 0, NULL},
    {ngx_string("tidegate_phase"), ANY_LEVEL | NGX_CONF_TAKE1, ngx_conf_set_enum_slot,
     NGX_HTTP_LOC_CONF_OFFSET, offsetof(ngx_http_tidegate_loc_conf_t, phase), phases},
    {ngx_string("tidegate_log_level"), ANY_LEVEL | NGX_CONF_TAKE1, ngx_conf_set_enum_slot,
     NGX_HTTP_LOC_CONF_OFFSET, offsetof(ngx_http_tidegate_loc_conf_t, log_level), log_levels},
    {ngx_string("tidegate_metrics"), NGX_HTTP_LOC_CONF | NGX_CONF_NOARGS, set_metrics,
     NGX_HTTP_LOC_CONF_OFFSET, 0, NULL},
    ngx_null_command,
};

static void *create_main_conf(ngx_conf_t *cf) {
    ngx_http_tidegate_main_conf_t *all = ngx_palloc(cf->pool, sizeof *all);
    if (!all || ngx_array_init(&all->gates, cf->pool, 1, sizeof(ngx_http_tidegate_gate_t)) ||
        ngx_array_init(&all->attribute_names, cf->pool, 4, sizeof(ngx_str_t)) ||
        ngx_array_init(&all->cost_names, cf->pool, 1, sizeof(ngx_str_t)) ||
        ngx_array_init(&all->rule_names, cf->pool, 1, sizeof(ngx_str_t)))
        return NULL;
    ngx_queue_init(&all->open_answers);
    return all;
}

static void *create_loc_conf(ngx_conf_t *cf) {
    ngx_http_tidegate_loc_conf_t *conf = ngx_palloc(cf->pool, sizeof *conf);
    if (!conf) return NULL;
    *conf = (ngx_http_tidegate_loc_conf_t){
        .gate = NGX_CONF_UNSET_PTR,
        .attributes = NGX_CONF_UNSET_PTR,
        .costs = NGX_CONF_UNSET_PTR,
        .limits = NGX_CONF_UNSET_PTR,
        .phase = NGX_CONF_UNSET_UINT,
        .log_level = NGX_CONF_UNSET_UINT,
    };
    return conf;
}

static char *merge_loc_conf(ngx_conf_t *cf, void *parent, void *child) {
    ngx_http_tidegate_loc_conf_t *outer = parent, *conf = child;
    ngx_conf_merge_ptr_value(conf->gate, outer->gate, NULL);
    ngx_conf_merge_ptr_value(conf->attributes, outer->attributes, NULL);
    ngx_conf_merge_ptr_value(conf->costs, outer->costs, NULL);
    ngx_conf_merge_ptr_value(conf->limits, outer->limits, NULL);
    ngx_conf_merge_uint_value(conf->phase, outer->phase, NGX_HTTP_PREACCESS_PHASE);
    ngx_conf_merge_uint_value(conf->log_level, outer->log_level, NGX_LOG_ERR);
    if (conf->serves_metrics && !conf->gate) return "\"tidegate_metrics\" needs a \"tidegate\" policy";
    return NGX_CONF_OK;
}

static ngx_int_t finish_conf(ngx_conf_t *cf) {
    ngx_http_tidegate_warn_of_unused_names(cf);
    return ngx_http_tidegate_add_handlers(cf);
}

static ngx_http_module_t context = {
    .preconfiguration = ngx_http_tidegate_add_variables,
    .postconfiguration = finish_conf,
    .create_main_conf = create_main_conf,
    .create_loc_conf = create_loc_conf,
    .merge_loc_conf = merge_loc_conf,
};

ngx_module_t ngx_http_tidegate_module = {
    NGX_MODULE_V1,
    .ctx = &context,
    .commands = commands,
    .type = NGX_HTTP_MODULE,
    .exit_process = ngx_http_tidegate_exit_worker,
};
