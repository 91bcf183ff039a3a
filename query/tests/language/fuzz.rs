//! Random expressions, whole and damaged. None may panic, answer differently the second time, or store anything that
//! is not well-formed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tree::Budget;

use super::plans::pick;
use super::*;

const LEAVES: &str = "1; 0; -1; 2.5; 1e308; 0 div 0; 1e18; ''; 'a'; 'é𝄞'; '--'; 'p:a'; '[a-'; '$1'; (); .; /; $v; true(); \
    //item; //@id; /shop; //em; (//name)[1]; //item[1]/@n; (//text())[2]; //comment(); /*/namespace::*; ..; position(); last(); \
    xs:decimal('79228162514264337593543950335'); xs:decimal('0.0000000000000000000000000001'); xs:date('2024-02-29'); \
    xs:dateTime('-5391559471918-01-01T00:00:00+14:00'); xs:time('24:00:00'); xs:dayTimeDuration('P1969226660422097D'); \
    xs:yearMonthDuration('-P768614336404564650Y'); xs:dayTimeDuration('-PT1H'); QName('urn:p', 'p:a'); QName('urn:d', 'a'); <a b='1'>x<c/></a>; \
    170141183460469231731687303715884105727; xs:float('1e38'); xs:gYear('2024'); xs:hexBinary('0A'); 1 to 5; abs#1; name#0; \
    map {'a': 1, 2: //tag}; [1, (), [//em]]; function($x) {$x, $v}; namespace p {'urn:q'}";

const FORMS: &str = "_ + _; _ - _; _ * _; _ div _; _ idiv _; _ mod _; -_; _ = _; _ < _; _ lt _; _ is _; _ | _; _ except _; _ and _; \
    _, _; _ to 3; _[_]; _/_; _//node(); _/following::node(); _/preceding::node()[_]; _/preceding-sibling::node(); _/@*; \
    for $v at $p in _ where $v = _ order by _ return _; for $v in _ where $v/@id = _ return _; let $v := _ return _; \
    some $v in _ satisfies _; if (_) then _ else _; _ cast as xs:integer; xs:decimal(_); xs:date(_); xs:dateTime(_); xs:QName(_); \
    xs:duration(_); xs:float(_); _ instance of element()*; <e a='{_}'>{_}</e>; element {_} {_}; attribute {_} {_}; document {_}; \
    text {_}; comment {_}; processing-instruction {_} {_}; substring(_, _, _); subsequence(_, _, _); round(_, _); \
    round-half-to-even(_, _); ceiling(_); sum(_); avg(_); max(_); distinct-values(_); deep-equal(_, _); replace(_, _, _); tokenize(_, _); \
    translate(_, _, _); insert-before(_, _, _); remove(_, _); id(_); lang(_); name(_); root(_); resolve-QName(_, _); \
    codepoints-to-string(_); adjust-dateTime-to-timezone(_, _); dateTime(_, _); years-from-duration(_); day-from-date(_); \
    _ \u{1} _; _\u{2}*; _\u{2}(_); _(_); _ => count(); map {_: _}; array {_}; [_, _]; try {_} catch * {$err:code}; \
    switch (_) case _ return _ default return _; for $v in _ group by $k := _ count $n return ($v, $k, $n); \
    for tumbling window $v in _ start $s when _ only end when _ return $v; for-each(_, _); sort(_, (), _); serialize(_); \
    copy $v := _ modify (!) return $v; copy $v := /shop modify (!, !) return $v";

const UPDATES: &str = "insert node _ into ?; insert node _ before ?; insert node _ as first into ?; delete node _; \
    replace node ? with _; replace value of node ? with _; rename node ? as _; move node ? after ?";

const TARGETS: &str = "_; $v; $v/*[1]; $v/*[2]/@id; ($v//text())[1]; $v/comment(); $v/processing-instruction()";

fn generate(rng: &mut Rng, forms: &str, depth: u32) -> String {
    let form = pick(rng, &forms.split("; ").collect::<Vec<_>>());
    let fill = |c: char| match c {
        '_' if depth == 0 || rng.u8(..3) == 0 => format!("({})", generate(rng, LEAVES, 0)),
        '_' => format!("({})", generate(rng, FORMS, depth - 1)),
        '!' => generate(rng, UPDATES, depth.saturating_sub(1)),
        '?' => generate(rng, TARGETS, 0),
        // The operators `!` and `?` have stand-ins, since these signs mark places in the forms.
        '\u{1}' => "!".into(),
        '\u{2}' => "?".into(),
        c => c.into(),
    };
    form.chars().map(fill).collect()
}

fn damage(rng: &mut Rng, text: &str) -> String {
    let mut characters: Vec<char> = text.chars().collect();
    let at = rng.usize(..characters.len());
    match rng.u8(..3) {
        0 => characters.truncate(at),
        1 => drop(characters.remove(at)),
        _ => drop(characters.splice(
            at..at,
            pick(rng, &["(:", "&", "&#", "é", "{", "}", "<", "'", "Q{", "::", "*:", "<!--", "<?", "\0"]).chars(),
        )),
    }
    characters.into_iter().collect()
}

#[test]
fn random_expressions_end_in_a_result_or_an_error() {
    with_large_stack(|| {
        let rounds = std::env::var("XMLTM_FUZZ_ROUNDS").map_or(6000, |rounds| rounds.parse().unwrap());
        let (shop, mut answered) = (sandbox(2, SHOP), 0);
        for seed in 0..rounds {
            let rng = &mut Rng::with_seed(seed);
            let dialect = DIALECTS[rng.usize(..2)];
            let forms = if seed % 4 == 0 { UPDATES } else { FORMS };
            let text = format!("let $v := /shop return ({})", generate(rng, forms, seed as u32 % 3));
            let text = if seed % 5 == 0 { damage(rng, &text) } else { text };
            let run = || {
                let view =
                    shop.view_with(Budget::new(Instant::now(), Duration::from_millis(200), 1 << 20, Arc::default()));
                let outcome = evaluate_in(dialect, &view, &text, &[]);
                (outcome.as_ref().ok().map(|outcome| outcome.changes), show(&view, outcome))
            };
            let ran = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
            let (changes, shown) = ran.unwrap_or_else(|_| panic!("seed {seed}: {text}"));
            assert!(shown == "limit-exceeded" || run().1 == shown, "seed {seed}: {text}");
            answered += u64::from(changes.is_some());
            if changes > Some(0) {
                let mut changed = sandbox(2, SHOP);
                if let Err(error) = commit(&mut changed, |view| Ok(evaluate_in(dialect, view, &text, &[])?.updates)) {
                    assert_eq!(code(&error), "invalid-document", "seed {seed}: {text}");
                }
                assert_eq!(Sandbox::new(2).put("again.xml", changed.text("d.xml")), Ok(()), "seed {seed}: {text}");
            }
        }
        assert!(answered > rounds / 6, "only {answered} expressions had a result");
    });
}
