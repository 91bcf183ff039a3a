//! Conflicts that locks on paths and values miss unless they take special care. Where it can, a script pairs a write
//! that must wait with a similar one that must not.

use super::SHOP;
use super::script::{play, play_at_every_level};

#[test]
fn values_that_enter_or_leave_a_range() {
    let script = "
        T1: count(//item[price > 10])                                     ⇒ 1
        T2: replace value of node //item[@id='a']/price with 6
        T2: insert node <item><price>7</price></item> into /shop
        T2: rollback
        T3: replace value of node //item[@id='a']/price with 15           ⇒ waits, ok
        T4: replace value of node //item[@id='b']/price with 1            ⇒ waits, ok
        T5: insert node <item><price>99</price></item> into /shop         ⇒ waits, ok
        T1: commit";
    let deleted = "
        T1: count(//item[price > 10])     ⇒ 1
        T2: delete node //item[@id='a']
        T2: commit
        T3: delete node //item[@id='b']   ⇒ waits, ok
        T1: commit";
    play(SHOP, &[script, deleted]);
}

#[test]
fn paths_that_do_not_exist_yet() {
    let script = "
        T1: count(//price), count(/shop/sale/item)                 ⇒ 2 0
        T2: insert node <box><size/></box> into /shop
        T3: insert node <crate><price/></crate> into /shop         ⇒ waits, ok
        T4: insert node <sale><item/></sale> into /shop            ⇒ waits, ok
        T1: commit";
    let writer_first = "
        T1: insert node <crate><price/></crate> into /shop
        T2: count(//price)                                         ⇒ waits, 2
        T1: rollback";
    play(SHOP, &[script, writer_first]);
}

#[test]
fn values_change_with_what_lies_below() {
    let element = "
        T1: string(/shop/note)                                     ⇒ old stock only
        T2: insert node attribute seen { 1 } into /shop/note/b
        T2: commit
        T3: replace value of node /shop/note/b with 'ink'          ⇒ waits, ok
        T1: commit";
    let markup = "
        T1: /shop/note                                             ⇒ <note>old <b>stock</b> only</note>
        T2: insert node attribute seen { 1 } into /shop/note/b     ⇒ waits, ok
        T1: commit";
    let range = "
        T1: count(/shop/item[. = 'Ink6'])                          ⇒ 0
        T2: replace value of node //item[@id='a']/price with 6     ⇒ waits, ok
        T1: commit";
    play(SHOP, &[element, markup, range]);
}

#[test]
fn text_joins_when_an_element_goes_and_parts_when_it_is_back() {
    let joined = "
        T1: count(/a/text())    ⇒ 2
        T2: delete node /a/b    ⇒ waits, ok
        T1: commit";
    let parted = "
        T1: delete node /a/b
        T2: /a/text()[1]        ⇒ waits, x
        T1: rollback";
    let first = "
        T1: /a/text()[1]        ⇒ x
        T2: delete node /a/b    ⇒ waits, ok
        T1: commit";
    play("<a>x<b/>y</a>", &[joined, parted, first]);
}

#[test]
fn inserts_into_one_gap() {
    let positional = "
        T1: insert node <x/> after //item[@id='a']
        T2: insert node <z/> before //item[@id='a']
        T3: insert node <y/> before //item[@id='b']   ⇒ waits, ok
        T1: commit
        T2: commit
        T3: /shop/*/name()                            ⇒ z item x y item note";
    let appended = "
        T1: insert node <x/> into /shop
        T2: insert node <y/> into /shop
        T3: insert node <z/> as last into /shop       ⇒ waits, ok
        T1: commit
        T2: commit
        T4: insert node <w/> into /shop               ⇒ waits, ok
        T3: commit
        T4: /shop/*[position() > 5]/name()            ⇒ z w";
    play(SHOP, &[positional, appended]);
}

#[test]
fn a_rename_writes_the_old_and_the_new_paths() {
    let script = "
        T1: rename node //item[@id='a'] as 'offer'
        T2: count(/shop/item/price)     ⇒ waits, 1
        T3: count(/shop/offer/price)    ⇒ waits, 1
        T4: string(/shop/note/b)        ⇒ stock
        T1: commit";
    play(SHOP, &[script]);
}

#[test]
fn documents_come_and_go() {
    let by_path = "
        T1: count(//price)                  ⇒ 2
        T2: PUT e <shop><note/></shop>
        T3: PUT f <list><price/></list>     ⇒ waits, ok
        T4: DELETE d                        ⇒ waits, ok
        T1: commit";
    let by_name = "
        T1: doc('e')                        ⇒ FODC0002
        T2: PUT f <a/>
        T3: PUT e <a/>                      ⇒ waits, ok
        T1: commit
        T4: count(collection())             ⇒ waits, 2
        T2: rollback
        T3: commit";
    play(SHOP, &[by_path, by_name]);
}

#[test]
fn ranges_follow_the_comparison() {
    let script = |test: &str, found: u8, outside: &str, inside: &str| {
        format!(
            "
            T1: count(//price[{test}])                                       ⇒ {found}
            T2: insert node <price>{outside}</price> into //item[@id='a']
            T3: insert node <price>{inside}</price> into //item[@id='b']     ⇒ waits, ok
            T1: commit"
        )
    };
    let scripts = [
        script(". = 7", 0, "8", " 07.0 "),
        script(". = '7'", 0, "7.0", "7"),
        script(". > 100", 0, "free", "101"),
        script(". != 5", 1, "5.0", "free"),
        script(". != '5'", 1, "5", "5.0"),
    ];
    play(SHOP, &scripts.each_ref().map(String::as_str));
}

#[test]
fn an_error_stays_true() {
    let script = "
        T1: replace value of node //item[@id='c']/price with 1         ⇒ XUDY0027
        T2: insert node <item id='d'><price/></item> into /shop
        T3: insert node <item id='c'><price/></item> into /shop        ⇒ waits, ok
        T1: replace value of node //item[@id='c']/price with 1         ⇒ XUDY0027
        T1: commit";
    let uncommitted_cause = "
        T1: delete node //item[@id='a']
        R: replace value of node //item[@id='a']/price with 1          ⇒ waits, ok
        T1: rollback";
    play(SHOP, &[script, uncommitted_cause]);
}

#[test]
fn an_edit_reads_whether_an_attribute_is_free() {
    let script = "
        T1: delete node /a/@k
        T2: insert node attribute k { 2 } into /a    ⇒ waits, XUDY0021
        T1: rollback";
    play_at_every_level("<a k='1'/>", &[script]);
}

#[test]
fn an_edit_reads_the_namespaces() {
    let bound = "
        T1: insert node attribute { QName('u', 'p:k') } { 1 } into /a
        T2: insert node attribute { QName('v', 'p:m') } { 1 } into /a/b    ⇒ waits, XUDY0023
        T1: commit";
    let unbound = "
        T1: PATCH d <remove sel='/a/namespace::q'/>
        T2: insert node <q:c xmlns:q='w'/> into /a/b                       ⇒ waits, ok
        T1: commit
        T2: commit
        R: namespace-uri(/a/b/*)                                           ⇒ w";
    play("<a xmlns:q='w'><b/></a>", &[bound, unbound]);
}

#[test]
fn attributes_that_would_come_to_share_a_name_are_read() {
    let script = "
        T1: insert node attribute { QName('v', 'q:k') } { 2 } into /a/b
        T2: PATCH d <replace sel='/a/namespace::p'>v</replace>             ⇒ waits, ok
        T1: rollback";
    let refused = "
        T1: PATCH d <replace sel='/a/namespace::r'>u</replace>             ⇒ invalid-document
        T2: delete node /a/c/@*[1]                                         ⇒ waits, ok
        T1: commit";
    play("<a xmlns:p='u' xmlns:q='v' xmlns:r='w'><b p:k='1'/><c p:m='1' r:m='2'/></a>", &[script, refused]);
}

#[test]
fn a_new_value_replaces_all_that_an_element_held() {
    let scripts = [("count(/a/b/c)", "1"), ("count(/a/b/text())", "0"), ("NODE /a/b/c next-sibling", "()")];
    let script = |path: &str, (read, answer): (&str, &str)| {
        format!(
            "
            T1: {read}                                  ⇒ {answer}
            T2: replace value of node {path} with 'x'   ⇒ waits, ok
            T1: commit"
        )
    };
    let [child, text, edge] = scripts.map(|read| script("/a/b", read));
    play("<a><b><c/></b><e/></a>", &[&child, &text, &edge, &script("/a/e", ("NODE /a/e first-child", "()"))]);
}

#[test]
fn writes_keep_what_they_stand_on_at_every_level() {
    let parent = "
        T1: delete node /a/b/c
        T2: rename node /a/b as 'n'                        ⇒ waits, ok
        T1: rollback";
    let text = "
        T1: replace value of node /a/text()[1] with 'z'
        T2: delete node /a/b                               ⇒ waits, ok
        T1: commit";
    let order = "
        T1: insert node attribute k { 1 } into /a
        T2: insert node attribute m { 1 } into /a          ⇒ waits, ok
        T1: commit";
    play_at_every_level("<a>x<b><c/></b>y</a>", &[parent, text, order]);
}

#[test]
fn steps_to_siblings_read_the_way_there() {
    let axis = "
        T1: count(/a/b/following-sibling::x)    ⇒ 0
        T2: insert node <x/> before /a/b
        T2: commit
        T3: insert node <x/> after /a/c         ⇒ waits, ok
        T1: commit";
    let edge = "
        T1: NODE /a/b next-sibling              ⇒ c
        T2: insert node <x/> as last into /a
        T3: insert node <y/> after /a/b         ⇒ waits, ok
        T1: commit";
    play("<a><b/><c/></a>", &[axis, edge]);
}

#[test]
fn a_node_is_gone_only_once_its_delete_commits() {
    let script = "
        T1: delete node /a/b
        T2: NODE /a/b           ⇒ waits, b
        T1: rollback";
    play("<a><b/></a>", &[script]);
}

#[test]
fn a_first_match_can_depend_on_later_labels() {
    let ancestor = "
        T1: name((doc('d')//*[k = 1])[1])           ⇒ b
        T2: insert node <k>1</k> as last into /a    ⇒ waits, ok
        T1: commit";
    let document = "
        T1: string((//k)[1])                        ⇒ 1
        T2: PUT c <k>2</k>                          ⇒ waits, ok
        T1: commit";
    play("<a><b><k>1</k></b></a>", &[ancestor, document]);
}
