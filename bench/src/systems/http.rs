//! A keep-alive HTTP/1.1 connection to a port on loopback. It shares the cores with the server, so it does the least
//! that it can: one write a request, and no headers kept.

use std::{io::Write, net::Ipv4Addr};

use anyhow::{Context, Result, ensure};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

pub const TEXT: &str = "accept: text/plain\r\n";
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
        let body = body.as_ref();
        let length = body.len();
        let (copied, rest) = if length <= COPIED_BODY { (body, &[][..]) } else { (&[][..], body) };
        self.line.clear();
        write!(self.line, "{method} {target} HTTP/1.1\r\nhost: localhost\r\n{headers}")?;
        write!(self.line, "content-length: {length}\r\n\r\n")?;
        self.line.extend_from_slice(copied);
        self.stream.write_all(&self.line).await?;
        self.stream.write_all(rest).await?;
        self.receive().await.with_context(|| format!("{method} {target}"))
    }

    async fn receive(&mut self) -> Result<String> {
        let status = self.read_line().await?.get(9..12).context("no status line")?.parse()?;
        let (mut length, mut chunked, mut body) = (0, false, Vec::new());
        while let Some((name, value)) = self.read_line().await?.split_once(':') {
            if name.eq_ignore_ascii_case("content-length") {
                length = value.trim().parse()?;
            }
            chunked |= name.eq_ignore_ascii_case("transfer-encoding");
        }
        self.read_into(&mut body, length).await?;
        while chunked {
            let size = usize::from_str_radix(self.read_line().await?, 16)?;
            self.read_into(&mut body, size).await?;
            self.read_line().await?;
            chunked = size > 0;
        }
        let body = String::from_utf8(body)?;
        if (200..300).contains(&status) { Ok(body) } else { Err(Refusal { status, body }.into()) }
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
