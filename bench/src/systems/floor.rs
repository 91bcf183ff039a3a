//! The floor: the least that a durable update can cost behind axum. Each request rewrites one row of 4 KB, and the
//! requests that are waiting share one statement and one commit. It does no XML work and reads no body.

use std::{collections::BTreeSet, env, net::Ipv4Addr, path::Path, process::Command};

use anyhow::Result;
use axum::{Router, extract, http::StatusCode, routing::post, serve::ListenerExt};
use nix::sys::signal::Signal;
use sqlx::{Connection as _, PgConnection};
use tokio::sync::{mpsc, oneshot};

use super::{
    http::Connection,
    process::{Process, free_port},
};
use crate::{
    data::site::Site,
    measure::{Times, Window, response_times},
};

/// The hidden flag that makes this program the floor's server.
pub const FLAG: &str = "serve-floor";
const ROW_BYTES: usize = 4096;
const ROWS: i32 = 5000;

/// Rows stay in line and uncompressed, as XMLTM's of this size do.
const TABLE: &str = "DROP TABLE IF EXISTS floor;
    CREATE TABLE floor (id int PRIMARY KEY, body text COMPRESSION lz4 NOT NULL) WITH (toast_tuple_target = 8160)";

pub struct Floor {
    port: u16,
    _process: Process,
}

impl Floor {
    pub async fn start(database_url: &str, log: &Path) -> Result<Floor> {
        let port = free_port()?;
        let mut command = Command::new(env::current_exe()?);
        command.args([&format!("--{FLAG}"), &port.to_string(), database_url]);
        let mut process = Process::spawn(&mut command, log, Signal::SIGTERM)?;
        process.ready(async || Connection::open(port).await).await?;
        Ok(Floor { port, _process: process })
    }

    pub async fn times(&self, clients: usize, window: Window) -> Result<Times> {
        let clients = futures_util::future::try_join_all((0..clients).map(|_| Connection::open(self.port))).await?;
        response_times(clients, window, async |client, rng| {
            client.send("POST", &format!("/{}", rng.i32(0..ROWS)), "", "").await.map(drop)
        })
        .await
    }
}

pub async fn serve(port: u16, database_url: &str) -> Result<()> {
    let mut connection = PgConnection::connect(database_url).await?;
    sqlx::raw_sql(TABLE).execute(&mut connection).await?;
    let text = Site::new(0, 1.0).whole().xml;
    write(&mut connection, &text, (0..ROWS).collect()).await?;

    let (requests, mut waiting) = mpsc::channel::<(i32, oneshot::Sender<()>)>(1024);
    let writer = tokio::spawn(async move {
        let mut group = Vec::new();
        while waiting.recv_many(&mut group, 1024).await > 0 {
            write(&mut connection, &text, group.iter().map(|(row, _)| *row).collect()).await?;
            group.drain(..).for_each(|(_, done)| done.send(()).unwrap_or(()));
        }
        anyhow::Ok(())
    });
    let update = async move |extract::Path(row): extract::Path<i32>| {
        let (done, written) = oneshot::channel();
        match requests.send((row, done)).await.is_ok() && written.await.is_ok() {
            true => StatusCode::OK,
            false => StatusCode::SERVICE_UNAVAILABLE,
        }
    };
    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    let listener = listener.tap_io(|stream| stream.set_nodelay(true).unwrap_or(()));
    tokio::select! {
        served = axum::serve(listener, Router::new().route("/{row}", post(update))) => Ok(served?),
        written = writer => written?,
    }
}

async fn write(connection: &mut PgConnection, text: &str, rows: BTreeSet<i32>) -> Result<()> {
    let bodies: Vec<_> = rows.iter().map(|_| &text[fastrand::usize(..text.len() - ROW_BYTES)..][..ROW_BYTES]).collect();
    let upsert = "INSERT INTO floor SELECT * FROM unnest($1, $2) ON CONFLICT (id) DO UPDATE SET body = excluded.body";
    sqlx::query(upsert).bind(Vec::from_iter(rows)).bind(bodies).execute(connection).await?;
    Ok(())
}
