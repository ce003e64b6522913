//! The tower layer settles each request when it ends, however that is.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::{pending, poll_fn, ready};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use axum::body::{Body, Bytes, HttpBody};
use axum::http::{Request, Response};
use tidegate::{Caller, Gate, GateBody, GateLayer, Verdict};
use tower_layer::Layer;
use tower_service::Service;

use crate::Rig;

const POLICY: &str = "
    ban = { by = 'ip', after = 1, within = '1h', duration = '1h' }
    [[rule]]
    name = 'r'
    key = []
    limit = '100/day'
    cost = { attribute = 'tokens', default = 10 }
    count_if_status = 200
    in_flight = 1";

#[derive(Clone)]
struct Handler<F>(F);

impl<F: Fn(Verdict) -> T, T: Future<Output = Result<Response<B>, E>>, B, E> Service<Request<()>>
    for Handler<F>
{
    type Response = Response<B>;
    type Error = E;
    type Future = T;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), E>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<()>) -> T {
        self.0(request.extensions_mut().remove().unwrap())
    }
}

/// Reports a cost with each of its three frames.
struct Tokens(Verdict, u64);

impl HttpBody for Tokens {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<http_body::Frame<Bytes>, Infallible>>> {
        self.1 += 1;
        self.0.report(&[("tokens", self.1.min(3).to_string())]).unwrap();
        Poll::Ready((self.1 <= 3).then(|| Ok(http_body::Frame::data("word".into()))))
    }
}

fn gated() -> (Arc<Gate>, GateLayer) {
    let gate = Arc::new(Rig::new(POLICY).gate);
    (Arc::clone(&gate), GateLayer::new(gate, |_| Caller::new(Some([192, 0, 2, 1].into()))))
}

/// The units left, or `None` while the permit is held. As a task's, it comes after all that the layer has sent.
async fn left(gate: &Gate) -> Option<u64> {
    let verdict =
        gate.check_async(&tidegate::Request::new("GET", "/").attributes(&[("tokens", "0")])).await;
    verdict.remaining().filter(|_| verdict.allowed())
}

async fn next(body: &mut (impl HttpBody + Unpin)) -> bool {
    poll_fn(|context| Pin::new(&mut *body).poll_frame(context)).await.is_some()
}

#[tokio::test]
async fn a_stream_keeps_its_permit_until_it_ends_or_its_client_leaves() {
    let (gate, layer) = gated();
    let stream = |verdict| ready(Ok::<_, Infallible>(Response::new(Body::new(Tokens(verdict, 0)))));
    let mut service = layer.layer(Handler(stream));

    let mut body = service.call(Request::new(())).await.unwrap().into_body();
    while next(&mut body).await {
        assert_eq!(left(&gate).await, None);
    }
    assert_eq!(left(&gate).await, Some(97));

    let mut body = service.call(Request::new(())).await.unwrap().into_body();
    assert!(next(&mut body).await);
    let denial = service.call(Request::new(())).await.unwrap();
    let bans: Vec<_> = denial.extensions().get::<Verdict>().unwrap().new_bans().collect();
    assert_eq!((denial.status().as_u16(), bans), (429, vec![("ip", Some(crate::seconds(3600)))]));
    drop(body);
    assert_eq!(left(&gate).await, Some(96));
}

#[tokio::test]
async fn a_failure_is_settled_as_500_and_a_cancelled_call_keeps_its_charge() {
    let (gate, layer) = gated();
    let fail = |_| ready(Err::<Response<String>, _>("broken"));
    assert!(layer.layer(Handler(fail)).call(Request::new(())).await.is_err());
    assert_eq!(left(&gate).await, Some(100));
    {
        let has_begun = Cell::new(false);
        let hang = |_| {
            has_begun.set(true);
            pending::<Result<Response<String>, Infallible>>()
        };
        let mut call = pin!(layer.layer(Handler(hang)).call(Request::new(())));
        while !has_begun.get() {
            assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        }
        assert_eq!(left(&gate).await, None);
    }
    assert_eq!(left(&gate).await, Some(90));
}

#[tokio::test]
async fn another_type_of_body_keeps_the_permit_once_it_is_wrapped() {
    let (gate, layer) = gated();
    let text = |_| ready(Ok::<_, Infallible>(Response::new(String::from("text"))));
    let response = layer.layer(Handler(text)).call(Request::new(())).await.unwrap();
    let mut body = GateBody::wrap(response).into_body();
    assert_eq!(left(&gate).await, None);
    assert!(next(&mut body).await);
    assert_eq!(left(&gate).await, Some(90));
}
