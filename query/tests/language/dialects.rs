//! Where the two dialects differ, and what both promise about numbers and variables.

use super::*;

const DATA: &str = "<r><o d='2023-05-01' off='false' n='1e3'/><o d='2025-02-01' off='true' n='+5'/>\
                    <m id='1541815603606036481'/><m id='1541815603606036482'/><p>1,250.00</p><!--7--></r>";

#[test]
fn each_rule_has_its_two_results() {
    let table = "
        count(//o[@d >= '2024-01-01']) ⇒ 0 | 1
        count(//o[@off = true()]) ⇒ 2 | 1
        count(//o[@n > 3]), sum(//@n) ⇒ 0, NaN | 2, 1005
        //p * 2 ⇒ NaN | FORG0001
        count(//missing + 1) ⇒ 1 | 0
        string(//@d) ⇒ 2023-05-01 | XPTY0004
        upper-case(1) ⇒ 1 | XPTY0004
        0.1 + 0.2, 1e7, 1 div 0e0 ⇒ 0.30000000000000004, 10000000, Infinity | 0.3, 1.0E7, Infinity
        1 div 0 ⇒ Infinity | FOAR0001
        1 = '1' ⇒ true | XPTY0004
        3 > 2 > 1 ⇒ false | XPST0003
        'R&D' ⇒ R&D | XPST0003
        1 instance of xs:double, 'a' instance of xs:token ⇒ true, true | false, false
        let $n as xs:integer := <n>1</n> return $n ⇒ 1 | XPTY0004
        count(//comment()[. > 5]) ⇒ 1 | XPTY0004
        round(35.425e0, 2) ⇒ 35.43 | 35.42
        declare function local:f() { count(r/o) }; local:f() ⇒ 2 | XPDY0002
        function() { count(/r/o) }() ⇒ 2 | 2
    ";
    let sandbox = sandbox(2, DATA);
    expect_all(table, |text| DIALECTS.map(|dialect| answer_in(dialect, &sandbox, text)).join(" | "));
}

#[test]
fn integers_keep_every_digit() {
    check_both(DATA, "
        99999999999999999999999999999999999999, -1541815603606036481 + 0, 4294967297 * 4294967297 ⇒ 99999999999999999999999999999999999999, -1541815603606036481, 18446744082299486209
        //m[@id = 1541815603606036482]/@id, //m[@id < 1541815603606036482]/@id, count(//m[@id != 1541815603606036481]) ⇒ 1541815603606036482, 1541815603606036481, 1
        sum((//m/xs:long(@id), 0)), 9007199254740993 = 9007199254740992, count(distinct-values(//m/xs:integer(@id))) ⇒ 3083631207212072963, false, 2
        count(//m[number(@id) != 1541815603606036481]), max((9007199254740993, 9007199254740992)) ⇒ 0, 9007199254740993
        for $n in (9007199254740993, 1, 9007199254740992) order by $n return $n ⇒ 1, 9007199254740992, 9007199254740993
        for $i in 1 to 4 return count(//m[@id = 1541815603606036479 + $i]) ⇒ 0, 1, 1, 0
        xs:decimal('123456789012345678901234567890.12345678') * 10 ⇒ 1234567890123456789012345678901.2345678
    ");
}

#[test]
fn the_request_comes_before_the_version_and_that_before_the_collection() {
    let view = sandbox(2, DATA).view();
    let run = |language, prolog: &str, default_language| {
        let environment = Environment { language, default_language, ..Environment::default() };
        show(&view, compile(&format!("{prolog} 'a' < 'b'"), &environment).unwrap().evaluate(&view, None, &[]))
    };
    assert_eq!(run(None, "", Dialect::XPath1), "false");
    assert_eq!(run(None, "xquery version '1.0';", Dialect::XQuery), "true");
    assert_eq!(run(None, "xquery version '3.0';", Dialect::XPath1), "true");
    assert_eq!(run(Some(Dialect::XPath1), "xquery version '3.1';", Dialect::XQuery), "false");
}

#[test]
fn variables_are_any_json() {
    let given = [
        ("id", "1541815603606036481"),
        ("none", "null"),
        ("list", "[1, [2], null, 3]"),
        ("o", r#"{"a": {"b": [0.5, "x"]}}"#),
        ("cost", "0.123456789012345678901"),
    ];
    let (view, variables) =
        (sandbox(2, DATA).view(), given.map(|(name, json)| Variable::from_json(name, json).unwrap()));
    let table = r#"
        count(//m[@id = $id]), $id + 1, count($none), $list, $o?a?b?2, $o ⇒ 1, 1541815603606036482, 0, 1, [2], 3, x, {"a":{"b":[0.5,"x"]}}
        declare variable $id as xs:long external; declare variable $cost as xs:decimal external; $id, $cost ⇒ 1541815603606036481, 0.123456789012345678901
        declare variable $cost as xs:integer external; $cost ⇒ XPTY0004
        declare variable $id := $id + 1; $id ⇒ 1541815603606036482
    "#;
    for dialect in DIALECTS {
        expect_all(table, |text| show(&view, evaluate_in(dialect, &view, text, &variables)));
    }
    let (digits, long) = ("1234567890".repeat(6), Variable::from_json("n", &"1234567890".repeat(6)).unwrap());
    assert_eq!(show(&view, evaluate(&view, &format!("$n, $n - {digits}"), &[long])), format!("{digits}, 0"));
    for faulty in [r#""\u0000""#, r#"{"a": 1, "a": 2}"#] {
        assert_eq!(code(&Variable::from_json("v", faulty).unwrap_err()), "bad-request");
    }
}

#[test]
fn only_xquery_shows_the_types_of_items() {
    let view = sandbox(2, DATA).view();
    let types = |dialect| {
        let items = evaluate_in(dialect, &view, "1, xs:float('INF'), data(//p)", &[]).unwrap().items;
        items
            .iter()
            .map(|item| item.render(&view).unwrap())
            .filter_map(|item| item.xs.zip(item.lexical))
            .collect::<Vec<_>>()
    };
    assert_eq!(types(Dialect::XPath1), []);
    assert_eq!(
        types(Dialect::XQuery),
        [("xs:integer", "1"), ("xs:float", "INF"), ("xs:untypedAtomic", "1,250.00")]
            .map(|(xs, text)| (xs, text.to_owned()))
    );
}
