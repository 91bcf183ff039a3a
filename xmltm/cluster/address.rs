//! The address under which other instances reach this one.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use sqlx::postgres::PgConnectOptions;
use tokio::net::{UdpSocket, lookup_host};

use crate::settings::Settings;

/// `advertise_url`, or else the address that is listened on. Of all addresses, that is the one facing the database.
pub async fn advertised(settings: &Settings, mut listen: SocketAddr, database: &PgConnectOptions) -> String {
    if let Some(url) = &settings.advertise_url {
        return url.clone();
    }
    if listen.ip().is_unspecified() {
        let loopback = if listen.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        listen.set_ip(facing(database, listen.ip()).await.unwrap_or(loopback));
    }
    format!("{}://{listen}", if settings.tls_certificate.is_some() { "https" } else { "http" })
}

async fn facing(database: &PgConnectOptions, any: IpAddr) -> Option<IpAddr> {
    if database.get_socket().is_some() || database.get_host().starts_with('/') {
        return None;
    }
    let host = database.get_host().trim_matches(['[', ']']);
    let target = lookup_host((host, database.get_port())).await.ok()?.find(|it| it.is_ipv4() || any.is_ipv6())?;
    // Connecting a datagram socket chooses a route, and sends nothing.
    let socket = UdpSocket::bind((any, 0)).await.ok()?;
    socket.connect(target).await.ok()?;
    Some(socket.local_addr().ok()?.ip().to_canonical())
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    async fn url(arguments: &str, database: &str) -> String {
        let command = Settings::augment_args(Command::new("t")).no_binary_name(true);
        let settings = Settings::from_arg_matches(&command.get_matches_from(arguments.split(' '))).unwrap();
        advertised(&settings, settings.listen, &database.parse().unwrap()).await
    }

    #[tokio::test]
    async fn the_advertised_address_is_one_that_can_be_reached() {
        let (tcp, socket) = ("postgres://127.0.0.1/d", "postgres:///d?host=/run/pg");
        assert_eq!(url("--listen 127.0.0.2:81", tcp).await, "http://127.0.0.2:81");
        assert_eq!(url("--listen 0.0.0.0:81", tcp).await, "http://127.0.0.1:81");
        assert_eq!(url("--listen [::]:81 --tls-certificate c", socket).await, "https://[::1]:81");
        assert_eq!(url("--advertise-url https://one.example/", tcp).await, "https://one.example");
    }
}
