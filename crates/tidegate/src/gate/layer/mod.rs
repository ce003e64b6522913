//! A gate as tower middleware, for axum, hyper and the like.

mod body;
mod caller;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use http::request::Parts;
use http::{HeaderName, HeaderValue, Response, StatusCode};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use body::Ending;
pub use body::GateBody;
pub use caller::Caller;

use super::task::Begun;
use super::{Gate, Verdict};

type Identify = dyn Fn(&Parts) -> Caller + Send + Sync;

/// Answers the requests that a [`Gate`] denies, and adds its headers to the other responses.
///
/// Put it on the outermost router, since a nested one sees only the end of a path, or else give it the
/// [root](Caller::root). It never blocks on a Redis store.
///
/// The [`Verdict`] is in the extensions of each request that passes, and of each response, a denial's too. So a
/// handler can [report](Verdict::report) a cost, and an outer layer can log [bans](Verdict::new_bans).
///
/// It [settles](Gate::settle) each request by itself: when an axum response's body ends or is dropped, with 500 if
/// the service fails, and with no status if the call is dropped first. For another type of body, see [`GateBody`].
///
/// ```
/// use std::{net::SocketAddr, sync::Arc};
/// use axum::{Router, extract::ConnectInfo, routing::get};
/// use tidegate::{Caller, Gate, GateLayer};
///
/// let gate = Gate::new("version = 1\nrule = [{ name = 'all', key = 'ip', limit = '5/s' }]")?;
/// let layer = GateLayer::new(Arc::new(gate), |request| {
///     Caller::new(request.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip()))
/// });
/// let app = Router::new().route("/", get("Hello")).layer(layer);
/// let service = app.into_make_service_with_connect_info::<SocketAddr>();
/// # Ok::<(), tidegate::GateError>(())
/// ```
#[derive(Clone)]
pub struct GateLayer {
    gate: Arc<Gate>,
    identify: Arc<Identify>,
}

impl GateLayer {
    /// `identify` says who sent a request, from what the server and outer layers have put in its
    /// extensions. Attributes that it leaves out are looked for in the headers that the policy names.
    pub fn new(
        gate: Arc<Gate>,
        identify: impl Fn(&Parts) -> Caller + Send + Sync + 'static,
    ) -> Self {
        Self { gate, identify: Arc::new(identify) }
    }

    fn begin(&self, parts: &Parts) -> Begun {
        (self.identify)(parts).with_request(parts, |request| self.gate.begin(request))
    }
}

impl fmt::Debug for GateLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GateLayer").field("gate", &self.gate).finish_non_exhaustive()
    }
}

impl<S> Layer<S> for GateLayer {
    type Service = GateService<S>;

    fn layer(&self, inner: S) -> GateService<S> {
        GateService { layer: self.clone(), inner }
    }
}

/// A service behind a [`GateLayer`]. Its responses need a body that can be made from a `String`.
#[derive(Clone, Debug)]
pub struct GateService<S> {
    layer: GateLayer,
    inner: S,
}

impl<S, In, Out> Service<http::Request<In>> for GateService<S>
where
    S: Service<http::Request<In>, Response = Response<Out>> + Clone,
    Out: From<String>,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = GateFuture<S, In>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<In>) -> Self::Future {
        let (parts, body) = request.into_parts();
        let begun = self.layer.begin(&parts);
        let request = http::Request::from_parts(parts, body);
        match begun {
            Begun::Decided(verdict) => {
                GateFuture::after(verdict, request, |it| self.inner.call(it))
            }
            begun => {
                let gate = Arc::clone(&self.layer.gate);
                let verdict = Box::pin(async move { gate.finish(begun).await });
                // The service that was polled ready goes with the request, and its clone stays.
                let clone = self.inner.clone();
                let call = Some((mem::replace(&mut self.inner, clone), request));
                GateFuture { state: State::Asking { verdict, call }, ending: None }
            }
        }
    }
}

pin_project! {
    /// The response of a [`GateService`].
    pub struct GateFuture<S, In> where S: Service<http::Request<In>> {
        #[pin]
        state: State<S::Future, (S, http::Request<In>)>,
        ending: Option<Ending>,
    }
}

pin_project! {
    #[project = Projected]
    enum State<F, Call> {
        Asking { verdict: Pin<Box<dyn Future<Output = Verdict> + Send>>, call: Option<Call> },
        Passed { #[pin] inner: F },
        Denied,
    }
}

impl<S: Service<http::Request<In>>, In> GateFuture<S, In> {
    fn after(
        verdict: Verdict,
        mut request: http::Request<In>,
        call: impl FnOnce(http::Request<In>) -> S::Future,
    ) -> Self {
        let ending = Ending { verdict: Box::new(verdict), status: None };
        let state = if ending.verdict.allowed() {
            request.extensions_mut().insert(Verdict::clone(&ending.verdict));
            State::Passed { inner: call(request) }
        } else {
            State::Denied
        };
        Self { state, ending: Some(ending) }
    }
}

impl<S: Service<http::Request<In>>, In> fmt::Debug for GateFuture<S, In> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GateFuture").finish_non_exhaustive()
    }
}

impl<S, In, Out> Future for GateFuture<S, In>
where
    S: Service<http::Request<In>, Response = Response<Out>>,
    Out: From<String>,
{
    type Output = Result<Response<Out>, S::Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let passed = loop {
            match self.as_mut().project().state.project() {
                Projected::Asking { verdict, call } => {
                    let verdict = ready!(verdict.as_mut().poll(context));
                    let Some((mut inner, request)) = call.take() else { return Poll::Pending };
                    self.set(Self::after(verdict, request, |it| inner.call(it)));
                }
                Projected::Passed { inner } => break Some(ready!(inner.poll(context))),
                Projected::Denied => break None,
            }
        };
        let Some(mut ending) = self.project().ending.take() else { return Poll::Pending };
        ending.status = Some(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = passed.unwrap_or_else(|| Ok(denial(&ending.verdict)))?;
        ending.status = Some(response.status());
        // A verdict's headers are always valid.
        ending.verdict.headers(|name, value| {
            if let Some((name, value)) =
                HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok())
            {
                response.headers_mut().insert(name, value);
            }
        });
        Poll::Ready(Ok(ending.attach(response)))
    }
}

fn denial<Out: From<String>>(verdict: &Verdict) -> Response<Out> {
    let mut response = Response::new(verdict.body().to_string().into());
    *response.status_mut() =
        StatusCode::from_u16(verdict.status()).unwrap_or(StatusCode::TOO_MANY_REQUESTS);
    response
}
