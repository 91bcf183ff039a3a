//! `xmltm health`: a probe for containers, whose image has no HTTP client.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Result, anyhow, ensure};

use crate::outbound::{self, cause};

const TIMEOUT: Duration = Duration::from_secs(5);

pub async fn run(mut address: SocketAddr) -> Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let answer = outbound::client().timeout(TIMEOUT).build()?.get(format!("http://{address}/health")).send().await;
    let status = answer.map_err(|error| anyhow!("no answer from {address}: {}", cause(&error)))?.status();
    ensure!(status.is_success(), "{address} is not ready: {status}");
    println!("ready");
    Ok(())
}
