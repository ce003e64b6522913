//! Pacing and retries for a reqwest client.

use std::time::Duration;

use http::Extensions;
use reqwest_middleware::reqwest::{Request, Response, Url};
use reqwest_middleware::{Error, Middleware, Result};

use super::reply::Reply;
use super::{Call, Next, PaceError, Pacer, Pacers};

/// Paces a [`reqwest_middleware`] client's requests, and retries them as a [`Call`].
///
/// Each host and port has a pacer of its own, unless a request carries a [`PaceKey`]. A request
/// that is given up fails with a [`PaceError`] in [`Error::Middleware`], whose source is the
/// network error if there was one, and which [holds the last refusal](PaceError::into_response).
/// A timeout that is set on a request also bounds its waits. reqwest does not show middleware one
/// that is set on the client.
///
/// reqwest follows redirects below its middleware, where they are not paced. Turn them off.
///
/// ```
/// use reqwest_middleware::{ClientBuilder, reqwest};
/// use tidegate::{PaceCost, PacerMiddleware, Pacers};
///
/// let inner = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build().unwrap();
/// let client = ClientBuilder::new(inner).with(PacerMiddleware::new(Pacers::new())).build();
/// let request = client.post("https://api.example.com/v1/chat").with_extension(PaceCost(1200));
/// ```
#[derive(Clone, Debug, Default)]
pub struct PacerMiddleware {
    pacers: Pacers,
    return_refusal: bool,
}

/// A request extension: the key of the pacer to use, in place of the host's.
#[derive(Clone, PartialEq, Eq)]
pub struct PaceKey(pub String);

/// A request extension: what the request costs, in place of 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaceCost(pub u64);

/// A response extension: this is a refusal, though only its body shows it, with any wait that the
/// body names. Middleware that reads bodies sets it, and is added after [`PacerMiddleware`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaceRefusal(pub Option<Duration>);

impl PacerMiddleware {
    /// Middleware that draws on `pacers`, which other clients may share.
    pub fn new(pacers: Pacers) -> Self {
        Self { pacers, return_refusal: false }
    }

    /// Whether a request that is given up after a refusal gets that response, in place of a
    /// [`PaceError`]. The default is `false`.
    #[must_use]
    pub fn return_refusal(mut self, return_refusal: bool) -> Self {
        self.return_refusal = return_refusal;
        self
    }

    fn give_up(&self, error: PaceError, refusal: Option<Response>) -> Result<Response> {
        match refusal {
            Some(refusal) if self.return_refusal && error.source.is_none() => Ok(refusal),
            _ => Err(Error::middleware(PaceError { response: refusal.map(Box::new), ..error })),
        }
    }

    fn pacer(&self, request: &Request, extensions: &Extensions) -> Pacer {
        if let Some(PaceKey(key)) = extensions.get() {
            return self.pacers.get(key);
        }
        let url = request.url();
        self.pacers.for_host(url.host_str().unwrap_or(""), url.port_or_known_default().unwrap_or(0))
    }
}

#[async_trait::async_trait]
impl Middleware for PacerMiddleware {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        inner: reqwest_middleware::Next<'_>,
    ) -> Result<Response> {
        let cost = extensions.get().map_or(1, |&PaceCost(cost)| cost);
        let pacer = self.pacer(&request, extensions);
        let mut call = pacer.call(request.method().as_str()).headers(request.headers()).cost(cost);
        call = request
            .timeout()
            .copied()
            .into_iter()
            .fold(call.route(request.url().path()), Call::timeout);
        let url = bare(request.url());
        let mut refusal = None;
        loop {
            let copy = request.try_clone();
            call = call.replayable(copy.is_some());
            if let Err(error) = call.wait_async().await {
                return self.give_up(error, refusal);
            }
            match inner.clone().run(request, extensions).await {
                Ok(response) => {
                    let mut reply = Reply::parse(response.status().as_u16(), response.headers());
                    if let Some(&PaceRefusal(retry_after)) = response.extensions().get() {
                        reply = reply.refused(retry_after);
                    }
                    match call.hear(&reply, bare(response.url()) != url) {
                        Ok(Next::Done) => return Ok(response),
                        Ok(Next::Retry) => refusal = Some(response),
                        Err(error) => return self.give_up(error, Some(response)),
                    }
                }
                Err(Error::Reqwest(cause)) if cause.is_request() || cause.is_timeout() => {
                    // Even a failure to connect may have come after a redirect, and reqwest does not say.
                    if let Err(error) = call.observe_failure(true) {
                        return self
                            .give_up(PaceError { source: Some(cause.into()), ..error }, refusal);
                    }
                }
                Err(other) => return Err(other),
            }
            request = copy.expect("a call that is not replayable has been given up");
        }
    }
}

/// Without its fragment, which is not sent.
fn bare(url: &Url) -> Url {
    let mut url = url.clone();
    url.set_fragment(None);
    url
}

/// Does not show the key, which may be a secret.
impl std::fmt::Debug for PaceKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("PaceKey").finish_non_exhaustive()
    }
}
