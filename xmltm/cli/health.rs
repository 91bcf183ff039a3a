//! `xmltm health`: a probe for containers, whose image has no HTTP client.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Context, Result, ensure};

use crate::http;

const PATIENCE: Duration = Duration::from_secs(5);

pub async fn run(mut address: SocketAddr) -> Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let answer = async { tokio::time::timeout(PATIENCE, http::status(&format!("http://{address}/health"))).await? };
    let status = answer.await.with_context(|| format!("no answer from {address}"))?;
    ensure!(status.is_success(), "{address} is not ready: {status}");
    println!("ready");
    Ok(())
}
