use dataguide::{Pattern, Test};

use super::*;
use crate::{Budget, Content, Event, Node, Origin, Place, Sandbox, Update};

fn sandbox(fragment_nodes: usize, cache_bytes: usize, xml: &str) -> Sandbox {
    let mut sandbox = Sandbox::with_cache(fragment_nodes, cache_bytes);
    sandbox.put("d", xml).unwrap();
    sandbox
}

/// All children below a node with their paths, found by walking from sibling to sibling.
fn walk(view: &View, parent: &At, above: &str, found: &mut Vec<(At, String)>) {
    let first = view.outer_child(parent, true).unwrap();
    let children: Vec<At> = std::iter::successors(first, |child| view.sibling(child, true).unwrap()).collect();
    for (index, child) in children.iter().enumerate() {
        let name = child.outline().name(child.index);
        let mut path = match child.kind() {
            Kind::Text => format!("{above}/text()"),
            Kind::Comment => format!("{above}/comment()"),
            Kind::Instruction => format!("{above}/processing-instruction({name})"),
            _ => format!("{above}/{name}"),
        };
        let alike = |children: &[At]| children.iter().filter(|other| other.guide() == child.guide()).count();
        if alike(&children) > 1 {
            path += &format!("[{}]", alike(&children[..=index]));
        }
        found.push((child.clone(), path.clone()));
        if child.kind() == Kind::Element {
            walk(view, child, &path, found);
        }
    }
}

fn walked(view: &View) -> Vec<(At, String)> {
    let mut found = Vec::new();
    walk(view, &view.at(view.document("d").unwrap().unwrap()).unwrap(), "", &mut found);
    found
}

fn all(view: &View, kind: Kind) -> Vec<Node> {
    let pattern = Pattern::descendant(Test::of_kind(kind));
    view.select(Origin::Collection, &pattern, None).unwrap().map(Result::unwrap).collect()
}

fn random_content(random: &mut fastrand::Rng, depth: usize, out: &mut String) {
    for _ in 0..random.usize(..[40, 6, 4, 1][depth]) {
        match random.choice(["a", "a", "b", "c", "text", "text", "<![CDATA[]]>", "<!--c-->", "<?p?>", "<?q?>"]).unwrap()
        {
            name if name.len() == 1 => {
                out.extend(["<", name, " k='1'>"]);
                random_content(random, depth + 1, out);
                out.extend(["</", name, ">"]);
            }
            leaf => out.push_str(leaf),
        }
    }
}

#[test]
fn a_step_has_a_position_only_beside_its_like() {
    let xml = "<!--1--><s xmlns:p='u'><i/>a<i><p:x p:k='1'/>b<?t?></i>c<!--2--></s><!--3-->";
    for size in [2, 4, 256] {
        let view = sandbox(size, usize::MAX, xml).snapshot();
        let paths: Vec<String> = walked(&view).iter().map(|(at, _)| view.path(at).unwrap()).collect();
        let expected = "/comment()[1] /s /s/i[1] /s/text()[1] /s/i[2] /s/i[2]/p:x /s/i[2]/text() \
                        /s/i[2]/processing-instruction(t) /s/text()[2] /s/comment() /comment()[2]";
        assert_eq!(paths.join(" "), expected);
        let [attribute, root] = [Kind::Attribute, Kind::Element].map(|kind| view.at(all(&view, kind)[0]).unwrap());
        assert_eq!(view.path(&attribute).unwrap(), "/s/i[2]/p:x/@p:k");
        assert_eq!(view.path(&root.to(root.index + 1)).unwrap(), "/s/@xmlns:p");
        assert_eq!(view.path(&root.up()).unwrap(), "/");
    }
}

#[test]
fn paths_agree_with_a_walk_while_the_document_changes() {
    for seed in 0..60 {
        let (mut random, mut xml) = (fastrand::Rng::with_seed(seed), "<?p?><r>".to_string());
        random_content(&mut random, 0, &mut xml);
        let (size, cache) = ([2, 4, 256][seed as usize % 3], [0, usize::MAX][seed as usize % 2]);
        let mut sandbox = sandbox(size, cache, &(xml + "</r><?p?>"));
        for _ in 0..12 {
            let view = sandbox.view();
            let (nodes, mut finder) = (walked(&view), PathFinder::new(&view));
            for (at, path) in &nodes {
                finder.loads_left = LOADS;
                assert_eq!(finder.path(at, usize::MAX).as_ref(), Ok(path), "seed {seed}");
                assert_eq!(view.path(at).as_ref(), Ok(path), "seed {seed}");
            }
            let inner = nodes.iter().filter(|(_, path)| path.starts_with("/r/")).map(|(at, _)| at.node());
            let Some(target) = random.choice(inner.collect::<Vec<_>>()) else { break };
            let content = Content::from(vec![Event::Text("new".into())]);
            let update = if random.u8(..3) > 0 {
                Update::Delete(target)
            } else {
                Update::Insert { target, place: Place::After, content }
            };
            sandbox.commit(sandbox.plan(&view, &[update]).unwrap()).unwrap();
        }
    }
}

fn people(count: usize) -> String {
    format!("<site><a/><people>{}</people><z/></site>", "\n<person><name>x</name><age/></person>".repeat(count))
}

#[test]
fn after_an_edit_no_other_fragment_is_needed() {
    let (mut sandbox, mut random) = (sandbox(64, 0, &people(3000)), fastrand::Rng::with_seed(1));
    let view = sandbox.snapshot();
    let names = all(&view, Kind::Element).into_iter().filter(|&node| *view.name(node).local == *"name");
    let labels: Vec<Label> = names.map(|node| view.label(node).unwrap()).collect();
    for label in labels.iter().rev() {
        view.path(&view.named_by(label).unwrap().unwrap()).unwrap();
    }
    for _ in 0..200 {
        let (view, person) = (sandbox.view(), random.usize(..labels.len()));
        let update = Update::ReplaceValue { target: view.find(&labels[person]).unwrap().unwrap(), value: "y".into() };
        sandbox.commit(sandbox.plan(&view, &[update]).unwrap()).unwrap();
        // A brief budget ends at the first image that would have to be loaded, and the cache keeps none.
        let at = sandbox.snapshot().named_by(&labels[person]).unwrap().unwrap();
        let path = sandbox.view_with(Budget::brief(usize::MAX)).path(&at);
        assert_eq!(path, Ok(format!("/site/people/person[{}]/name", person + 1)));
    }
}

#[test]
fn a_position_that_takes_too_many_loads_is_left_out_until_it_has_been_counted() {
    let view = sandbox(4, 0, &people(200)).snapshot();
    let last = view.at(*all(&view, Kind::Text).last().unwrap()).unwrap();
    let attempt = || PathFinder { loads_left: 20, ..PathFinder::new(&view) }.path(&last, usize::MAX).unwrap();
    assert_eq!(attempt(), "/site/people/person/name/text()");
    assert!((0..20).any(|_| attempt() == "/site/people/person[200]/name/text()"));
}

#[test]
fn an_excerpt_is_the_beginning_of_the_value_of_an_item() {
    let body = "<r xmlns:p='u'>é<p:a k='ü&amp;'>€&#65;<b/>𝄞</p:a><!--ö--><?t ä?><c></c></r>";
    for xml in [body.to_string(), format!("<!DOCTYPE r [<!ENTITY e 'x'>]><!--a-->{}", body.replace("€", "&e;€"))] {
        for size in [2, 4, 256] {
            let view = sandbox(size, usize::MAX, &xml).snapshot();
            let kinds = [Kind::Element, Kind::Attribute, Kind::Text, Kind::Comment, Kind::Instruction];
            for node in kinds.into_iter().flat_map(|kind| all(&view, kind)).chain(view.document("d").unwrap()) {
                let (at, value) = (view.at(node).unwrap(), view.value(node).unwrap());
                let mut item = String::new();
                match at.kind() {
                    Kind::Element | Kind::Document => view.serialize(node, &mut item).unwrap(),
                    _ => item.push_str(&value),
                }
                for bytes in 0..=item.len() {
                    let first = |text: &str| Ok((text[..text.floor_char_boundary(bytes)].into(), text.len() > bytes));
                    assert_eq!(view.excerpt(&at, bytes), first(&item));
                    assert_eq!(view.value_excerpt(&at, bytes), first(&value));
                }
            }
        }
    }
}

#[test]
fn an_excerpt_of_a_large_element_reads_little_and_records_nothing() {
    for prolog in ["", "<!DOCTYPE site [<!ENTITY e 'x'>]>"] {
        let view = sandbox(16, usize::MAX, &(prolog.to_string() + &people(1000))).view();
        let document = view.at(view.document("d").unwrap().unwrap()).unwrap();
        view.footprint();
        assert!(view.excerpt(&document, 100).unwrap().1 && view.value_excerpt(&document, 10).unwrap().1);
        assert!(view.fragments_read() < 8 && view.footprint().reads().next().is_none());
    }
}
