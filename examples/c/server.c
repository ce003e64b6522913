// A multi-threaded HTTP server on libevent, which enforces a policy file and reloads it on SIGHUP.
//
//     cc server.c -o server -pthread $(pkg-config --cflags --libs tidegate libevent
//     libevent_pthreads)
//     ./server policy.toml 8080
//
// It listens on 127.0.0.1. Each worker has its own event loop and verdict, and all share one gate.
// A request is answered in one go. To keep several in progress, give each a verdict.

#define _DEFAULT_SOURCE

#include <arpa/inet.h>
#include <err.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/keyvalq_struct.h>
#include <event2/thread.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tidegate.h>
#include <unistd.h>

enum { WORKERS = 4, MAX_HEADERS = 128, MAX_HEADER_BYTES = 32 << 10, MAX_BODY_BYTES = 1 << 20 };

struct worker {
    pthread_t thread;
    struct event_base *loop;
    struct evhttp *http;
    const tidegate_gate *gate;
    tidegate_verdict *verdict;
    // For what Tidegate writes. It grows to fit.
    char *text;
    size_t capacity;
};

enum part { HEADERS, BODY, METRICS };

// Writes a part into `worker->text`. Rendering spends nothing, so it is simply tried again.
static bool render(struct worker *worker, enum part part) {
    for (;;) {
        char *text = worker->text;
        size_t capacity = worker->capacity, needed;
        tidegate_status status =
            part == HEADERS ? tidegate_verdict_headers(worker->verdict, text, capacity, &needed)
            : part == BODY  ? tidegate_verdict_body(worker->verdict, text, capacity, &needed)
                            : tidegate_gate_prometheus(worker->gate, text, capacity, &needed);
        if (status != TIDEGATE_BUFFER_TOO_SMALL) return status == TIDEGATE_OK;
        if (!(text = realloc(text, needed))) return false;
        worker->text = text;
        worker->capacity = needed;
    }
}

// libevent turns the other methods away.
static const char *method_name(enum evhttp_cmd_type method) {
    switch (method) {
    case EVHTTP_REQ_HEAD: return "HEAD";
    case EVHTTP_REQ_POST: return "POST";
    case EVHTTP_REQ_PUT: return "PUT";
    case EVHTTP_REQ_DELETE: return "DELETE";
    default: return "GET";
    }
}

// Fails if there are too many. To drop the rest would let a client hide one from the policy.
static bool read_headers(struct evhttp_request *http, tidegate_field *fields, size_t *count) {
    const struct evkeyval *header = evhttp_request_get_input_headers(http)->tqh_first;
    for (*count = 0; header && *count < MAX_HEADERS; header = header->next.tqe_next)
        fields[(*count)++] = (tidegate_field){header->key, strlen(header->key), header->value,
                                              strlen(header->value)};
    return header == NULL;
}

static void add_headers(struct evhttp_request *http, const char *list) {
    for (const char *name = list, *value; *name; name = value + strlen(value) + 1) {
        value = name + strlen(name) + 1;
        evhttp_add_header(evhttp_request_get_output_headers(http), name, value);
    }
}

static void reply(struct evhttp_request *http, int status, const char *body) {
    if (evhttp_request_get_command(http) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(http), body, strlen(body));
    evhttp_send_reply(http, status, status == 429 ? "Too Many Requests" : NULL, NULL);
}

// The application. It answers a request that has passed, and gives the status.
static uint16_t serve(struct worker *worker, struct evhttp_request *http, const char *target) {
    uint16_t status = HTTP_OK;
    const char *body = "Hello.\n";
    if (strcmp(target, "/metrics") == 0) {
        const bool rendered = render(worker, METRICS);
        status = rendered ? HTTP_OK : HTTP_INTERNAL;
        body = rendered ? worker->text : "No metrics.\n";
    } else if (strcmp(target, "/login") == 0) {
        const char *given = evhttp_find_header(evhttp_request_get_input_headers(http), "Password");
        if (!given || strcmp(given, "sesame") != 0) {
            status = 401;
            body = "Wrong password.\n";
        }
    }
    reply(http, status, body);
    return status;
}

// Answers a request, unless Tidegate fails.
static bool answer(struct worker *worker, struct evhttp_request *http) {
    const char *method = method_name(evhttp_request_get_command(http));
    const char *target = evhttp_request_get_uri(http);
    char *peer;
    ev_uint16_t port;
    evhttp_connection_get_peer(evhttp_request_get_connection(http), &peer, &port);
    tidegate_field headers[MAX_HEADERS];
    tidegate_request request = {
        .method = method,
        .method_len = strlen(method),
        .target = target,
        .target_len = strlen(target),
        .peer = peer,
        .peer_len = strlen(peer),
        .headers = headers,
    };
    if (!read_headers(http, headers, &request.header_count)) {
        reply(http, 431, "Too many headers.\n");
        return true;
    }

    tidegate_summary summary;
    if (tidegate_gate_check(worker->gate, &request, 1, worker->verdict, &summary) != TIDEGATE_OK)
        return false;
    const bool rendered = render(worker, HEADERS);
    if (rendered) add_headers(http, worker->text);

    if (!summary.allowed) {
        if (!rendered || !render(worker, BODY)) return false;
        reply(http, summary.status, worker->text);
        return true;
    }
    // Every request that passes is settled, or its permits would wait for the verdict's next use.
    const uint16_t status = rendered ? serve(worker, http, target) : HTTP_INTERNAL;
    if (tidegate_gate_settle(worker->gate, worker->verdict, status, NULL, 0) != TIDEGATE_OK)
        warnx("%s", tidegate_last_error());
    return rendered;
}

static void on_request(struct evhttp_request *http, void *worker) {
    if (answer(worker, http)) return;
    warnx("%s", tidegate_last_error());
    evhttp_send_error(http, HTTP_INTERNAL, NULL);
}

static void *run(void *worker) {
    event_base_dispatch(((struct worker *)worker)->loop);
    return NULL;
}

static void start(struct worker *worker, const tidegate_gate *gate, int listener) {
    *worker = (struct worker){.gate = gate, .loop = event_base_new()};
    if (!worker->loop || !(worker->http = evhttp_new(worker->loop))) errx(1, "no event loop");
    if (tidegate_verdict_new(&worker->verdict) != TIDEGATE_OK) errx(1, "%s", tidegate_last_error());
    evhttp_set_max_headers_size(worker->http, MAX_HEADER_BYTES);
    evhttp_set_max_body_size(worker->http, MAX_BODY_BYTES);
    evhttp_set_timeout(worker->http, 60);
    evhttp_set_default_content_type(worker->http, "text/plain; charset=utf-8");
    evhttp_set_gencb(worker->http, on_request, worker);
    if (evhttp_accept_socket(worker->http, dup(listener)) != 0) errx(1, "cannot accept");
    if (pthread_create(&worker->thread, NULL, run, worker) != 0) errx(1, "cannot start a thread");
}

static void stop(struct worker *worker) {
    event_base_loopexit(worker->loop, NULL);
    pthread_join(worker->thread, NULL);
    evhttp_free(worker->http);
    event_base_free(worker->loop);
    tidegate_verdict_free(worker->verdict);
    free(worker->text);
}

// Port 0 takes any that is free.
static int listen_on(const char *port) {
    char *end;
    const unsigned long number = strtoul(port, &end, 10);
    if (end == port || *end || number > UINT16_MAX) errx(2, "\"%s\" is not a port", port);
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)number),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    socklen_t size = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (listener < 0 || evutil_make_listen_socket_reuseable(listener) ||
        bind(listener, (struct sockaddr *)&address, size) || listen(listener, SOMAXCONN) ||
        getsockname(listener, (struct sockaddr *)&address, &size))
        err(1, "cannot listen on port %s", port);
    printf("listening on http://127.0.0.1:%d\n", ntohs(address.sin_port));
    return listener;
}

int main(int argc, char **argv) {
    if (argc != 3) errx(2, "usage: server POLICY PORT");
    const char *policy = argv[1];
    tidegate_gate *gate;
    if (tidegate_gate_open(policy, NULL, &gate) != TIDEGATE_OK)
        errx(1, "%s", tidegate_last_error());

    // The workers inherit this mask, so signals wait for the loop below, where any call is safe.
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (evthread_use_pthreads() != 0) errx(1, "libevent has no threads");

    struct worker workers[WORKERS];
    const int listener = listen_on(argv[2]);
    for (int i = 0; i < WORKERS; i++) start(&workers[i], gate, listener);
    close(listener);

    for (int received; sigwait(&signals, &received) == 0 && received == SIGHUP;) {
        if (tidegate_gate_reload_file(gate, policy) == TIDEGATE_OK)
            printf("reloaded %s\n", policy);
        else
            printf("kept the old policy: %s\n", tidegate_last_error());
    }

    for (int i = 0; i < WORKERS; i++) stop(&workers[i]);
    tidegate_gate_free(gate);
    libevent_global_shutdown();
    return 0;
}
