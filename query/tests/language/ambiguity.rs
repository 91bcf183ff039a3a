//! Under `xpath-1.0`, a rule that has misled gives a query a hint and refuses an update. One that has not does neither.

use super::*;

const DATA: &str = "<r><o k='a' d='2023-05-01' off='false' n='1.25E7'/><o k='b' d='2025-02-01' off='true' n='2'/>\
                    <p>1,250.00</p><q>3</q><t>NaN</t></r>";

/// A word from each hint of a query.
fn hinted(sandbox: &Sandbox, text: &str) -> String {
    let hints = evaluate(&sandbox.view(), text, &[]).unwrap().hints;
    let words = ["compare strings", "xs:boolean", "xs:double", "only the first"];
    let found: Vec<_> =
        hints.iter().map(|hint| words.into_iter().find(|word| hint.contains(word)).unwrap_or(hint)).collect();
    if found.is_empty() { "none".into() } else { found.join(", ") }
}

#[test]
fn a_query_gets_a_hint_only_if_the_rule_made_a_difference() {
    for fragment_nodes in [2, 10_000] {
        let sandbox = sandbox(fragment_nodes, DATA);
        let table = "
            //o[@d >= '2024-01-01'] ⇒ compare strings
            for $o in //o where '2024' < $o/@k return $o ⇒ none
            for $i in 1 to 9 return //o[@d >= concat('2024-01-0', $i)] ⇒ compare strings
            //o[@d >= '2026-01-01'], //o[@d > 5], //o[@d ge '2024-01-01'], //p[. > '5'] ⇒ none
            //o[@off = true()] ⇒ xs:boolean
            //o[data(@off) != false()] ⇒ xs:boolean
            //o[@k = true()], //@off = true(), //o[@missing = false()] ⇒ none
            //o[@n > 3] ⇒ xs:double
            //o[@n != 12500000] ⇒ xs:double
            for $i in 1 to 9 return //o[@n + 0 > $i] ⇒ xs:double
            sum(//@n) ⇒ xs:double
            //o[@n < 3], //o[@n = 2], //o[@n = '1.25E7'], xs:double(//o[1]/@n) ⇒ none
            //o[@n = 12500000][@k = 'b'], //o[@k = 'b'][@n = 12500000] ⇒ none
            //o[@d >= '2024'] ⇒ compare strings
            for $i in 1 to 9 return //o[@d >= string(2015 + $i)] ⇒ compare strings
            //o[@off = true() and @k = 'b'], //o[@k = 'x'][@k = number(//o[1]/@n)] ⇒ none
            for $i in 1 to 2 return //o[number(/r/o[1]/@n) = $i][@k = ('x', 'a')[$i]] ⇒ xs:double
            upper-case(//@k) ⇒ only the first
            string(//@k), contains(//@k, 'a'), upper-case((//@k)[1]), //missing + 1 ⇒ none
        ";
        expect_all(table, |text| hinted(&sandbox, text));
    }
}

#[test]
fn an_update_is_refused_only_if_the_rule_made_a_difference() {
    let sandbox = sandbox(2, DATA);
    let table = "
        delete nodes //o[not(@d >= '2024-01-01')] ⇒ ambiguous-expression
        rename node //o[@d >= '2024-01-01'] as 'new' ⇒ ambiguous-expression
        try { delete nodes //o[@off = true()] } catch * { () } ⇒ ambiguous-expression
        delete nodes //o[@n > 3] ⇒ ambiguous-expression
        replace value of node //q with //p * 1.1 ⇒ ambiguous-expression
        replace value of node //q with concat(round(//prise + 1), ' EUR') ⇒ ambiguous-expression
        let $sum := sum(//p) return insert node <total n='{$sum}'/> into /r ⇒ ambiguous-expression
        declare variable $v := number(//p); if ($v > 0) then () else replace value of node //q with $v ⇒ ambiguous-expression
        replace value of node //q with sum(//qty) div count(//qty) ⇒ ambiguous-expression
        replace value of node //q with format-number(//prise, '0.00') ⇒ ambiguous-expression
        let $n := number(//p) return if ($n > 0) then () else insert node <x>NaNcy</x> into /r ⇒ 1
        replace value of node //q with //q + 1 ⇒ 1
        replace value of node //q with 0 div 0 ⇒ 1
        replace value of node //q with (number(//p)[. = .], 0)[1] ⇒ 1
        insert node //t into /r[not(p * 2 > 0)] ⇒ 1
        replace value of node //q with upper-case(//@k) ⇒ 1
        delete nodes //o[@d ge '2024-01-01' or @n < 3] ⇒ 1
    ";
    expect_all(table, |text| {
        evaluate(&sandbox.view(), text, &[]).map_or_else(|error| code(&error), |outcome| outcome.changes.to_string())
    });
}

#[test]
fn a_value_that_arithmetic_has_left_empty_gets_a_hint() {
    let view = sandbox(2, DATA).view();
    let hints = |dialect, text| evaluate_in(dialect, &view, text, &[]).unwrap().hints.len();
    assert_eq!(hints(Dialect::XQuery, "replace value of node //q with //prise + 1"), 1);
    assert_eq!(
        hints(Dialect::XPath1, "for $o in //o let $n := $o/@qty return replace value of node $o/@n with $n + 1"),
        1
    );
    assert_eq!(hints(Dialect::XQuery, "replace value of node //q with ()"), 0);
}
