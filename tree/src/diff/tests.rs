use std::time::{Duration, Instant};

use fastrand::Rng;

use super::nodes::{Text, Token};
use super::*;

/// Where nodes begin, attributes included.
fn starts(xml: &str) -> Vec<usize> {
    let budget = Budget::unlimited();
    let (text, mut starts, mut at) = (Text::index(xml, &budget).unwrap(), Vec::new(), 0);
    while at < xml.len() {
        let (token, end) = text.token(at).unwrap();
        starts.extend((token != Token::End).then_some(at));
        if text.is_element(at) {
            starts.extend(text.attributes(at).map(|attribute| attribute.range.start));
        }
        at = end;
    }
    starts
}

/// The old text with the changes, read as their documentation says.
fn apply(old: &str, new: &str, changes: &[Change]) -> String {
    let budget = Budget::unlimited();
    let text = Text::index(old, &budget).unwrap();
    // Among those at one place: a name, attributes, the end of the start tag, children, the end tag.
    let mut splices: Vec<(Range<usize>, u8, String)> = Vec::new();
    for change in changes {
        match change {
            Change::Attributes { old, new: added, .. } => splices.push((old.clone(), 1, new[added.clone()].into())),
            Change::Children { old, new: added, .. } | Change::Leaf { old, new: added } => {
                splices.push((old.clone(), 3, new[added.clone()].into()))
            }
            Change::Tags { old: at, name, start, end, .. } => {
                let node = text.node(*at).unwrap();
                let element = text.element(node).unwrap();
                let name = name.as_deref().unwrap_or(element.name);
                let (opener, closer) = match end {
                    Some(end) => (format!("{start}>"), format!("</{name}{end}>")),
                    None => (start.clone(), "/>".into()),
                };
                splices.push((at + 1..element.attributes.start, 0, name.into()));
                splices.push((element.attributes.end..element.content.start, 2, opener));
                splices.push((element.content.end..node.end(), 4, closer));
            }
        }
    }
    splices.sort_by_key(|(range, rank, _)| (range.start, range.end, *rank));
    let (mut result, mut at) = (String::new(), 0);
    for (range, _, added) in splices {
        result.extend([&old[at..range.start], &added]);
        at = range.end;
    }
    result + &old[at..]
}

fn checked(old: &str, new: &str) -> Diff {
    let found = diff(old, new, &Budget::unlimited()).unwrap();
    assert!(apply(old, new, &found.changes) == new, "{old}\n{new}\n{:?}", found.changes);
    found
}

/// The old text with `[old|new]` for changed children and attributes, `{old|new}` for a leaf, and `^` before new tags.
fn marked(old: &str, new: &str) -> String {
    let (mut result, mut at) = (String::new(), 0);
    for change in checked(old, new).changes {
        let (range, mark) = match change {
            Change::Tags { old, .. } => (old..old, "^".into()),
            Change::Leaf { old: from, new: to } => (from.clone(), format!("{{{}|{}}}", &old[from], &new[to])),
            Change::Children { old: from, new: to, .. } | Change::Attributes { old: from, new: to, .. } => {
                (from.clone(), format!("[{}|{}]", &old[from], &new[to]))
            }
        };
        result.extend([&old[at..range.start], &mark]);
        at = range.end;
    }
    result + &old[at..]
}

/// One of the two texts that a marked one stands for.
fn side(marked: &str, is_new: bool) -> String {
    let parts = marked.split(['[', '{', '|', ']', '}']).enumerate();
    parts.filter(|(at, _)| at % 3 != if is_new { 1 } else { 2 }).map(|(_, part)| part).collect()
}

fn expect_marked(table: &str) {
    let wanted = table.lines().map(str::trim).filter(|line| !line.is_empty());
    let results = wanted.map(|wanted| (wanted, marked(&side(wanted, false), &side(wanted, true))));
    let wrong: Vec<_> = results.filter(|(wanted, got)| wanted != got).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn small_edits_are_small_changes() {
    expect_marked(
        r#"
        <r><price>{5|6}</price></r>
        <r{ a="1"| a='1'}[| b="2"] c="3"[ d="4"|]/>
        <r[ a="1"|] b="2" c="3"[| a="1"]/>
        <r><p>[one two|<b>one</b> two]</p><p>three</p></r>
        <r>{<!--a-->|<!--b-->}{<?p a?>|<?p b?>}[<?q?>|<?s?>]</r>
        <r> <a/> [|<b/> ]<c/> </r>
        <r> <a/>[ <b/>|] <c/> </r>
        <r>[a<b/>c|ac]</r>
        <r>{one|1}<br/>two<br/>[three<br/>|]four<br/>{five|5}</r>
        {<?xml version="1.0"?>|<?xml version='1.0'?>} {<!DOCTYPE r>|<!DOCTYPE s>}[|<!--c-->]<r/>{ |  }<?p?>
        <r><p{ c="a"| c="b"}>{x|y}</p><p c="c">z</p></r>
        <r>{ |  }<a>{ |    }<b>1</b>{ |  }</a>{ |  }<a>[| ]<b>2</b></a></r>
    "#,
    );
}

#[test]
fn edits_land_on_the_right_one_of_several_siblings() {
    expect_marked(
        r#"
        <l><r>a</r><r>{a|c}</r><r>a</r><r>b</r></l>
        <l><r>{a|c}</r><r>a</r><r>{a|d}</r></l>
        <l>[<r><n>A</n><v>1</v></r>|]<r><n>B</n><v>{2|3}</v></r></l>
        <l>[<r><n>A</n><v>1</v></r>|]<r><n>B</n><v>{2|3}</v></r>[|<r><n>C</n><v>4</v></r>]</l>
        <l>[<p>The first sentence.</p>|]<p>{Another sentence.|Another sentence!}</p></l>
        <l>[<r id="1">a</r>|]<r id="2">{b|c}</r>[|<r id="3">b</r>]</l>
        <l><s>{1|2}</s><r>a</r>[<r>a</r>|]<r>b</r><r>b</r><r>{a|c}</r></l>
        <l>[<v>1</v>|]<v>2</v><v>3</v>[|<v>4</v>]</l>
    "#,
    );
}

#[test]
fn another_record_in_the_place_of_one_is_no_edit() {
    expect_marked(
        r#"
        <l>[<r id="1"><n>Ink</n><v>5</v></r>|<r id="2"><n>Pen</n><v>5</v></r>]</l>
        <l>[<s name="a">x</s>|<s name="b">y</s>]</l>
        <l><r/>[<r><n>Ink</n><v>5</v></r>|<r><n>Pen</n><v>6</v></r>]</l>
        <l><r id="0" of="the same long words"/>[<r id="1" of="the same long words">a</r>|<r id="2" of="the same long words">b</r>]</l>
        <l><r{ id="1"| id="2"}><n>Ink</n></r></l>
        <l><r{ id="1"| id="2"}><n>A name that no other record has</n><v>{5|6}</v></r></l>
        <l><r{ id="1"| id="2"}>[Some words that it keeps|<b>Some</b> words that it keeps]</r></l>
        <l><r id="1"><n>{Ink|Pen}</n><v>{5|6}</v><w>{7|8}</w></r><r/></l>
    "#,
    );
}

#[test]
fn a_pair_in_doubt_is_given_up() {
    expect_marked(
        r#"
        <l>[<v>1</v><v>2</v>|<v>3</v>]</l>
        <l>[<v>1</v>|<v>2</v><v>3</v>]</l>
        <l>[<v>1</v>|<v>2</v>]<x/><y/>[<v>2</v>|<v>1</v>]</l>
        <l>[<r><n>A</n><v>1</v><w/>x</r>|<r><n>B</n><v>4</v><w/>x</r>]<x/><y/>[<r><n>B</n><v>2</v><w/>x</r>|]</l>
        <l>[<a/>|<b/>]</l>
        <l>[<p>one</p>|<p>new</p><p>one<b>two</b></p>]</l>
        <l>[<p>gone</p><p>one<b>two</b></p>|<p>one</p>]</l>
        <l>[<d><a>1</a></d>|<d><d><a>1</a></d></d>]</l>
        <l>[<a><x>1</x><y>2</y></a>|<b><a><x>1</x><y>2</y></a></b>]</l>
    "#,
    );
}

#[test]
fn other_tags_leave_the_element_what_it_was() {
    assert_eq!(marked("<r><a k='1'>x</a><c/></r>", "<r><b k='1'>x</b><c/></r>"), "<r>^<a k='1'>x</a><c/></r>");
    assert_eq!(marked("<r>x</r>", "<s/>"), "^<r>[x|]</r>");
    let tags = Change::Tags { old: 0, new: 0, name: None, start: " ".into(), end: Some("\n".into()) };
    let children = Change::Children { parent: Some(0), old: 2..2, new: 4..5 };
    assert_eq!(checked("<r/>", "<r >x</r\n>").changes, [tags, children]);
}

/// The pieces of a random document. Two calls with like seeds give like documents.
fn random_element(shape: &mut Rng, noise: &mut Rng, depth: usize, out: &mut String) {
    let mut pick = |choices: &[&'static str]| {
        let usual = shape.choice(choices).unwrap();
        *if noise.u8(..12) == 0 { noise.choice(choices).unwrap() } else { usual }
    };
    let name = pick(&["a", "a", "b", "é"]);
    out.extend(["<", name, pick(&["", "", " id='1'", " id=\"2\"", "\nid = '>'"]), pick(&["", " k='/'", " xmlns='u'"])]);
    out.push_str(pick(&["", "", " "]));
    let (is_empty, end) = (pick(&["", "", "", "/"]) == "/", pick(&["", "", " "]));
    if is_empty {
        return out.push_str("/>");
    }
    out.push('>');
    for _ in 0..shape.usize(..if depth == 0 { 2 } else { 7 }) {
        let seed = shape.u64(..40);
        for _ in 0..[0, 2].get(noise.usize(..20)).copied().unwrap_or(1) {
            let mut shape = Rng::with_seed(seed);
            let leaves =
                [" ", "\n ", "x", "y &amp; z", "<![CDATA[<a>]]>", "<!--<a>-->", "<!--c-->", "<?p >?>", "<?q?>"];
            match shape.bool() && depth > 0 {
                true => random_element(&mut shape, noise, depth - 1, out),
                false => {
                    out.push_str(if noise.u8(..9) == 0 { &mut *noise } else { &mut shape }.choice(leaves).unwrap())
                }
            }
        }
    }
    out.extend(["</", name, end, ">"]);
}

#[test]
fn the_changes_give_the_new_text_and_counterparts_are_nodes() {
    for seed in 0..3000 {
        let [old, new] = [1, 2].map(|side| {
            let mut noise = Rng::with_seed(seed * 2 + side);
            let mut xml = String::from(noise.choice(["", "\u{FEFF}", "<?xml version='1.0'?>\n"]).unwrap());
            xml.push_str(noise.choice(["", "<!DOCTYPE a [<!ENTITY e '<a>'>]>", "<!--c--> "]).unwrap());
            random_element(&mut Rng::with_seed(seed), &mut noise, 4, &mut xml);
            xml + noise.choice(["", "\n", "<?p?>\n"]).unwrap()
        });
        let found = checked(&old, &new);
        let without = |xml: &str, side: fn(&Range<usize>, &Range<usize>) -> Range<usize>| {
            let is_replaced = |at: &usize| {
                found.changes.iter().any(|change| match change {
                    Change::Children { old, new, .. } | Change::Attributes { old, new, .. } => {
                        side(old, new).contains(at)
                    }
                    _ => false,
                })
            };
            starts(xml).into_iter().filter(|at| !is_replaced(at)).collect::<Vec<_>>()
        };
        let counterparts: Vec<_> = starts(&old).into_iter().filter_map(|at| found.counterpart(at)).collect();
        assert_eq!(counterparts, without(&new, |_, new| new.clone()), "{old}\n{new}");
        assert_eq!(counterparts.len(), without(&old, |old, _| old.clone()).len(), "{old}\n{new}");
    }
}

#[test]
fn edits_apart_from_each_other_in_a_list_of_look_alikes_come_out_as_they_were_made() {
    for seed in 0..2000 {
        let mut rng = Rng::with_seed(seed);
        let kinds: Vec<char> = (0..24).map(|_| rng.choice(['m', 'n']).unwrap()).collect();
        let record = |kind: char| format!("<e t='{kind}' u='0'> <f>p q</f> <f>{kind}</f> </e>");
        let mut lines: Vec<String> = kinds.iter().map(|kind| format!(" {}", record(*kind))).collect();
        let mut edits = [0, 1, 2, 3, 4, 5];
        rng.shuffle(&mut edits);
        for (third, edit) in edits.into_iter().take(3).enumerate() {
            let at = 8 * third + rng.usize(1..7);
            let (line, kind) = (&lines[at], kinds[at]);
            lines[at] = match edit {
                0 => line.replace("p q", "{p q|word}"),
                1 => line.replace(&format!(" t='{kind}'"), &format!("{{ t='{kind}'| t='word'}}")),
                2 => line.replace("p q", "[p q|<b>p</b> q]"),
                3 => line.replace(" <f>p q</f>", "[ <f>p q</f>|]"),
                4 => line.replacen(' ', " [|<e>word</e> ]", 1),
                _ if kinds[at - 1] != kind && kinds[at + 1] != kind => format!("[{line}|]"),
                _ => line.replace(" u='0'", "{ u='0'| u=\"0\"}"),
            };
        }
        expect_marked(&format!("<l>{} </l>", lines.concat()));
    }
}

/// Quadratic work on the large inputs below would take far longer than this allows.
fn bounded(memory: usize) -> Budget {
    Budget::new(Instant::now(), Duration::from_secs(120), memory, Default::default())
}

fn leaves(old: &str, new: &str, memory: usize) -> usize {
    let changes = diff(old, new, &bounded(memory)).unwrap().changes;
    assert!(changes.iter().all(|change| matches!(change, Change::Leaf { .. })));
    assert!(apply(old, new, &changes) == new);
    changes.len()
}

#[test]
fn long_lists_and_deep_nests_are_compared_in_little_memory() {
    let list = |item: &dyn Fn(usize) -> String| format!("<l>{}</l>", (0..200_000).map(item).collect::<String>());
    let edited = |at: usize, usual: usize| format!("<i>{usual}{}</i>", if at % 90_000 == 7 { "!" } else { "" });
    assert_eq!(leaves(&list(&|at| format!("<i>{at}</i>")), &list(&|at| edited(at, at)), 40 << 20), 3);
    assert_eq!(leaves(&list(&|_| "<i>0</i>".into()), &list(&|at| edited(at, 0)), 40 << 20), 3);
    // Hashes of 32 bits would pair some of these items across the list.
    let signed = |sign: &str| list(&|at| if at < 150_000 { format!("<i>{sign}{at}</i>") } else { String::new() });
    assert_eq!(leaves(&signed(""), &signed("-"), usize::MAX), 150_000);
    let wrapped = format!("<l><i>{}</i></l>", "<j/>".repeat(200_000));
    assert_eq!(diff(&wrapped, &list(&|at| edited(at, at)), &bounded(usize::MAX)).unwrap().changes.len(), 1);
    let nest = |word: &str| format!("{}{word}{}", "<a><a/>".repeat(50_000), "</a>".repeat(50_000));
    assert_eq!(leaves(&nest("old"), &nest("new"), 16 << 20), 1);
}

#[test]
fn a_list_in_which_every_item_changed_keeps_its_items() {
    let list = |space: &str, value: usize| {
        let item = |at: usize| format!("{space}<i>{space}<n>{}</n><v>{value}</v></i>", at % 1000);
        format!("<l>{}</l>", (0..5000).map(item).collect::<String>())
    };
    assert_eq!(leaves(&list(" ", 1), &list("\n\t", 1), usize::MAX), 10_000);
    assert_eq!(leaves(&list(" ", 1), &list(" ", 2), usize::MAX), 5000);
}

#[test]
fn faults_end_it() {
    let list = |item: &str| format!("<l>{}</l>", item.repeat(50_000));
    assert!(matches!(diff(&list("<a/>"), &list("<b/>"), &bounded(100_000)), Err(Fault::Limit(_))));
    for broken in ["", "text", "<a>", "</a>", "<a", "<a b='>", "<a></b>", "<a><!x></a>", "<a><!--</a>", "<a/><", "<>"] {
        assert!(matches!(diff("<a>x</a>", broken, &bounded(usize::MAX)), Err(Fault::Damaged(_))), "{broken}");
    }
}

#[test]
fn damaged_text_gives_no_panic() {
    let mut refused = 0;
    for seed in 0..5000 {
        let (mut rng, mut old) = (Rng::with_seed(seed), String::new());
        random_element(&mut Rng::with_seed(seed), &mut rng, 2, &mut old);
        let (mut new, at) = (old.clone(), old.floor_char_boundary(rng.usize(..old.len())));
        let end = old.ceil_char_boundary(at + rng.usize(..4));
        new.replace_range(at..end, rng.choice(["", "<", ">", "/", "'", "\"", "=", "é", "<!", " b"]).unwrap());
        refused += usize::from(diff(&old, &new, &Budget::unlimited()).is_err());
    }
    assert!((1000..5000).contains(&refused), "{refused}");
}

#[test]
fn an_insert_within_nested_namesakes_is_not_taken_for_a_wrapping() {
    let words = "<t>one</t><m><s/></m><t>two</t><m><s/></m><t>three</t>";
    for depth in 1..4 {
        let nest =
            |inserted: &str| format!("<r>{}{words}{inserted}{words}{}</r>", "<m>".repeat(depth), "</m>".repeat(depth));
        assert_eq!(marked(&nest(""), &nest("<m>new</m>")), nest("[|<m>new</m>]"));
        assert_eq!(marked(&nest("<m>new</m>"), &nest("")), nest("[<m>new</m>|]"));
    }
}
