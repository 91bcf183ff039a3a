//! How narrow locks are: the examples of the DGLOCK paper, and the settings that widen them.

use serde_json::json;

use super::SHOP;
use super::script::{locks, play, play_with};
use crate::support::Server;

/// The paper's example 1: a document's lock would make these wait, though neither learns anything of the other.
#[test]
fn other_elements_of_one_document_are_no_conflict() {
    let script = |waits: &str| {
        format!(
            "
            T1: //name/string()                                                ⇒ Ink Pen
            T2: for $p in //price return replace value of node $p with $p * 2  ⇒ {waits}ok
            T2: commit
            T1: commit
            R: sum(//price)                                                    ⇒ 50"
        )
    };
    play(SHOP, &[&script("")]);
    play_with(json!({"locking": "document"}), SHOP, &[&script("waits, ")]);
}

/// Example 5: paths alone tell which requests meet.
#[test]
fn paths_conflict_where_one_leads_into_the_other() {
    let script = "
        T2: for $n in /shop/item/name return replace value of node $n with 'x'
        T1: /shop/item/price/string()                                      ⇒ 5 20
        T3: count(/shop/item)                                              ⇒ 2
        T4: /shop/item[1]                    ⇒ waits, <item id='a'><name>Ink</name><price>5</price></item>
        T2: rollback
        T4: commit
        T5: delete nodes /shop/item/price    ⇒ waits, ok
        T1: commit";
    play(SHOP, &[script]);
}

/// Example 7: on one path, values tell.
#[test]
fn ranges_that_do_not_overlap_are_no_conflict() {
    let script = "
        T1: /shop/item[price < 10]/name/string()                           ⇒ Ink
        T2: replace value of node /shop/item[price > 15]/price with 30
        T2: replace value of node /shop/item[price > 15]/price with 9      ⇒ waits, ok
        T1: commit";
    play(SHOP, &[script]);
}

#[test]
fn different_keys_conflict_only_if_they_reach_one_node() {
    let script = "
        T1: replace value of node //item[@id='a']/price with 6
        T2: replace value of node //item[name='Pen']/price with 21
        T3: replace value of node //item[name='Ink']/price with 7          ⇒ waits, ok
        T4: string(/shop/item[2]/price)                                    ⇒ waits, 21
        T1: commit
        T2: commit";
    play(SHOP, &[script]);
}

#[test]
fn a_position_is_read_only_as_far_as_it_lies() {
    let script = "
        T1: string(/shop/item[1]/@id)                 ⇒ a
        T2: insert node <item/> as last into /shop
        T3: insert node <item/> as first into /shop   ⇒ waits, ok
        T1: commit";
    play(SHOP, &[script]);
}

#[test]
fn document_locks_keep_documents_apart_and_nothing_finer() {
    let script = "
        R: PUT e <shop/>
        T1: replace value of node doc('d')//item[1]/price with 6
        T2: insert node <item/> into doc('e')/shop
        T3: string(doc('d')/shop/note/b)              ⇒ waits, stock
        T1: commit";
    play_with(json!({"locking": "document"}), SHOP, &[script]);
}

#[test]
fn below_the_lock_depth_subtrees_are_locked_whole() {
    let within = "
        T1: replace value of node /shop/item[1]/price with 6
        T2: string(/shop/note/b)                      ⇒ stock
        T3: string(/shop/item[1]/name)                ⇒ waits, Ink
        T1: commit";
    let new_path = "
        T1: count(//size)                             ⇒ 0
        T2: insert node <size/> into /shop/note/b     ⇒ waits, ok
        T1: commit";
    let by_id = "
        T1: NODE /shop/note/b                         ⇒ b
        T2: replace value of node /shop/note with ''  ⇒ waits, ok
        T1: commit";
    let from_above = "
        T1: NODE /shop/note/b                         ⇒ b
        T2: replace value of node /shop with ''       ⇒ waits, ok
        T1: commit";
    let from_a_node = "
        T1: NODE /shop/note attributes/k              ⇒ ()
        T2: insert node attribute k { 1 } into /shop/note   ⇒ waits, ok
        T1: commit";
    play_with(json!({"lock_depth": 2}), SHOP, &[within, new_path, by_id, from_above, from_a_node]);
    let whole = "
        T1: replace value of node /shop/item[1]/price with 6
        T2: string(/shop/note/b)                      ⇒ waits, stock
        T1: commit";
    play_with(json!({"lock_depth": 0}), SHOP, &[whole]);
}

#[test]
fn locking_cannot_change_under_an_open_transaction() {
    let server = Server::start();
    let shop = server.collection(json!({}));
    let open = shop.begin(json!({}));
    assert_eq!(shop.json("PUT", "", &json!({"lock_depth": 1})).code(), "conflict");
    open.commit().ok();
    shop.json("PUT", "", &json!({"lock_depth": 1})).ok();
}

#[test]
fn very_many_locks_become_few_that_cover_them() {
    let server = Server::start();
    let list = server.collection(json!({}));
    list.put("d", format!("<list>{}<end/></list>", "<e n='1'/><e n='2'/>".repeat(1200))).ok();
    let large = list.begin(json!({"idle_timeout_ms": 600_000}));
    let number = "for $n at $i in /list/e/@n[. = 1] return replace value of node $n with -$i";
    assert_eq!(large.update(number).changes(), 1200);
    assert!(locks(&list).len() < 100);

    let other = list.begin(json!({})).param("lock_timeout_ms", 0);
    assert_eq!(other.query("string(/list/e[601]/@n)").code(), "lock-timeout");
    assert_eq!(other.query("count(/list/e[@n = -600])").code(), "lock-timeout");
    other.update("insert node <x/> into /list/end").ok();
}
