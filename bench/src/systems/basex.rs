//! BaseX's server, and a client of its own protocol, which is faster than its HTTP interface.

use std::{
    fs::DirBuilder,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use md5::{Digest, Md5};
use nix::sys::signal::Signal;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

use super::{
    http,
    process::{Process, free_port, on_path},
};

const USER: &str = "admin";

pub struct Server {
    process: Process,
    command: Command,
    log: PathBuf,
    port: u16,
    password: String,
}

impl Server {
    /// `None` if BaseX is not installed.
    pub async fn start(scratch: &Path, log: &Path) -> Result<Option<Server>> {
        let Some(program) = on_path("basexserver") else { return Ok(None) };
        let (port, home) = (free_port()?, scratch.join("basex"));
        DirBuilder::new().recursive(true).mode(0o700).create(&home)?;
        let java = format!("-Xms1g -Xmx4g -XX:+UseParallelGC -Dorg.basex.path={}/", home.display());
        let mut command = Command::new(program);
        // Debian's script reads the first variable, and BaseX's own the second. -z turns the request log off.
        command.env("JAVA_ARGS", &java).env("BASEX_JVM", &java).env("HOME", &home).current_dir(&home);
        command.args(["-n127.0.0.1", &format!("-p{port}"), "-z"]);
        let mut process = Process::spawn(&mut command, log, Signal::SIGTERM)?;
        // A new installation's password is known to every user of the machine.
        let mut client = process.ready(async || Client::log_in(port, USER).await).await?;
        let password: String = std::iter::repeat_with(fastrand::alphanumeric).take(24).collect();
        client.execute(&format!("ALTER PASSWORD {USER} {password}")).await?;
        Ok(Some(Server { process, command, log: log.to_owned(), port, password }))
    }

    /// Gives the seconds from the start of the new process until it has opened the database.
    pub async fn restart(&mut self, database: &Database) -> Result<f64> {
        self.process.stop();
        let start = std::time::Instant::now();
        self.process = Process::spawn(&mut self.command, &self.log, Signal::SIGTERM)?;
        self.process.ready(async || database.connect().await).await?;
        Ok(start.elapsed().as_secs_f64())
    }

    pub async fn version(&self) -> Result<String> {
        let versions = "'BaseX ' || db:system()//version || ' on Java ' || proc:property('java.version')";
        Client::log_in(self.port, &self.password).await?.query(versions).await
    }

    /// Builds a database, with its text and attribute indexes, from a file that the server reads itself.
    pub async fn create(&self, name: &str, file: &Path) -> Result<Database> {
        let mut client = Client::log_in(self.port, &self.password).await?;
        for option in ["UPDINDEX", "ATTRINDEX", "TEXTINDEX", "INTPARSE"] {
            client.execute(&format!("SET {option} true")).await?;
        }
        client.execute(&format!("CREATE DB {name} {}", file.display())).await?;
        Ok(Database { port: self.port, password: self.password.clone(), name: name.to_owned() })
    }
}

#[derive(Clone)]
pub struct Database {
    port: u16,
    password: String,
    name: String,
}

impl Database {
    pub async fn connect(&self) -> Result<Client> {
        let mut client = Client::log_in(self.port, &self.password).await?;
        client.execute("SET SERIALIZER indent=no").await?;
        client.execute(&format!("OPEN {}", self.name)).await?;
        Ok(client)
    }

    /// Runs an expression, and fails unless its plan used the attribute index.
    pub async fn require_index(&self, expression: &str) -> Result<()> {
        let mut client = self.connect().await?;
        client.execute("SET QUERYINFO true").await?;
        let (_, plan) = client.execute(&format!("XQUERY {expression}")).await?;
        ensure!(plan.contains("apply attribute index"), "BaseX did not use its index for {expression}");
        Ok(())
    }
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    async fn log_in(port: u16, password: &str) -> Result<Client> {
        let md5 = |text: String| Md5::digest(text).iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let mut client = Client(http::connect(port).await?);
        let greeting = client.string().await?;
        let (realm, nonce) = greeting.split_once(':').context("BaseX's greeting has no realm")?;
        let digest = md5(md5(format!("{USER}:{realm}:{password}")) + nonce);
        client.0.write_all(format!("{USER}\0{digest}\0").as_bytes()).await?;
        ensure!(client.0.read_u8().await? == 0, "BaseX refused the login");
        Ok(client)
    }

    /// A query or an update, in one round trip.
    pub async fn query(&mut self, expression: &str) -> Result<String> {
        Ok(self.execute(&format!("XQUERY {expression}")).await?.0)
    }

    /// Gives a command's result and its remarks.
    async fn execute(&mut self, command: &str) -> Result<(String, String)> {
        self.0.write_all(format!("{command}\0").as_bytes()).await?;
        let (result, remarks) = (self.string().await?, self.string().await?);
        ensure!(self.0.read_u8().await? == 0, "BaseX: {remarks}");
        Ok((result, remarks))
    }

    /// The protocol escapes only the bytes 0x00 and 0xFF, and XML in UTF-8 has neither.
    async fn string(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        self.0.read_until(0, &mut bytes).await?;
        ensure!(bytes.pop() == Some(0), "BaseX closed the connection");
        Ok(String::from_utf8(bytes)?)
    }
}
