//! What intake notes and adds so that documents keep their spelling, and the line ends of new markup.

use dataguide::{Pattern, Test};
use xmltm_tree::intake::{Doctype, Error, Limits, LineEnd, Source, read};
use xmltm_tree::{Budget, Event, Fault, Origin, Place, Sandbox, Update, WriteSet};

const EXTERNAL: &str = "<!DOCTYPE a SYSTEM 'a.dtd'>";

fn try_read(text: &str) -> Result<Source, Error> {
    read(text.into(), None, &Limits::default())
}

#[test]
fn three_prefixes_are_declared_where_an_unread_dtd_may_bind_them() {
    let cases = [
        (
            "<a><b xlink:href='1' ><c xlink:to='2'/></b><mml:math><mml:mi/></mml:math><c xsi:nil='1' xlink:to=''/></a>",
            "<a><b xlink:href='1' xmlns:xlink=\"http://www.w3.org/1999/xlink\" ><c xlink:to='2'/></b>\
             <mml:math xmlns:mml=\"http://www.w3.org/1998/Math/MathML\"><mml:mi/></mml:math>\
             <c xsi:nil='1' xlink:to='' xmlns:xlink=\"http://www.w3.org/1999/xlink\" \
             xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\"/></a>",
        ),
        (
            "<a xlink:to='1' xmlns:xlink='own'><b xlink:to='2'/></a>",
            "<a xlink:to='1' xmlns:xlink='own'><b xlink:to='2'/></a>",
        ),
    ];
    for (body, stored) in cases {
        let source = try_read(&format!("{EXTERNAL}{body}")).unwrap();
        assert_eq!(source.text, format!("{EXTERNAL}{stored}"));
        assert_eq!(try_read(&source.text).unwrap(), source);
    }
    let own = try_read("<!DOCTYPE a SYSTEM 'a.dtd' [<!ATTLIST a xmlns:xlink CDATA 'own'>]><a xlink:to='1'/>").unwrap();
    assert!(own.text.ends_with("<a xlink:to='1' xmlns:xlink='own'/>"));
    let standalone = format!("<?xml version='1.0' standalone='yes'?>{EXTERNAL}<mml:a/>");
    for refused in ["<mml:a/>", "<!DOCTYPE a []><mml:a/>", &standalone, &format!("{EXTERNAL}<svg:a/>")] {
        assert!(try_read(refused).unwrap_err().to_string().contains("is not declared"), "{refused}");
    }
}

#[test]
fn the_iso_entities_that_html_lacks_are_known() {
    let references = "&agr;&OHgr;&sfgr;&eeacgr;&Udigr;&thetas;&b.alpha;&b.Omega;&darr2;&gcedil;&ang90;&lpar;";
    let source = try_read(&format!("{EXTERNAL}<a>{references}</a>")).unwrap();
    assert_eq!(source.doctype.text(references), "αΩςήΫθ\u{1d6c2}\u{1d6c0}⇊ģ∟(");
    assert!(try_read("<a>&agr;</a>").is_err());
}

#[test]
fn the_commonest_line_end_is_stored_with_the_document() {
    let cases = [
        ("<a>\n</a>", None),
        ("<a>\r\n</a>\n", Some(LineEnd::CrLf)),
        ("<a>\r\n\n</a>\n", Some(LineEnd::Lf)),
        ("<a>\r</a>", Some(LineEnd::Cr)),
    ];
    for (text, line_end) in cases {
        let doctype = try_read(text).unwrap().doctype;
        assert_eq!((doctype.line_end(), doctype.is_empty()), (line_end, line_end.is_none()));
        assert_eq!(serde_json::from_str::<Doctype>(&serde_json::to_string(&doctype).unwrap()).unwrap(), doctype);
    }
    assert_eq!(serde_json::to_string(&try_read("<a/>\r\n").unwrap().doctype).unwrap(), r#"{"line_end":"crlf"}"#);
}

#[test]
fn a_document_of_an_older_format_has_the_line_end_that_stands_around_its_root() {
    let cases = [("<?xml version='1.0'?>\r\n<a/>", "\r\n"), ("<!--\n--><a/>\r\n", "\r\n"), ("<a k='\r\n'/>", "\n")];
    for ((text, line_end), fragment_nodes) in cases.into_iter().flat_map(|case| [(case, 1), (case, 100)]) {
        let mut sandbox = Sandbox::new(fragment_nodes);
        let staged = sandbox.stage_source("d", Source { text: text.into(), doctype: Doctype::default() }).unwrap();
        sandbox.commit(WriteSet::put(&sandbox.view(), &staged).unwrap()).unwrap();
        let view = sandbox.view();
        let document = view.document("d").unwrap().unwrap();
        let target = view.last_child(document, &Default::default()).unwrap().unwrap();
        let content = vec![Event::Text("1\n2".into())].into();
        sandbox
            .commit(sandbox.plan(&view, &[Update::Insert { target, place: Place::Into, content }]).unwrap())
            .unwrap();
        assert!(sandbox.text("d").contains(&format!(">1{line_end}2</a>")), "{text:?}");
    }
}

#[test]
fn reading_an_entity_counts_as_work_although_its_value_is_short() {
    let mut sandbox = Sandbox::new(100);
    let entities = format!("<!ENTITY n ''><!ENTITY e '{}'>", "&n;".repeat(1000));
    sandbox.put("d.xml", format!("<!DOCTYPE r [{entities}]><r>.&e;</r>")).unwrap();
    for copies in [false, true] {
        let view = sandbox.view_with(Budget::brief(usize::MAX));
        let document = view.documents("").unwrap()[0];
        let root = view.select(Origin::Node(document), &Pattern::child(Test::default()), None).unwrap().last();
        let root = root.unwrap().unwrap();
        let read = || if copies { view.copy(root).map(drop) } else { view.value(root).map(drop) };
        assert!(read().is_ok() && matches!((0..100).try_for_each(|_| read()), Err(Fault::Interrupted)));
    }
}
