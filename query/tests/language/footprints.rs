//! What an expression reads is what it locks, so it must read no more than it needs.

use std::collections::BTreeSet;

use tree::footprint::Read;

use super::*;

/// The paths and values that were read, in the order of their spelling.
fn reads(sandbox: &Sandbox, text: &str) -> String {
    let view = sandbox.view();
    evaluate(&view, text, &[]).unwrap();
    let (footprint, path) = (view.footprint(), |id| view.guide().path(id));
    let spell = |read: &Read| match read {
        Read::Path { pattern, range: Some(range), .. } => Some(format!("{pattern}[{range}]")),
        Read::Path { pattern, .. } => Some(pattern.to_string()),
        Read::Value(id) | Read::Subtree(id) => Some(format!("value({})", path(*id))),
        Read::Documents => Some("documents".into()),
        _ => None,
    };
    Vec::from_iter(footprint.reads().filter_map(|(read, _)| spell(read)).collect::<BTreeSet<_>>()).join(" ")
}

#[test]
fn steps_merge_and_predicates_become_ranges() {
    let sandbox = sandbox(2, SHOP);
    expect_all(
        r#"
        count(/shop/item/name) ⇒ /shop/item/name
        let $d := (/) return exists($d/shop//em) ⇒ /shop//em
        count(/shop/item[@id = 'a']/name) ⇒ /name /shop/item/@id[. = "a"]
        count(//price[5 < .]) ⇒ //price[. > 5]
        count(//item[@id = 'a' or @id eq 'c']) ⇒ //item/@id[. = ("a", "c")]
        count(//item[price > 1 and @id = 'z']) ⇒ //item/@id[. = "z"]
        count(for $i in //item let $n := 1 where 'b' = $i/@id return $n) ⇒ //item/@id[. = "b"]
        some $i in //item satisfies $i/tag != 'x' ⇒ //item/tag[. != "x"]
        count(//item[@n = //item[@id = 'b']/@n]) ⇒ //item/@id[. = "b"] //item/@n[. = "2"] /@n documents value(/shop/item/@n)
        for $i in //nothing return sum(//price) ⇒ //nothing
    "#,
        |text| reads(&sandbox, text),
    );
}

#[test]
fn closures_and_caught_errors_leave_their_reads() {
    let sandbox = sandbox(2, SHOP);
    expect_all(
        r#"
        let $d := collection() return function($id) { count($d//item[@id = $id]) }('a') ⇒ //item/@id[. = "a"]
        count(//item[@id >= 'b']) ⇒ //item/@id[. >= "b"]
        count(//item[@n = 2]) ⇒ //item/@n[. = 2 or not an xs:double]
        count(//item[@n > 1][@id = 'z']) ⇒ //item/@id[. = "z"] //item/@n[not an xs:double]
        try { count(//price[. > 50]) } catch * { 0 } ⇒ //price[. > 50 or not an xs:double] value(/shop/item/price)
    "#,
        |text| reads(&sandbox, &format!("xquery version '3.1'; {text}")),
    );
}

#[test]
fn reading_stops_at_the_last_node_that_matters() {
    let sandbox = sandbox(2, SHOP);
    let third = |view: &View| {
        let item = evaluate(view, "//item[@id = 'c']/price", &[]).unwrap().items.remove(0);
        view.label(item.render(view).unwrap().stored.unwrap()).unwrap()
    };
    let third = third(&sandbox.view());
    let reaches_third = |text: &str| {
        let view = sandbox.view();
        evaluate(&view, text, &[]).unwrap();
        let is_of_items =
            |read: &Read| matches!(read, Read::Path { pattern, .. } if pattern.to_string().ends_with("item"));
        view.footprint().reads().any(|(read, scope)| is_of_items(read) && scope.span.last >= third).to_string()
    };
    expect_all(
        "
        /shop/item[2] ⇒ false
        /shop/item[position() < 3] ⇒ false
        /shop/(item)[1], /shop/string(item), /shop[item], /shop/head(item) ⇒ false
        /shop/item[3] ⇒ true
        /shop/item[position() > 1] ⇒ true
    ",
        reaches_third,
    );
}
