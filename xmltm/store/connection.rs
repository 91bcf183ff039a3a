//! The connection pool, and what a failure of the database means for a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail};
use sqlx::postgres::{PgConnectOptions, PgDatabaseError, PgPool, PgPoolOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgConnection, Postgres, Transaction};
use tokio::sync::{Mutex, Semaphore};

use super::statements::Statements;
use super::{DedicatedConnection, migrations};
use crate::error::{Code, Error, Result};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// A connection that has been idle for longer is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_millis(200);
/// A connection for readings of sources is closed once it has been idle for this long.
const READING_IDLE: Duration = Duration::from_secs(60);

/// One to fill a side table, one for a commit that writes to a source apart, one for the writer that both wait for, and
/// one with which all load fragments.
const FEWEST_CONNECTIONS: u32 = 4;

/// That a prepared statement does not exist, and that one exists already.
const STATEMENT_MIXUPS: [&str; 2] = ["26000", "42P05"];

#[derive(Clone)]
pub struct Store {
    pub(super) pool: PgPool,
    /// For readings of sources. Each keeps its connection until the writer has stored its rows, so they would starve
    /// the writers if they shared a pool.
    pub(super) reading_pool: PgPool,
    pub(super) sql: Arc<Statements>,
    /// One permit for each connection but one. A storage transaction loads fragments while it is open, and that takes
    /// a second connection, so these transactions must never have them all.
    pub(super) storage_permits: Arc<Semaphore>,
    /// One connection apart, so that a busy pool does not look like a lost database.
    probe: Arc<Mutex<Probe>>,
}

struct Probe {
    connection: DedicatedConnection,
    /// When the latest ping ended, and how.
    latest: Option<(Instant, Result<()>)>,
    /// While it is set the pool trusts no connection: a write sent on a dead one would have an unknown outcome.
    is_down: Arc<AtomicBool>,
}

async fn settle(connection: &mut PgConnection, sql: &Statements) -> sqlx::Result<()> {
    sqlx::raw_sql(sql.settle_connection()).execute(connection).await.map(drop)
}

async fn answers(connection: &mut PgConnection) -> bool {
    matches!(tokio::time::timeout(PING_TIMEOUT, connection.ping()).await, Ok(Ok(())))
}

pub(super) async fn connect_settled(database: &PgConnectOptions, sql: &Statements) -> sqlx::Result<PgConnection> {
    let mut connection = database.connect().await?;
    settle(&mut connection, sql).await?;
    Ok(connection)
}

async fn connect(database: &PgConnectOptions, sql: &Statements) -> anyhow::Result<PgConnection> {
    let connected = tokio::time::timeout(ACQUIRE_TIMEOUT, connect_settled(database, sql)).await;
    let connected = connected.map_err(|_| anyhow!("cannot connect to PostgreSQL: it does not answer"))?;
    connected.map_err(|error| match error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>()) {
        // The detail is what names a missing CONNECT privilege.
        Some(refusal) => {
            let detail = refusal.detail().map(|detail| format!(". {detail}")).unwrap_or_default();
            anyhow!("cannot connect to PostgreSQL: {}{detail}", refusal.message())
        }
        None if is_about_tls(&error) && error.to_string().contains("CaUsedAsEndEntity") => anyhow!(TlsFailure(
            "the server's certificate is a CA's own, which XMLTM cannot verify against sslrootcert; give the server one \
             with basicConstraints=CA:FALSE"
                .into()
        )),
        None if is_about_tls(&error) => anyhow!(TlsFailure(error.to_string())),
        None => anyhow!("cannot connect to PostgreSQL: {error}"),
    })
}

#[derive(Debug, thiserror::Error)]
#[error("cannot connect to PostgreSQL over TLS: {0}")]
struct TlsFailure(String);

fn is_about_tls(error: &sqlx::Error) -> bool {
    matches!(error, sqlx::Error::Io(error) if error.get_ref().is_some_and(|cause| cause.is::<rustls::Error>()))
}

/// As in libpq, `sslmode=prefer` goes on without TLS if the handshake fails. The certificate that Citus makes for
/// itself is of a version that rustls does not read.
pub(super) async fn connect_first(
    database: PgConnectOptions,
    sql: &Statements,
) -> anyhow::Result<(PgConnectOptions, PgConnection)> {
    // PgBouncer refuses a connection that asks for `extra_float_digits`.
    let database = database.application_name("xmltm").extra_float_digits(None).disable_statement_logging();
    match connect(&database, sql).await {
        Err(error) if error.is::<TlsFailure>() && matches!(database.get_ssl_mode(), PgSslMode::Prefer) => {
            tracing::warn!("{error}; going on without TLS, as sslmode=prefer allows");
            let plain = database.ssl_mode(PgSslMode::Disable);
            connect(&plain, sql).await.map(|connection| (plain, connection))
        }
        connected => Ok((database, connected?)),
    }
}

/// Behind a pooler that hands a session from client to client, one client's name for a prepared statement could run
/// another's statement. So two clients try to get into each other's way.
async fn refuse_shared_sessions(
    one: &mut PgConnection,
    mut other: PgConnection,
    sql: &Statements,
) -> anyhow::Result<()> {
    let trial = async {
        sqlx::query(sql.ping()).execute(&mut *one).await?;
        let mut occupying = other.begin().await?;
        sqlx::query(sql.ping()).execute(&mut *occupying).await?;
        sqlx::query(sql.ping()).execute(&mut *one).await?;
        occupying.rollback().await?;
        other.close().await
    };
    let trial = tokio::time::timeout(ACQUIRE_TIMEOUT, trial).await;
    match trial.map_err(|_| anyhow!("the database does not serve two connections at once"))? {
        Err(sqlx::Error::Database(error)) if error.code().is_some_and(|it| STATEMENT_MIXUPS.contains(&&*it)) => bail!(
            "a connection pooler does not keep prepared statements apart ({}); with PgBouncer, use pool_mode = session",
            error.message()
        ),
        other => Ok(other?),
    }
}

impl Store {
    /// Connects, and brings the schema up to date.
    pub async fn connect(database: PgConnectOptions, schema: &str, connections: u32) -> anyhow::Result<Store> {
        Store::open(database, schema, connections.max(FEWEST_CONNECTIONS), true).await
    }

    /// Connects to a schema that is up to date already.
    pub(super) async fn inspect(database: PgConnectOptions, schema: &str) -> anyhow::Result<Store> {
        Store::open(database, schema, FEWEST_CONNECTIONS, false).await
    }

    async fn open(database: PgConnectOptions, schema: &str, connections: u32, migrates: bool) -> anyhow::Result<Store> {
        let sql = Arc::new(Statements::new(schema));
        let (database, mut first) = connect_first(database, &sql).await?;
        refuse_shared_sessions(&mut first, connect(&database, &sql).await?, &sql).await?;
        migrations::run(&mut first, &sql, schema, migrates).await?;
        first.close().await?;
        let is_down = Arc::new(AtomicBool::new(false));
        let (statements, suspect) = (sql.clone(), is_down.clone());
        let options = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .after_connect(move |connection, _| {
                let sql = statements.clone();
                Box::pin(async move { settle(connection, &sql).await })
            })
            .test_before_acquire(false)
            .before_acquire(move |connection, about| {
                let trusted = about.idle_for < TRUSTED_IDLE && !suspect.load(Relaxed);
                Box::pin(async move { Ok(trusted || answers(connection).await) })
            })
            // The pool's own ping has no deadline, so a silent connection would keep its place for good.
            .after_release(|connection, _| {
                // They would stay as large as the largest message ever.
                connection.shrink_buffers();
                Box::pin(async move { Ok(answers(connection).await) })
            });
        let reading_pool = options.clone().idle_timeout(READING_IDLE).connect_lazy_with(database.clone());
        let pool = options.connect_lazy_with(database);
        let probe = Probe {
            connection: DedicatedConnection::new(pool.connect_options(), sql.clone(), PING_TIMEOUT),
            latest: None,
            is_down,
        };
        let storage_permits = Arc::new(Semaphore::new(connections as usize - 1));
        Ok(Store { pool, reading_pool, sql, storage_permits, probe: Arc::new(Mutex::new(probe)) })
    }

    /// A connection apart from the pool, whose statements may each take this long.
    pub fn dedicated_connection(&self, patience: Duration) -> DedicatedConnection {
        DedicatedConnection::new(self.pool.connect_options(), self.sql.clone(), patience)
    }

    /// All who ask while a ping is under way share its result.
    pub async fn ping(&self) -> Result<()> {
        let (asked, mut probe) = (Instant::now(), self.probe.lock().await);
        if let Some((_, result)) = probe.latest.as_ref().filter(|(ended, _)| *ended > asked) {
            return result.clone();
        }
        let ping = |mut connection| async move {
            sqlx::raw_sql(self.sql.ping()).execute(&mut connection).await.map(|_| ((), connection))
        };
        let result = probe.connection.run(ping).await;
        probe.is_down.store(result.is_err(), Relaxed);
        probe.latest = Some((Instant::now(), result.clone()));
        result
    }

    /// Gives up on a database that has gone silent, which no connection error would report for many minutes.
    pub async fn within_reason<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let silence = async {
            let mut missed = 0;
            while missed < 2 {
                tokio::time::sleep(PING_TIMEOUT).await;
                missed = if self.ping().await.is_ok() { 0 } else { missed + 1 };
            }
        };
        tokio::select! {
            biased;
            done = tokio::time::timeout(LONGEST_STATEMENT, work) => done.unwrap_or_else(|_| Err(silent())),
            () = silence => Err(silent()),
        }
    }

    pub(super) async fn begin(&self) -> Result<Transaction<'static, Postgres>> {
        let mut transaction = self.pool.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        sqlx::query(self.sql.settle_session()).execute(&mut *transaction).await?;
        Ok(transaction)
    }

    pub async fn close(&self) {
        tokio::join!(self.pool.close(), self.reading_pool.close());
    }
}

pub(super) fn silent() -> Error {
    Code::Unavailable.because("the database does not answer")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Error {
        Code::Unavailable.because(match error {
            sqlx::Error::PoolTimedOut => "the database cannot be reached".into(),
            sqlx::Error::Database(error) => format!("the database refused: {}", error.message()),
            error => format!("the database is unavailable: {error}"),
        })
    }
}
