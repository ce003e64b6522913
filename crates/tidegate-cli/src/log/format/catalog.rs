//! The formats that are known, as data. To teach `replay` another, add it here.
//!
//! Names are compared by their letters and digits alone, in any case: `client_ip` is also `ClientIP`,
//! `Client IP`, and `ip` inside the object `client`. Where several fields have one role, the first
//! that is listed and has a value wins.

use super::role::Role::{self, *};

/// Roles, each with the names that it goes by, which spaces separate.
pub(super) type Vocabulary = &'static [(Role, &'static str)];

/// The fields of Tidegate's own JSON Lines. They are spelt exactly so, and a bad value is an error.
pub(super) const NATIVE: Vocabulary = &[
    (TimeNs, "time_ns"),
    (Time, "time"),
    (Key, "key"),
    (Ip, "ip"),
    (Cost, "cost"),
    (Method, "method"),
    (Path, "path"),
    (Query, "query"),
    (Host, "host"),
    (Status, "status"),
    (DurationNs, "duration_ns"),
    (DurationMs, "duration_ms"),
    (Duration, "duration request_time"),
    (Attrs, "attrs"),
    (Headers, "headers"),
];

/// Names that mean the same wherever they are: nginx's variables, W3C's fields, and those that loggers,
/// the Elastic Common Schema and `OpenTelemetry` favour.
pub(super) const COMMON: Vocabulary = &[
    (TimeNs, "time_ns"),
    (
        Time,
        "msec timestamp_ms start_time time_iso8601 time_local timestamp ts datetime time \
         time_utc timestamp_utc request_date request_datetime event_time time_generated created_at \
         time_micros unix_time epoch",
    ),
    (Date, "date"),
    (Key, "key"),
    (
        Ip,
        "client_ip remote_addr remote_ip remote_address c-ip ip ip_address ip_addr client_addr \
         client_address client_ip_address source_ip src_ip source_address request.remote_addr \
         request.remote_ip request.client_ip request.ip req.remote_address req.ip http.client_ip \
         network.client.ip remote_host client_host client remote addr real_ip x_real_ip \
         http_x_real_ip http_cf_connecting_ip proxy_protocol_addr",
    ),
    (
        ForwardedFor,
        "http_x_forwarded_for x_forwarded_for forwarded_for xff proxy_add_x_forwarded_for \
         cs(X-Forwarded-For) request_X-Forwarded-For request.headers.X-Forwarded-For \
         req.headers.X-Forwarded-For headers.X-Forwarded-For x_forward_for",
    ),
    (Cost, "cost"),
    (Request, "request request_line http_request"),
    (
        Method,
        "request_method method http_method cs-method verb request_verb req.method http.request.method",
    ),
    (
        Path,
        "request_uri request_url url.original url.full url http.url http.target req.url path \
         request_path url.path http.path cs-uri cs-uri-stem uri document_uri endpoint",
    ),
    (Query, "query_string args query request_query url.query cs-uri-query"),
    (Host, "http_host host request_host cs-host authority vhost url.domain server_name"),
    (User, "remote_user cs-username user username user_id"),
    (
        Status,
        "status status_code http_status http_status_code response_status response_code sc-status \
         elb_status_code res.status_code http.response.status_code",
    ),
    (DurationNs, "duration_ns"),
    (DurationUs, "duration_us"),
    (DurationMs, "duration_ms request_time_ms response_time_ms latency_ms"),
    (Duration, "request_time duration"),
    (TimeTaken, "time-taken"),
    (Message, "log message text_payload msg line _raw body"),
];

/// Objects in which log shippers put a line's own fields.
pub(super) const CONTAINERS: &str = "jsonPayload _source fields attributes log log_processed message json data record result properties";

/// What comes before a request header's name, in the name of a field that holds it.
pub(super) const HEADER_PREFIXES: [&str; 7] =
    ["http", "cs", "request", "request.headers", "req.headers", "headers", ""];

/// A server that names its fields, in JSON or in the header of a table.
pub(super) struct Server {
    pub(super) name: &'static str,
    /// Any one of these fields shows that a log is this server's.
    pub(super) marks: &'static str,
    /// These come before the [`COMMON`] names.
    pub(super) names: Vocabulary,
    /// A line in which such a field starts with such a value is not the record of a request.
    pub(super) vetoes: &'static [(&'static str, &'static str)],
}

const fn server(name: &'static str, marks: &'static str, names: Vocabulary) -> Server {
    Server { name, marks, names, vetoes: &[] }
}

pub(super) const SERVERS: &[Server] = &[
    Server {
        name: "Caddy",
        marks: "request.remote_ip request.client_ip request.proto",
        names: &[(Time, "ts"), (Ip, "request.client_ip request.remote_ip request.remote_addr")],
        // Caddy tells of a request again when it fails, and when it is proxied.
        vetoes: &[("logger", "http.log.error"), ("logger", "http.handlers"), ("err_id", "")],
    },
    server(
        "Traefik",
        "DownstreamStatus StartUTC StartLocal RouterName",
        &[
            (Time, "StartUTC StartLocal"),
            (Ip, "ClientHost ClientAddr"),
            (Host, "RequestHost RequestAddr"),
            (User, "ClientUsername"),
            (Status, "DownstreamStatus"),
            (DurationNs, "Duration"),
        ],
    ),
    server(
        "Envoy or Istio",
        "downstream_remote_address response_flags x-envoy-origin-path upstream_cluster",
        &[
            (
                Ip,
                "downstream_remote_address downstream_remote_address_without_port \
                 downstream_direct_remote_address",
            ),
            (Path, "x-envoy-origin-path x-envoy-original-path"),
            (Host, "authority"),
            (DurationMs, "duration"),
        ],
    ),
    server(
        "Cloudflare",
        "EdgeStartTimestamp EdgeEndTimestamp ClientRequestURI ClientRequestPath",
        &[
            (Time, "EdgeStartTimestamp EdgeEndTimestamp"),
            (Method, "ClientRequestMethod"),
            (Path, "ClientRequestURI ClientRequestPath"),
            (Query, "ClientRequestQuery"),
            (Host, "ClientRequestHost"),
            (Status, "EdgeResponseStatus"),
            (DurationMs, "EdgeTimeToFirstByteMs"),
        ],
    ),
    server(
        "Google Cloud",
        "httpRequest.remoteIp httpRequest.requestUrl",
        &[
            (Time, "timestamp"),
            (Ip, "httpRequest.remoteIp"),
            (Method, "httpRequest.requestMethod"),
            (Path, "httpRequest.requestUrl"),
            (Status, "httpRequest.status"),
            (Duration, "httpRequest.latency"),
        ],
    ),
    server("CloudFront", "x-edge-location x-edge-request-id", &[(Host, "x-host-header")]),
    server("IIS", "sc-win32-status sc-substatus s-sitename", &[]),
    server("Amazon S3", "bucket_owner", &[(Request, "request_uri"), (User, "requester")]),
    server("nginx", "time_local time_iso8601 body_bytes_sent", &[]),
];

/// A line of text, in the syntax of nginx's `log_format`. Whatever follows the template is ignored.
///
/// `$word`, `$number` and `$text` stand for a part that is not read. A layout with no time takes its wrapper's.
pub(super) struct Layout {
    pub(super) name: &'static str,
    /// These come before the [`COMMON`] names.
    pub(super) names: Vocabulary,
    /// The first that fits is taken.
    pub(super) templates: &'static [&'static str],
}

macro_rules! envoy {
    ($rest:literal) => {
        concat!(
            r#"[$start_time] "$request" $response_code $text $number $number $duration $word "#,
            r#""$x_forwarded_for" "$user_agent" "$text" "$authority" "$word""#,
            $rest
        )
    };
}

macro_rules! elb {
    ($kind:literal, $rest:literal) => {
        concat!(
            $kind,
            "$time $word $client_ip:$client_port $word $word $target_processing_time $word ",
            r#"$elb_status_code $word $number $number "$request""#,
            $rest
        )
    };
}

macro_rules! haproxy {
    ($rest:literal) => {
        concat!("$client_ip:$client_port [$request_date] $word $word $word/$word/", $rest)
    };
}

macro_rules! uwsgi {
    ($memory:literal) => {
        concat!(
            $memory,
            "[pid: $text] $addr ($user) {$number vars in $number bytes} [$time] $method $uri ",
            "=> generated $number bytes in $duration(HTTP/$word $status)"
        )
    };
}

pub(super) const LAYOUTS: &[Layout] = &[
    Layout {
        name: "Istio",
        names: &[(Ip, "downstream_remote_address"), (DurationMs, "duration")],
        templates: &[envoy!(" $word $word $word $downstream_remote_address")],
    },
    Layout { name: "Envoy", names: &[(DurationMs, "duration")], templates: &[envoy!("")] },
    Layout {
        name: "HAProxy",
        names: &[(DurationMs, "Ta Tt"), (ForwardedFor, "captured_request_headers")],
        templates: &[
            haproxy!(
                r#"$word/$word/$Ta $status_code $word $word $word $word $word $word {$captured_request_headers}$text"$request"#
            ),
            haproxy!(r#"$word/$word/$Ta $status_code $text"$request"#),
            haproxy!("$Tt $word $word $word"),
            "Connect from $client_ip:$client_port to ",
        ],
    },
    Layout {
        name: "AWS Application Load Balancer",
        names: &[(Duration, "target_processing_time")],
        templates: &[
            elb!(
                "$word ",
                r#" "$user_agent" $word $word $word "$text" "$text" "$text" $word $request_creation_time"#
            ),
            elb!("$word ", ""),
        ],
    },
    Layout {
        name: "AWS Classic Load Balancer",
        names: &[(Duration, "target_processing_time")],
        templates: &[elb!("", "")],
    },
    Layout {
        name: "AWS Network Load Balancer",
        names: &[(DurationMs, "connection_time")],
        templates: &["tls $word $time $word $word $client_ip:$client_port $word $connection_time "],
    },
    Layout {
        name: "Amazon S3",
        names: &[(User, "requester"), (DurationMs, "total_time")],
        templates: &[
            r#"$word $bucket [$time] $remote_ip $requester $word $word $word "$request" $http_status $word $word $word $total_time "#,
            r#"$word $bucket [$time] $remote_ip $requester $word $word $word "$request""#,
            "$word $bucket [$time] $remote_ip $requester $word $word $word $request $http_status ",
        ],
    },
    Layout {
        name: "CloudFront",
        names: &[],
        templates: &[
            // A standard log that has lost its header, and a real-time log.
            "$time\t$word\t$number\t$c_ip\t$cs_method\t$cs_host\t$cs_uri_stem\t$sc_status\t$text\t$text\t$cs_uri_query\t",
            "$timestamp\t$c_ip\t$word\t$sc_status\t$number\t$cs_method\t$word\t$cs_host\t$cs_uri_stem\t",
        ],
    },
    Layout {
        name: "uWSGI",
        names: &[],
        templates: &[uwsgi!(""), uwsgi!("{address space usage: $text} ")],
    },
    Layout {
        name: "Uvicorn",
        names: &[],
        templates: &[r#"$client_addr:$client_port - "$request_line" $status_code"#],
    },
    Layout {
        name: "Apache ssl_request_log",
        names: &[],
        templates: &[
            r#"[$time_local] $remote_addr TLS$word $word "$request""#,
            r#"[$time_local] $remote_addr - $remote_user "$request""#,
        ],
    },
    Layout {
        name: "Nginx Proxy Manager",
        names: &[],
        templates: &[
            r#"[$time_local] $status - $request_method $word $host "$request_uri" [Client $remote_addr]"#,
            r#"[$time_local] $text $status - $request_method $word $host "$request_uri" [Client $remote_addr]"#,
        ],
    },
];
