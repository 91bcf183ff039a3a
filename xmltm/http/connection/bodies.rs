//! The bodies of a request and its answer, as the connection sees them.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::{Request, header};
use hyper::body::{Frame, Incoming, SizeHint};
use tree::{Memory, Share};

use super::activity::{Activity, Busy};

/// After a refusal, a client may go on sending for so long, and still gets to see the answer.
pub const LINGER: Duration = Duration::from_secs(5);

/// A request's body. What nobody reads of it is read and thrown away, which keeps the connection usable.
struct Upload {
    rest: Option<(Incoming, Busy)>,
    /// The client sends nothing until the body is first asked for.
    held_back: bool,
}

pub fn upload(request: Request<Incoming>, activity: &Arc<Activity>) -> Request<Body> {
    if request.body().is_end_stream() {
        return request.map(|_| Body::empty());
    }
    let held_back = request.headers().contains_key(header::EXPECT);
    request.map(|body| Body::new(Upload { rest: Some((body, activity.busy())), held_back }))
}

impl HttpBody for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        self.held_back = false;
        let Some((body, _)) = &mut self.rest else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(&mut *body).poll_frame(context));
        if body.is_end_stream() || !matches!(frame, Some(Ok(_))) {
            self.rest = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.rest.as_ref().map_or(SizeHint::with_exact(0), |(body, _)| body.size_hint())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let Some((mut body, busy)) = self.rest.take().filter(|_| !self.held_back) else { return };
        tokio::spawn(tokio::time::timeout(LINGER, async move {
            let _busy = busy;
            while let Some(Ok(_)) = std::future::poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {}
        }));
    }
}

/// An answer's body. Its bytes count as the requests' memory until the client has taken them.
pub struct Download {
    pub body: Body,
    /// A stream of events has none, so that subscribers who do not read cannot make requests wait.
    pub memory: Option<Arc<Memory>>,
    pub _busy: Busy,
}

struct Counted {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl HttpBody for Download {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        let count = |bytes: Bytes| match (bytes.len(), &self.memory) {
            (..=Share::FREE_BYTES, _) | (_, None) => bytes,
            (length, Some(memory)) => {
                Bytes::from_owner(Counted { bytes, _share: Share::overdrawing(memory.clone(), length) })
            }
        };
        Poll::Ready(frame.map(|frame| frame.map(|frame| frame.map_data(count))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
