//! What a merge makes of each way in which two edits can meet.

use dataguide::Kind;
use xmltm_tree::footprint::Write;
use xmltm_tree::intake::{Limits, read};
use xmltm_tree::merge::{Merge, Outcome};
use xmltm_tree::{Fault, Place, Update};

use crate::{NAME, SIZES, Shelf, element, nodes};

/// The outcome, or each conflict as `path: base | yours | theirs`. It is the same at all fragment sizes, and whether
/// they have merged their version or put it.
#[track_caller]
fn assert_merge(base: &str, mine: &str, theirs: &str, expected: &str) {
    for (size, puts) in SIZES.into_iter().flat_map(|size| [(size, false), (size, true)]) {
        let mut shelf = Shelf::new(size, base);
        if puts {
            shelf.put(theirs)
        } else {
            shelf.save(theirs)
        }
        assert_eq!(outcome(&mut shelf, mine), expected, "fragments of {size}, put: {puts}");
    }
}

fn outcome(shelf: &mut Shelf, mine: &str) -> String {
    let (before, ending) = (shelf.text(), shelf.merge(1, mine));
    shelf.assert_sound();
    let Err(conflicts) = ending else { return shelf.text() };
    assert_eq!(shelf.text(), before);
    let lines = conflicts.into_iter().map(|conflict| {
        let values = [conflict.base, conflict.yours, conflict.theirs].map(|value| value.unwrap_or("-".into()));
        format!("{}: {}", conflict.path, values.join(" | "))
    });
    Vec::from_iter(lines).join("\n")
}

/// A list with an indented line for each letter.
fn lines(names: &str) -> String {
    format!("<l>{}\n</l>", String::from_iter(names.chars().map(|name| format!("\n <r id='{name}'>{name}</r>"))))
}

#[test]
fn one_value_that_both_change_differently_conflicts() {
    assert_merge("<r><p>1</p></r>", "<r><p>2</p></r>", "<r><p>3</p></r>", "/r/p: 1 | 2 | 3");
    assert_merge("<r>a<b/>c</r>", "<r>a<b/>x</r>", "<r>a<b/>&lt;</r>", "/r/text()[2]: c | x | <");
    assert_merge("<r>a</r>", "<r/>", "<r>b</r>", "/r: a | - | b");
    assert_merge("<r> </r>", "<r>a</r>", "<r>b</r>", "/r:   | a | b");
    assert_merge("<r k='1'/>", "<r k='2'/>", "<r k='3'/>", "/r/@k: 1 | 2 | 3");
    assert_merge("<r k='1'/>", "<r/>", "<r k='3'/>", "/r/@k: 1 | - | 3");
    assert_merge("<r k='1'/>", "<r k='2'/>", "<r/>", "/r/@k: 1 | 2 | -");
    assert_merge("<r/>", "<r k='2'/>", "<r k='3'/>", "/r/@k: - | 2 | 3");
    assert_merge("<r><!--a--></r>", "<r><!--b--></r>", "<r><!--c--></r>", "/r/comment(): a | b | c");
    assert_merge("<r><?p a?></r>", "<r><?p b?></r>", "<r/>", "/r/processing-instruction(p): a | b | -");
    assert_merge("<a/>", "<b/>", "<c/>", "/a: a | b | c");
}

#[test]
fn a_change_within_what_the_other_side_deletes_conflicts() {
    let (base, changed, deleted) =
        ("<r><a k='1'><b>1</b></a><z/></r>", "<r><a k='2'><b>2</b></a><z/></r>", "<r><z/></r>");
    let changed_text = &changed.replace("'2'", "'1'");
    assert_merge(base, changed_text, deleted, "/r/a/b: 1 | 2 | -");
    assert_merge(base, &base.replace("'1'", "'2'"), deleted, "/r/a/@k: 1 | 2 | -");
    assert_merge(base, deleted, changed_text, "/r/a: <a k='1'><b>1</b></a> | - | <a k='1'><b>2</b></a>");
}

#[test]
fn the_same_change_on_both_sides_is_made_once() {
    for (base, both) in [(lines("abc"), lines("ac")), (lines("ac"), lines("abc")), (lines("abc"), lines("bca"))] {
        assert_merge(&base, &(both.clone() + "<!--mine-->"), &both, &(both.clone() + "<!--mine-->"));
    }
    assert_merge("<r k='1'>1</r>", "<r k='&#50;'>&#50;</r>", "<r k='2'>2</r>", "<r k='2'>2</r>");
    assert_merge("<r>\n <a/>\n</r>", "<r>\n <a/>\n <n/>\n</r>", "<r>\n <a/>\n<n/></r>", "<r>\n <a/>\n<n/></r>");
    assert_merge(&lines("abcd"), &lines("ad"), &lines("acd"), &lines("ad"));
}

#[test]
fn lines_beside_each_other_come_and_go_independently() {
    for (mine, theirs, both) in
        [("acd", "abd", "ad"), ("abncd", "acd", "ancd"), ("anbcd", "acd", "ancd"), ("bcd", "abc", "bc")]
    {
        let (mine, theirs, both) = (lines(mine), lines(theirs), lines(both));
        assert_merge(&lines("abcd"), &mine, &theirs, &both);
        assert_merge(&lines("abcd"), &theirs, &mine, &both);
    }
}

#[test]
fn different_inserts_between_the_same_neighbours_conflict() {
    assert_merge(&lines("ab"), &lines("amb"), &lines("atb"), "/l: - | <r id='m'>m</r> | <r id='t'>t</r>");
    assert_merge("<r/>", "<r><m/></r>", "<r>t</r>", "/r: - | <m/> | t");
    assert_merge(&lines("ab"), &lines("mab"), &lines("atb"), &lines("matb"));
}

#[test]
fn a_moved_element_neither_comes_back_nor_is_doubled() {
    for theirs in ["bcde", "bcade"] {
        let mut shelf = Shelf::new(4, &lines("abcde"));
        shelf.save(&lines(theirs));
        assert!(outcome(&mut shelf, &lines("bcdea")).starts_with("/l/r[1]: <r id='a'>"));
    }
}

#[test]
fn a_move_is_known_by_a_key_or_by_content_however_it_is_indented() {
    for (node, moved) in
        [("<a id='1'>1</a>", "<a id='1'>2</a>"), ("<a><v>1</v></a>", "<a> <v>1</v> </a>"), ("<!--a-->", "<!--a-->")]
    {
        let with = |first: &str, last: &str| format!("<l><s id='s'>{first}<b/></s><t id='t'><c/>{last}</t></l>");
        let (base, deleted, moved) = (with(node, ""), with("", ""), with("", moved));
        let (step, value) = if node.contains("--") { ("comment()", "a") } else { ("a", node) };
        assert_merge(&base, &deleted, &moved, &format!("/l/s/{step}: {value} | - | {value}"));
        assert_merge(&base, &moved, &deleted, &format!("/l/s/{step}: {value} | {value} | -"));
        assert_merge(&base, &moved, &moved, &moved);
        assert_merge(&with(node, node), &with("", node), &with("", node), &with("", node));
    }
}

#[test]
fn their_edit_does_not_land_in_a_namesake_or_a_wrapper() {
    for (base, mine) in [
        ("<l><p>one</p></l>", "<l><p>new</p><p>one<p>two</p></p></l>"),
        ("<l><p>one</p></l>", "<l><p>new</p><q>one</q></l>"),
        ("<l><p>Chapter 1</p></l>", "<l><p>Chapter 2</p><p>Chapter 1: a long beginning</p></l>"),
        ("<l><p>one</p><p>two<b>three</b></p></l>", "<l><p>two</p></l>"),
        ("<l><p>one two</p><p>three</p></l>", "<l><p>new</p><p>one two, and more</p></l>"),
        ("<l><p><a>1</a></p></l>", "<l><p><p><a>1</a></p></p></l>"),
        ("<l><p><p><a>1</a></p></p></l>", "<l><p><a>1</a></p></l>"),
        ("<p><a>1</a></p>", "<w><p><a>1</a></p></w>"),
    ] {
        let marked = base.replacen("<p>", "<p k='1'>", 1);
        for (mine, theirs) in [(mine, &*marked), (&*marked, mine)] {
            let mut shelf = Shelf::new(4, base);
            shelf.save(theirs);
            assert!(shelf.merge(1, mine).is_err(), "{mine} over {theirs} gave {}", shelf.text());
        }
    }
}

#[test]
fn attributes_in_another_order_keep_the_changes_of_others() {
    let (base, sorted) = ("<r c='3' a='1' b='2'/>", "<r a='1' b='2' c='3'/>");
    assert_merge(base, sorted, "<r c='4' a='1' b='2'/>", "<r a='1' b='2' c='4'/>");
    assert_merge(base, sorted, "<r a='1' b='2'/>", "<r a='1' b='2'/>");
    assert_merge(base, &sorted.replace('3', "5"), "<r c='4' a='1' b='2'/>", "/r/@c: 3 | 5 | 4");
    assert_merge(base, &sorted.replace('3', "5"), "<r a='1' b='2'/>", "/r/@c: 3 | 5 | -");
}

#[test]
fn one_of_two_equal_comments_is_not_deleted_twice() {
    for which in 0..2 {
        let mut shelf = Shelf::new(4, "<r><!--c--><!--c--><d/></r>");
        shelf.update(|view| vec![Update::Delete(nodes(view, Kind::Comment)[which])]);
        outcome(&mut shelf, "<r><!--c--><d/></r>");
        assert_eq!(shelf.text(), "<r><!--c--><d/></r>");
    }
}

#[test]
fn a_twin_is_not_deleted_or_added_twice() {
    let with = |twins: usize| format!("<l>{}\n</l>", "\n <t>same</t>".repeat(twins));
    for which in 1..4 {
        let mut shelf = Shelf::new(4, &with(3));
        shelf.update(|view| vec![Update::Delete(element(view, which))]);
        outcome(&mut shelf, &with(2));
        assert_eq!(shelf.text().matches("same").count(), 2, "{which}");

        let mut shelf = Shelf::new(4, &with(3));
        shelf.update(|view| {
            let (target, mut events) = (element(view, which), Vec::new());
            view.events(target, &mut events).unwrap();
            vec![Update::Insert { target, place: Place::Before, content: events.into() }]
        });
        outcome(&mut shelf, &with(4));
        assert_eq!(shelf.text().matches("same").count(), 4, "{which}");
    }
    assert_merge(&with(3), &with(2), &with(3).replace("<l>", "<l k='1'>"), &with(2).replace("<l>", "<l k='1'>"));
}

#[test]
fn the_parts_of_a_tag_merge_by_themselves() {
    assert_merge("<r a='1' b='2'/>", "<r a=\"1\" b='2' m='3'/>", "<s a='4' t='5'/>", "<s a=\"4\" m='3' t='5'/>");
    assert_merge("<r><a></a></r>", "<r><a/></r>", "<r><a>t</a></r>", "<r><a>t</a></r>");
    assert_merge("<r><a></a></r>", "<r><a>m</a></r>", "<r><a /></r>", "<r><a >m</a></r>");
    assert_merge("<r a='1' b='2'/>", "<r b='2' a='1'/>", "<r a='1' b='2'>t</r>", "<r b='2' a='1'>t</r>");
}

#[test]
fn texts_that_a_delete_joins_keep_their_own_changes() {
    let mut shelf = Shelf::new(2, "<p>one]]<b/>>two</p>");
    shelf.update(|view| vec![Update::Delete(element(view, 1))]);
    assert_eq!(outcome(&mut shelf, "<p>1<b/>>two</p>").replace("&gt;", ">"), "<p>1>two</p>");

    let mut shelf = Shelf::new(4, "<p>one<b/>two</p>");
    shelf.update(|view| vec![Update::ReplaceValue { target: nodes(view, Kind::Text)[1], value: "2".into() }]);
    assert_eq!(outcome(&mut shelf, "<p>onetwo</p>"), "<p>one2</p>");

    let mut shelf = Shelf::new(4, "<p>one<b/>two</p>");
    shelf.update(|view| vec![Update::Delete(element(view, 1))]);
    shelf.update(|view| vec![Update::ReplaceValue { target: nodes(view, Kind::Text)[0], value: "all".into() }]);
    assert_eq!(outcome(&mut shelf, "<p>one<b/>2</p>"), "/p/text()[1]: one<b/>two | one<b/>2 | all");
}

#[test]
fn no_new_name_changes_its_meaning() {
    let with = |declared: &str, new: &str| format!("<r{declared}><a/>{new}</r>");
    let (one, two) = (" xmlns:p='urn:1'", " xmlns:p='urn:2'");
    assert_merge(&with(one, ""), &with(one, "<p:n/>"), &with(two, ""), "/r: - | <p:n/> | -");
    assert_merge(&with(one, ""), &with(two, ""), &with(one, "<p:n/>"), "/r/@xmlns:p: urn:1 | urn:2 | urn:1");
    assert_merge(&with(one, ""), &with("", ""), &with(one, "<p:n/>"), "/r/@xmlns:p: urn:1 | - | urn:1");
    assert_merge(&with("", ""), &with("", "<n/>"), &with(" xmlns='urn:d'", ""), "/r: - | <n/> | -");
    assert_merge(&with(one, ""), &with(one, "<n/>"), &with(two, ""), &with(two, "<n/>"));
    assert_merge(&with("", ""), &with(one, "<p:n/>"), &with(one, ""), &with(one, "<p:n/>"));
    let own = "<p:n xmlns:p='urn:3'/>";
    assert_merge(&with(one, ""), &with(two, ""), &with(one, own), &with(two, own));
}

#[test]
fn a_merge_keeps_the_guards_of_an_update() {
    let mut shelf = Shelf::new(4, "<r xmlns:p='u' xmlns:q='u'/>");
    shelf.save("<r xmlns:p='u' xmlns:q='u' p:k='1'/>");
    let twice = shelf.try_merge(1, "<r xmlns:p='u' xmlns:q='u' q:k='1'/>");
    assert!(matches!(twice, Err(Fault::InvalidDocument(_))), "{twice:?}");

    let doctype = format!("<!DOCTYPE r [<!ENTITY e '{}'>]>", "x".repeat(4000));
    let [base, theirs, mine] = [("", 0), ("t", 0), ("", 100)]
        .map(|(text, references)| format!("{doctype}<r k='&e;'><a>{text}</a><b>{}</b></r>", "&e;".repeat(references)));
    Shelf::new(4, &base).save(&mine);
    let mut shelf = Shelf::new(4, &base);
    shelf.save(&theirs);
    assert!(matches!(shelf.try_merge(1, &mine), Err(Fault::Limit(_))));
}

#[test]
fn a_new_doctype_or_line_end_replaces_only_a_document_that_is_unchanged() {
    let base = "<!DOCTYPE r [<!ENTITY e 'x'>]>\n<r>\n<a/></r>";
    let bodies = [base.replace("'x'", "'y'"), base.replace('\n', "\r\n"), base.replace("<a/>", "<a>&e;</a>")];
    for (mine, reason) in bodies.into_iter().zip(["DOCTYPE", "line ends", "entities"]) {
        let mut shelf = Shelf::new(4, base);
        shelf.save(&mine);
        assert_eq!(shelf.merge(1, &mine), Ok(0));
        let mut shelf = Shelf::new(4, base);
        shelf.save(&base.replace("<r>", "<r k='1'>"));
        assert!(outcome(&mut shelf, &mine).starts_with("/: <!DOCTYPE"));
        assert!(shelf.merge(1, &mine).unwrap_err()[0].reason.unwrap().contains(reason));
    }
}

#[test]
fn the_prolog_merges_too() {
    let declaration = "<?xml version='1.0'?>\n";
    assert_merge("<r/>", &format!("{declaration}<r/>\n"), "<r>t</r>", &format!("{declaration}<r>t</r>\n"));
    assert_merge(&format!("{declaration}<r/>\n"), "<r/>", &format!("{declaration}<r/>\n<!--t-->"), "<r/><!--t-->");
}

#[test]
fn a_deleted_document_conflicts() {
    let mut shelf = Shelf::new(4, "<r/>");
    shelf.delete(NAME);
    assert_eq!(shelf.merge(1, "<r/>").unwrap_err()[0].theirs, None);
}

#[test]
fn conflicts_are_bounded() {
    let all =
        |word: &str| format!("<l>{}</l>", String::from_iter((0..150).map(|id| format!("<r id='{id}'>{word}</r>"))));
    let mut shelf = Shelf::new(256, &all("base"));
    shelf.save(&all("theirs"));
    let conflicts = shelf.merge(1, &all(&"é".repeat(2000))).unwrap_err();
    assert_eq!((conflicts.len(), conflicts[99].path.as_str()), (100, "/l/r[100]"));
    assert_eq!(conflicts[0].yours, Some("é".repeat(500) + "…"));
}

#[test]
fn the_work_follows_the_change_and_not_the_document() {
    let base = format!("<l>{}</l>", String::from_iter((0..2000).map(|id| format!("<r id='{id}'><v>{id}</v></r>"))));
    let shelf = Shelf::new(16, &base);
    let (past, body) = (shelf.0.snapshot(), base.replace(">1234<", ">word<"));
    let merge = Merge::new(&past, &past.whole(NAME).unwrap(), &read(body.into(), None, &Limits::default()).unwrap());
    let view = shelf.0.view();
    assert!(matches!(merge.unwrap().plan(&view, None), Ok(Outcome::Changes(_, 1))));
    assert!(view.fragments_read() < 10, "{}", view.fragments_read());
    let footprint = view.footprint();
    let [Write::Value { node, values: Some(values), .. }] = &footprint.writes[..] else { panic!("{footprint:?}") };
    assert_eq!(values.each_ref().map(|value| &**value), ["1234", "word"]);
    let mut reads = footprint.reads().filter(|(_, scope)| scope.span.root().steps() > 0);
    assert!(reads.all(|(_, scope)| scope.span.root() == node.label.parent()), "{footprint:?}");
}

#[test]
fn a_byte_order_mark_may_stand_before_the_declaration() {
    let starts = ["", "\u{feff}", "\u{feff}\n", "<?xml version='1.0'?>", "\u{feff}<?xml version='1.0'?>\n"];
    for (old, new) in starts.into_iter().flat_map(|old| starts.map(|new| (old, new))) {
        let mut shelf = Shelf::new(2, &format!("{old}<r/>"));
        shelf.save(&format!("{new}<!--before--><r/><!--after-->"));
        shelf.assert_sound();
    }
}
