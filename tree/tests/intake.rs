//! What intake keeps, writes out and refuses.

use std::borrow::Cow;

use xmltm_tree::intake::{Doctype, Error, Limits, Source, doctype_end, is_ncname, line_ends, read};

fn try_read(text: &str) -> Result<Source, Error> {
    read(text.into(), None, &Limits::default())
}

fn with_subset(subset: &str, body: &str) -> String {
    format!("<!DOCTYPE a [{subset}]>{body}")
}

/// What is stored of `body`, and the doctype.
#[track_caller]
fn stored(subset: &str, body: &str) -> (String, Doctype) {
    let source = try_read(&with_subset(subset, body)).unwrap();
    assert_eq!(try_read(&source.text).as_ref(), Ok(&source));
    (source.text.strip_prefix(&with_subset(subset, "")).unwrap().into(), source.doctype)
}

#[track_caller]
fn malformed(text: &str, cause: &str) -> (u32, u32) {
    match try_read(text) {
        Err(Error::Malformed { detail, line, column }) if detail.contains(cause) => (line, column),
        other => panic!("{text:.200} should be refused with {cause:?}: {:?}", other.map(|_| ())),
    }
}

#[track_caller]
fn over_limit(text: &str, limit: &str) {
    let outcome = try_read(text).map(|_| ());
    assert!(matches!(&outcome, Err(Error::Limit { detail }) if detail.contains(limit)), "{outcome:?}");
}

/// `first` as entity 0, and then entities that each refer `fan` times to the one before.
fn ladder(first: &str, fan: usize, rungs: usize) -> String {
    let rung = |n: usize| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(fan));
    format!("<!ENTITY e0 '{first}'>") + &(1..=rungs).map(rung).collect::<String>()
}

#[test]
fn utf8_comes_back_in_the_same_buffer() {
    let text = "\u{feff}<?xml\tversion='1.0' encoding='utf-8' ?>\r\n<!--c--><!DOCTYPE a [<!ENTITY e 'é'>]>\r\
                <a  b = '&e;\"' ><![CDATA[<&]]>&#x41;&e;&lt;<?p  q?></a >\n<?end?> ";
    let bytes = text.as_bytes().to_vec();
    let address = bytes.as_ptr();
    let source = read(bytes, None, &Limits::default()).unwrap();
    assert_eq!((source.text.as_str(), source.text.as_ptr()), (text, address));
}

#[test]
fn entities_with_markup_are_written_out() {
    let subset = "<!ENTITY t 'x'><!ENTITY m '<p:b c=\"&t;\">&t;</p:b>'><!ENTITY outer '1&m;2'>";
    assert_eq!(stored(subset, "<a xmlns:p='u'>&t;&outer;</a>").0, "<a xmlns:p='u'>&t;1<p:b c=\"&t;\">&t;</p:b>2</a>");
    assert_eq!(stored("<!ENTITY m '<!--&no;-->'>", "<a>&m;<![CDATA[&m;]]></a>").0, "<a><!--&no;--><![CDATA[&m;]]></a>");
    assert_eq!(stored("<!ENTITY % p '<!ENTITY m \"&#60;b/>\">'>%p;", "<a>&m;</a>").0, "<a><b/></a>");
}

#[test]
fn written_out_text_reads_as_it_did_in_the_entity() {
    assert_eq!(stored("<!ENTITY m '><b/>]'>", "<a>]]&m;]></a>").0, "<a>]]&gt;<b/>]]&gt;</a>");
    assert_eq!(stored("<!ENTITY m '\n<b/>'>", "<a>\r&m;</a>").0, "<a>\r\n\n<b/></a>");
    assert_eq!(
        stored("<!ENTITY m '<b c=\"&#13;&#10;\">&#13;\r\n<![CDATA[&#13;]]></b>'>", "<a>&m;</a>").0,
        "<a><b c=\" \n\">&#13;\n<![CDATA[]]>&#13;<![CDATA[]]></b></a>"
    );
}

#[test]
fn defaults_are_written_out() {
    let subset = "<!ENTITY e 'v'><!ENTITY m '<p:b/>'><!ATTLIST a xmlns:p CDATA #FIXED 'u' c CDATA '1' d CDATA #IMPLIED>\
                  <!ATTLIST a c CDATA '2' d CDATA '3'><!ATTLIST p:b p:k CDATA \"'&e;\">";
    let (text, doctype) = stored(subset, "<a ><p:b p:k=''/>&m;</a>");
    assert_eq!(text, "<a xmlns:p='u' c='1' ><p:b p:k=''/><p:b p:k=\"'&e;\"/></a>");
    assert_eq!(doctype.attribute("p:b", "p:k", "'&e;"), "'v");
    malformed(&with_subset("<!ATTLIST a p:c CDATA ''>", "<a/>"), "prefix 'p'");
    malformed(&with_subset("<!ATTLIST a xmlns:p CDATA ''>", "<a/>"), "in the default of xmlns:p");
}

#[test]
fn values_are_resolved_and_normalized() {
    let subset = "<!ENTITY s ' &#13;&#38;#9;'><!ENTITY e '&#38;#60;&s;&amp;'><!ENTITY e 'second'>\
                  <!ATTLIST a key ID #IMPLIED list NMTOKENS #IMPLIED><!ATTLIST b key ID #IMPLIED>";
    let (_, doctype) = stored(subset, "<a>&e;</a>");
    assert!(matches!(doctype.text("plain\n"), Cow::Borrowed("plain\n")));
    assert_eq!(doctype.text("1\r\n2\r<![CDATA[\n&e;\r\n]]>&#13;&e;"), "1\n2\n\n&e;\n\r< \r\t&");
    assert!(matches!(doctype.attribute("a", "c", " x  y"), Cow::Borrowed(" x  y")));
    assert_eq!(doctype.attribute("a", "c", "\r\n\t&#10;&e;"), "  \n<  \t&");
    assert_eq!(doctype.attribute("a", "list", " x \r\n&#32;y&#9; "), "x y\t");
    assert!(doctype.is_id("a", "key") && doctype.is_id("c", "xml:id"));
    assert!(!doctype.is_id("a", "list") && !doctype.is_id("c", "key"));
    assert_eq!(doctype.id_attributes().collect::<Vec<_>>(), ["key"]);
    assert_eq!(line_ends("\r\r\n\n\r"), "\n\n\n\n");
}

#[test]
fn the_stored_doctype_holds_only_what_values_need() {
    let subset = "<!ENTITY e '&f;'><!ENTITY f 'x'><!ENTITY unused 'y'><!ENTITY m '<b/>'>\
                  <!ATTLIST a i ID #IMPLIED k (x|y) 'x' c CDATA 'z'>";
    let (_, doctype) = stored(subset, "<a>&e;&m;</a>");
    let json = r#"{"entities":{"e":"&f;","f":"x"},"attributes":{"a":{"i":"id","k":"tokens"}}}"#;
    assert_eq!(serde_json::to_string(&doctype).unwrap(), json);
    assert_eq!(serde_json::from_str::<Doctype>(json).unwrap(), doctype);
    assert!(serde_json::from_str::<Doctype>("{}").unwrap().is_empty());
    assert!(stored("<!ENTITY unused 'y'>", "<a/>").1.is_empty());
}

#[test]
fn standard_entities_apply_only_where_declarations_go_unread() {
    for doctype in ["<!DOCTYPE a SYSTEM 'a.dtd'>", "<!DOCTYPE a [<!ENTITY % iso SYSTEM 'iso.ent'>%iso;]>"] {
        let source = try_read(&format!("{doctype}<a b='&LT;'>&uuml;&AMP;</a>")).unwrap();
        assert_eq!(source.doctype.text("&uuml;&AMP;&LT;"), "ü&<");
        malformed(&format!("{doctype}<a>&widget;</a>"), "&widget; is not declared in the document");
    }
    let own = try_read("<!DOCTYPE a SYSTEM 'a.dtd' [<!ATTLIST a b CDATA '&uuml;'><!ENTITY uuml 'ue'>]><a/>").unwrap();
    assert_eq!(own.doctype.text("&uuml;"), "ue");
    malformed("<a>&uuml;</a>", "&uuml; is not declared");
    malformed("<?xml version='1.0' standalone='yes'?><!DOCTYPE a SYSTEM 'a.dtd'><a>&uuml;</a>", "&uuml;");
}

#[test]
fn faults_of_the_subset_and_its_entities_are_named() {
    for (subset, body, cause) in [
        ("<!ENTITY e SYSTEM 'part.xml'>", "<a>&e;</a>", "&e; is external"),
        ("<!ENTITY e SYSTEM 'part.xml'><!ENTITY f '&e;'>", "<a b='&f;'/>", "&e; is external"),
        ("<!ENTITY e SYSTEM 'i.png' NDATA png>", "<a>&e;</a>", "unparsed"),
        ("<!ENTITY e '&f;'><!ENTITY f '&e;'>", "<a>&e;</a>", "refers to itself"),
        ("<!ENTITY e '<b/>&f;'><!ENTITY f '&e;'>", "<a>&e;</a>", "refers to itself"),
        ("<!ENTITY % p '&#37;p;'>%p;", "<a/>", "%p; refers to itself"),
        ("<!ENTITY e '<b>'>", "<a>&e;</b></a>", "in &e;: <b> is never closed"),
        ("<!ENTITY e '</a><a>'>", "<a>&e;</a>", "did not open"),
        ("<!ENTITY e '<b/>'>", "<a c='&e;'/>", "holds '<'"),
        ("<!ENTITY e ']]>'>", "<a>&e;</a>", "holds ']]>'"),
        ("<!ENTITY e '&#38;'>", "<a>&e;amp;</a>", "starts no valid reference"),
        ("<!ENTITY % p 'x'><!ENTITY e '%p;'>", "<a/>", "only between declarations"),
        ("<!ENTITY % p '<!ELEMENT a'>%p; ANY>", "<a/>", "in %p;"),
        ("<!ENTITY p:e 'x'>", "<a/>", "colon"),
        ("<!ELEMENT a (p:|c)>", "<a/>", "prefix:name"),
        ("<!ATTLIST a :b ID #IMPLIED>", "<a/>", "prefix:name"),
        ("<!ELEMENT a (b,c|d)>", "<a/>", "separator"),
        ("<!ELEMENT a (#PCDATA|b)>", "<a/>", "')*'"),
        ("<!ATTLIST a b TEXT #IMPLIED>", "<a/>", "'TEXT' is not an attribute type"),
        ("<!ATTLIST a b CDATA '&late;'><!ENTITY late ''>", "<a/>", "&late; is not declared"),
        ("<!NOTATION n PUBLIC '{'>", "<a/>", "public identifier"),
        ("<!ENTITY e '\u{1}'>", "<a/>", "U+0001"),
        ("<!ENTITY u 'v'>", "<a xmlns:p='&u;' xmlns:q='v' p:b='' q:b=''/>", "'b' is given twice"),
    ] {
        malformed(&with_subset(subset, body), cause);
    }
}

#[test]
fn faults_of_the_body_are_named_and_placed() {
    for (text, cause, place) in [
        ("", "no root element", (1, 1)),
        ("\n<?xml version='1.0'?><a/>", "very start", (2, 1)),
        ("<a/><b/>", "only one root", (1, 5)),
        ("\u{feff}<a>é & ü</a>", "&amp;", (1, 6)),
        ("<a>\r1 < 2</a>", "&lt;", (2, 3)),
        ("<a>\r\n<b>\r\n</a>", "expected </b>, found </a>", (3, 1)),
        ("<a><b>", "<b> is never closed", (1, 7)),
        ("<a>\né\u{b}</a>", "U+000B", (2, 2)),
        ("<a>&#0;</a>", "&#0; is not a character", (1, 4)),
        ("<a><!-- -- --></a>", "'--'", (1, 9)),
        ("<a><?p'?></a>", "a space", (1, 7)),
        ("<a>]]></a>", "]]&gt;", (1, 7)),
        ("<a b=1/>", "quotes", (1, 6)),
        ("<a b×='1'/>", "a name has a character", (1, 5)),
        ("<a b='1' b='2'>&oops</a>", "given twice", (1, 10)),
        ("<:a/>", "valid name", (1, 1)),
        ("<a><p:b/></a>", "prefix 'p'", (1, 5)),
        ("<a p:xmlns='u'/>", "prefix 'p'", (1, 4)),
        ("<a xmlns:p=''/>", "undeclared", (1, 4)),
        ("<a xmlns:xmlns='u'/>", "cannot be declared", (1, 4)),
        ("<!DOCTYPE a [<!ENTITY e '<b/>'><!ATTLIST a c CDATA 'x'>]>\n<a>&e;<p:b/></a>", "prefix 'p'", (2, 8)),
        ("<!DOCTYPE a [<!ENTITY e '<b/><p:b/>'>]>\n<a>&e;</a>", "prefix 'p'", (2, 4)),
    ] {
        assert_eq!(malformed(text, cause), place, "{text}");
    }
}

#[test]
fn unusual_names_are_accepted() {
    for text in ["<xml:a><xml:b/></xml:a>", "<a xmlns='u' xmlns:p='v' p:xmlns='w'/>", "<?xml-stylesheet a?><𐀀·/>"] {
        assert_eq!(try_read(text).unwrap().text, text);
    }
    assert!(is_ncname("é-1") && !is_ncname("") && !is_ncname("1") && !is_ncname("a:b"));
}

#[test]
fn large_documents_are_checked_throughout() {
    let rows = "<p:row q:n='é'>text</p:row>\n".repeat(20_000);
    let document = |last: &str| format!("<a xmlns:p='&lt;u'><c xmlns:r='w'/><b xmlns:q='v'>\n{rows}{last}</b></a>");
    assert_eq!(try_read(&document("")).unwrap().text, document(""));
    assert_eq!(malformed(&document("<r:row/>"), "prefix 'r'"), (20_002, 2));
    malformed(&document("<row xmlns:r='&#60;u' p:n='' r:n=''/>"), "given twice");
}

#[test]
fn long_tokens_are_checked_throughout() {
    for (before, after) in [("<a>", "</a>"), ("<a><![CDATA[", "]]></a>"), ("<a><!--", "--></a>"), ("<a b='", "'/>")] {
        let long = format!("{before}x{}", "é".repeat(150_000));
        assert!(try_read(&format!("{long}{after}")).is_ok());
        assert_eq!(malformed(&format!("{long}\n\u{1}{after}"), "U+0001"), (2, 1));
    }
    for length in (128 << 10) - 3..=128 << 10 {
        malformed(&format!("<a>{}]]></a>", "x".repeat(length)), "]]&gt;");
    }
}

#[test]
fn depth_is_limited_but_needs_no_stack() {
    let nested = |depth: usize| "<a>".repeat(depth) + &"</a>".repeat(depth);
    assert!(try_read(&nested(512)).is_ok());
    over_limit(&nested(513), "max_depth");
    over_limit(&with_subset(&format!("<!ENTITY e '{}'>", nested(512)), "<a>&e;</a>"), "max_depth");
    assert!(read(nested(100_000).into(), None, &Limits { depth: 100_000, ..Limits::default() }).is_ok());
    stored(&format!("<!ELEMENT a {}b{}>", "(".repeat(100_000), ")".repeat(100_000)), "<a/>");
}

#[test]
fn long_chains_of_entities_need_no_stack() {
    assert_eq!(stored(&ladder("x", 1, 20_000), "<a>&e20000;</a>").1.text("&e20000;"), "x");
    assert_eq!(stored(&ladder("<b/>", 1, 20_000), "<a>&e20000;</a>").0, "<a><b/></a>");
}

#[test]
fn expansion_is_limited() {
    for (first, body) in [("ha", "<a>&e70;</a>"), ("", "<a>&e70;</a>"), ("ha", "<a b='&e70;'/>")] {
        over_limit(&with_subset(&ladder(first, 10, 70), body), "entity_expansion_mb");
    }
    let long = "x".repeat(100_000);
    for (subset, body) in [
        (format!("<!ENTITY e '{long}'>"), "&e;".repeat(200)),
        (ladder(&format!("<b>{long}</b>"), 10, 9), "&e9;".into()),
        (format!("<!ATTLIST b c CDATA '{long}'>"), "<b/>".repeat(200)),
        (format!("<!ENTITY % p '<!--{long}-->'>{}", "%p;".repeat(200)), String::new()),
    ] {
        over_limit(&with_subset(&subset, &format!("<a>{body}</a>")), "entity_expansion_factor");
    }
    let text = with_subset("<!ENTITY e '12345'>", "<a>&e;&e;</a>");
    let fits = |entity_bytes| {
        read(text.clone().into(), None, &Limits { depth: 1, entity_factor: 0, entity_bytes, memory: usize::MAX })
    };
    assert!(fits(10).is_ok() && fits(9).is_err());
}

#[test]
fn wide_tags_are_limited() {
    let tag = |name: &str, count| format!("<a{}/>", (0..count).map(|n| format!(" {name}{n}='u'")).collect::<String>());
    assert!(try_read(&tag("b", 2048)).is_ok() && try_read(&tag("xmlns:p", 1024)).is_ok());
    over_limit(&tag("b", 100_000), "2048 attributes");
    over_limit(&tag("xmlns:p", 100_000), "namespace declarations");
    let siblings: String = (0..70_000).map(|n| format!("<b xmlns='{n}'/>")).collect();
    assert!(try_read(&format!("<a>{siblings}</a>")).is_ok());
}

#[test]
fn the_end_of_a_doctype_is_found() {
    let doctype = "<!DOCTYPE é SYSTEM '[>' [<!-- ']> --><?p \"]>?><!ENTITY e ']>'>] >";
    assert_eq!(doctype_end(&format!("\n{doctype}<é/>"), 1), Some(doctype.len() + 1));
    for (cut, _) in doctype.char_indices() {
        assert_eq!(doctype_end(&doctype[..cut], 0), None);
    }
    assert_eq!((doctype_end(doctype, 11), doctype_end(doctype, 999)), (None, None));
}
