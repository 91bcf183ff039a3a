//! The statements in `sql/`, with the schema's name filled in. Nothing else is ever put into a statement's text.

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
    ($($name:ident)*) => {
        pub struct Statements {
            $($name: SqlStr,)*
        }

        impl Statements {
            pub fn new(schema: &str) -> Statements {
                Statements {
                    $($name: in_schema(include_str!(concat!("../../sql/", stringify!($name), ".sql")), schema),)*
                }
            }

            $(pub fn $name(&self) -> SqlStr {
                self.$name.clone()
            })*
        }
    };
}

statements! {
    enrol_instance renew_instance read_instances evict_instance read_owner take_lease settle_connection
    own_tables has_citus citus_in_turn citus_layout distribute_table drop_local_rows distribute_store plan_store_anew
    log_size
    server ping lock_migrations create_schema create_migrations format_version note_migration
    find_collection create_collection create_lease collection_names collection_sizes interrupted_collections
    delete_collection delete_lease delete_contents
    settle_session raise_epoch restore_before_images purge_unnamed read_paths read_documents read_fragments
    read_images read_epoch store store_edits read_outcome trim_outcomes
    make_view drop_sql_objects fence read_side_tables begin_side_table fill_side_table index_side_table
    adopt_side_table drop_side_table store_side_table side_candidates check_side_rows check_side_strays
    attach_source read_source_definition source_collections read_source note_source_rows retry_source_rows
    note_source_changes settle_source_changes count_source_changes skipped_source_rows
    write_back begin_write_back undo_write_back
    check_redo check_fragments check_strays
}
