//! Settles a request when its response's body ends.

use std::fmt;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum_core::body::Body as AxumBody;
use http::{Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use crate::gate::Verdict;

/// Settles a verdict when it is dropped, whatever clones of that the application has kept.
pub(super) struct Ending {
    pub(super) verdict: Box<Verdict>,
    pub(super) status: Option<StatusCode>,
}

impl Drop for Ending {
    fn drop(&mut self) {
        self.verdict.close(self.status.map(|status| status.as_u16()));
    }
}

impl Ending {
    pub(super) fn attach<B>(self, mut response: Response<B>) -> Response<B> {
        response.extensions_mut().insert(Verdict::clone(&self.verdict));
        if !self.verdict.is_open() {
            return response;
        }
        response.extensions_mut().insert(Arc::new(self));
        // A service cannot change the type of its responses without breaking its users. axum's can hold any other.
        match cast::<_, Response<AxumBody>>(response) {
            Ok(response) => match cast(GateBody::wrap(response).map(AxumBody::new)) {
                Ok(response) => response,
                Err(_) => unreachable!("the types were the same a moment ago"),
            },
            Err(response) => response,
        }
    }
}

/// The value as a `To`, if that is its type. One of the two types must have no lifetime in it.
#[allow(unsafe_code)]
fn cast<From, To>(value: From) -> Result<To, From> {
    if typeid::of::<From>() != typeid::of::<To>() {
        return Err(value);
    }
    // SAFETY: the types differ at most in their lifetimes, and both callers have `Response<AxumBody>` for one, which
    // has none. The original is not dropped.
    Ok(unsafe { mem::transmute_copy(&ManuallyDrop::new(value)) })
}

pin_project! {
    /// A response's body that settles its request when it ends or is dropped.
    ///
    /// A [`GateLayer`](super::GateLayer) puts an axum body in one by itself. With any other type, it settles when
    /// the server drops the response's head, which may be before the body has been sent. To keep a permit for the
    /// whole of such a body, map the layer's responses through [`GateBody::wrap`].
    pub struct GateBody<B> {
        #[pin]
        inner: B,
        ending: Option<Arc<Ending>>,
    }
}

impl<B> GateBody<B> {
    /// Ties the end of the request to that of this response's body.
    pub fn wrap(mut response: Response<B>) -> Response<Self> {
        let ending = response.extensions_mut().remove();
        response.map(|inner| Self { inner, ending })
    }
}

impl<B: Body> Body for GateBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        let frame = ready!(this.inner.as_mut().poll_frame(context));
        // Before the last bytes go out, so that the client's next request finds its permit free.
        if !matches!(frame, Some(Ok(_))) || this.inner.is_end_stream() {
            *this.ending = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

impl<B> fmt::Debug for GateBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GateBody").finish_non_exhaustive()
    }
}
