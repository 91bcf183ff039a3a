//! An upgrade ends with the tables and functions of a new schema, and keeps what users have built on them.

use std::collections::BTreeSet;

use super::{with_format_4, with_format_5, with_format_6};
use crate::support::{Database, Launch};

fn catalog(database: &Database) -> BTreeSet<String> {
    database.sql(include_str!("catalog.sql")).into_iter().collect()
}

#[test]
fn an_upgraded_schema_has_the_tables_and_functions_of_a_new_one() {
    let fresh = Database::own();
    let mut launch = Launch::on(&fresh);
    launch.schema = "xmltm".into();
    let _server = launch.start();
    let expected = catalog(&fresh);
    for released in [with_format_4, with_format_5, with_format_6] {
        let (database, launch) = released();
        assert!(catalog(&database) != expected, "the comparison cannot tell the formats apart");
        let _server = launch.start();
        let upgraded = catalog(&database);
        let differences = Vec::from_iter(upgraded.symmetric_difference(&expected));
        assert!(differences.is_empty(), "{differences:#?}");
    }
}

#[test]
fn an_upgrade_keeps_privileges_on_functions_and_what_depends_on_them() {
    let (database, launch) = with_format_5();
    database.sql(
        "CREATE ROLE runner;
         REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA xmltm FROM PUBLIC;
         GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA xmltm TO runner;
         CREATE FUNCTION xmltm.store_edits(note text) RETURNS text RETURN note;
         CREATE VIEW public.report AS SELECT xmltm.qualified(xmltm.store_edits('images'))",
    );
    // `store` has other arguments now, which makes it a new function.
    let privileges = "SELECT proname::text, proacl::text FROM pg_proc \
                      WHERE pronamespace = 'xmltm'::regnamespace AND proname !~ '^store(_edits)?$|history_view' \
                      ORDER BY proname";
    let granted = database.sql(privileges);

    let server = launch.start();
    assert_eq!(database.sql(privileges), granted);
    assert_eq!(database.sql("TABLE public.report"), ["xmltm.images"]);
    database.sql("DELETE FROM xmltm.side_shop__prices");
    assert_eq!(server.sql("SELECT problem FROM side_problems"), ["its rows were changed by SQL"]);
}
