//! An upgrade ends with the tables and functions of a new schema, and keeps what users have built on them.

use std::collections::{BTreeMap, BTreeSet};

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
    // A function that is new, or has other arguments now, has the default privileges.
    let privileges = "SELECT oid::regprocedure, proacl FROM pg_proc WHERE pronamespace = 'xmltm'::regnamespace";
    let by_signature = || {
        let pair = |row: String| row.split_once('|').map(|(function, acl)| (function.to_owned(), acl.to_owned()));
        BTreeMap::from_iter(database.sql(privileges).into_iter().filter_map(pair))
    };
    let mut granted = by_signature();

    let server = launch.start();
    let mut upgraded = by_signature();
    upgraded.retain(|function, _| granted.contains_key(function));
    granted.retain(|function, _| upgraded.contains_key(function));
    assert!(granted.len() > 20, "{granted:?}");
    assert_eq!(upgraded, granted);
    assert_eq!(database.sql("TABLE public.report"), ["xmltm.images"]);
    database.sql("DELETE FROM xmltm.side_shop__prices");
    assert_eq!(server.sql("SELECT problem FROM side_problems"), ["its rows were changed by SQL"]);
}
