//! Reading a stream of server-sent events.

use std::collections::VecDeque;

use anyhow::Result;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};

use super::{Parameter, Remote};

#[derive(Debug, Default, PartialEq)]
pub struct Event {
    pub id: Option<String>,
    /// It is empty for an ordinary event.
    pub kind: String,
    pub data: String,
}

/// Puts events together from chunks, which may end anywhere. An event counts only once its blank line has come, so
/// that the id of one that broke off is never used to resume.
#[derive(Default)]
struct Parser {
    line: Vec<u8>,
    begun: Event,
    complete: VecDeque<Event>,
}

impl Parser {
    fn push(&mut self, chunk: &[u8]) {
        for piece in chunk.split_inclusive(|byte| *byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") {
                let line = std::mem::take(&mut self.line);
                self.take_line(String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']));
            }
        }
    }

    fn take_line(&mut self, line: &str) {
        let (field, value) = line.split_once(':').unwrap_or((line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value);
        match field {
            _ if line.is_empty() => self.complete.push_back(std::mem::take(&mut self.begun)),
            "id" => self.begun.id = Some(value.into()),
            "event" => self.begun.kind = value.into(),
            "data" if self.begun.data.is_empty() => self.begun.data = value.into(),
            "data" => self.begun.data.extend(["\n", value]),
            _ => {}
        }
    }
}

pub struct Events {
    chunks: BoxStream<'static, Result<axum::body::Bytes>>,
    parser: Parser,
}

impl Events {
    /// Gives `None` at the end of the stream. A comment that keeps the connection alive comes as an empty event.
    pub async fn next(&mut self) -> Result<Option<Event>> {
        while self.parser.complete.is_empty() {
            let Some(chunk) = self.chunks.try_next().await? else { break };
            self.parser.push(&chunk);
        }
        Ok(self.parser.complete.pop_front())
    }
}

impl Remote {
    /// Opens the stream of the commits after a version.
    pub async fn commits_after(&self, version: u64, filters: &[Parameter]) -> Result<Events> {
        let request = self.request("GET", "/changes", filters, "text/event-stream")?.header("last-event-id", version);
        Ok(Events { chunks: self.execute(request).await?.chunks().boxed(), parser: Parser::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_wherever_the_chunks_end() {
        let stream = "id: 7\r\ndata: é\r\ndata:b: c\r\n\r\n: alive\n\nevent: error\ndata: {}\n\nid: 8\ndata: cut\n";
        for size in 1..=stream.len() {
            let mut parser = Parser::default();
            stream.as_bytes().chunks(size).for_each(|chunk| parser.push(chunk));
            let expected = [
                Event { id: Some("7".into()), kind: String::new(), data: "é\nb: c".into() },
                Event::default(),
                Event { id: None, kind: "error".into(), data: "{}".into() },
            ];
            assert_eq!(parser.complete, expected, "chunks of {size}");
        }
    }
}
