//! A request's body that streams, and yet can be sent again as long as little of it has been read.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;

pub(super) const KEPT_BYTES: u64 = 1 << 20;

struct Source {
    rest: Body,
    /// All that has been read, unless that is more than [`KEPT_BYTES`].
    kept: Vec<Bytes>,
    read: u64,
    /// Only the latest reading may go on.
    readings: usize,
    is_broken: bool,
}

pub(super) struct Replay {
    source: Arc<Mutex<Source>>,
    length: Option<u64>,
}

struct Reading {
    source: Arc<Mutex<Source>>,
    number: usize,
    chunks: usize,
    left: Option<u64>,
}

impl Replay {
    pub fn new(body: Body) -> Replay {
        let length = body.size_hint().exact();
        let source = Source { rest: body, kept: Vec::new(), read: 0, readings: 0, is_broken: false };
        Replay { source: Arc::new(Mutex::new(source)), length }
    }

    /// Whether the body can be sent again however much of it is read.
    pub fn is_small(&self) -> bool {
        self.length.is_some_and(|length| length <= KEPT_BYTES)
    }

    /// The body from its start, if that is still there.
    pub fn rewound(&self) -> Option<Body> {
        let mut source = self.source.lock();
        if source.read > KEPT_BYTES || source.is_broken {
            return None;
        }
        source.readings += 1;
        Some(Body::new(Reading { source: self.source.clone(), number: source.readings, chunks: 0, left: self.length }))
    }
}

impl Source {
    fn poll_chunk(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, axum::Error>>> {
        loop {
            let Some(frame) = ready!(Pin::new(&mut self.rest).poll_frame(context)) else { return Poll::Ready(None) };
            let Ok(chunk) = frame.inspect_err(|_| self.is_broken = true)?.into_data() else { continue };
            self.read += chunk.len() as u64;
            if self.read <= KEPT_BYTES {
                self.kept.push(chunk.clone());
            } else {
                self.kept.clear();
            }
            return Poll::Ready(Some(Ok(chunk)));
        }
    }
}

impl HttpBody for Reading {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let reading = self.get_mut();
        let mut source = reading.source.lock();
        if source.readings != reading.number {
            return Poll::Ready(Some(Err(axum::Error::new("the body is being sent elsewhere"))));
        }
        let chunk = match source.kept.get(reading.chunks) {
            Some(chunk) => chunk.clone(),
            None => match ready!(source.poll_chunk(context)?) {
                Some(chunk) => chunk,
                None => return Poll::Ready(None),
            },
        };
        reading.chunks += 1;
        reading.left = reading.left.map(|left| left.saturating_sub(chunk.len() as u64));
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.left == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use axum::body::to_bytes;
    use futures_util::{StreamExt, stream};

    use super::*;

    fn in_chunks(chunks: Vec<Vec<u8>>) -> Replay {
        Replay::new(Body::from_stream(stream::iter(chunks).map(Ok::<_, axum::Error>)))
    }

    #[tokio::test]
    async fn a_body_that_was_partly_read_comes_whole_again() {
        let replay = in_chunks(vec![b"one ".into(), b"two ".into(), b"three".into()]);
        let mut first = replay.rewound().unwrap().into_data_stream();
        assert_eq!(first.next().await.unwrap().unwrap(), "one ");
        let second = replay.rewound().unwrap();
        assert!(first.next().await.unwrap().is_err());
        assert_eq!(to_bytes(second, usize::MAX).await.unwrap(), "one two three");
    }

    #[tokio::test]
    async fn a_large_body_is_not_kept() {
        let replay = in_chunks(vec![vec![b'x'; KEPT_BYTES as usize / 2]; 5]);
        assert_eq!(to_bytes(replay.rewound().unwrap(), usize::MAX).await.unwrap().len() as u64, KEPT_BYTES / 2 * 5);
        assert!(replay.rewound().is_none() && replay.source.lock().kept.is_empty());
    }
}
