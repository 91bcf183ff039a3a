use dataguide::{Kind, Pattern, Test};

use super::*;
use crate::intake::{Limits, read};
use crate::{
    Attribute, Budget, Content, Label, Manner, Node, Origin, Place, QName, Sandbox, Update, WriteSet, plan_with,
};

const SIZES: [usize; 3] = [2, 4, 256];

/// With a cache that keeps nothing.
fn sandbox(fragment_nodes: usize, xml: &str) -> Sandbox {
    let mut sandbox = Sandbox::with_cache(fragment_nodes, 0).with_history();
    sandbox.put("d", xml).unwrap();
    sandbox
}

fn all(view: &View, kind: Kind) -> Vec<Node> {
    let pattern = Pattern::descendant(Test::of_kind(kind));
    view.select(Origin::Collection, &pattern, None).unwrap().map(Result::unwrap).collect()
}

fn nodes(view: &View) -> Vec<(String, Node)> {
    let kinds = [Kind::Element, Kind::Attribute, Kind::Text, Kind::Comment, Kind::Instruction];
    let nodes = kinds.into_iter().flat_map(|kind| all(view, kind));
    nodes.map(|node| (view.path(&view.at(node).unwrap()).unwrap(), node)).collect()
}

fn content(xml: &str) -> Content {
    let source = read(format!("<w>{xml}</w>").into(), None, &Limits::default()).unwrap();
    let events = Content::of_document(source).unwrap().into_events();
    events[1..events.len() - 1].to_vec().into()
}

/// The prefix of a name is its namespace too.
fn qname(name: &str) -> QName {
    let (prefix, local) = name.split_once(':').unwrap_or(("", name));
    QName { prefix: prefix.into(), namespace: prefix.into(), local: local.into() }
}

/// From a verb, a path and an argument, with spaces between them.
fn update(view: &View, words: &str) -> Update {
    let mut words = words.splitn(3, ' ');
    let [verb, path, argument] = [(); 3].map(|()| words.next().unwrap_or(""));
    let target = nodes(view).into_iter().find(|node| node.0 == path).unwrap_or_else(|| panic!("no {path}")).1;
    let insert = |place| Update::Insert { target, place, content: content(argument) };
    match verb {
        "delete" => Update::Delete(target),
        "value" => Update::ReplaceValue { target, value: argument.into() },
        "rename" => Update::Rename { target, name: qname(argument) },
        "replace" => Update::Replace { target, content: content(argument) },
        "attribute" => {
            let attributes = vec![Attribute { name: qname(argument), value: "new".into() }.into()];
            Update::InsertAttributes { target, attributes }
        }
        "before" => insert(Place::Before),
        "after" => insert(Place::After),
        _ => insert(Place::Into),
    }
}

fn request(sandbox: &mut Sandbox, updates: impl FnOnce(&View) -> Vec<Update>) -> Result<(), Fault> {
    let view = sandbox.view();
    sandbox.apply(1, plan_with(&view, updates(&view), Manner { indent: true, moves: false })?)
}

/// Commits the open transaction.
fn commit(sandbox: &mut Sandbox) -> (Commit, Description) {
    sandbox.end(1, true).unwrap();
    let (commit, record) = sandbox.take_latest_commit().unwrap();
    let description = commit.describe(&sandbox.snapshot(), &record.differences).unwrap();
    assert_eq!(Description::from_json(&description.to_json()).as_ref(), Ok(&description));
    (commit, description)
}

/// The description as lines, after a check that each id names a node with the change's path and value.
fn told(sandbox: &Sandbox, commit: &Commit, description: &Description) -> Vec<String> {
    let line = |Change { op, label, path, before, after, is_cut, .. }: &Change| {
        let (state, value) = if *op == Operation::Delete { (&commit.before, before) } else { (&commit.after, after) };
        let (view, path) = (sandbox.snapshot().of_past(state), path.as_deref().unwrap());
        let node = view.find(label.as_ref().unwrap()).unwrap().unwrap();
        let (own_path, mut own_value) = (view.path(&view.at(node).unwrap()).unwrap(), String::new());
        match (op, view.kind(node)) {
            (Operation::Rename, _) => own_value = view.qname(node).unwrap().to_string(),
            (Operation::Insert | Operation::Delete, Kind::Element) => view.serialize(node, &mut own_value).unwrap(),
            _ => own_value = view.value(node).unwrap(),
        }
        match path.split_once("/@xmlns") {
            Some((element, _)) => assert_eq!(own_path, element),
            None if *is_cut => assert!(own_path.starts_with(path) && own_value.starts_with(value.as_ref().unwrap())),
            None => assert_eq!((&*own_path, Some(&own_value)), (path, value.as_ref())),
        }
        let values = [before, after].into_iter().flatten().map(|value| format!(" [{value}]"));
        format!("{} {path}{}{}", op.name(), values.collect::<String>(), if *is_cut { " cut" } else { "" })
    };
    let omitted = |omission: &Omission| if omission.is_empty() { "nothing".into() } else { "more".into() };
    description.changes.iter().map(line).chain(description.omissions.iter().map(omitted)).collect()
}

/// Runs a script, and checks what is told of its last commit. ` | ` parts commits, ` ; ` requests and ` , ` updates.
#[track_caller]
fn check(xml: &str, script: &str, expected: &[&str]) {
    for size in SIZES {
        let (mut sandbox, mut lines) = (sandbox(size, xml), Vec::new());
        for transaction in script.split(" | ") {
            for updates in transaction.split(" ; ") {
                request(&mut sandbox, |view| updates.split(" , ").map(|words| update(view, words)).collect()).unwrap();
            }
            let (commit, description) = commit(&mut sandbox);
            lines = told(&sandbox, &commit, &description);
        }
        assert_eq!(lines, expected, "{script}, in fragments of {size}");
    }
}

#[test]
fn inserts_have_their_new_paths_and_deletes_their_old_ones() {
    let xml = "<a k='1'><b/><b><c>x</c></b><!--n--><?p q?></a>";
    check(xml, "into /a/b[2]/c <d>1</d>", &["insert /a/b[2]/c/d [<d>1</d>]"]);
    check(xml, "delete /a/b[2]", &["delete /a/b[2] [<b><c>x</c></b>]"]);
    check(xml, "delete /a/b[1] , into /a/b[2] t", &["delete /a/b[1] [<b/>]", "insert /a/b/text() [t]"]);
    check(xml, "replace /a/b[1] <e/>", &["delete /a/b[1] [<b/>]", "insert /a/e [<e/>]"]);
    check(xml, "into /a/b[1] <e/>", &["insert /a/b[1]/e [<e/>]"]);
    check(xml, "delete /a/@k , attribute /a/b[1] l", &["delete /a/@k [1]", "insert /a/b[1]/@l [new]"]);
    check(xml, "delete /a/processing-instruction(p)", &["delete /a/processing-instruction(p) [q]"]);
    check(xml, "before /a <!--top-->", &["insert /comment() [top]"]);
}

#[test]
fn a_new_value_of_an_element_is_one_change() {
    let xml = "<a><p>1 &amp; 2</p><p k='1'>x<b>y</b>z</p><e/></a>";
    for script in
        ["value /a/p[1] 3", "value /a/p[1]/text() 3", "replace /a/p[1]/text() 3", "value /a/p[1] 0 ; value /a/p[1] 3"]
    {
        check(xml, script, &["replace-value /a/p[1] [1 & 2] [3]"]);
    }
    check(xml, "value /a/p[1] 1 & 2", &["replace-value /a/p[1] [1 & 2] [1 & 2]"]);
    check(xml, "value /a/p[2] w", &["replace-value /a/p[2] [xyz] [w]"]);
    check(xml, "value /a/p[2]", &["replace-value /a/p[2] [xyz] []"]);
    check(xml, "value /a/e w", &["replace-value /a/e [] [w]"]);
    let all = ["rename /a/q [p] [q]", "replace-value /a/q/@k [1] [2]", "replace-value /a/q [xyz] [w]"];
    check(xml, "value /a/p[2] w , value /a/p[2]/@k 2 , rename /a/p[2] q", &all);
    // A string value would hide the element.
    check(xml, "value /a/e w ; into /a/e <i/>", &["insert /a/e/text() [w]", "insert /a/e/i [<i/>]"]);
}

#[test]
fn leaves_get_new_values_and_names() {
    let xml = "<a k='1'>x<b/><!--n--><?p q?></a>";
    check(xml, "value /a/text() y", &["replace-value /a/text() [x] [y]"]);
    check(xml, "value /a/comment() m", &["replace-value /a/comment() [n] [m]"]);
    check(xml, "rename /a/processing-instruction(p) r", &["rename /a/processing-instruction(r) [p] [r]"]);
    check(xml, "rename /a/@k l , value /a/@k 2", &["rename /a/@l [k] [l]", "replace-value /a/@l [1] [2]"]);
    check(xml, "rename /a z", &["rename /z [a] [z]"]);
}

#[test]
fn a_namespace_declaration_is_told_under_its_element() {
    check("<a><b>1</b><b/></a>", "rename /a n:a", &["rename /n:a [a] [n:a]", "insert /n:a/@xmlns:n [n]"]);
}

#[test]
fn pieces_of_text_are_told_as_the_node_that_they_make() {
    let xml = "<a>x<b/>y<c/>z<d/></a>";
    check(xml, "delete /a/b", &["delete /a/b [<b/>]"]);
    check(xml, "after /a/b +", &["replace-value /a/text()[2] [y] [+y]"]);
    check(xml, "before /a/c +", &["replace-value /a/text()[2] [y] [y+]"]);
    check(xml, "replace /a/b +", &["delete /a/b [<b/>]", "replace-value /a/text()[1] [xy] [x+y]"]);
    check(xml, "delete /a/b , delete /a/text()[2]", &["delete /a/b [<b/>]", "delete /a/text()[2] [y]"]);
    check(xml, "delete /a/b , delete /a/c | value /a/text() w", &["replace-value /a/text() [xyz] [w]"]);
    check(xml, "delete /a/b | delete /a/text()[1]", &["delete /a/text()[1] [xy]"]);
    check(xml, "delete /a/b | value /a/text()[1]", &["delete /a/text()[1] [xy]"]);
    check(xml, "delete /a/b | value /a/text()[2] w", &["replace-value /a/text()[2] [z] [w]"]);
    check("<a>x</a>", "into /a y", &["replace-value /a [x] [xy]"]);
    check("<a>x</a>", "delete /a/text()", &["delete /a/text() [x]"]);
    check("<a><![CDATA[]]><b/></a>", "before /a/b y", &["insert /a/text() [y]"]);
}

#[test]
fn the_line_of_a_node_is_not_told() {
    let xml = "<a>\n  <b/>\n  <c/>\n</a>";
    for script in ["into /a <d/>", "before /a/b <d/>", "after /a/b <d/>"] {
        check(xml, script, &["insert /a/d [<d/>]"]);
    }
    check(xml, "delete /a/b , delete /a/c", &["delete /a/b [<b/>]", "delete /a/c [<c/>]"]);
    check(xml, "after /a/b <d/> , delete /a/c", &["insert /a/d [<d/>]", "delete /a/c [<c/>]"]);
    check(xml, "delete /a/text()[2]", &["delete /a/text()[2] [\n  ]"]);
    check("<a>x<b/> <c/></a>", "delete /a/text()[2] , delete /a/c", &["delete /a/text()[2] [ ]", "delete /a/c [<c/>]"]);
}

#[test]
fn spelling_is_told_only_if_there_is_nothing_else() {
    let xml = "<a k='&#49;'>]]<b/>>&#65;<c/></a>";
    check(xml, "delete /a/b", &["delete /a/b [<b/>]"]);
    check(xml, "value /a/@k 1 , value /a/text()[2] >A , delete /a/c", &["delete /a/c [<c/>]"]);
    check(xml, "value /a/@k 1", &["replace-value /a/@k [1] [1]"]);
    check(xml, "into /a/c <d/> ; delete /a/c/d", &["nothing"]);
    check(xml, "rename /a/c d ; rename /a/d c", &["nothing"]);
}

#[test]
fn long_values_and_paths_are_cut_between_characters() {
    let (long, start) = ("€".repeat(400), "€".repeat(333));
    let xml = format!("<a k='{long}'><b>{long}</b></a>");
    check(&xml, "value /a/b x", &[&format!("replace-value /a/b [{start}] [x] cut")]);
    check(&xml, "delete /a/b", &[&format!("delete /a/b [<b>{}] cut", "€".repeat(332))]);
    let both = [&*format!("replace-value /a/@k [{start}] [{start}] cut"), "insert /a/c [<c/>]"];
    check(&xml, &format!("value /a/@k {long}! , into /a <c/>"), &both);
    let name = "n".repeat(600);
    let expected = format!("insert /{name}/{} [<c/>] cut", &name[..398]);
    check(&format!("<{name}><{name}/></{name}>"), &format!("into /{name}/{name} <c/>"), &[&expected]);
}

#[test]
fn what_a_long_list_leaves_out_lies_in_one_omission_for_each_document() {
    for (items, value, listed) in [(500, 1, 1000), (501, 1, 1000), (1200, 1, 1000), (400, 2000, 255)] {
        let xml = format!("<a>{}\n</a>", format!("\n<b>{}</b>", "x".repeat(value)).repeat(items));
        let mut sandbox = sandbox(64, &xml);
        sandbox.put("c", &xml).unwrap();
        let view = sandbox.snapshot();
        let is_item = |&node: &Node| *view.name(node).local == *"b";
        let labels = all(&view, Kind::Element).into_iter().filter(is_item).map(|node| view.label(node).unwrap());
        let labels: Vec<Label> = labels.collect();
        let deletes = |view: &View| labels.iter().map(|it| Update::Delete(view.find(it).unwrap().unwrap())).collect();
        request(&mut sandbox, deletes).unwrap();
        let (_, Description { changes, omissions }) = commit(&mut sandbox);
        assert!(changes.len() == listed || (value > 1 && changes.len().abs_diff(listed) < 5), "{}", changes.len());
        let (told, left_out) = labels.split_at(changes.len());
        assert!(changes.iter().map(|change| change.label.as_ref().unwrap()).eq(told));
        assert_eq!(omissions.len(), left_out.len().div_ceil(items));
        let is_omitted = |label: &Label| omissions.iter().any(|omission| omission.may_lie_in(label));
        assert!(left_out.iter().all(is_omitted) && !told.iter().any(is_omitted));
    }
}

#[test]
fn documents_that_come_and_go_are_listed_by_name() {
    let mut sandbox = sandbox(4, "<a/>");
    sandbox.put("gone", "<a/>").unwrap();
    request(&mut sandbox, |view| vec![update(view, "rename /a b")]).unwrap();
    sandbox.apply(1, WriteSet::delete(&sandbox.view(), "gone").unwrap()).unwrap();
    let staged = sandbox.stage("added", "<a/>").unwrap();
    sandbox.apply(1, WriteSet::put(&sandbox.view(), &staged).unwrap()).unwrap();
    let (_, description) = commit(&mut sandbox);
    let listed = description.changes.iter().map(|it| format!("{} {}", it.op.name(), it.document));
    assert_eq!(listed.collect::<Vec<_>>(), ["put-document added", "rename d", "delete-document gone"]);
}

#[test]
fn a_usual_commit_is_described_within_a_brief_budget() {
    let mut sandbox = Sandbox::new(256).with_history();
    sandbox.put("d", format!("<a>{}\n</a>", "\n<p><n>x</n></p>".repeat(50_000))).unwrap();
    let outcomes = [(); 2].map(|()| {
        let last = |view: &View| *all(view, Kind::Element).last().unwrap();
        request(&mut sandbox, |view| vec![Update::ReplaceValue { target: last(view), value: "y".into() }]).unwrap();
        sandbox.end(1, true).unwrap();
        let (commit, record) = sandbox.take_latest_commit().unwrap();
        let describe = |budget| commit.describe(&sandbox.view_with(budget), &record.differences);
        let brief = describe(Budget::brief(usize::MAX));
        describe(Budget::unlimited()).unwrap();
        brief.map(|description| description.changes[0].path.clone().unwrap())
    });
    // The siblings are counted only once.
    assert_eq!(outcomes, [Err(Fault::Interrupted), Ok("/a/p[50000]/n".into())]);
}

#[test]
fn random_commits_are_told_alike_at_every_fragment_size() {
    let xml = "<a>\n <b k='1'>x<c/>]]<c>y</c>><!--n--></b>\n <b>\n  <c l='2'/>\n  <?p q?>\n </b>\n <b>z</b>\n</a>";
    let run = |seed: u64, size: usize| {
        let (mut sandbox, mut random, mut lines) = (sandbox(size, xml), fastrand::Rng::with_seed(seed), Vec::new());
        for _ in 0..8 {
            let before = sandbox.text("d");
            for _ in 0..random.usize(1..4) {
                let Some((path, _)) = random.choice(nodes(&sandbox.view()).split_off(1)) else { break };
                let new = random.choice(["t", "\n", "<c/>", "u<c>v</c>w"]).unwrap();
                let words = match random.u8(..if path.contains('@') { 2 } else { 5 }) {
                    0 => format!("delete {path}"),
                    1 => format!("value {path} {}", random.u8(..3)),
                    verb => format!("{} {path} {new}", ["before", "after", "replace"][usize::from(verb) - 2]),
                };
                request(&mut sandbox, |view| vec![update(view, &words)]).unwrap();
            }
            if sandbox.text("d") != before {
                let (commit, description) = commit(&mut sandbox);
                assert!(!description.is_truncated(), "seed {seed}");
                let told = told(&sandbox, &commit, &description);
                assert!(!told.is_empty(), "seed {seed}");
                lines.push(told);
            }
        }
        lines
    };
    for seed in 0..100 {
        let [two, four, many] = SIZES.map(|size| run(seed, size));
        assert_eq!((&two, &four), (&many, &many), "seed {seed}");
    }
}

#[test]
fn what_cannot_be_read_is_omitted() {
    let mut sandbox = sandbox(4, "<a><b/><c/></a>");
    request(&mut sandbox, |view| vec![update(view, "delete /a/b"), update(view, "delete /a/c")]).unwrap();
    sandbox.end(1, true).unwrap();
    let (commit, mut record) = sandbox.take_latest_commit().unwrap();
    record.differences[1].kind = DifferenceKind::Added;
    let description = commit.describe(&sandbox.snapshot(), &record.differences).unwrap();
    assert_eq!(told(&sandbox, &commit, &description), ["delete /a/b [<b/>]", "more"]);
}
