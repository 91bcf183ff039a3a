//! `xmltm health`: a probe for containers, whose image has no HTTP client.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

const PATIENCE: Duration = Duration::from_secs(5);

pub async fn run(mut address: SocketAddr) -> Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let answer = async { tokio::time::timeout(PATIENCE, status_line(address)).await? };
    let status = answer.await.with_context(|| format!("no answer from {address}"))?;
    ensure!(status.split(' ').nth(1) == Some("200"), "{address} is not ready: {:?}", status.trim_end());
    println!("ready");
    Ok(())
}

async fn status_line(address: SocketAddr) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    stream
        .write_all(format!("GET /health HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").as_bytes())
        .await?;
    let mut line = String::new();
    BufReader::new(stream.take(200)).read_line(&mut line).await?;
    Ok(line)
}
