//! The statements in `sql/`, with the schema's name filled in. Nothing else is ever put into a statement's text.
//!
//! A file holds the statements of one subject, each after a line `-- name: NAME`. The build fails if a name that is
//! listed here is not in its file or is never used, and a test fails if a file has a name that is not listed.

use std::sync::Arc;

use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};

/// SQL from the project's own files, with `{schema}` replaced by a quoted name.
pub fn in_schema(sql: &str, schema: &str) -> SqlStr {
    let text: Arc<str> = sql.replace("{schema}", &quoted(schema)).into();
    AssertSqlSafe(text).into_sql_str()
}

/// An identifier that stays one, also within a dollar-quoted function body.
pub fn quoted(name: &str) -> String {
    let plain = name.replace('"', "\"\"");
    if name.contains('$') {
        format!("U&\"{}\"", plain.replace('\\', "\\\\").replace('$', "\\0024"))
    } else {
        format!("\"{plain}\"")
    }
}

macro_rules! statements {
    ($($file:literal { $($name:ident)* })*) => {
        /// The statements as they stand in their files.
        #[allow(non_upper_case_globals)]
        pub(super) mod written {
            $($(pub const $name: &str = crate::store::sql_text::statement(
                include_str!(concat!("../../sql/", $file)),
                concat!("-- name: ", stringify!($name), "\n"),
            );)*)*
        }

        pub struct Statements {
            $($($name: SqlStr,)*)*
        }

        #[deny(dead_code)]
        impl Statements {
            pub fn new(schema: &str) -> Statements {
                Statements { $($($name: in_schema(written::$name, schema),)*)* }
            }

            $($(pub fn $name(&self) -> SqlStr {
                self.$name.clone()
            })*)*
        }

        #[cfg(test)]
        const LISTED: &[&str] = &[$($(concat!($file, ": ", stringify!($name)),)*)*];
    };
}

statements! {
    "connection.sql" { ping settle_connection settle_session allow_long_pauses }
    "schema.sql" {
        server lock_migrations create_schema create_migrations format_version note_migration own_tables open_definers
    }
    "citus.sql" {
        has_citus citus_in_turn citus_layout distribute_table drop_local_rows plan_store_anew distribute_store
    }
    "instances.sql" { enrol_instance renew_instance read_instances evict_instance read_owner take_lease }
    "catalog.sql" {
        find_collection create_collection create_lease collection_names collection_sizes interrupted_collections
        make_view make_history_view drop_sql_objects delete_lease delete_contents delete_history delete_collection
    }
    "recovery.sql" { raise_epoch restore_before_images purge_unnamed read_documents read_fragments }
    "guide.sql" { read_paths read_next_images set_summaries keep_paths delete_paths insert_paths }
    "storing.sql" { fence store read_images read_epoch read_outcome trim_outcomes log_size }
    "past.sql" {
        read_oldest read_commit_times read_touched find_summaries read_summaries read_summarized write_summary read_steps
        read_past_documents read_past_fragments read_past_namesakes read_forgotten read_past_paths
    }
    "feed.sql" { read_oldest_commits read_newest_commits }
    "retention.sql" {
        collections_to_trim last_expired_commit advance_unopened trim_commits trim_steps trim_summaries trim_past_paths
        trim_forgotten trim_images trim_fragments expired_documents delete_past_documents note_forgotten
        unfinished_erasures documents_of_name erase_doctypes commits_naming erase_steps erase_changes note_erased
    }
    "replay.sql" {
        history_extent history_strays history_documents history_commits count_history_steps history_records
        list_history_summaries history_summary history_touched list_past_guides
    }
    "modules.sql" { read_modules put_module delete_module }
    "side_tables.sql" {
        read_side_tables begin_side_table fill_side_table index_side_table adopt_side_table drop_side_table
        store_side_table side_candidates
    }
    "sources.sql" {
        attach_source repoint_source open_source source_collections look_at_source prepare_reading begin_reading
        open_reading read_portion finish_reading note_source_rows retry_source_rows note_source_changes
        count_source_changes skipped_source_rows skipped_source_keys lock_source_rows begin_write_back write_back
        undo_write_back check_source distrust_source_rows
    }
    "check.sql" {
        check_strays check_redo check_fragments check_side_rows check_side_strays empty_document insert_fragment
        count_commit end_history purge_all_unnamed
    }
}

/// Binds the statement that calls a function with named arguments: `call!(sql, NAME, argument = value, …)`. The build
/// fails unless the statement has just these arguments, in this order, so no value can slip to another's place.
macro_rules! call {
    ($sql:expr, $statement:ident, $($argument:ident = $value:expr),+ $(,)?) => {{
        const _: () = assert!(
            $crate::store::sql_text::has_arguments(
                $crate::store::statements::written::$statement,
                &[$(stringify!($argument)),+],
            ),
            concat!("the statement `", stringify!($statement), "` has other arguments, or has them in another order"),
        );
        sqlx::query::<sqlx::Postgres>($sql.$statement())$(.bind($value))+
    }};
}
pub(super) use call;

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn every_statement_in_the_files_is_listed_once() {
        let mut found = Vec::new();
        for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/sql")).unwrap().map(Result::unwrap) {
            if entry.path().extension().is_some_and(|extension| extension == "sql") {
                let text = fs::read_to_string(entry.path()).unwrap();
                let names = text.lines().filter_map(|line| line.strip_prefix("-- name: "));
                found.extend(names.map(|name| format!("{}: {name}", entry.file_name().display())));
            }
        }
        let mut listed = LISTED.to_vec();
        listed.sort_unstable();
        found.sort_unstable();
        assert_eq!(found, listed);
    }
}
