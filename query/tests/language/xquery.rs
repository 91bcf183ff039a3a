//! The core of XQuery under the rules of XPath 1.0.

use super::*;

#[test]
fn flwor_and_its_kin() {
    check(SHOP, "
        for $i at $n in //item where $i/tag = 'y' order by $n descending return concat($n, $i/@id) ⇒ 2b, 1a
        for $i in //item order by $i/@n empty greatest return $i/@id ⇒ a, b, c
        for $i in //item order by number($i/price) descending, $i/name return $i/@id ⇒ b, a, c
        for $x in (1, 'a') order by $x return $x ⇒ XPTY0004
        for $a in (for $b in 1 to 2 return ($b, $b)) let $c := $a * 2 return $c ⇒ 2, 2, 4, 4
        some $t in //tag satisfies $t = 'x', every $t in //tag satisfies $t = 'x', every $t in () satisfies false() ⇒ true, false, true
        for $v in (1, 1.5, xs:double(1), 'a', //em, /) return typeswitch ($v) case xs:integer return 'i' case xs:decimal return 'd' case $e as element(em) return string($e) case document-node(element(shop)) return 'doc' default return '?' ⇒ i, d, ?, ?, red, doc
        count(//item except //item[2]), (//item/* intersect //tag[. = 'x'])/text(), //item[1] << //item[2], //em is //name/* ⇒ 2, x, true, true
        'a' lt 'b', count(() eq 1), () + 1, 'a' || 1 ⇒ true, 0, a1
        //price eq '10' ⇒ XPTY0004
        (1, 2) + 1 ⇒ XPTY0004
        if ((1, 2)) then 1 else 2 ⇒ FORG0006
        //item/(name, 1) ⇒ XPTY0018
    ");
}

#[test]
fn the_prolog() {
    check(SHOP, "
        declare function local:f($n as xs:integer) as xs:integer { if ($n < 2) then 1 else $n * local:f($n - 1) }; local:f(10) ⇒ 3628800
        declare function local:a() { local:b() }; declare function local:b() { count(//item) }; local:a() ⇒ 3
        declare function local:f($v as xs:decimal?) as xs:decimal? { 1.1 * $v }; local:f(//item[1]/price), local:f(()) ⇒ 2.75
        declare function local:f($n as xs:integer) { $n }; local:f('1') ⇒ XPTY0004
        declare variable $a := local:f(); declare function local:f() { $a }; $a ⇒ XQST0054
        declare variable $a external; $a ⇒ XPDY0002
        declare boundary-space preserve; <a> </a> ⇒ <a> </a>
        declare default element namespace 'urn:d'; count(//item), <a b='1'/> ⇒ 0, <a xmlns=\"urn:d\" b=\"1\"/>
        declare function f() { 1 }; 1 ⇒ XQST0045
        local:missing(1) ⇒ XPST0017
        $missing ⇒ XPST0008
    ");
}

#[test]
fn variables_are_values() {
    let variables = [("ids", r#"["c", "' or '1'='1", "a"]"#), ("n", "2"), ("sum", r#""0.10""#)];
    let (view, variables) =
        (sandbox(2, SHOP).view(), variables.map(|(name, json)| Variable::from_json(name, json).unwrap()));
    expect_all(
        "
        //item[@id = $ids]/@id, //item[$n]/@id ⇒ a, c, b
        declare variable $sum as xs:decimal external; declare variable $other external := 3; $sum * $other ⇒ 0.3
    ",
        |text| show(&view, evaluate(&view, text, &variables)),
    );
}

#[test]
fn constructors() {
    check(
        SHOP,
        r#"
        <a b="x{1, 2}{{&lt;"> {1, 2}{3} <![CDATA[<]]>{//item[1]/name}</a> ⇒ <a b="x1 2{&lt;">1 23 &lt;<name>Ink</name></a>
        element {'e'} {//item[1]/@id, attribute n {1}, text {'t'}, comment {'c'}, processing-instruction p {' d'}} ⇒ <e id="a" n="1">t<!--c--><?p d?></e>
        <a b="{namespace-uri(<p:x/>)}" xmlns:p="urn:p"/>/@b ⇒ urn:p
        <a xmlns="urn:d">{count(//item), //*:em}</a> ⇒ <a xmlns="urn:d">0<em xmlns="">red</em></a>
        <a><b><c/></b><b/></a>/b[1]/c/following::*/name(), count(document {<a/>, <b/>}/*), count(text {()}) ⇒ b, 2, 0
        count(for $i in 1 to 2 return <a/>/self::a | <a/>), count((for $i in 1 to 2 return <a/>)/.) ⇒ 4, 2
        <a>x{attribute b {}}</a> ⇒ XQTY0024
        <a b="1">{attribute b {}}</a> ⇒ XQDY0025
        <a b="1" b="2"/> ⇒ XQST0040
        element {'1a'} {} ⇒ XQDY0074
        attribute xmlns {} ⇒ XQDY0044
        comment {'--'} ⇒ XQDY0072
        processing-instruction xml {} ⇒ XQDY0064
        <a>&#0;</a> ⇒ XQST0090
        <a/>/(/) ⇒ XPDY0050
    "#,
    );
}

#[test]
fn decimals_are_exact() {
    check(SHOP, "
        xs:decimal('0.1') + 0.2, xs:decimal('12345678901234567.89') + //item[1]/price ⇒ 0.3, 12345678901234570.39
        sum(for $i in 1 to 10 return xs:decimal(0.1)), xs:integer('9007199254740993') + 1, xs:decimal(7) idiv 2 ⇒ 1, 9007199254740994, 3
        round(xs:decimal('-2.5')), round-half-to-even(xs:decimal('2.345'), 2), round(2.675, 2), round(1250, -2) ⇒ -2, 2.34, 2.68, 1300
        xs:decimal('+.5'), xs:decimal('5.'), xs:integer(-1.9), xs:double('1e3'), '1.5' castable as xs:integer ⇒ 0.5, 5, -1, 1000, false
        xs:decimal(1) div 0 ⇒ FOAR0001
        xs:decimal(1e300) * 1e300 * 1e300 * 1e300 ⇒ FOAR0002
        xs:decimal('1e3') ⇒ FORG0001
        xs:byte(128) ⇒ FORG0001
    ");
}

#[test]
fn dates_and_durations() {
    check(SHOP, "
        xs:date('2024-01-31') + xs:yearMonthDuration('P1M'), xs:date('2024-03-01') - xs:date('2024-02-01') ⇒ 2024-02-29, P29D
        xs:dateTime('2024-01-01T01:00:00+01:00') eq xs:dateTime('2024-01-01T00:00:00'), <d>2024-05-01</d> > xs:date('2024-04-30') ⇒ true, true
        xs:time('23:00:00') + xs:dayTimeDuration('PT2H'), xs:dayTimeDuration('PT1H') * 1.5, xs:dayTimeDuration('P1D') div xs:dayTimeDuration('PT6H') ⇒ 01:00:00, PT1H30M, 4
        year-from-date(<d>2024-05-01</d>), seconds-from-time(xs:time('10:00:01.5')), days-from-duration(xs:duration('P1Y2DT36H')) ⇒ 2024, 1.5, 3
        adjust-dateTime-to-timezone(xs:dateTime('2024-01-01T00:30:00+01:00')), dateTime(xs:date('2024-01-01'), xs:time('10:00:00Z')) ⇒ 2023-12-31T23:30:00Z, 2024-01-01T10:00:00Z
        max((xs:date('2020-01-01'), xs:date('2021-01-01'))), current-dateTime() eq current-dateTime() ⇒ 2021-01-01, true
        xs:date('2023-02-29') ⇒ FORG0001
        xs:date('2024-01-01') + 1 ⇒ XPTY0004
    ");
}

#[test]
fn functions() {
    check(
        SHOP,
        r"
        distinct-values((2, //tag, 2.0, xs:decimal(2), 'x', '2')), index-of(//tag, 'y') ⇒ 2, x, y, 2, 2, 3
        reverse(1 to 2), subsequence(1 to 1e15, 3, 2), remove(1 to 3, 2), insert-before(1 to 2, 9, 0), tail(1 to 2) ⇒ 2, 1, 3, 4, 1, 3, 1, 2, 0, 2
        min(//@n), max(('a', 'b')), avg(//@n), max(//price), count(avg(())) ⇒ 1, b, 1.5, NaN, 0
        deep-equal(<a x='1' y='2'><!--c--><b/></a>, <a y='2' x='1'><b/></a>), deep-equal(//item[1], //item[2]) ⇒ true, false
        string-join(//tag, '-'), upper-case('ß'), encode-for-uri('a b/é'), codepoints-to-string(string-to-codepoints('é')) ⇒ x-y-y, SS, a%20b%2F%C3%A9, é
        replace('abc', '(a)(b)', '$2\$$1$3'), tokenize('a, b,c', ',\s*'), matches('AB', '^a b$', 'ix'), replace('a.b', '.', '$', 'q') ⇒ b$ac, a, b, c, true, a$b
        replace('abcde', '[a-e-[bd]]', '-'), replace('ab1', '[^a-[1]]', '-'), replace('a:1 é', '\i\c*', 'n'), matches('&', '[a&&b]') ⇒ -b-d-, a-1, n n, true
        matches('aa', '(a)\2') ⇒ FORX0002
        replace('a', 'b*', '') ⇒ FORX0003
        local-name-from-QName(QName('urn:p', 'p:a')), node-name(/*) = xs:QName('shop') ⇒ a, true
        exactly-one(//item) ⇒ FORG0005
        error(QName('urn:mine', 'deadlock'), 'made up') ⇒ FOER0000
    ",
    );
}

#[test]
fn what_is_left_out_is_refused_by_name() {
    let refusals = [
        ("validate { <a/> }", "validate"),
        ("import schema 'urn:m'; 1", "schema"),
        ("put(<a/>, 'b.xml')", "put"),
        ("declare function local:f() external; 1", "external"),
        ("for $i in 1 order by $i collation 'de' return $i", "collation"),
    ];
    for (text, name) in refusals {
        let message = compile(text, &Environment::default()).unwrap_err().to_string();
        assert!(message.contains(name) && message.contains("not supported"), "{message}");
    }
}
