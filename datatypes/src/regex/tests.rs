use super::*;

/// The text with each match in brackets.
fn marked(regex: &Regex, text: &str) -> String {
    replaced(regex, text, "[$0]")
}

fn replaced(regex: &Regex, text: &str, template: &str) -> String {
    let replacement = Replacement::new(template, regex).unwrap();
    let mut out = String::new();
    let (mut copied, mut from) = (0, 0);
    while let Some(groups) = regex.captures_at(text, from).unwrap() {
        let found = groups[0].clone().unwrap();
        assert_eq!(regex.find_at(text, from).unwrap().as_ref(), Some(&found));
        out.push_str(&text[copied..found.start]);
        out.extend(replacement.pieces(text, &groups));
        (copied, from) = (found.end, found.end + usize::from(found.is_empty()));
    }
    assert_eq!(regex.is_match(text).unwrap(), from > 0);
    out + &text[copied..]
}

/// Each row has a pattern, its flags, and a text whose matches stand in brackets.
fn assert_matches(compile: fn(&str, &str) -> Result<Regex, Error>, rows: &[(&str, &str, &str)]) {
    for (pattern, flags, expected) in rows {
        let regex = compile(pattern, flags).unwrap();
        assert_eq!(marked(&regex, &expected.replace(['[', ']'], "")), *expected, "{pattern} with {flags:?}");
    }
}

#[test]
fn classes_hold_the_right_characters() {
    assert_matches(
        Regex::new,
        &[
            (r"\w+", "", "[naïve]_[€5]-\u{E000}\u{D7FF}"),
            (r"\W", "", "x[\u{E000}][\u{D7FF}]"),
            (r"\d+\s", "", "[4٢\t]7\u{A0}"),
            (r"\i\c*", "", "-1[x:é-1.] [_]"),
            (r"\p{Lu}\P{L}", "", "[Ä1]Äb"),
            (r"\p{Zl}|\p{Cn}", "", " [\u{2028}][\u{378}]"),
            (r"\p{IsGreek}+|\p{IsLatin-1Supplement}", "", "a[λόγ][é]"),
            (r"[\p{IsLowSurrogates}]|\p{IsEmoticons}", "", "a[😀]"),
            ("[k-p-[l-o-[m]]]", "", "[k]l[m]n[p]"),
            ("[^k-p-[z]]", "", "kz[y]"),
            (r"[k-m-z]+|[\d-q]", "", "[l-z]o[q]"),
            ("[k--[k]]", "", "k[-]"),
            ("[&&~~^|$.]+", "", "[&~^|$.]a"),
        ],
    );
}

#[test]
fn flags_have_the_meaning_of_the_standard() {
    assert_matches(
        Regex::new,
        &[
            (".+", "", "[a]\r[b]\n"),
            (".+", "s", "[a\rb\n]"),
            ("^.|.$", "", "[a]b\ncd\n"),
            ("^", "m", "[]a\r\n[]\n"),
            ("$", "m", "a\r[]\n[]\n"),
            ("$", "m", "a[]\nb[]"),
            (r"\s+$", "m", "a[ \n]\n"),
            (r"é\n^|\n", "m", "[é\n]é[\n]"),
            (r"^.*\n", "m", "[a\n][b\n]"),
            ("[r-t]é", "i", "[SÉ][ſé]"),
            ("i", "i", "[I][ı]İ"),
            (r"\p{Ll}|[\p{Lt}k]", "i", "[a]A[K]"),
            ("[^k]", "i", "K[z]"),
            ("[k-m-[L]]", "i", "l[M]"),
            (r"a {1 0} | b [ ] \ d #", "x", "[aaaaaaaaaa][b 1#]"),
        ],
    );
    assert_eq!(Regex::new(r"a. \", "qix").unwrap().find_at(r"ab \A. \", 0).unwrap(), Some(4..8));
}

#[test]
fn back_references_take_a_group_again() {
    assert_matches(
        Regex::new,
        &[
            (r#"(['"]).*?\1"#, "", r#"['a"é'] ["b"] 'c"#),
            (r"(\w+) \1", "", "a[ñ ñ]u"),
            (r"(é+)\1", "i", "[éÉÉé]é"),
            (r"(x)?y\1", "", "[xyx] [y]"),
            (r"(x)\12", "", "[xx2]"),
            (r"()()()()()()()()()(x)\100", "", "[xx0]"),
            (r"(?:(x)|y\1)+", "", "[yxyx]"),
            (r"(x*)*y\1{2}", "", "[xxy]"),
            (r"^(.)\1$", "m", "[aa]\nab\n[bb]\n"),
        ],
    );
}

#[test]
fn what_the_grammar_forbids_is_refused_with_its_cause() {
    for (patterns, cause) in [
        ("+x x|* x+* x{2}{3} x??? {", "nothing to repeat"),
        ("x{ x{} x{,2} x{2 x{-1}", "a count is written"),
        ("x{3,2}", "greater than"),
        ("x] x}", "must be written"),
        ("(x (?:x", "lacks its `)`"),
        ("x)", "closes no group"),
        ("(?i)x (?=x) (?<n>x)", "only `(?:`"),
        (r"\b \0 \x20 \/ [\é]", "is no escape"),
        (r"x\", "ends with a backslash"),
        (r"\1(x) (x\1) (x)\2", "refers to no group"),
        (r"(x)[\1]", "within a class"),
        ("[] [^] []x] [-[x]] [x-[]]", "is empty"),
        ("[x [x- [x-[y", "lacks its `]`"),
        ("[x[y]]", "must be escaped"),
        ("[x-[y]z]", "the last part"),
        ("[z-x]", "runs backwards"),
        (r"[x-\d]", "a single character"),
        ("[--x] [+--]", "a hyphen"),
        (r"\pL \p{L \p{L_}", "is written like"),
        (r"\p{Cs} \p{lu} \p{Greek} \p{Isgreek} \p{IsElvish}", "names neither"),
    ] {
        for pattern in patterns.split(' ') {
            let error = Regex::new(pattern, "").unwrap_err();
            assert!(error.code == "FORX0002" && error.detail.contains(cause), "{error}");
        }
    }
    assert_eq!(Regex::new("x", "ig").unwrap_err().code, "FORX0001");
}

#[test]
fn the_lenient_rules_add_to_the_grammar_and_keep_their_meaning() {
    assert_matches(
        Regex::lenient,
        &[
            ("x}", "", "[x}]"),
            ("x{2}{2}", "", "[xxxx]xx"),
            (r"\p{Greek}\pL", "", "[λa]"),
            (r"\p{Lu}", "i", "[a]"),
            ("^", "m", "[]a\n[]"),
            (r"(\p{IsGreek})\1", "", "[λλ]"),
        ],
    );
    assert!(Regex::lenient("x]", "").unwrap().is_match("x]").unwrap());
    assert_eq!(Regex::lenient(r"\b", "").unwrap_err().code, "FORX0002");
    assert_eq!(replaced(&Regex::lenient("x", "").unwrap(), "x", "$05"), "x5");
}

#[test]
fn groups_know_their_parents() {
    for compile in [Regex::new, Regex::lenient] {
        let regex = compile("(a(?:(b)|(c(d))))(e){0}(f)?", "").unwrap();
        assert_eq!((1..=regex.group_count()).map(|n| regex.parent_of(n)).collect::<Vec<_>>(), [0, 1, 1, 3, 0, 0]);
        assert_eq!(
            regex.captures_at("ab", 0).unwrap().unwrap(),
            [Some(0..2), Some(0..2), Some(1..2), None, None, None, None]
        );
    }
}

#[test]
fn replacements_name_groups_by_their_longest_number() {
    let regex = Regex::new("(a)(x)?()()()()()()()(b)", "").unwrap();
    assert_eq!(replaced(&regex, "ab", r"$10|$11|$2|$010|$0é\$\\"), r"b|a1||b|abé$\");
    assert_eq!(replaced(&Regex::new("x", "").unwrap(), "x", "<$7$05$99999999999999999999999>").len(), 24);
    assert_eq!(replaced(&Regex::new(".", "q").unwrap(), "a.", r"$0\"), r"a$0\");
    for template in ["$", "$a", r"\", r"a\n", r"\é"] {
        assert_eq!(Replacement::new(template, &regex).unwrap_err().code, "FORX0004");
    }
}

#[test]
fn hostile_patterns_are_not_compiled() {
    for pattern in [
        "x".repeat(PATTERN_BYTES + 1),
        "(".repeat(8000) + &")".repeat(8000),
        "[x-".repeat(4000) + "[x" + &"]".repeat(4001),
        r"\p{L}".repeat(3000),
        "[ -\u{10FFFF}]".repeat(2000),
        r"()(?:(?:){99999}){99999}\1".into(),
    ] {
        for compile in [Regex::new, Regex::lenient] {
            assert_eq!(compile(&pattern, "i").unwrap_err().code, Error::LIMIT, "{pattern:.40}");
        }
    }
}

#[test]
fn a_pattern_that_is_too_large_for_an_automaton_backtracks() {
    let patterns = [
        "(x)".repeat(5000),
        "(){0}".repeat(3000) + "(x{9999})",
        "(x{999}){999}".into(),
        "x{99999999999999999999}".into(),
    ];
    for (pattern, compile) in patterns.iter().zip([Regex::new, Regex::lenient].into_iter().cycle()) {
        let regex = compile(pattern, "").unwrap();
        assert!(matches!(regex.engine, super::Engine::Backtracking(_)), "{pattern:.40}");
        assert_eq!(regex.is_match("xxx").ok(), Some(false), "{pattern:.40}");
    }
}

#[test]
fn hostile_searches_end() {
    let is_match = |pattern, text: &str| Regex::new(pattern, "").unwrap().is_match(text).map_err(|error| error.code);
    let text = "x".repeat(600_000);
    assert_eq!(is_match("(x+x+)+y", &text), Ok(false));
    assert_eq!(is_match(r"^(x)x*\1$", &text), Ok(true));
    assert_eq!(is_match("x{2000}y", &text), Err(Error::LIMIT));
    assert_eq!(is_match(r"(x+x+)+y\1", &text[..40]), Err(Error::LIMIT));
    assert_eq!(is_match(r"(x)*y\1", &text), Err(Error::LIMIT));
    // Reading the text counts, though this search backtracks only once.
    let program = Program::new(&parse::parse(r"(x)x*\1", Flags::default()).unwrap(), Flags::default()).unwrap();
    assert!(program.search(&text, 0, text.len() / 2).is_err());
}

#[test]
fn the_deepest_pattern_fits_the_stack() {
    let pattern = "(^|x".repeat(64) + &")*".repeat(64);
    for pattern in [pattern.clone() + r"\1", pattern] {
        assert!(Regex::new(&pattern, "m").unwrap().is_match("xx\n").unwrap());
    }
}

/// Only what takes a character is repeated, since the engines may differ on the groups of an empty round.
fn random_pattern(random: &mut fastrand::Rng, depth: usize) -> String {
    let mut pattern = String::new();
    for _ in 0..random.usize(1..4) {
        let atom = match random.choice(["a", "é", r"\n", r"\s", "[^a]", ".", "^", "$", "|", "(", "("]).unwrap() {
            "(" if depth == 0 => continue,
            "(" => format!("({})", random_pattern(random, depth - 1)),
            atom => atom.to_owned(),
        };
        pattern += &atom;
        if !parse::parse(&atom, Flags::default()).unwrap().root.matches_empty() {
            pattern += random.choice(["", "", "?", "*", "+", "??", "*?", "+?", "{2}", "{0,2}", "{1,2}?"]).unwrap();
        }
    }
    pattern
}

#[test]
fn both_engines_find_the_same_groups() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..1000 {
        let pattern = random_pattern(&mut random, 2);
        let flags = random.choice(["", "m", "ms"]).unwrap();
        let regex = Regex::new(&pattern, flags).unwrap();
        let program = Program::new(&parse::parse(&pattern, regex.flags).unwrap(), regex.flags).unwrap();
        assert_eq!(regex.matches_empty(), regex.is_match("").unwrap(), "{pattern}");
        for _ in 0..20 {
            let text: String = (0..random.usize(..6)).map(|_| random.choice(['a', 'é', '\n']).unwrap()).collect();
            let from = text.floor_char_boundary(random.usize(..3));
            let expected = program.search(&text, from, usize::MAX).unwrap();
            assert_eq!(regex.captures_at(&text, from).unwrap(), expected, "{pattern} {flags:?} {text:?} {from}");
            assert_eq!(regex.find_at(&text, from).unwrap(), expected.and_then(|groups| groups[0].clone()), "{pattern}");
        }
    }
}

#[test]
fn no_pattern_makes_a_parser_panic() {
    let mut random = fastrand::Rng::with_seed(11);
    let signs: Vec<char> = r"[[]]--^\\(){}?*|,1pé :".chars().collect();
    for _ in 0..3000 {
        let pattern: String = (0..random.usize(..9)).map(|_| random.choice(&signs).unwrap()).collect();
        let flags = random.choice(["", "x"]).unwrap();
        let is_lenient = Regex::lenient(&pattern, flags).is_ok();
        assert!(Regex::new(&pattern, flags).is_err() || is_lenient, "{pattern}");
    }
}
