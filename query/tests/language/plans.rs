//! Planned forms against forms that mean the same but that the planner cannot see through.

use fastrand::Rng;

use super::*;

const VALUES: [&str; 7] = ["1", "2", "2.0", "3", "x", "", "-0"];

pub fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

pub fn element(rng: &mut Rng, depth: u32) -> String {
    let name = pick(rng, &["a", "b"]);
    let attribute = if rng.u8(..4) > 0 { format!(" k='{}'", pick(rng, &VALUES)) } else { String::new() };
    let child =
        |rng: &mut Rng| if depth > 0 && rng.u8(..4) > 0 { element(rng, depth - 1) } else { pick(rng, &VALUES).into() };
    let content: String = (0..rng.u8(1..2 + depth as u8)).map(|_| child(rng)).collect();
    format!("<{name}{attribute}>{content}</{name}>")
}

/// A predicate, plain and hidden. `$v` is the variable of a loop.
fn predicate(rng: &mut Rng) -> [String; 2] {
    let comparison = |rng: &mut Rng, key| {
        let bound =
            pick(rng, &["2", "'2'", "'x'", "0", "$v", "$v", "$v", "(1, 'x')", "()", "true()", "//b/@k", "0 div 0"]);
        let how = pick(rng, &["=", "=", "=", "!=", "<", ">="]);
        if rng.bool() { format!("{key} {how} {bound}") } else { format!("{bound} {how} {key}") }
    };
    let key = pick(rng, &["@k", "@k", ".", "a", "b/@k", "text()", "count(*)"]);
    let test = match rng.u8(..8) {
        0..3 => comparison(rng, key),
        3 => format!("{} or {}", comparison(rng, key), comparison(rng, key)),
        4 => format!("{} and {}", comparison(rng, key), comparison(rng, "@k")),
        _ => pick(
            rng,
            &[
                "1",
                "2",
                "$v",
                "last()",
                "position() < 3",
                "position() <= $v",
                "2 > position() and a",
                "b",
                "last() - 1",
            ],
        )
        .into(),
    };
    [format!("[{test}]"), format!("[if (position() = last()) then ({test}) else ({test})]")]
}

fn path(rng: &mut Rng) -> [String; 2] {
    let steps = [
        "a",
        "b",
        "*",
        "*",
        "node()",
        "descendant::a",
        "@k",
        "..",
        "following-sibling::*",
        "preceding::b",
        "ancestor-or-self::*",
    ];
    let [mut planned, mut hidden] = ["$d".to_string(), "$d".to_string()];
    for index in 0..rng.u8(1..4) {
        let step = pick(rng, if index == 0 { &steps[..5] } else { &steps });
        let is_deep = rng.u8(..3) == 0 || index == 0 && rng.bool();
        let (plain, veiled): (String, String) = (0..rng.u8(..3)).map(|_| predicate(rng).into()).unzip();
        planned += &format!("{}{step}{plain}", if is_deep { "//" } else { "/" });
        // A step in parentheses is evaluated from each node on its own, and the results are sorted.
        hidden += &format!("{}/({step}{veiled})", if is_deep { "/(descendant-or-self::node())" } else { "" });
        if rng.u8(..5) == 0 {
            let [plain, veiled] = predicate(rng);
            [planned, hidden] = [format!("({planned}){plain}"), format!("({hidden}){veiled}")];
        }
    }
    if rng.u8(..4) == 0 {
        let test = format!("$x/@k {} $v", pick(rng, &["=", "<", "!="]));
        planned = format!("for $x in {planned} where {test} return $x");
        hidden = format!("for $x at $at in {hidden} where {test} return $x");
    }
    [planned, hidden]
}

#[test]
fn planned_and_unplanned_forms_agree() {
    let mut found = 0;
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let xml = format!("<a>{}{}</a>", element(rng, 3), element(rng, 3));
        let [small, large] = [2, 10_000].map(|fragment_nodes| sandbox(fragment_nodes, &xml));
        for _ in 0..40 {
            // Enough turns of the loop for a join to build its index. A node is shown by its place.
            let whole = |root: &str, path: &str| {
                format!(
                    "let $d := {root} for $v in (1, 'x', 2, '2', 3, true(), <v>2.0</v>) return ('|', exists({path}), \
                     for $n in {path} return concat(name($n), count($n/ancestor::*), '.', count($n/preceding-sibling::node()), $n))"
                )
            };
            let [planned, hidden] = path(rng);
            let wanted = answer(&large, &whole("(/)", &hidden));
            assert!(wanted.starts_with('|'), "seed {seed}: {hidden} gave {wanted}");
            for (sandbox, root) in [(&small, "(/)"), (&large, "(/)"), (&large, "document { /a }")] {
                assert_eq!(
                    answer(sandbox, &whole(root, &planned)),
                    wanted,
                    "seed {seed}: {planned} from {root} on {xml}"
                );
            }
            found += usize::from(wanted.contains("true"));
        }
    }
    assert!(found > 150, "only {found} paths matched anything");
}

/// The result or the error of a predicate, its hints, and what an update with it does.
fn observed(dialect: Dialect, sandbox: &Sandbox, path: &str) -> (String, bool, String) {
    let view = sandbox.view();
    let outcome = evaluate_in(dialect, &view, &format!("for $i in 1 to 4 return {path}/@n"), &[]);
    let has_hints = outcome.as_ref().is_ok_and(|outcome| !outcome.hints.is_empty());
    let deleted = evaluate_in(dialect, &view, &format!("delete nodes {path}"), &[]);
    (show(&view, outcome), has_hints, deleted.map_or_else(|error| code(&error), |outcome| outcome.changes.to_string()))
}

#[test]
fn errors_and_hints_do_not_depend_on_lookups() {
    let kinds: [(&[&str], &[&str]); 3] = [
        (&["1", "2", "2.0", "7", "1e1", "+2", "x", "", "NaN"], &["2", "2.5", "10e0", "'2'", "(1, 7)", "'1e1'"]),
        (
            &["2024-01-01", "2024-01-02Z", "2024-01-01+14:00", "2023-02-30", "x"],
            &["'2024-01-02'", "xs:date('2024-01-01')"],
        ),
        (&["9007199254740992", "9007199254740993", "9007199254740994", "0", "false"], &["9007199254740993", "false()"]),
    ];
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..45 {
        let (rng, (values, bounds)) = (&mut Rng::with_seed(seed), kinds[seed as usize % 3]);
        let values = &values[..rng.usize(2..=values.len())];
        let row = |n| {
            format!("<o n='{n}' k='{}'><v>{}</v><v>{}</v></o>", pick(rng, values), pick(rng, values), pick(rng, values))
        };
        let xml = format!("<r>{}</r>", (0..5).map(row).collect::<String>());
        let [small, large] = [2, 10_000].map(|fragment_nodes| sandbox(fragment_nodes, &xml));
        for dialect in DIALECTS.repeat(6) {
            let mut test =
                || format!("{} {} {}", pick(rng, &["@k", "v"]), pick(rng, &["=", "!=", "<", ">="]), pick(rng, bounds));
            // In XPath 1.0 a later predicate may keep a node from an earlier one, which can only spare a hint.
            let tests = if dialect == Dialect::XQuery { vec![test(), test()] } else { vec![test()] };
            let planned: String = tests.iter().map(|test| format!("[{test}]")).collect();
            let hidden: String = tests.iter().map(|test| format!("[if (.) then {test} else 0]")).collect();
            let wanted = observed(dialect, &large, &format!("//o{hidden}"));
            for sandbox in [&small, &large] {
                assert_eq!(
                    observed(dialect, sandbox, &format!("//o{planned}")),
                    wanted,
                    "{dialect:?} {planned} on {xml}"
                );
            }
            seen.insert(wanted.2);
        }
    }
    assert!(["0", "2", "FORG0001", "ambiguous-expression"].iter().all(|outcome| seen.contains(*outcome)), "{seen:?}");
}

#[test]
fn the_narrowest_equality_does_not_hide_a_failing_date() {
    check_both(
        "<r><a n='x' s='p'/><a n='y' s='p'/><a n='2024-01-01' s='q'/></r>",
        "/r/a[@n = xs:date('2024-01-01')][@s = 'q'] ⇒ FORG0001",
    );
}

#[test]
fn a_condition_stays_behind_its_guard() {
    let xml = "<r><i n='7' d='2024-03-01' s='a'/><i n='1e3' d='soon' s='b'/></r>";
    check_both(xml, "
        let $day := xs:date('2024-01-01') for $x in /r/i where $x/@d castable as xs:date and $x/@d > $day return $x/@s ⇒ a
        for $x in /r/i where count($x/@*) and $x/@s = 'b' return $x/@s ⇒ b
        for $x in /r/i let $is := $x/@d castable as xs:date where $is and xs:date($x/@d) ne current-date() and $x/@s = 'a' return 1 ⇒ 1
    ");
    check_in(
        Dialect::XQuery,
        xml,
        "for $x in /r/i where not($x/@d < xs:date('2024-01-01')) and $x/@s = 'a' return 1 ⇒ FORG0001",
    );
    let guarded = "for $x in /r/i where $x/@n castable as xs:integer and $x/@n > 5 return delete node $x";
    assert_eq!(evaluate(&sandbox(2, xml).view(), guarded, &[]).unwrap().changes, 1);
}

#[test]
fn a_failing_bound_fails_only_if_it_is_reached() {
    check(
        SHOP,
        "
        count(//nothing[@id = error()]), count(//item[nothing][@id = exactly-one(())]) ⇒ 0, 0
        //item[@id = exactly-one(())] ⇒ FORG0005
        for $p in //price where $p castable as xs:decimal and xs:decimal($p) > 5 return $p/text() ⇒ 10
    ",
    );
}

#[test]
fn what_is_remembered_follows_its_variables() {
    check(SHOP, "
        for $a in (1, 2) for $b in (1, 2) return count(//item[@n <= $a]) * 10 + $b ⇒ 11, 12, 21, 22
        declare function local:f($n) { if ($n = 0) then () else for $i in (1, 2) return ($n * 10, local:f($n - 1)) }; local:f(2) ⇒ 20, 10, 10, 20, 10, 10
        sum(for $i in 1 to 1000 return count(//item[@n = $i mod 3])), sum(for $i in 1 to 1000 return count(//item[tag = ('x', 'y')[$i mod 3]])) ⇒ 667, 1000
    ");
}
