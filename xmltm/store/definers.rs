//! Keeping PUBLIC from the functions that run with their owner's rights.
//!
//! Whoever may execute one of XMLTM's can put it in a trigger of their own, and so write to XMLTM's tables. They are made
//! without that privilege, but a restore that leaves privileges out gives it back.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection, query_as, raw_sql};

use super::statements::Statements;

/// Which `SECURITY DEFINER` functions are meant.
pub(super) enum Definers<'a> {
    /// XMLTM's own, in this schema.
    OwnIn(&'a str),
    /// All that the present transaction has made.
    JustMade,
}

/// Changes nothing, and needs no right to, if none is open.
pub(super) async fn close_to_public(
    connection: &mut PgConnection,
    sql: &Statements,
    which: Definers<'_>,
) -> Result<()> {
    let schema = match which {
        Definers::OwnIn(schema) => Some(schema),
        Definers::JustMade => None,
    };
    let open: Vec<(String, bool)> = query_as(sql.open_definers()).bind(schema).fetch_all(&mut *connection).await?;
    for (routine, is_owned) in open {
        let revoke = format!("REVOKE EXECUTE ON ROUTINE {routine} FROM PUBLIC");
        if !is_owned {
            tracing::warn!("every role may execute a function with its owner's rights; the owner should run {revoke}");
            continue;
        }
        raw_sql(AssertSqlSafe(revoke)).execute(&mut *connection).await?;
        if schema.is_some() {
            tracing::warn!("every role could execute {routine}, as after a restore; that privilege is revoked now");
        }
    }
    Ok(())
}
