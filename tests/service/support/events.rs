//! A client of server-sent events.

use std::io::{BufRead, BufReader, Read};

use serde_json::Value;

/// A stream that has begun. Dropping it closes its connection.
pub struct Events(BufReader<Box<dyn Read + Send>>);

/// The fields up to an empty line. A keep-alive has no data.
#[derive(Debug, Default)]
pub struct Event {
    pub name: Option<String>,
    pub id: Option<u64>,
    pub data: Option<Value>,
}

impl Events {
    pub(super) fn new(body: impl Read + Send + 'static) -> Self {
        Self(BufReader::new(Box::new(body)))
    }

    /// The next event or keep-alive, or `None` if the stream ends or breaks off before it is whole.
    pub fn block(&mut self) -> Option<Event> {
        let mut event = Event::default();
        loop {
            let mut line = String::new();
            self.0.read_line(&mut line).ok()?;
            match line.strip_suffix('\n')?.split_once(": ") {
                None => return Some(event),
                Some(("event", name)) => event.name = Some(name.into()),
                Some(("id", id)) => event.id = Some(id.parse().unwrap()),
                Some(("data", data)) => event.data = Some(serde_json::from_str(data).unwrap()),
                Some((field, _)) => assert_eq!(field, "", "{line}"),
            }
        }
    }

    /// The next event, after any keep-alives.
    pub fn event(&mut self) -> Option<Event> {
        std::iter::from_fn(|| self.block()).find(|event| event.data.is_some())
    }

    /// The next event, which must be a commit with its version as its id.
    #[track_caller]
    pub fn commit(&mut self) -> Value {
        match self.event() {
            Some(Event { name: None, id: Some(id), data: Some(commit) }) if commit["version"] == id => commit,
            other => panic!("no commit: {other:?}"),
        }
    }

    /// The `code` of the next event, which must be an error and the end of the stream.
    #[track_caller]
    pub fn error(&mut self) -> String {
        let event = self.event().expect("the stream has ended without an error");
        assert_eq!((event.name.as_deref(), event.id), (Some("error"), None), "{event:?}");
        assert!(self.block().is_none());
        event.data.unwrap()["code"].as_str().unwrap().into()
    }
}
