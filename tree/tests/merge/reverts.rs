//! What a revert makes of the commits that came after.

use dataguide::Kind;
use xmltm_tree::{Content, Event, Fault, Place, Update, View, WriteSet};

use crate::{NAME, SIZES, Shelf, element, nodes};

fn set(view: &View, number: usize, value: &str) -> Vec<Update> {
    vec![Update::ReplaceValue { target: element(view, number), value: value.into() }]
}

fn delete(view: &View, number: usize) -> Vec<Update> {
    vec![Update::Delete(element(view, number))]
}

fn comment(view: &View, place: Place, number: usize, text: &str) -> Vec<Update> {
    vec![Update::Insert {
        target: element(view, number),
        place,
        content: Content::from(vec![Event::Comment(text.into())]),
    }]
}

#[test]
fn a_value_that_was_changed_again_conflicts() {
    for (first, second) in [("6", "8"), ("", "8"), ("6", "")] {
        let mut shelf = Shelf::new(4, "<r><p>5</p></r>");
        shelf.update(|view| set(view, 1, first));
        shelf.update(|view| set(view, 1, second));
        let [conflict] = &shelf.revert(2).unwrap_err()[..] else { panic!("there is one conflict") };
        let values = [&conflict.base, &conflict.yours, &conflict.theirs].map(|value| value.as_deref().unwrap_or(""));
        assert_eq!((conflict.path.as_str(), values), ("/r/p", [first, "5", second]));
    }
}

#[test]
fn what_comes_back_is_new_and_what_was_rewritten_is_not() {
    let mut shelf = Shelf::new(4, "<r k='1'><a/>text</r>");
    let before = [Kind::Element, Kind::Attribute, Kind::Text].map(|kind| shelf.labels(kind));
    shelf.update(|view| {
        let rewrite = |kind| Update::ReplaceValue { target: nodes(view, kind)[0], value: "new".into() };
        vec![rewrite(Kind::Attribute), rewrite(Kind::Text), Update::Delete(element(view, 1))]
    });
    assert_eq!((shelf.revert(2), shelf.text().as_str()), (Ok(3), "<r k='1'><a/>text</r>"));
    let after = [Kind::Element, Kind::Attribute, Kind::Text].map(|kind| shelf.labels(kind));
    assert_eq!(after[1..], before[1..]);
    assert!(after[0][0] == before[0][0] && after[0][1] != before[0][1]);
}

#[test]
fn a_tag_closes_again_only_if_it_is_empty() {
    for size in SIZES {
        let mut shelf = Shelf::new(size, "<r><tag /></r>");
        shelf.update(|view| comment(view, Place::Last, 1, "one"));
        assert_eq!((shelf.revert(2), shelf.text().as_str()), (Ok(1), "<r><tag /></r>"));
        shelf.update(|view| comment(view, Place::Last, 1, "one"));
        shelf.update(|view| comment(view, Place::Last, 1, "two"));
        assert_eq!((shelf.revert(4), shelf.text().as_str()), (Ok(1), "<r><tag ><!--two--></tag></r>"));
    }
}

#[test]
fn the_escape_at_a_seam_goes_again() {
    for (size, is_put_anew) in SIZES.into_iter().flat_map(|size| [(size, false), (size, true)]) {
        let text = "<r>a]]<b><c/><c/></b>>d\r<b/>\n</r>";
        let mut shelf = Shelf::new(size, text);
        shelf.update(|view| [delete(view, 1), delete(view, 4)].concat());
        assert_eq!(shelf.text(), "<r>a]]&gt;d\r&#10;</r>");
        if is_put_anew {
            shelf.delete(NAME);
            shelf.revert(3).unwrap();
        }
        assert_eq!((shelf.revert(2).map(drop), shelf.text().as_str()), (Ok(()), text), "{size}");
    }
}

#[test]
fn deleted_neighbours_return_to_their_order_however_they_went_and_come() {
    let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    for text in ["<r><a/><b/><c/></r>", "<r><z/> <a/> <b/> <c/> <z/></r>"] {
        for (going, coming) in orders.into_iter().flat_map(|going| orders.map(|coming| (going, coming))) {
            let mut shelf = Shelf::new(4, text);
            let labels = shelf.labels(Kind::Element).split_off(1 + usize::from(text.contains('z')));
            for which in going {
                shelf.update(|view| vec![Update::Delete(view.find(&labels[which]).unwrap().unwrap())]);
            }
            coming.iter().for_each(|&commit| assert_eq!(shelf.revert(2 + commit as u64), Ok(1)));
            assert_eq!(shelf.text(), text, "{going:?} {coming:?}");
        }
    }
}

#[test]
fn a_later_insert_beside_what_comes_back_stays() {
    let mut shelf = Shelf::new(4, "<r><a/><b/><c/></r>");
    shelf.update(|view| delete(view, 2));
    shelf.update(|view| comment(view, Place::Before, 2, "later"));
    assert_eq!(shelf.revert(2), Ok(1));
    assert_eq!(shelf.text().replace("<!--later-->", ""), "<r><a/><b/><c/></r>");
    assert_eq!((shelf.revert(2), shelf.text().contains("later")), (Ok(0), true));
}

#[test]
fn what_has_come_back_and_changed_does_not_come_back_again() {
    for text in ["<r><p>1</p><p>2</p><p>3</p></r>", "<r> <p>1</p> <p>2</p> </r>", "<r><p/><p id='b'>2</p></r>"] {
        for later in [|view: &View| set(view, 2, "changed"), |view: &View| delete(view, 1)] {
            let mut shelf = Shelf::new(4, text);
            shelf.update(|view| delete(view, 2));
            assert_eq!(shelf.revert(2), Ok(1));
            shelf.update(later);
            assert_eq!(shelf.revert(2).unwrap_or(0), 0, "{}", shelf.text());
        }
    }
}

#[test]
fn later_namesakes_in_its_place_do_not_keep_an_element_from_coming_back() {
    for (start, end) in [("<r><p>1</p>", "</r>"), ("<r>", "<z/></r>"), ("<r> <p>1</p> ", " </r>")] {
        for count in 1..4 {
            let mut shelf = Shelf::new(4, &format!("{start}<p>old</p>{end}"));
            shelf.update(|view| delete(view, 1 + start.matches("<p>").count()));
            for last in 1..=count {
                shelf.save(&format!("{start}{}{end}", String::from_iter((0..last).map(|n| format!("<p>new{n}</p>")))));
            }
            assert_eq!(shelf.revert(2), Ok(1), "{}", shelf.text());
        }
    }
}

#[test]
fn an_insert_that_has_been_moved_conflicts() {
    let mut shelf = Shelf::new(4, "<r><a/><b/></r>");
    shelf.save("<r><n>1</n><a/><b/></r>");
    shelf.save("<r><a/><b/><n>1</n></r>");
    assert_eq!(shelf.revert(2).unwrap_err()[0].path, "/r/n");
}

#[test]
fn what_comes_back_keeps_its_side_of_a_replaced_neighbour() {
    for (deleted, replaced, expected) in [(2, 1, "<r><!--new--><b/><c/></r>"), (1, 1, "<r><a/><!--new--><c/></r>")] {
        let mut shelf = Shelf::new(4, "<r><a/><b/><c/></r>");
        shelf.update(|view| delete(view, deleted));
        let content = Content::from(vec![Event::Comment("new".into())]);
        shelf.update(|view| vec![Update::Replace { target: element(view, replaced), content }]);
        assert_eq!((shelf.revert(2), shelf.text().as_str()), (Ok(1), expected));
    }
}

#[test]
fn an_insert_that_has_been_edited_or_a_place_that_has_been_overwritten_conflicts() {
    let mut shelf = Shelf::new(4, "<r/>");
    shelf.save("<r><n>1</n></r>");
    shelf.update(|view| set(view, 1, "2"));
    assert_eq!(shelf.revert(2).unwrap_err()[0].theirs.as_deref(), Some("<n>2</n>"));

    let mut shelf = Shelf::new(4, "<r>a<b/>c</r>");
    shelf.update(|view| delete(view, 1));
    shelf.update(|view| set(view, 0, "all"));
    assert!(shelf.revert(2).is_err());
}

#[test]
fn a_declaration_comes_back_only_at_the_start() {
    let mut shelf = Shelf::new(4, "<?xml version='1.0'?><r/>");
    shelf.save("<r/>");
    shelf.put("<!--first--><r/>");
    match shelf.try_revert(2) {
        Ok(_) => shelf.assert_sound(),
        Err(fault) => assert!(matches!(fault, Fault::InvalidDocument(_)), "{fault}"),
    }
}

#[test]
fn one_commit_of_several_documents_is_undone_whole_or_not_at_all() {
    let mut shelf = Shelf::new(4, "<r>1</r>");
    let old = "<!DOCTYPE o [<!ENTITY e 'x'>]><o>&e;</o>";
    ["replaced", "deleted"].into_iter().for_each(|name| shelf.0.put(name, old).unwrap());
    for name in ["replaced", "created"] {
        let staged = shelf.0.stage(name, "<new/>").unwrap();
        shelf.0.apply(7, WriteSet::put(&shelf.0.view(), &staged).unwrap()).unwrap();
    }
    shelf.0.apply(7, WriteSet::delete(&shelf.0.view(), "deleted").unwrap()).unwrap();
    let view = shelf.0.view();
    shelf.0.apply(7, shelf.0.plan(&view, &set(&view, 0, "2")).unwrap()).unwrap();
    shelf.0.end(7, true).unwrap();

    ["deleted", "created"].into_iter().for_each(|name| shelf.0.put(name, "<taken/>").unwrap());
    let conflicts = shelf.revert(4).unwrap_err();
    assert_eq!(Vec::from_iter(conflicts.iter().map(|conflict| &*conflict.document)), ["created", "deleted"]);
    assert!(conflicts[0].reason.unwrap().contains("as a whole") && conflicts[1].reason.unwrap().contains("deleted"));
    assert_eq!(shelf.text(), "<r>2</r>");

    shelf.delete("deleted");
    shelf.0.put("created", "<new/>").unwrap();
    assert_eq!((shelf.revert(4), shelf.revert(4)), (Ok(4), Ok(0)));
    assert_eq!([NAME, "replaced", "deleted"].map(|name| shelf.0.text(name)), ["<r>1</r>", old, old]);
    let view = shelf.0.view();
    assert_eq!(view.value(view.document("deleted").unwrap().unwrap()).unwrap(), "x");
    assert!(view.whole("created").is_none());
}

#[test]
fn many_deleted_siblings_come_back_in_a_budget_that_follows_their_number() {
    let text = format!("<l>{}\n</l>", String::from_iter((0..20_000).map(|id| format!("\n<r>{id}</r>"))));
    let mut shelf = Shelf::new(256, &text);
    shelf.update(|view| nodes(view, Kind::Element).into_iter().skip(1).map(Update::Delete).collect());
    assert_eq!((shelf.revert(2), shelf.revert(2)), (Ok(20_000), Ok(0)));
    assert!(shelf.text() == text);
}
