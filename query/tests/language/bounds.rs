//! Runaway expressions end at a limit, and honest ones do not.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tree::Budget;

use super::*;

fn within(timeout: Duration, text: &str) -> Result<Outcome, Error> {
    let budget = Budget::new(Instant::now(), timeout, 4 << 20, Arc::default());
    evaluate(&sandbox(2, SHOP).view_with(budget), text, &[])
}

fn assert_limit(setting: &str, timeout: Duration, texts: &[&str]) {
    for text in texts {
        let outcome = within(timeout, text).map(|outcome| outcome.items.len());
        assert!(
            matches!(&outcome, Err(Error::Fault(Fault::Limit(why))) if why.contains(setting)),
            "{text:.80}: {outcome:?}"
        );
    }
}

#[test]
fn growth_meets_the_memory_limit() {
    let doubled = |step: &str| format!("declare function local:f($x) {{ local:f({step}) }}; local:f('ab')");
    let long_names = format!("<a>{{for $i in 1 to 1000 return <{}/>}}</a>", "n".repeat(100_000));
    assert_limit(
        "request_memory_mb",
        Duration::MAX,
        &[
            "1 to 1e12",
            "string-join(1 to 1e12)",
            "count(distinct-values(1 to 1e12))",
            "for $i in 1 to 1e12 order by $i return 1",
            "for $i in 1 to 1e12 return insert node <a/> into /shop",
            &doubled("concat($x, $x)"),
            &doubled("($x, $x)"),
            &doubled("<a>{$x, $x}</a>"),
            &doubled("replace($x, '^.+', '$0$0', 'm')"),
            &long_names,
            "array { 1 to 1e12 }",
            "map:merge((1 to 1e12) ! map:entry(., .))",
            "for $i in 1 to 1e12 group by $k := $i mod 2 return $i",
            "sort(1 to 1e12)",
            "let $s := string-join(1 to 9999) return count(sort((1 to 999) ! $s))",
            "let $s := string-join(1 to 9999) for $i in 1 to 999 order by $s return 1",
            "let $m := map:merge((1 to 2000) ! map:entry(., 1)) return count(reverse((1 to 5000) ! map:remove($m, .)))",
            "let $a := array { 1 to 2000 } return count(reverse((1 to 5000) ! array:put($a, 1, .)))",
            "serialize(fold-left(1 to 60, [], function($a, $i) { [$a, $a] }))",
        ],
    );
}

#[test]
fn loops_meet_the_time_limit() {
    assert_limit(
        "request_timeout_ms",
        Duration::ZERO,
        &[
            "sum(1 to 1e12)",
            "count((1 to 1e12) ! 1)",
            "try { fold-left(1 to 1e12, 0, function($a, $b) { $a }) } catch * { 0 }",
            "for sliding window $w in 1 to 1e12 start when false() end when true() return 1",
            "declare function local:f() { local:f() }; local:f()",
            "deep-equal(1 to 1e12, 1 to 1e12)",
            "count(array:flatten(fold-left(1 to 60, [], function($a, $i) { [$a, $a] })))",
            "every $i in 1 to 1e12 satisfies $i",
            "(1 to 1e12)[. < 0]",
            "declare function local:f($n) { if ($n = 0) then 1 else local:f($n - 1) + local:f($n - 1) }; local:f(90)",
        ],
    );
}

#[test]
fn ranges_are_never_written_out() {
    check_both(SHOP, "
        subsequence(1 to 3000000000, 5, 2), count(1 to 3000000000), (1 to 3000000000)[last()] ⇒ 5, 6, 3000000000, 3000000000
        let $r := 1 to 3000000000 return (head(reverse($r)), tail($r)[2999999999], 2999999999 = $r, $r instance of xs:integer+) ⇒ 3000000000, 3000000000, true, true
    ");
}

#[test]
fn values_cannot_lie_too_deep_in_each_other() {
    with_large_stack(|| {
        let nested = |step: &str| format!("count(fold-left(1 to 100000, true#0, function($a, $i) {{ {step} }}))");
        let texts = ["[$a]", "map { 1: $a }", "function() { $a }", "insert-before(?, 1, $a)"].map(nested);
        assert_limit("too deep", Duration::MAX, &texts.each_ref().map(String::as_str));
    });
}

#[test]
fn memory_that_is_dropped_is_given_back() {
    let text = "let $s := string-join(1 to 3000) return sum(for $i in 1 to 2000 return string-length(<a>{concat($s, $i), 1 to 9}</a>))";
    assert!(within(Duration::MAX, text).is_ok());
}

#[test]
fn depth_is_bounded_and_length_is_no_depth() {
    with_large_stack(|| {
        let nested = |open: &str, close: &str, count| format!("{}1{}", open.repeat(count), close.repeat(count));
        assert_limit(
            "max_expression_depth",
            Duration::MAX,
            &[
                "declare function local:f($n) { 1 + local:f($n) }; local:f(1)",
                &format!(
                    "declare function local:f() {{ {} }}; local:f()",
                    nested("not(", ")", 190).replace('1', "local:f()")
                ),
                &nested("(", ")", 100_000),
                &nested("<a b='{", "}'/>", 50_000),
                &nested("", "=1", 100_000),
                &nested("", "!1", 100_000),
                &nested("", "?1", 100_000),
                &nested("", "=>abs()", 100_000),
                &nested("function(){", "}", 50_000),
                &format!("1 instance of {}", nested("array(", ")", 100_000)),
                &format!("for $a in 1 {} return 1", "order by 1 ".repeat(50_000)),
                "let $f := function($f) { 1 + $f($f) } return $f($f)",
                &format!("/*{}", "/..".repeat(100_000)),
            ],
        );
        assert_limit("max_expression_kb", Duration::MAX, &[&" ".repeat(2 << 20)]);
        let sandbox = sandbox(2, SHOP);
        assert_eq!(answer(&sandbox, &nested("1+(", ")", 190)), "191");
        assert_eq!(answer(&sandbox, &nested("", "+1", 50_000)), "50001");
        assert_eq!(answer(&sandbox, &nested("", "[1]", 50_000)), "1");
        assert_eq!(answer(&sandbox, &format!("let $v := 0 {} return $v", "let $v := $v + 1 ".repeat(5000))), "5000");
        let tail = "declare function local:f($n, $sum) { let $m := $n - 1 return if ($n = 0) then $sum else local:f($m, $sum + $n) }; local:f(20000, 0)";
        assert_eq!(answer(&sandbox, tail), "200010000");
        let deep = "declare function local:f($n) { if ($n = 0) then () else <a>{local:f($n - 1)}</a> }; count(local:f(1000)//a)";
        assert_eq!(answer(&sandbox, deep), "999");
    });
}

#[test]
fn regular_expressions_do_not_blow_up() {
    assert_eq!(answer(&sandbox(2, SHOP), "matches(string-join((1 to 5000)[true()]), '^(\\d+)+x$')"), "false");
    check_both(SHOP, r"matches('é1', '^\w{1,255}$'), matches('a b', '^\w{1,255}$') ⇒ true, false");
    assert_limit("regular expression", Duration::MAX, &["matches('a', string-join((1 to 20000) ! 'a'))"]);
}

#[test]
fn an_expression_can_be_shared_between_threads() {
    let expression = compile("count(//item)", &Environment::default()).unwrap();
    let run = || {
        let view = sandbox(2, SHOP).view();
        show(&view, expression.evaluate(&view, None, &[]))
    };
    assert_eq!(
        std::thread::scope(|scope| [scope.spawn(run), scope.spawn(run)].map(|run| run.join().unwrap())),
        ["3", "3"]
    );
}
