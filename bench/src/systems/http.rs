//! A keep-alive HTTP/1.1 connection to a port on loopback. It shares the cores with the server, so it does the least
//! that it can: one write a request, and no headers kept.

use std::{io::Write, net::Ipv4Addr};

use anyhow::{Context, Result, ensure};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

pub const TEXT: &str = "accept: text/plain\r\n";
pub const EVENTS: &str = "accept: text/event-stream\r\n";
pub const JSON: &str = "content-type: application/json\r\n";
pub const XML: &str = "content-type: application/xml\r\n";

/// Larger bodies are sent from where they are.
const COPIED_BODY: usize = 32 << 10;

/// An answer whose status is not 2xx.
#[derive(Debug)]
pub struct Refusal {
    status: u16,
    body: String,
}

impl Refusal {
    /// The `code` of the problem, if that is what the error is.
    pub fn code(error: &anyhow::Error) -> Option<String> {
        let problem: serde_json::Value = serde_json::from_str(&error.downcast_ref::<Refusal>()?.body).ok()?;
        Some(problem["code"].as_str()?.to_owned())
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "status {}: {}", self.status, self.body)
    }
}

impl std::error::Error for Refusal {}

pub async fn connect(port: u16) -> Result<BufReader<TcpStream>> {
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await?;
    stream.set_nodelay(true)?;
    Ok(BufReader::with_capacity(64 << 10, stream))
}

#[derive(Clone, Copy)]
struct Head {
    status: u16,
    length: usize,
    is_chunked: bool,
}

pub struct Connection {
    stream: BufReader<TcpStream>,
    line: Vec<u8>,
}

impl Connection {
    pub async fn open(port: u16) -> Result<Connection> {
        Ok(Connection { stream: connect(port).await?, line: Vec::new() })
    }

    /// `headers` are whole lines. Gives the body of the answer.
    pub async fn send(&mut self, method: &str, target: &str, headers: &str, body: impl AsRef<[u8]>) -> Result<String> {
        self.request(method, target, headers, body.as_ref()).await?;
        self.receive().await.with_context(|| format!("{method} {target}"))
    }

    /// Begins to get an answer that has no end, and whose parts [`Connection::read_chunk`] gives.
    pub async fn stream(&mut self, target: &str, headers: &str) -> Result<()> {
        self.request("GET", target, headers, &[]).await?;
        let head = self.read_head().await?;
        if head.status != 200 {
            self.read_body(head).await.with_context(|| format!("GET {target}"))?;
        }
        ensure!(head.status == 200 && head.is_chunked, "the answer to GET {target} is no stream");
        Ok(())
    }

    async fn request(&mut self, method: &str, target: &str, headers: &str, body: &[u8]) -> Result<()> {
        let length = body.len();
        let (copied, rest) = if length <= COPIED_BODY { (body, &[][..]) } else { (&[][..], body) };
        self.line.clear();
        write!(self.line, "{method} {target} HTTP/1.1\r\nhost: localhost\r\n{headers}")?;
        write!(self.line, "content-length: {length}\r\n\r\n")?;
        self.line.extend_from_slice(copied);
        self.stream.write_all(&self.line).await?;
        Ok(self.stream.write_all(rest).await?)
    }

    async fn receive(&mut self) -> Result<String> {
        let head = self.read_head().await?;
        self.read_body(head).await
    }

    async fn read_head(&mut self) -> Result<Head> {
        let status = self.read_line().await?.get(9..12).context("no status line")?.parse()?;
        let mut head = Head { status, length: 0, is_chunked: false };
        while let Some((name, value)) = self.read_line().await?.split_once(':') {
            if name.eq_ignore_ascii_case("content-length") {
                head.length = value.trim().parse()?;
            }
            head.is_chunked |= name.eq_ignore_ascii_case("transfer-encoding");
        }
        Ok(head)
    }

    async fn read_body(&mut self, Head { status, length, is_chunked }: Head) -> Result<String> {
        let mut body = Vec::new();
        self.read_into(&mut body, length).await?;
        while is_chunked && self.read_chunk(&mut body).await? {}
        let body = String::from_utf8(body)?;
        if (200..300).contains(&status) { Ok(body) } else { Err(Refusal { status, body }.into()) }
    }

    /// Appends the next chunk of a body, and says whether more follow.
    pub async fn read_chunk(&mut self, body: &mut Vec<u8>) -> Result<bool> {
        let size = usize::from_str_radix(self.read_line().await?, 16)?;
        self.read_into(body, size).await?;
        self.read_line().await?;
        Ok(size > 0)
    }

    async fn read_line(&mut self) -> Result<&str> {
        self.line.clear();
        ensure!(self.stream.read_until(b'\n', &mut self.line).await? > 0, "the server closed the connection");
        Ok(str::from_utf8(&self.line)?.trim_end())
    }

    async fn read_into(&mut self, body: &mut Vec<u8>, length: usize) -> Result<()> {
        let start = body.len();
        body.resize(start + length, 0);
        self.stream.read_exact(&mut body[start..]).await?;
        Ok(())
    }
}
