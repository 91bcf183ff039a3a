//! Parameters in their lexical form and as an element.

use tree::Budget;
use xmltm_serialization::{Parameters, serialize};

use crate::{events, nodes, outcome, parameters, written};

#[test]
fn bad_settings_are_refused() {
    let rows = [
        ("indent=on", "SEPM0016"),
        ("standalone=", "SEPM0016"),
        ("method=p:own", "SEPM0016"),
        ("json-node-output-method=json", "SEPM0016"),
        ("html-version=5e0", "SEPM0016"),
        ("suppress-indentation=a q:b", "SEPM0016"),
        ("cdata-section-elements=Q{urn:p", "SEPM0016"),
        ("doctype-public=<", "SEPM0016"),
        ("doctype-system='\"", "SEPM0016"),
        ("media-type=text/plain\r\nSet-Cookie: a", "SEPM0016"),
        ("media-type=text/plain; Charset=x", "SEPM0016"),
        ("encoding=EBCDIC", "SESU0007"),
        ("normalization-form=nfc", "SESU0011"),
        ("colour=red", "XQST0109"),
        ("use-character-maps=a", "XQST0109"),
        ("parameter-document=a.xml", "XQST0119"),
    ];
    for (settings, code) in rows {
        assert_eq!(written(&[], settings), code, "{settings}");
    }
}

#[test]
fn the_media_type_names_the_encoding_of_the_bytes() {
    let rows: [(&str, &str, &[u8]); 5] = [
        ("", "application/xml; charset=UTF-8", b"\xC3\xA9"),
        ("method=json,byte-order-mark=yes", "application/json; charset=UTF-8", b"\xEF\xBB\xBF\xC3\xA9"),
        ("method=html,encoding=utf-16", "text/html; charset=UTF-16", b"\xFE\xFF\0\xE9"),
        ("method=text,encoding=UTF-16LE", "text/plain; charset=UTF-16LE", b"\xE9\0"),
        ("media-type=text/csv,encoding=latin1", "text/csv; charset=ISO-8859-1", b"\xE9"),
    ];
    for (settings, media_type, bytes) in rows {
        let parameters = parameters(settings).unwrap();
        assert_eq!((&*parameters.media_type(), &*parameters.encode("é")), (media_type, bytes));
    }
}

#[test]
fn an_element_gives_parameters() {
    let mapping = "<o:character-map character='a' map-string='b'/>";
    let maps = |content: &str| format!("<o:use-character-maps>{content}</o:use-character-maps>");
    let rows = [
        (" <!--c--> <x:own><any/>text</x:own><o:method value=' text ' x:note=''/>".into(), "a"),
        ("<o:cdata-section-elements xmlns='urn:r' value='r'/>".into(), "<r xmlns=\"urn:r\"><![CDATA[a]]></r>"),
        (maps(mapping), "<r xmlns=\"urn:r\">b</r>"),
        (maps(&mapping.repeat(2)), "SEPM0018"),
        (maps("<o:character-map character='' map-string=''/>"), "SEPM0017"),
        (mapping.into(), "SEPM0017"),
        ("<o:indent/>".into(), "SEPM0017"),
        ("<o:indent value='on'/>".into(), "SEPM0017"),
        ("<o:indent value='no' o:value='no'/>".into(), "SEPM0017"),
        ("<method value='xml'/>".into(), "SEPM0017"),
        ("text".into(), "SEPM0017"),
        ("<x:own/><x:own/>".into(), "SEPM0019"),
    ];
    let declarations = "xmlns:o='http://www.w3.org/2010/xslt-xquery-serialization' xmlns:x='urn:x'";
    let items = [nodes("<r xmlns='urn:r'>a</r>")];
    for (content, wanted) in rows {
        let element = format!("<o:serialization-parameters {declarations}>{content}</o:serialization-parameters>");
        let parameters = Parameters::from_element(&events(&element));
        let text = parameters.and_then(|parameters| serialize(&items, &parameters, &Budget::unlimited()));
        assert_eq!(outcome(text), wanted, "{content}");
    }
    let stranger = Parameters::from_element(&events("<serialization-parameters/>"));
    assert_eq!(outcome(stranger.map(|parameters| parameters.media_type())), "XPTY0004");
}
