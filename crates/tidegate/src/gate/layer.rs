//! A gate as tower middleware, for axum, hyper and the like.

use std::borrow::Cow;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::task::Begun;
use super::{Fields, Gate, Request, Verdict};

type Identify = dyn Fn(&Parts) -> Caller + Send + Sync;

/// What the application knows of a request's sender, for a [`GateLayer`].
///
/// ```
/// let caller = tidegate::Caller::new(Some([192, 0, 2, 1].into())).attribute("plan", "premium");
/// ```
#[derive(Clone)]
#[must_use]
pub struct Caller {
    peer: Option<IpAddr>,
    attributes: Vec<(&'static str, Cow<'static, str>)>,
    cost: u64,
}

impl Caller {
    /// A caller at the other end of a connection from `peer`. See [`Request::peer`].
    pub fn new(peer: Option<IpAddr>) -> Self {
        Self { peer, attributes: Vec::new(), cost: 1 }
    }

    /// Adds one of the [`Request::attributes`].
    pub fn attribute(mut self, name: &'static str, value: impl Into<Cow<'static, str>>) -> Self {
        self.attributes.push((name, value.into()));
        self
    }

    /// Sets the [`Request::cost`].
    pub fn cost(self, cost: u64) -> Self {
        Self { cost, ..self }
    }
}

impl Fields for Caller {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.attributes.iter().for_each(|(name, value)| visit(name.as_bytes(), value.as_bytes()));
    }
}

/// Leaves out the attributes, which may be credentials.
impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Caller").field("peer", &self.peer).finish_non_exhaustive()
    }
}

impl Fields for HeaderMap {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.iter().for_each(|(name, value)| visit(name.as_ref(), value.as_bytes()));
    }
}

/// Answers the requests that a [`Gate`] denies, and adds its headers to the other responses.
///
/// Put it on the outermost router, since a nested one sees only the end of a path. It never blocks on
/// a Redis store.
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
        let caller = (self.identify)(parts);
        let request = Request::new(parts.method.as_str(), parts.uri.path());
        let request = request.headers(&parts.headers).attributes(&caller).cost(caller.cost);
        self.gate.begin(&Request { peer: caller.peer, ..request })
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
            Begun::Decided(verdict) => GateFuture::after(&verdict, || self.inner.call(request)),
            begun => {
                let gate = Arc::clone(&self.layer.gate);
                let verdict = Box::pin(async move { gate.finish(begun).await });
                // The service that was polled ready goes with the request, and its clone stays.
                let clone = self.inner.clone();
                let call = Some((mem::replace(&mut self.inner, clone), request));
                GateFuture { state: State::Asking { verdict, call }, headers: Vec::new() }
            }
        }
    }
}

pin_project! {
    /// The response of a [`GateService`].
    pub struct GateFuture<S, In> where S: Service<http::Request<In>> {
        #[pin]
        state: State<S::Future, (S, http::Request<In>)>,
        headers: Vec<(HeaderName, HeaderValue)>,
    }
}

pin_project! {
    #[project = Projected]
    enum State<F, Call> {
        Asking { verdict: Pin<Box<dyn Future<Output = Verdict> + Send>>, call: Option<Call> },
        Passed { #[pin] inner: F },
        Denied { status: StatusCode, body: String },
    }
}

impl<S: Service<http::Request<In>>, In> GateFuture<S, In> {
    fn after(verdict: &Verdict, call: impl FnOnce() -> S::Future) -> Self {
        let mut headers = Vec::new();
        // A verdict's headers and status are always valid.
        verdict.headers(|name, value| {
            headers.extend(HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok()));
        });
        let state = if verdict.allowed() {
            State::Passed { inner: call() }
        } else {
            let status = StatusCode::from_u16(verdict.status());
            let status = status.unwrap_or(StatusCode::TOO_MANY_REQUESTS);
            State::Denied { status, body: verdict.body().to_string() }
        };
        Self { state, headers }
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
        let mut response = loop {
            match self.as_mut().project().state.project() {
                Projected::Asking { verdict, call } => {
                    let verdict = ready!(verdict.as_mut().poll(context));
                    let Some((mut inner, request)) = call.take() else { return Poll::Pending };
                    self.set(Self::after(&verdict, || inner.call(request)));
                }
                Projected::Passed { inner } => break ready!(inner.poll(context))?,
                Projected::Denied { status, body } => {
                    let mut response = Response::new(mem::take(body).into());
                    *response.status_mut() = *status;
                    break response;
                }
            }
        };
        for (name, value) in self.project().headers.drain(..) {
            response.headers_mut().insert(name, value);
        }
        Poll::Ready(Ok(response))
    }
}
