//! The rows of side tables, through commits, crashes and meddling.

use serde_json::json;

use super::{add, explain, prices, problem, shop};
use crate::support::{Database, Launch, Moment, Proxy, Server};

#[test]
fn a_table_has_committed_data_only() {
    let mut server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 4}));
    collection.put("a", shop(3)).ok();
    let rows = format!("SELECT document, id, price FROM {} ORDER BY 1, 2", add(&collection, "t", &prices()));
    let [kept, undone, lost] = [(); 3].map(|()| collection.begin(json!({})));
    kept.update("replace value of node doc('a')/shop/item[@id = 1]/price with 10").ok();
    undone.update("delete node doc('a')/shop/item[@id = 2]").ok();
    lost.put("b", shop(1)).ok();
    assert_eq!(server.sql(&rows), ["a|1|1", "a|2|2", "a|3|3"]);
    kept.commit().ok();
    undone.rollback().ok();
    server.assert_sound();
    server.restart();
    assert_eq!(server.sql(&rows), ["a|1|10", "a|2|2", "a|3|3"]);

    collection.put("b", shop(1)).ok();
    collection.update("rename node doc('a')/shop as 'closed'").ok();
    assert_eq!(server.sql(&rows), ["b|1|1"]);
    collection.update("rename node /closed as 'shop'").ok();
    collection.put("b", shop(2)).ok();
    assert_eq!(server.sql(&rows), ["a|1|10", "a|2|2", "a|3|3", "b|1|1", "b|2|2"]);
    collection.delete("a").ok();
    assert_eq!(server.sql(&rows), ["b|1|1", "b|2|2"]);
    server.assert_sound();
}

#[test]
fn an_update_writes_only_the_rows_that_change() {
    let server = Server::start();
    let collection = server.collection(json!({"fragment_nodes": 16}));
    collection.put("a", shop(40)).ok();
    let table = add(&collection, "t", &prices());
    let filled = server.sql(&format!("SELECT DISTINCT xmin::text FROM {table}")).concat();
    let written = || server.sql(&format!("SELECT id FROM {table} WHERE xmin::text <> '{filled}' ORDER BY id"));
    collection.update("replace value of node //item[@id = 7]/note with 'used'").ok();
    collection.update("replace value of node //item[@id = 8]/@id with ' 08'").ok();
    collection.update("insert node <a>{for $n in 1 to 100 return <b/>}</a> into //item[@id = 9]").ok();
    assert_eq!(written(), [""; 0]);
    collection
        .update("replace value of node //item[@id = 7]/price with 1, insert node <item id='0'/> before //item[@id = 3]")
        .ok();
    assert_eq!(written(), ["0", "7"]);
}

#[test]
fn a_value_that_does_not_fit_is_null() {
    let server = Server::start();
    let collection = server.collection(json!({}));
    let mut random = fastrand::Rng::with_seed(1);
    let long: String = (0..9000).map(|_| random.digit(10)).collect();
    let (huge, fine) = ("9".repeat(131_073), format!("0.{}", "1".repeat(16_384)));
    /// A type, whether it is indexed, and values with what the column makes of them.
    type Case<'a> = (&'a str, bool, &'a [(&'a str, &'a str)]);
    let cases: &[Case] = &[
        ("text", true, &[(" a\\\"", " a\\\""), ("", ""), (&long, "NULL")]),
        ("text", false, &[(&long, &long)]),
        ("smallint", false, &[("-32768", "-32768"), ("32768", "NULL")]),
        ("integer", true, &[(" +07\n", "7"), ("2147483648", "NULL"), ("1.0", "NULL"), ("", "NULL")]),
        ("bigint", false, &[("9223372036854775807", "9223372036854775807"), ("9223372036854775808", "NULL")]),
        (
            "numeric",
            true,
            &[("-.50", "-0.50"), ("7.", "7"), ("NaN", "NULL"), ("1e9", "NULL"), (".", "NULL"), (&long, "NULL")],
        ),
        ("numeric", false, &[(&huge, "NULL"), (&fine, "NULL")]),
        (
            "double",
            true,
            &[
                ("1.5e3", "1500"),
                ("5e-324", "5e-324"),
                ("1e-999", "0"),
                ("1e999", "NULL"),
                ("NaN", "NULL"),
                ("INF", "NULL"),
            ],
        ),
        ("boolean", false, &[("1", "true"), ("false", "false"), ("yes", "NULL")]),
        (
            "date",
            true,
            &[
                ("2024-02-29Z", "2024-02-29"),
                ("2023-02-29", "NULL"),
                ("1900-02-29", "NULL"),
                ("2023-04-31", "NULL"),
                ("0000-01-01", "NULL"),
                ("99999999999999999999-01-01", "NULL"),
                ("today", "NULL"),
            ],
        ),
        (
            "timestamptz",
            true,
            &[
                ("2024-01-01T12:00:00.25-02:00", "2024-01-01 14:00:00.25+00"),
                ("2024-01-01 24:00:00", "2024-01-02 00:00:00+00"),
                ("2024-01-01", "2024-01-01 00:00:00+00"),
                ("2024-01-01T12:00:00+25:00", "NULL"),
                ("2023-02-29T00:00:00", "NULL"),
                ("-0044-03-15T00:00:00", "NULL"),
                ("9223372036854775807-12-31T24:00:00", "NULL"),
                ("infinity", "NULL"),
            ],
        ),
    ];
    for (number, (kind, index, values)) in cases.iter().enumerate() {
        let columns = json!([{"name": "n", "path": "@n"}, {"name": "v", "path": ".", "type": kind, "index": index}]);
        let table =
            add(&collection, &format!("t{number}"), &json!({"from": format!("/r{number}/v"), "columns": columns}));
        let xml: String = values.iter().enumerate().map(|(n, value)| format!("<v n='{n}'>{}</v>", value.0)).collect();
        collection.put(&format!("d{number}"), format!("<r{number}>{xml}</r{number}>")).ok();
        let held = server.sql(&format!("SET timezone = 'UTC'; SELECT v::text FROM {table} ORDER BY n"));
        assert_eq!(held, Vec::from_iter(values.iter().map(|value| value.1)), "{kind}");
    }
    server.assert_sound();
}

#[test]
fn a_table_that_sql_has_meddled_with_is_set_aside_until_it_is_put_again() {
    let mut server = Server::start();
    let collection = server.collection(json!({}));
    for (meddling, cause) in [
        ("DROP TABLE {}", "dropped"),
        ("ALTER TABLE {} DROP price", "altered"),
        ("ALTER TABLE {} ALTER price TYPE numeric(9, 1)", "altered"),
        ("DELETE FROM {} WHERE id = 3", "changed by SQL"),
        ("TRUNCATE {}", "changed by SQL"),
        ("ALTER TABLE {} ADD CHECK (price < 50)", "could not be written"),
    ] {
        collection.put("a", shop(3)).ok();
        let table = add(&collection, "t", &prices());
        assert_eq!(explain(&collection, "//item[price > 2]").0, json!(["t"]));
        server.sql(&meddling.replace("{}", &table));
        assert_eq!(collection.query("//item[price > 2]/@id").values(), ["3"], "{meddling}");
        collection.update("replace value of node //item[@id = 1]/price with 99").ok();
        assert_eq!(collection.query("//item[price > 2]/@id").values(), ["1", "3"], "{meddling}");
        assert!(problem(&collection, "t").as_str().unwrap().contains(cause), "{meddling}");
    }
    server.restart();
    assert_eq!(explain(&collection, "//item[price > 2]").0, json!([]));
    assert!(!server.check().status.success());

    let table = add(&collection, "t", &prices());
    server.sql(&format!("ALTER TABLE {table} ADD remark text; CREATE INDEX ON {table} (id)"));
    collection.put("b", shop(1)).ok();
    assert_eq!(problem(&collection, "t"), json!(null));
    server.assert_sound();
}

#[test]
fn check_finds_wrong_missing_and_stray_rows() {
    let server = Server::start();
    let collection = server.collection(json!({}));
    collection.put("a", shop(3)).ok();
    let table = add(&collection, "t", &prices());
    server.sql(&format!(
        "ALTER TABLE {table} DISABLE TRIGGER changed; UPDATE {table} SET price = 0 WHERE id = 1;
         DELETE FROM {table} WHERE id = 2; INSERT INTO {table} VALUES ('b', 'x')"
    ));
    let check = server.check();
    let said = String::from_utf8_lossy(&[check.stdout, check.stderr].concat()).into_owned();
    assert!(!check.status.success() && said.contains("wrong, missing or stray: 3"), "{said}");
}

#[test]
fn a_commit_that_changes_no_row_is_one_statement() {
    let proxy = Proxy::to(&Database::shared());
    let server = Launch::on(&proxy.database()).start();
    let collection = server.collection(json!({}));
    collection.put("a", shop(3)).ok();
    let in_a_transaction = |child: &str| {
        let trap = proxy.cut(Moment::Before, 1, |sql| sql.contains(".fence(") || sql.contains("COMMIT"));
        let reply = collection.update(&format!("replace value of node //item[1]/{child} with 9"));
        assert_eq!(reply.status == 503, trap.caught().is_some());
        trap.caught().is_some()
    };
    assert!(!in_a_transaction("@id"));
    add(&collection, "t", &prices());
    assert_eq!(["note", "price"].map(in_a_transaction), [false, true]);
}
