//! The connection pool, and what a failure of the database means for a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail};
use sqlx::postgres::{PgConnectOptions, PgDatabaseError, PgPool, PgPoolOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgConnection, Postgres, Transaction};
use tokio::sync::Mutex;

use super::statements::Statements;
use super::{Line, migrations};
use crate::error::{Code, Error, Result};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_STATEMENT: Duration = Duration::from_secs(120);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// A connection that has been idle for longer is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_millis(200);

/// That a prepared statement does not exist, and that one exists already.
const STATEMENT_MIXUPS: [&str; 2] = ["26000", "42P05"];

#[derive(Clone)]
pub struct Store {
    pub(super) pool: PgPool,
    pub(super) sql: Arc<Statements>,
    /// One connection apart, so that a busy pool does not look like a lost database.
    probe: Arc<Mutex<Probe>>,
}

struct Probe {
    line: Line,
    /// When the latest ping ended, and how.
    latest: Option<(Instant, Result<()>)>,
    /// While it is set the pool trusts no connection: a write sent on a dead one would have an unknown outcome.
    is_down: Arc<AtomicBool>,
}

pub(super) async fn settle(connection: &mut PgConnection, sql: &Statements) -> sqlx::Result<()> {
    sqlx::raw_sql(sql.settle_connection()).execute(connection).await.map(drop)
}

async fn answers(connection: &mut PgConnection) -> bool {
    matches!(tokio::time::timeout(PING_TIMEOUT, connection.ping()).await, Ok(Ok(())))
}

async fn connect(database: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    let connected = tokio::time::timeout(ACQUIRE_TIMEOUT, database.connect()).await;
    let connected = connected.map_err(|_| anyhow!("cannot connect to PostgreSQL: it does not answer"))?;
    connected.map_err(|error| match error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>()) {
        // The detail is what names a missing CONNECT privilege.
        Some(refusal) => {
            let detail = refusal.detail().map(|detail| format!(". {detail}")).unwrap_or_default();
            anyhow!("cannot connect to PostgreSQL: {}{detail}", refusal.message())
        }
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
async fn connect_first(database: PgConnectOptions) -> anyhow::Result<(PgConnectOptions, PgConnection)> {
    match connect(&database).await {
        Err(error) if error.is::<TlsFailure>() && matches!(database.get_ssl_mode(), PgSslMode::Prefer) => {
            tracing::warn!("{error}; going on without TLS, as sslmode=prefer allows");
            let plain = database.ssl_mode(PgSslMode::Disable);
            connect(&plain).await.map(|connection| (plain, connection))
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
        Store::open(database, schema, connections, true).await
    }

    /// Connects to a schema that is up to date already.
    pub(super) async fn inspect(database: PgConnectOptions, schema: &str) -> anyhow::Result<Store> {
        Store::open(database, schema, 1, false).await
    }

    async fn open(database: PgConnectOptions, schema: &str, connections: u32, migrates: bool) -> anyhow::Result<Store> {
        // PgBouncer refuses a connection that asks for `extra_float_digits`.
        let database = database.application_name("xmltm").extra_float_digits(None).disable_statement_logging();
        let sql = Arc::new(Statements::new(schema));
        let (database, mut first) = connect_first(database).await?;
        refuse_shared_sessions(&mut first, connect(&database).await?, &sql).await?;
        migrations::run(&mut first, &sql, schema, migrates).await?;
        first.close().await?;
        let is_down = Arc::new(AtomicBool::new(false));
        let (statements, suspect) = (sql.clone(), is_down.clone());
        let pool = PgPoolOptions::new()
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
            .after_release(|connection, _| Box::pin(async move { Ok(answers(connection).await) }))
            .connect_lazy_with(database);
        let probe = Probe { line: Line::new(pool.connect_options(), sql.clone(), PING_TIMEOUT), latest: None, is_down };
        Ok(Store { pool, sql, probe: Arc::new(Mutex::new(probe)) })
    }

    /// A connection apart from the pool, whose statements may each take this long.
    pub fn line(&self, patience: Duration) -> Line {
        Line::new(self.pool.connect_options(), self.sql.clone(), patience)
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
        let result = probe.line.run(ping).await;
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
        self.pool.close().await;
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
