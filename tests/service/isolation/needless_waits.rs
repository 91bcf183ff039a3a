//! Ordinary work that does not wait, each time beside something similar that must.

use serde_json::json;

use super::SHOP;
use super::script::{play, play_with};

/// Items from this number on, in two categories by turns.
fn shop(numbers: std::ops::Range<usize>) -> String {
    let item = |n: usize| format!("<item id='i{n}' cat='{}'><price>{}</price></item>", ["x", "y"][n % 2], 10 + n);
    format!("<shop>{}</shop>", String::from_iter(numbers.map(item)))
}

#[test]
fn setting_the_only_text_of_an_element_locks_its_two_values() {
    let script = "
        T1: replace value of node //item[@id='a']/price/text() with 12
        T2: count(//item[price > 1000]), count(//item[price/text() > 1000])    ⇒ 0 0
        T3: count(//item[price = 12])                                          ⇒ waits, 0
        T4: count(//item[price/text() < 6])                                    ⇒ waits, 1
        T5: count(//item[. = 'Ink12'])                                         ⇒ waits, 0
        T1: rollback";
    // Together they make a value that neither of them has locked.
    let beside_more_text = "
        T1: replace value of node //item[@id='a']/price/text() with 12
        R: insert node <b>00</b> into //item[@id='a']/price                    ⇒ waits, ok
        T1: rollback";
    let in_mixed_content = "
        T1: replace value of node /shop/note/text()[1] with 'new '
        T2: count(/shop[note = 'new stock only'])                              ⇒ waits, 0
        T1: rollback";
    let replaced = "
        T1: replace node //item[@id='a']/price/text() with '12'
        T1: delete node //item[@id='b']/price/text()
        T2: count(//item[price > 1000])                                        ⇒ 0
        T3: count(//item[price = 12])                                          ⇒ waits, 0
        T4: count(//item[price = 20])                                          ⇒ waits, 1
        T5: count(//item[price = ''])                                          ⇒ waits, 0
        T1: rollback";
    let joined = "
        T1: insert node '9' as first into //item[@id='a']/price
        T2: count(//item[price = '5'])                                         ⇒ waits, 1
        T1: rollback";
    play(SHOP, &[script, beside_more_text, in_mixed_content, replaced, joined]);
}

#[test]
fn a_read_for_update_does_not_take_turns_at_nodes_that_it_only_passes() {
    let spellings = [
        "string(/shop/item[@id='{}'][1]/price)",
        "string(//item[@id='{}'][1]/price)",
        "let $s := /shop return string($s/item[@id='{}']/price)",
        "for $s in /shop, $i in $s/item where $i/@id = '{}' return string($i/price)",
    ];
    for read in spellings {
        let [a, b] = ["a", "b"].map(|id| read.replace("{}", id));
        let script = format!(
            "T1?for_update=true: {a}    ⇒ 5
             T2?for_update=true: {b}    ⇒ 20
             T3?for_update=true: {a}    ⇒ waits, 5
             T1: commit"
        );
        play(SHOP, &[&script]);
    }
    let by_position = "
        T1?for_update=true: string(/shop/item[1]/price)    ⇒ 5
        T2?for_update=true: string(/shop/item[2]/price)    ⇒ 20
        T3?for_update=true: string(/shop/item[1]/price)    ⇒ waits, 5
        T1: commit";
    let counted = "
        T1?for_update=true: count(/shop/note)    ⇒ 1
        T2?for_update=true: count(/shop/note)    ⇒ waits, 1
        T1: commit";
    play(SHOP, &[by_position, counted]);
}

#[test]
fn reads_for_update_of_a_missing_document_take_turns() {
    let script = "
        T1?for_update=true: doc-available('new')    ⇒ false
        T3: doc-available('other')                  ⇒ false
        T2?for_update=true: doc-available('new')    ⇒ waits, true
        T1: PUT new <n/>
        T1: commit";
    for locking in locks::protocol_names() {
        play_with(json!({"locking": locking}), SHOP, &[script]);
    }
}

#[test]
fn of_two_equalities_the_narrower_is_locked() {
    for predicates in ["[@cat='x' and @id='i2']", "[@id='i2'][@cat='x']", "[@cat='x'][price=12]"] {
        let script = format!(
            "T1: string(/shop/item{predicates}/price)                         ⇒ 12
             R: delete node /shop/item[@id='i4']
             T2: replace value of node /shop/item[@id='i2']/@cat with 'y'     ⇒ waits, ok
             T3: insert node <item id='i2' cat='x'><price>12</price></item> into /shop    ⇒ waits, ok
             T1: commit
             T2: commit"
        );
        [6, 600].into_iter().for_each(|items| _ = play(&shop(0..items), &[&script]));
    }
}

#[test]
fn an_error_does_not_depend_on_which_equality_is_narrower() {
    let read = "/shop/item[@cat='x'][1 idiv (price - 10) = 0][@id='i2']";
    play(&shop(0..6), &[&format!("R: {read} ⇒ FOAR0001\nT1: {read} ⇒ FOAR0001")]);
}

#[test]
fn thousands_of_reads_leave_out_what_lies_between_them() {
    let script = "
        T1: sum(//item[@cat='x']/price) > 0                                   ⇒ true
        R: replace value of node /shop/item[@id='i301']/price with 5
        R: delete node /shop/item[@id='i4001']/price
        T2: replace value of node /shop/item[@id='i4000']/price with 5        ⇒ waits, ok
        T3: insert node <price/> into /shop/item[@id='i2']                    ⇒ waits, ok
        T1: commit";
    play_with(json!({"fragment_nodes": 256}), &shop(0..5000), &[script]);
}

#[test]
fn a_document_with_a_thousand_values_locks_just_those() {
    let script = format!(
        "T1: PUT o {}
         T2: count(//item[@id='i1']), count(//item[price < 100]), count(//item[price = 5000])    ⇒ 1 6 0
         T3: count(//item[@id='i700'])      ⇒ waits, 1
         T4: count(//item[price > 1600])    ⇒ waits, 9
         T1: commit",
        shop(600..1600)
    );
    play_with(json!({"fragment_nodes": 256}), &shop(0..6), &[&script]);
}

#[test]
fn neighbours_are_replaced_side_by_side() {
    for [first, second] in [[2, 1], [1, 2]] {
        let script = format!(
            "T1: replace node /shop/item[@id='i{first}'] with <item id='n{first}'/>
             T2: replace node /shop/item[@id='i{second}'] with <item id='n{second}'/>
             T2: commit
             T1: commit
             R: /shop/item/string(@id)    ⇒ i0 n1 n2 i3"
        );
        play(&shop(0..4), &[&script]);
    }
    let same_place = "
        T1: insert node <a/> after /shop/item[@id='i1']
        T2: replace node /shop/item[@id='i2'] with <item id='n2'/>
        T3: insert node <b/> after /shop/item[@id='i1']    ⇒ waits, ok
        T1: commit";
    play(&shop(0..4), &[same_place]);
}
