//! The functions in the schema. They hold no data, so all are replaced whenever the format rises.
//!
//! `CREATE OR REPLACE` keeps a function's identity, and with it its privileges and the triggers and views that use it.

use sqlx::{PgConnection, raw_sql};

use super::statements::in_schema;

/// A function in plain SQL is checked as it is made, so it must come after those that it calls.
const FILES: &[&str] = &[
    include_str!("../../sql/functions/retired.sql"),
    include_str!("../../sql/functions/names.sql"),
    include_str!("../../sql/functions/storing.sql"),
    include_str!("../../sql/functions/side_tables.sql"),
    include_str!("../../sql/functions/side_rows.sql"),
    include_str!("../../sql/functions/views.sql"),
    include_str!("../../sql/functions/sources.sql"),
    include_str!("../../sql/functions/source_keys.sql"),
    include_str!("../../sql/functions/source_capture.sql"),
    include_str!("../../sql/functions/source_rows.sql"),
    include_str!("../../sql/functions/source_writes.sql"),
    include_str!("../../sql/functions/source_check.sql"),
];

/// The tables must have the latest format.
pub(super) async fn replace(transaction: &mut PgConnection, schema: &str) -> sqlx::Result<()> {
    for file in FILES {
        raw_sql(in_schema(file, schema)).execute(&mut *transaction).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use sha2::{Digest, Sha256};

    use super::*;
    use crate::store::migrations::FORMAT;

    /// Each format with the SHA-256 of its files. The entry of a released format never changes.
    const DIGESTS: &[(i32, &str)] = &[
        (6, "fe077776eaa007c44f8664c601badb0da5064fbd5c0abfe630c255946579eb44"),
        (7, "60bd9f04b582531984ba55d4f3bd52d445bd2f8a156e43db29aaa6f0b4b59bf8"),
    ];

    #[test]
    fn the_functions_change_only_with_the_format() {
        let digest = format!("{:x}", Sha256::digest(FILES.concat()));
        assert_eq!(
            DIGESTS.last(),
            Some(&(FORMAT, digest.as_str())),
            "a schema gets new functions only when its format rises: add a migration and an entry, or change the last \
             entry if its format is not released yet"
        );
    }

    #[test]
    fn every_file_is_applied() {
        for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/sql/functions")).unwrap() {
            let path = entry.unwrap().path();
            assert!(FILES.contains(&fs::read_to_string(&path).unwrap().as_str()), "{}", path.display());
        }
    }
}
