//! A connection on which a test says what it likes, as slowly as it likes.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
};

use ureq::http::{HeaderMap, HeaderName};

use super::{PATIENCE, Server, client::Reply};

pub struct Raw<S = TcpStream>(pub BufReader<S>);

impl Raw {
    pub fn to(server: &Server) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }
}

impl<S: Read + Write> Raw<S> {
    #[track_caller]
    pub fn say(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Sends the head of a request whose body has `length` bytes. `line` is its method and path.
    #[track_caller]
    pub fn head(&mut self, line: &str, length: usize) -> &mut Self {
        self.say(format!("{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n"))
    }

    #[track_caller]
    pub fn send(&mut self, line: &str, body: &str) -> &mut Self {
        self.head(line, body.len()).say(body)
    }

    /// Reads one answer, and its body if it has a `Content-Length`.
    #[track_caller]
    pub fn reply(&mut self) -> Reply {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let status = lines.next().expect("the connection closed without an answer")[9..12].parse().unwrap();
        let header = |line: String| {
            let (name, value) = line.split_once(": ").unwrap();
            (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())
        };
        let mut reply = Reply { status, headers: lines.map(header).collect::<HeaderMap>(), body: Vec::new() };
        reply.body.resize(reply.header("content-length").map_or(0, |length| length.parse().unwrap()), 0);
        self.0.read_exact(&mut reply.body).unwrap();
        reply
    }

    /// Waits until the server closes the connection, and gives what came before.
    #[track_caller]
    pub fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        self.0.read_to_end(&mut rest).unwrap();
        rest
    }
}

impl Reply {
    /// Asserts a problem with this status and code, whose detail has these words.
    #[track_caller]
    pub fn refused(&self, status: u16, code: &str, words: &str) {
        assert_eq!((self.status, self.header("content-type")), (status, Some("application/problem+json")), "{self:?}");
        assert!(self.code() == code && self.json()["detail"].as_str().unwrap().contains(words), "{self:?}");
    }
}

impl Server {
    /// A sample of `/metrics`, by its name and labels without the prefix. One that is not there yet is 0.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let (reply, start) = (self.client().send("GET", "/metrics", "").ok(), format!("xmltm_{series} "));
        reply.text().lines().find_map(|line| line.strip_prefix(&start)).map_or(0.0, |value| value.parse().unwrap())
    }
}
