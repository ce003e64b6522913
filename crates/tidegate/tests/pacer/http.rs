//! The reqwest middleware, against servers on loopback and on the real clock.

use std::error::Error as _;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, mpsc};
use std::thread;

use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Error, reqwest};
use tidegate::{
    Caller, Gate, GateLayer, PaceCost, PaceError, PaceErrorKind, PaceKey, PaceRefusal, Pacer,
    PacerBuilder, PacerMiddleware,
};
use tokio::task::JoinSet;

use crate::{millis, seconds};

const HANG_UP: &str = "";
const OK: &str = "HTTP/1.1 200 OK\r\n";
const REFUSED: &str = "HTTP/1.1 429 Too Many Requests\r\nRetry-After: 0\r\n";
const REFUSED_FOR_LONG: &str = "HTTP/1.1 429 Too Many Requests\r\nRetry-After: 3600\r\n";

fn client(builder: PacerBuilder) -> ClientWithMiddleware {
    with_middleware(builder, |middleware| middleware).build()
}

fn with_middleware(
    builder: PacerBuilder,
    set_up: impl FnOnce(PacerMiddleware) -> PacerMiddleware,
) -> ClientBuilder {
    let pacers = builder.backoff(millis(1)).deadline(seconds(60)).build_set().unwrap();
    let client = reqwest::Client::builder().no_proxy().timeout(seconds(60)).build().unwrap();
    ClientBuilder::new(client).with(set_up(PacerMiddleware::new(pacers)))
}

/// A server that gives these answers in turn. Returns its URL, and the head of each request.
fn scripted(answers: &'static [&str]) -> (String, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let (sender, heads) = mpsc::channel();
    thread::spawn(move || {
        for answer in answers {
            let (mut stream, _) = listener.accept().unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            _ = sender.send(lines.take_while(|line| !line.is_empty()).collect());
            if *answer != HANG_UP {
                write!(stream, "{answer}Connection: close\r\nContent-Length: 2\r\n\r\nHi").unwrap();
            }
        }
    });
    (url, heads)
}

#[track_caller]
fn given_up(result: Result<reqwest::Response, Error>) -> PaceError {
    match result {
        Err(Error::Middleware(error)) => error.downcast().unwrap(),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn concurrent_requests_pass_a_real_gate_without_a_refusal() {
    let policy = r#"version = 1
        rule = [{ name = "all", key = "ip", algorithm = "fixed-window", limit = "20/second" }]"#;
    let gate = Arc::new(Gate::builder().max_keys(16).build(policy).unwrap());
    let layer = GateLayer::new(gate, |_| Caller::new(Some([127, 0, 0, 1].into())));
    let app = axum::Router::new().fallback(async || "hello").layer(layer);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());

    // With no retries, one refusal fails the test.
    let client = client(Pacer::builder().max_retries(0));
    let requests: JoinSet<_> = (0..50).map(|_| client.get(&url).send()).collect();
    for response in requests.join_all().await {
        let response = response.unwrap();
        assert!(response.headers().contains_key("ratelimit"));
        assert_eq!(response.text().await.unwrap(), "hello");
    }
}

#[tokio::test]
async fn a_write_is_repeated_with_the_same_idempotency_key() {
    let (url, heads) = scripted(&[HANG_UP, REFUSED, OK]);
    let request = client(Pacer::builder()).post(url).header("Idempotency-Key", "order-7");
    assert_eq!(request.send().await.unwrap().status(), 200);
    assert_eq!(heads.try_iter().filter(|head| head.contains("order-7")).count(), 3);
}

#[tokio::test]
async fn a_write_with_no_key_is_not_repeated_after_a_lost_reply() {
    let (url, heads) = scripted(&[HANG_UP]);
    let error = given_up(client(Pacer::builder()).post(url).send().await);
    assert_eq!((error.kind(), heads.try_iter().count()), (PaceErrorKind::OutcomeUnknown, 1));
    assert!(error.source().unwrap().is::<reqwest::Error>());
}

#[tokio::test]
async fn a_request_that_could_not_connect_is_repeated_only_if_that_is_always_safe() {
    // The port is ours for the whole test, and nothing listens on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}/", socket.local_addr().unwrap());
    let error = given_up(client(Pacer::builder()).get(&url).send().await);
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::RetriesExhausted, 5));
    let error = given_up(client(Pacer::builder()).post(url).send().await);
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::OutcomeUnknown, 1));
}

#[tokio::test]
async fn a_write_is_repeated_after_a_refusal_unless_that_came_after_a_redirect() {
    let (url, _) = scripted(&[REFUSED, "HTTP/1.1 303 See Other\r\nLocation: /1\r\n", REFUSED]);
    let error = given_up(client(Pacer::builder()).post(url + "#part").send().await);
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::OutcomeUnknown, 2));
}

#[tokio::test]
async fn a_streamed_body_is_sent_once() {
    let (url, _) = scripted(&[REFUSED]);
    let stream = reqwest::Body::wrap(String::new());
    let error = given_up(client(Pacer::builder()).post(url).body(stream).send().await);
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::NotReplayable, 1));
}

#[tokio::test]
async fn quotas_are_apart_by_server_or_by_key() {
    let ((busy, _), (idle, _)) = (scripted(&[REFUSED_FOR_LONG, OK]), scripted(&[OK]));
    let client = client(Pacer::builder());
    assert_eq!(given_up(client.get(&busy).send().await).attempts(), 1);
    assert_eq!(given_up(client.get(&busy).send().await).attempts(), 0);
    assert_eq!(client.get(idle).send().await.unwrap().status(), 200);
    let keyed = client.get(busy).with_extension(PaceKey("another account".into()));
    assert_eq!(keyed.send().await.unwrap().status(), 200);
}

#[tokio::test]
async fn a_request_can_carry_a_cost() {
    let (url, _) = scripted(&[OK]);
    let client = client(Pacer::builder().limits("1000/day"));
    let send = || client.get(&url).with_extension(PaceCost(600)).send();
    assert_eq!(send().await.unwrap().status(), 200);
    assert_eq!(given_up(send().await).kind(), PaceErrorKind::Deadline);
}

#[tokio::test]
async fn the_last_refusal_is_in_the_error_or_is_returned() {
    let (url, _) = scripted(&[REFUSED, REFUSED_FOR_LONG, REFUSED_FOR_LONG]);
    let error = given_up(client(Pacer::builder()).get(format!("{url}secret")).send().await);
    assert!(!format!("{error:?}").contains("secret"));
    let returning = with_middleware(Pacer::builder(), |it| it.return_refusal(true)).build();
    for refusal in [error.into_response().unwrap(), returning.get(url).send().await.unwrap()] {
        assert_eq!(refusal.headers()["Retry-After"], "3600");
        assert_eq!(refusal.text().await.unwrap(), "Hi");
    }
}

#[tokio::test]
async fn a_requests_timeout_bounds_its_wait() {
    let (url, _) = scripted(&["HTTP/1.1 429 Too Many Requests\r\nRetry-After: 50\r\n"]);
    let error = given_up(client(Pacer::builder()).get(url).timeout(seconds(40)).send().await);
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::Deadline, 1));
}

#[tokio::test]
async fn inner_middleware_can_declare_a_refusal() {
    struct Declare;

    #[async_trait::async_trait]
    impl reqwest_middleware::Middleware for Declare {
        async fn handle(
            &self,
            request: reqwest::Request,
            extensions: &mut ::http::Extensions,
            next: reqwest_middleware::Next<'_>,
        ) -> Result<reqwest::Response, Error> {
            let mut response = next.run(request, extensions).await?;
            if response.status() == 202 {
                response.extensions_mut().insert(PaceRefusal(None));
            }
            Ok(response)
        }
    }

    let (url, _) = scripted(&["HTTP/1.1 202 Accepted\r\n", OK]);
    let client = with_middleware(Pacer::builder(), |it| it).with(Declare).build();
    assert_eq!(client.post(url).send().await.unwrap().status(), 200);
}

#[tokio::test]
async fn a_spent_bucket_holds_back_only_its_own_paths() {
    const SPENT: &str = "HTTP/1.1 200 OK\r\nX-RateLimit-Resource: search\r\n\
        X-RateLimit-Remaining: 0\r\nX-RateLimit-Reset: 3600\r\n";
    let ((url, _), client) = (scripted(&[SPENT, OK]), client(Pacer::builder()));
    let get = |path| client.get(format!("{url}{path}")).send();
    assert_eq!(get("search").await.unwrap().status(), 200);
    assert_eq!(given_up(get("search").await).kind(), PaceErrorKind::Deadline);
    assert_eq!(get("user").await.unwrap().status(), 200);
}
