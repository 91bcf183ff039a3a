//! Whether a connection is waiting for the client or for the server, as told by its reads and writes.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// A client that sends or takes less than this within `client_timeout_ms` has stalled.
pub const PROGRESS_BYTES: usize = 16 << 10;
/// The most that one read takes. hyper doubles a connection's buffer whenever a read fills it, and keeps it that large
/// while the connection is idle. This keeps it at 16 KiB unless a head needs more.
const READ_BYTES: u64 = 15 << 10;

/// Two phases are equal if the connection has got no further from one to the other.
#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// After so many requests, the next has not begun.
    Idle(u64),
    /// Part of the next one's head has come.
    Head(u64),
    /// It is the server's turn. A body that stalls is noticed by whoever reads it.
    Working,
    /// The client must read before more can be written.
    Blocked(u64),
}

#[derive(Default)]
pub struct Activity {
    requests: AtomicU64,
    busy: AtomicUsize,
    head_begun: AtomicBool,
    blocked: AtomicBool,
    written: AtomicU64,
    sends_events: AtomicBool,
}

/// While one lives, a request is being read or answered.
pub struct Busy(Arc<Activity>);

impl Activity {
    pub fn begin_request(self: &Arc<Self>) -> Busy {
        self.requests.fetch_add(1, Relaxed);
        self.head_begun.store(false, Relaxed);
        self.note_answer(false);
        self.busy()
    }

    pub fn busy(self: &Arc<Self>) -> Busy {
        self.busy.fetch_add(1, Relaxed);
        Busy(self.clone())
    }

    /// Notes whether the latest answer is a stream of events.
    pub fn note_answer(&self, sends_events: bool) {
        self.sends_events.store(sends_events, Relaxed);
    }

    pub fn sends_events(&self) -> bool {
        self.sends_events.load(Relaxed)
    }

    fn is_busy(&self) -> bool {
        self.busy.load(Relaxed) > 0
    }

    pub fn phase(&self) -> Phase {
        if self.blocked.load(Relaxed) {
            Phase::Blocked(self.written.load(Relaxed) / PROGRESS_BYTES as u64)
        } else if self.is_busy() {
            Phase::Working
        } else if self.head_begun.load(Relaxed) {
            Phase::Head(self.requests.load(Relaxed))
        } else {
            Phase::Idle(self.requests.load(Relaxed))
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, Relaxed);
    }
}

/// A stream that notes its reads and writes in an [`Activity`].
pub struct MonitoredStream<'a, S> {
    pub stream: &'a mut S,
    pub activity: &'a Activity,
}

impl<S: AsyncRead + Unpin> AsyncRead for MonitoredStream<'_, S> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut (&mut self.stream).take(READ_BYTES)).poll_read(context, buffer))?;
        if !self.activity.is_busy() {
            self.activity.head_begun.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for MonitoredStream<'_, S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        self.activity.blocked.store(written.is_pending(), Relaxed);
        if let Poll::Ready(Ok(bytes)) = written {
            self.activity.written.fetch_add(bytes as u64, Relaxed);
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.stream).poll_flush(context);
        self.activity.blocked.store(flushed.is_pending(), Relaxed);
        flushed
    }

    /// The stream's owner shuts it down, because it may have an error to send first.
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}
