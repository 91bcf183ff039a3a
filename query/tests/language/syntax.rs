//! The expressions that XQuery 3 added. Both dialects have them all.

use super::*;

#[test]
fn clauses_come_in_any_order() {
    check_both(SHOP, "
        for $i in //item, $t in $i/tag group by $k := string($t) order by $k descending return $k || count($i) ⇒ y2, x1
        for $n in (3, 1, 2, 1) order by $n count $c where $c > 1 let $d := $n * $c order by $d descending return $d ⇒ 12, 6, 2
        for $i in //item count $c where $i/@id = 'b' return $c ⇒ 2
        for $i in //item, $t allowing empty at $p in $i/tag return $i/@id || $p ⇒ a1, a2, b1, c0
        let $d := (/) for $n in 1 to 4 let $all := $n group by $odd := $n mod 2 return (count($d), sum($all)) ⇒ 2, 4, 2, 6
        for tumbling window $w in 1 to 7 start $s when $s mod 3 = 1 return string-join($w) ⇒ 123, 456, 7
        for sliding window $w in 1 to 4 start at $s when true() only end at $e next $n when $e - $s = 1 return string-join(($w, $n)) ⇒ 123, 234, 34
        for $a in 1 to 2 return (for $b in 1 to 2 count $c return $c) ⇒ 1, 2, 1, 2
        let $x := 1 return for $y in 2 group by $x return $x, for $y in 2 group by $z return $y ⇒ XQST0094
    ");
}

#[test]
fn errors_can_be_caught() {
    check_both(SHOP, "
        try { xs:integer(//item[3]/price) } catch err:XPTY0004 | *:FORG0001 { local-name-from-QName($err:code), $err:line-number } ⇒ FORG0001, 1
        try { 1, error(QName('urn:m', 'm:gone'), 'why', (7, 8)) } catch Q{urn:m}* { $err:description, $err:value } ⇒ why, 7, 8
        try { error() } catch err:FOAR0001 { 1 } ⇒ FOER0000
        declare variable $v := error(); try { $v } catch * { 1 } ⇒ FOER0000
        for $i in //item return switch ($i/@n) case '1' case '2' return 'few' case () return 'none' default return 'many' ⇒ few, few, none
        for $v in (1, 'a', <a/>) return typeswitch ($v) case xs:string | element() return 1 default return 0 ⇒ 0, 1, 1
    ");
}

#[test]
fn a_failed_try_takes_back_its_updates_and_output() {
    let view = sandbox(2, SHOP).view();
    let text = "update:output(1), try { delete nodes //tag, update:output(2), error() } catch * { delete node //em, update:output(3) }";
    let outcome = evaluate(&view, text, &[]).unwrap();
    assert_eq!((outcome.changes, show(&view, Ok(outcome))), (1, "1, 3".into()));
    check_both(
        SHOP,
        "
        copy $c := <a/> modify update:output(1) return $c ⇒ XUDY0037
        declare %updating function local:f() { delete node <a/> }; local:f#0() ⇒ XUDY0038
        copy $c := <a/> modify insert nodes [<b/>, [1, 2]] into $c return $c ⇒ <a><b/>1 2</a>
        insert node map {} into /shop ⇒ XQTY0105
    ",
    );
}

#[test]
fn functions_are_values() {
    check_both(SHOP, "
        let $adders := for $n in 1 to 3 return function($x) { function() { $x + $n * 10 } } return $adders ! .(1)() ⇒ 11, 21, 31
        for $a in 1 to 2 return function() { for $b in 1 to 2, $c in 1 to 2 return $b * 10 + $a }() ⇒ 11, 11, 21, 21, 12, 12, 22, 22
        (//item/@id => string-join('-') => upper-case(), concat(?, '!', ?)('a', 'b'), xs:integer#1('7')) ⇒ A-B-C, a!b, 7
        //em/name#0(), (//item ! position#0) ! .(), function-lookup(xs:QName('fn:count'), 1)(//tag) ⇒ em, 1, 2, 3, 3
        declare function local:f($g as function(xs:integer) as xs:integer, $n) { if ($n = 0) then 0 else $g(1) + local:f($g, $n - 1) }; local:f(abs#1, 30) ⇒ 30
        declare function local:f($g as function(xs:string) as xs:integer) { $g('a') }; local:f(upper-case#1) ⇒ XPTY0004
        abs#1 instance of function(xs:integer) as item()*, abs#1 instance of function(item()) as item()*, abs#1 ⇒ true, false, fn:abs#1
        abs#1(1, 2) ⇒ XPTY0004
        data(abs#1) ⇒ FOTY0013
    ");
}

#[test]
fn maps_and_arrays() {
    check_both(
        SHOP,
        r#"
        map { 'b': //em, 1: (1, 2), 'a': (), 'c': [1 div 0e0, true()] } ⇒ {"b":"<em>red</em>","1":[1,2],"a":null,"c":["Infinity",true]}
        let $m := map { 1: 'a', 'k': [5, (6, 7)] } return ($m(1.0), $m?k?2, $m?k?*, $m[?1 = 'a'] ! count(?*)) ⇒ a, 6, 7, 5, 6, 7, 2
        array { //@id } ! (array:size(.), . = 'b', <a>{.?3/string(), [1, [2]]}</a>) ⇒ 3, true, <a>c 1 2</a>
        let $a := [1, 2, 3], $b := array:subarray($a, 1, 2) return (array:append($b, 9), array:put(array:tail($a), 1, 0), $a) ⇒ [1,2,9], [0,3], [1,2,3]
        map { 'a': [1] } instance of map(xs:string, array(xs:integer)), [1, 'a'] instance of array(xs:string) ⇒ true, false
        map { 1: 'a', '1': 'b' } ⇒ SERE0022
        map { 1: 1, 1.0: 2 } ⇒ XQDY0137
        [1]?2 ⇒ FOAY0001
        (//item)?a ⇒ XPTY0004
    "#,
    );
}

#[test]
fn constructors_and_declarations() {
    check_both(
        SHOP,
        r#"
        ``[<`{ 1 to 2 }`> & `{}`"]``, (# local:hint x #) { 3 } ⇒ <1 2> & ", 3
        <p:a xmlns:p="urn:1">{ namespace q { 'urn:2' } }</p:a> ⇒ <p:a xmlns:p="urn:1" xmlns:q="urn:2"/>
        <a>{ namespace p { 'urn:1' }, namespace p { 'urn:2' } }</a> ⇒ XQDY0102
        declare variable $a := . + $b; declare context item := 5; declare variable $b := 1; $a, . ⇒ 6, 5
        declare decimal-format de decimal-separator = ',' grouping-separator = '.'; format-number(1234.5, '#.##0,00', 'de') ⇒ 1.234,50
        declare default collation 'http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive'; //item[@id = 'B']/@id, distinct-values(('a', 'A')) ⇒ b, a
        count(/self::document-node(element(shop))), count(//Q{}*), count(//element(*, xs:integer)) ⇒ 1, 14, 0
    "#,
    );
    check_in(
        Dialect::XQuery,
        SHOP,
        r#"
        declare copy-namespaces no-preserve, inherit; <a>{<b xmlns:p="urn:p"/>}<c xmlns:p="urn:p"/></a> ⇒ <a><b/><c xmlns:p="urn:p"/></a>
        <a xmlns:p="urn:p">{ sort(in-scope-prefixes(<b/>)) }</a>/string() ⇒ p xml
    "#,
    );
}
