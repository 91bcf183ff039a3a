//! XPath 1.0, above all where its results differ from XQuery's.

use super::*;

#[test]
fn a_node_set_converts_by_its_first_node() {
    check(
        SHOP,
        "
        string(//name) ⇒ Ink
        //price + 1 ⇒ 3.5
        -//price | //tag ⇒ -2.5
        //nothing + 1 ⇒ NaN
        round(//nothing), id('none') * 2 ⇒ NaN, NaN
        name(//item/*), local-name(//nothing) = '' ⇒ name, true
        concat(//tag, 1, true()) ⇒ x1true
        string(//em/ancestor::*) = string(/) ⇒ true
        sum(//price), sum(//nothing) ⇒ NaN, 0
    ",
    );
}

#[test]
fn comparisons_convert() {
    check(
        SHOP,
        "
        //price = 2.5, //price = '2.5', //price != //price ⇒ true, false, true
        //nothing = false(), //nothing != 1, //name = true(), true() > //nothing ⇒ true, false, true, true
        'a' < 'b', '2' < '10', 1 = '1.0', true() = 'x' ⇒ false, true, true, true
        3 > 2 > 1, 1 = 2 < 1, 0 = 2 < 1 ⇒ false, false, true
        //item[price != 10]/@id ⇒ a, c
        //item[5 < price]/@id ⇒ b
        //item[price >= //price]/@id ⇒ a, b
        //item[@n = true()]/@id ⇒ a, b
        //item[@n = false()]/@id ⇒ c
    ",
    );
}

#[test]
fn numbers_are_doubles_without_exponents() {
    check(SHOP, "
        1 div 0, -1 div 0, 0 div 0, -0, 1 div -0 ⇒ Infinity, -Infinity, NaN, 0, -Infinity
        0.1 + 0.2, 1000000 * 1000000 * 1000000 * 1000, 1 div 10000000 ⇒ 0.30000000000000004, 1000000000000000000000, 0.0000001
        5 mod -2, -5 mod 2, 1., .5, - - 2, 1div 2 ⇒ 1, -1, 1, 0.5, 2, 0.5
        round(2.5), round(-2.5), 1 div round(-0.2), round(0.49999999999999994) ⇒ 3, -2, -Infinity, 0
        number('1e3'), number(' 12 '), number('+1') ⇒ NaN, 12, NaN
    ");
}

#[test]
fn string_functions_count_characters() {
    check(SHOP, "
        substring('12345', 1.5, 2.6), substring('12345', 0, 3), substring('aé𝄞b', 3, 1) ⇒ 234, 12, 𝄞
        concat('[', substring('12345', 0 div 0), substring('12345', 1, 0 div 0), substring('12345', -1 div 0, 1 div 0), ']') ⇒ []
        substring('12345', -42, 1 div 0), string-length('é𝄞') ⇒ 12345, 2
        translate('a-b-a', 'aab-', 'XYZ'), normalize-space('  a   b ') ⇒ XZX, a b
        substring-after('a/b/c', '/'), substring-before('a/b', '/'), substring-after('ab', '') ⇒ b/c, a, ab
        'a & b &amp; &#65; &nbsp; &', 'it''s' ⇒ a & b & A &nbsp; &, it's
    ");
}

#[test]
fn axes_count_positions_their_own_way() {
    check(SHOP, "
        //tag[1], (//tag)[1], //tag[last()] ⇒ <tag>x</tag>, <tag>y</tag>, <tag>x</tag>, <tag>y</tag>, <tag>y</tag>
        //em/ancestor::*[2]/@id, //item[3]/preceding-sibling::*[1]/@id, (//item[3]/preceding-sibling::*)[1]/@id ⇒ b, b, a
        //em/preceding::*[2]/name(), count(//em/following::node()) ⇒ tag, 11
        //item[2]/@id/following::*[1]/name(), //item[2]/@id/preceding::*[1]/name() ⇒ name, tag
        count(//@id/following-sibling::node()), count(//@id/self::*), count(//@id/self::node()) ⇒ 0, 0, 3
        count(//.), count(/descendant::*[2]), count(//item/..), count(/..) ⇒ 27, 1, 1, 0
        //item[price > 1][2]/@id, //item[2][price > 1]/@id, //item[1.5], //item[position() = last() - 1]/@id ⇒ b, b, b
        //item[last()][1]/@id, //item[position() < 3][last()]/@id, (//item)[true()][3]/@id ⇒ c, b, c
        //processing-instruction('pi'), //comment(), count(//@text()), count(child::attribute()) ⇒ d, c, 0, 0
    ");
}

#[test]
fn no_word_is_reserved() {
    check(
        "<for><div>6</div><if>2</if><text>t</text><element/><insert/><a-b>1</a-b></for>",
        "
        for/div div for/if, for/* * 2, for/a-b - 1 ⇒ 3, 12, 0
        count(for[element and insert]/text), count(/ | /for), child :: for / text / text ( ) ⇒ 1, 2, t
    ",
    );
}

#[test]
fn namespaces_ids_and_languages() {
    let xml = r#"<!DOCTYPE r [<!ATTLIST e k ID #IMPLIED>]><r xmlns:p="urn:p" xml:lang="EN-us"><e k="one" ref="two one"/><p:e xmlns="urn:d" xml:id="two" xml:lang="de"><f xmlns=""/></p:e></r>"#;
    check(
        xml,
        "
        /r/*[2]/namespace::*/name(), //f/namespace::p ⇒ , p, xml, urn:p
        count(//namespace::* | //namespace::p), name(//f/namespace::p/..) ⇒ 9, f
        id(//@ref)/name(), count(id('three')) ⇒ e, p:e, 0
        //*[lang('en')]/name(), count(//*[lang('e')]), count(//@*[lang('de')]) ⇒ r, e, 0, 2
        count(//*:e), count(//Q{urn:p}e) ⇒ 2, 1
        //p:e ⇒ XPST0081
    ",
    );
}

#[test]
fn the_root_is_every_document_or_the_one_named() {
    let mut sandbox = sandbox(2, "<r k='1'><v>1</v><v>2</v></r>");
    sandbox.put("a.xml", "<r k='2'><v>2</v><v>1</v></r>").unwrap();
    expect_all(
        "
        /r/@k, r[1]/v[1]/text(), (/r)[2]/@k ⇒ 2, 1, 2, 1, 1
        //v[. = /r/@k]/text(), /document-uri() ⇒ 2, 1, a.xml, d.xml
        doc('d.xml')//v[. = collection()/r/@k]/text() ⇒ 1, 2
        doc('b.xml') ⇒ FODC0002
    ",
        |text| answer(&sandbox, text),
    );
    let (view, counts) = (sandbox.view(), compile("count(//v), count(collection())", &Environment::default()).unwrap());
    assert_eq!(show(&view, counts.evaluate(&view, Some("a.xml"), &[])), "2, 2");
    assert_eq!(show(&view, counts.evaluate(&view, Some("b.xml"), &[])), "not-found");
}

#[test]
fn errors_say_what_was_expected_and_where() {
    let error = |text| evaluate(&sandbox(2, SHOP).view(), text, &[]).unwrap_err().to_string();
    assert_eq!(error("//é[1\r\n  + 2"), "XPST0003: expected `]`, found the end of the expression (line 2, column 6)");
    assert_eq!(error("<a></b>"), "XPST0003: expected the end tag of <a>, found \"b\" (line 1, column 6)");
    let failed = evaluate(&sandbox(2, SHOP).view(), "1,\n xs:date('x')", &[]);
    assert!(matches!(failed, Err(Error::Dynamic { position: Some((2, 2)), .. })));
}

#[test]
fn hints_name_the_namespace() {
    let sandbox = sandbox(2, "<feed xmlns='urn:atom'><entry id='1'/></feed>");
    let hints = |text, namespaces: &[tree::Binding]| {
        compile(text, &Environment { namespaces, ..Environment::default() }).unwrap().hints(&sandbox.view()).unwrap()
    };
    let found = hints("//entry[@id]/entry/missing", &[]);
    assert!(found.len() == 1 && found[0].contains(r#"{"": "urn:atom"}"#), "{found:?}");
    assert!(hints("//entry[@id = 2]", &[("".into(), "urn:old".into()), ("".into(), "urn:atom".into())]).is_empty());
}
