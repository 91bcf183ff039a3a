//! The function library, as far as it is not in the crates for datatypes and serialization.

use super::*;

#[test]
fn strings_and_numbers() {
    check_both(
        SHOP,
        r"
        contains-token('a b', ' b'), format-integer(12, 'w'), format-date(xs:date('2024-03-01'), '[D1o] [MNn]'), math:pow(2, 10) ⇒ true, twelve, 1st March, 1024
        analyze-string('a1b', '(\d)')/*/local-name(), matches('abab', '^(ab)\1$'), matches('α', '\p{IsGreek}') ⇒ non-match, match, non-match, true, true
        xs:base64Binary(xs:hexBinary('ff00')), xs:gYearMonth(xs:date('2024-03-01')), xs:NMTOKENS(' a b') ⇒ /wA=, 2024-03, a, b
        xs:dayTimeDuration('PT1H') * 1.1, xs:dateTime('1970-01-01T00:00:00Z') + 1700000000123 * xs:dayTimeDuration('PT0.001S') ⇒ PT1H6M, 2023-11-14T22:13:20.123Z
        resolve-uri('../c', 'http://h/a/b/'), compare('a', 'A', 'http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive') ⇒ http://h/a/c, 0
        compare('a', 'b', 'http://www.w3.org/2013/collation/UCA') ⇒ FOCH0002
    ",
    );
}

#[test]
fn functions_that_take_functions() {
    check_both(
        SHOP,
        r#"
        sort(//item, (), function($i) { -count($i/tag), $i/@id }) ! @id, sort((2, 1e0, 1.5)), array:sort([(2, 1), 2, ()]) ⇒ a, b, c, 1, 1.5, 2, [null,2,[2,1]]
        fold-left(1 to 3, '', concat#2), fold-right(1 to 3, 0, concat#2), filter(1 to 5, map { 1: true(), 2: false(), 3: false(), 4: false(), 5: true() }) ⇒ 123, 1230, 1, 5
        for-each-pair(1 to 9, //@id, concat#2), apply(substring#3, ['abc', 2, 1]), array:filter([1, 2], function($n) { $n > 1 }) ⇒ 1a, 2b, 3c, b, [2]
        map:merge(//tag ! map { string(): string(../@id) }, map { 'duplicates': 'combine' }), map:find([map { 1: map { 1: 2 } }], 1) ⇒ {"x":"a","y":["a","b"]}, [{"1":2},2]
        let $g := random-number-generator(7) return ($g?number = random-number-generator(7)?number, $g?number = $g?next()?number, sum($g?permute(1 to 9))) ⇒ true, false, 45
        deep-equal(map { 1: [//em] }, map { 1.0: [<em>red</em>] }), deep-equal([1], [(1, 1)]) ⇒ true, false
        filter(1, abs#1) ⇒ XPTY0004
        sort((1, 'a')) ⇒ XPTY0004
    "#,
    );
}

#[test]
fn xml_and_json_as_text() {
    check_both(
        SHOP,
        r#"
        parse-xml('<a k="1">x</a>')/a/@k, count(parse-xml-fragment('a<b/>c')/node()), serialize((//em, 1, 2)) ⇒ 1, 3, <em>red</em>1 2
        parse-json('{"a": [1, null]}'), json-to-xml('[true]')/*/*/local-name(), xml-to-json(json-to-xml('{"a": "b"}')) ⇒ {"a":[1,null]}, boolean, {"a":"b"}
        parse-json('"\u0000"', map { 'fallback': string-length#1 }) ⇒ XPTY0004
        serialize(map { 'n': 3 }, map { 'method': 'json' }), parse-json('"\u0000"', map { 'fallback': upper-case#1 }) ⇒ {"n":3}, \U0000
        parse-xml('<a>') ⇒ FODC0006
        unparsed-text('file:///etc/passwd') ⇒ FOUT1170
        unparsed-text-available('a.txt'), count(available-environment-variables()), count(environment-variable('PATH')) ⇒ false, 0, 0
    "#,
    );
}

#[test]
fn documents_and_nodes() {
    let mut sandbox = sandbox(2, SHOP);
    sandbox.put("in/a.xml", "<a xml:base='sub/'><b xml:base='c.xml'/></a>").unwrap();
    sandbox.put("typed.xml", "<!DOCTYPE t [<!ATTLIST t to IDREF #IMPLIED>]><t to='x'/>").unwrap();
    let table = "
        count(collection('shop')), collection('shop/in/') ! document-uri(), uri-collection('shop/t'), count(collection('shop/z')) ⇒ 3, in/a.xml, typed.xml, 0
        base-uri(//em), base-uri(//b), count(base-uri(<a/>)), resolve-uri('b.xml', 'in/a.xml') ⇒ d.xml, in/sub/c.xml, 0, in/b.xml
        path(//em), path((//@n)[2]), path(<a>x</a>/text()) ⇒ /Q{}shop[1]/Q{}item[2]/Q{}name[1]/Q{}em[1], /Q{}shop[1]/Q{}item[2]/@n, Q{http://www.w3.org/2005/xpath-functions}root()/text()[1]
        innermost((//em, //item[2], //b)) ! name(), outermost((//em, //item[2])) ! name(), has-children(//b) ⇒ em, b, item, false
        count(distinct-values(//node() ! generate-id())) = count(//node()), count(idref('x', doc('d.xml'))) ⇒ true, 0
        idref('x', doc('typed.xml')) ⇒ FOER0000
        collection('other') ⇒ FODC0002
    ";
    DIALECTS.into_iter().for_each(|dialect| expect_all(table, |text| answer_in(dialect, &sandbox, text)));
}

#[test]
fn a_trace_becomes_a_hint() {
    let outcome = evaluate(&sandbox(2, SHOP).view(), "count((1 to 100) ! trace(., 'n'))", &[]).unwrap();
    assert_eq!((outcome.hints.len(), &*outcome.hints[0]), (20, r#"trace "n": (the number "1")"#));
}
