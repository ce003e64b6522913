//! Pacing and retries for a reqwest client.

use http::Extensions;
use reqwest_middleware::reqwest::{Request, Response, Url};
use reqwest_middleware::{Error, Middleware, Result};

use super::reply::Reply;
use super::{Next, PaceError, Pacer, Pacers};

/// Paces a [`reqwest_middleware`] client's requests, and retries them as a [`Call`](super::Call).
///
/// Each host and port has a pacer of its own, unless a request carries a [`PaceKey`]. A request
/// that is given up fails with a [`PaceError`] in [`Error::Middleware`], whose source is the
/// network error if there was one.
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
}

/// A request extension: the key of the pacer to use, in place of the host's.
#[derive(Clone, PartialEq, Eq)]
pub struct PaceKey(pub String);

/// A request extension: what the request costs, in place of 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaceCost(pub u64);

impl PacerMiddleware {
    /// Middleware that draws on `pacers`, which other clients may share.
    pub fn new(pacers: Pacers) -> Self {
        Self { pacers }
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
        let url = bare(request.url());
        loop {
            let copy = request.try_clone();
            call = call.replayable(copy.is_some());
            call.wait_async().await.map_err(Error::middleware)?;
            match inner.clone().run(request, extensions).await {
                Ok(response) => {
                    let reply = Reply::parse(response.status().as_u16(), response.headers());
                    let next = call.hear(&reply, bare(response.url()) != url);
                    if next.map_err(Error::middleware)? == Next::Done {
                        return Ok(response);
                    }
                }
                Err(Error::Reqwest(cause)) if cause.is_request() || cause.is_timeout() => {
                    // Even a failure to connect may have come after a redirect, and reqwest does not say.
                    if let Err(error) = call.observe_failure(true) {
                        let source = Some(cause.into());
                        return Err(Error::middleware(PaceError { source, ..error }));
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
