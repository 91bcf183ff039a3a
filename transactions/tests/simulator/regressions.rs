//! Short scripts for faults that have been mended. Each runs under every protocol.

use locks::Isolation;

use crate::body::{Body, Edit, EditKind};
use crate::grammar::Request;
use crate::saving::Row;
use crate::script::{CLIENTS, Call, Script, Setup, Step};
use crate::statistics::Statistics;
use crate::work::{Action, NodeOperation, NodeStep, Pick};

/// The client whose requests are transactions of their own. Each of the others has the transaction of its number.
const ALONE: usize = 4;
/// A second such client. The transaction of its number would be read-only.
const IMPORTER: usize = 3;

fn send(client: usize, action: Action) -> Step {
    Step::Send(
        client,
        Call { transaction: (client < IMPORTER).then_some(client), action, for_update: false, lock_timeout_ms: 0 },
    )
}

/// Lets a request that is under way go on to its answer.
fn complete(client: usize) -> Vec<Step> {
    vec![Step::Run(client), Step::Flush, Step::Run(client)]
}

fn whole(client: usize, action: Action) -> Vec<Step> {
    [vec![send(client, action)], complete(client)].concat()
}

fn query(client: usize, text: &str) -> Vec<Step> {
    whole(client, Action::Request(Request::Query(text.into())))
}

fn update(client: usize, text: &str) -> Vec<Step> {
    whole(client, Action::Request(Request::Update(text.into())))
}

fn commit(client: usize) -> Vec<Step> {
    whole(client, Action::Commit)
}

/// Sends a request, and stops it between its evaluation and its locks.
fn evaluate(client: usize, request: Request) -> Vec<Step> {
    [vec![send(client, Action::Request(request))], vec![Step::Advance(client); 3]].concat()
}

fn roll_back(transaction: usize) -> Vec<Step> {
    vec![Step::RollBack(transaction)]
}

/// Returns what happened under the first protocol.
#[track_caller]
fn assert_holds(xml: &str, steps: &[Vec<Step>]) -> Statistics {
    assert_holds_indented(xml, [false; CLIENTS], steps)
}

#[track_caller]
fn assert_holds_indented(xml: &str, indenting: [bool; CLIENTS], steps: &[Vec<Step>]) -> Statistics {
    assert_holds_in_fragments(xml, indenting, 4, steps)
}

#[track_caller]
fn assert_holds_in_fragments(xml: &str, indenting: [bool; CLIENTS], nodes: usize, steps: &[Vec<Step>]) -> Statistics {
    let run = |locking| {
        let setup = Setup {
            documents: vec![("d", xml.into())],
            fragment_nodes: nodes,
            cache_bytes: usize::MAX,
            locking,
            lock_depth: None,
            isolation: Isolation::Serializable,
            is_disjoint: false,
            indenting,
            keeps_history: true,
        };
        let script = Script { setup, steps: steps.concat() };
        script.run().unwrap_or_else(|failure| panic!("{script}{failure}"))
    };
    Vec::from_iter(locks::protocol_names().into_iter().map(run)).remove(0)
}

#[test]
fn a_removal_locks_markup_that_has_come_while_it_was_evaluated() {
    let removals = [
        "delete node /r/i",
        "rename node /r/i as 'j'",
        "replace value of node /r/i with 'x'",
        "replace node /r/i with <j/>",
        "move node /r/i as last into /r/z",
    ];
    // Markup that changes no string value, and a path to it.
    let markup = [
        ("attribute hold {1} as last into /r/i/p", "/r/i/p/@hold"),
        ("<m/> as last into /r/i/p/q", "/r/i/p/q/m"),
        ("<?pi?> as last into /r/i/p/q", "/r/i/p/q/processing-instruction()"),
    ];
    for (removal, (new, path)) in removals.into_iter().flat_map(|removal| markup.map(|markup| (removal, markup))) {
        let removal = evaluate(0, Request::Update(removal.into()));
        let comes = update(ALONE, &format!("insert node {new}"));
        let committed = [removal.clone(), comes.clone()].concat();
        let brought_back = [comes, update(2, &format!("delete node {path}")), removal, roll_back(2)].concat();
        for start in [committed, brought_back] {
            let steps = [start, complete(0), query(1, &format!("count({path})")), commit(1), roll_back(0)];
            assert_holds("<r><i><p>5<q/></p></i><z/></r>", &steps);
        }
    }
}

#[test]
fn a_first_child_of_a_document_stays_before_one_that_a_rollback_brings_back() {
    let delete = update(0, "delete node doc('d')/comment()");
    assert_holds("<!--c--><r/>", &[delete, update(1, "insert node <?p?> as first into doc('d')"), roll_back(0)]);
}

#[test]
fn runs_that_are_appended_at_once_stay_whole_and_do_not_wait() {
    let steps = [
        evaluate(ALONE, Request::Update("insert nodes (<w/>, <x/>) into /log".into())),
        update(0, "insert nodes (<a/>, <b/>, <c/>) into /log"),
        update(0, "delete nodes /log/(b | c)"),
        complete(ALONE),
        update(1, "rename node /log/e as 'f'"),
    ];
    assert_eq!(assert_holds("<log><e/></log>", &steps).of("commits"), 3);
}

#[test]
fn an_evaluation_is_outdated_by_a_commit_on_a_path_that_it_did_not_know() {
    let steps = [evaluate(0, Request::Query("count(//n)".into())), update(ALONE, "insert node <n/> into /a")];
    assert_eq!(assert_holds("<a/>", &steps).of("restarts"), 1);
}

#[test]
fn a_text_that_joins_an_only_text_locks_the_old_value_of_its_parent() {
    let steps = [update(0, "insert node '9' as first into /r/p"), query(1, "count(/r/p[. = '5'])"), roll_back(0)];
    assert_eq!(assert_holds("<r><p>5</p></r>", &steps).of("lock timeouts"), 1);
}

#[test]
fn a_slow_insert_gets_through_among_quick_commits() {
    let insert = "insert node <c/> as last into /a";
    let mut steps = vec![evaluate(0, Request::Update(insert.into()))];
    for _ in 0..10 {
        steps.extend([update(ALONE, insert), vec![Step::Advance(0); 3]]);
    }
    assert!((1..=3).contains(&assert_holds("<a><b/></a>", &steps).of("restarts")));
}

#[test]
fn a_joined_text_is_not_gone_under_any_of_its_ids_before_its_delete_commits() {
    let later_piece = Pick { path: "/r/text()[2]".into(), age: 1 };
    let get = Action::Nodes(vec![NodeStep { node: later_piece, operation: NodeOperation::Get }]);
    let steps = [update(ALONE, "delete node /r/x"), update(0, "delete node /r/text()"), whole(1, get)];
    assert_eq!(assert_holds("<r>a<x/>b</r>", &steps).of("lock timeouts"), 1);
}

#[test]
fn a_rename_keeps_a_value_that_was_committed_while_it_was_evaluated() {
    for node in ["doc('d')/r/@k", "doc('d')/r/processing-instruction()"] {
        let rename = evaluate(0, Request::Update(format!("rename node {node} as 'n'")));
        assert_holds("<r k='1'><?k 1?></r>", &[rename, update(ALONE, &format!("replace value of node {node} with 2"))]);
    }
}

#[test]
fn a_batch_that_fails_locks_what_it_read_below_a_node_that_it_had_renamed() {
    let rename =
        |path: &str| NodeStep { node: Pick { path: path.into(), age: 0 }, operation: NodeOperation::Rename("b") };
    // A text has no name, so the error tells that the text is there.
    let fails = whole(0, Action::Nodes(vec![rename("/r"), rename("/r/text()")]));
    let steps = [fails, update(ALONE, "delete node /r/text()"), commit(0)];
    assert_eq!(assert_holds("<r>a</r>", &steps).of("lock timeouts"), 1);
}

const LOG: &str = "<log>\r\n  <e/>\r\n</log>";

#[test]
fn indented_appends_do_not_wait_for_each_other() {
    let append = |client, name: &str| update(client, &format!("insert nodes (<{name}/>, <z/>) into /log"));
    let started = [append(0, "a"), append(ALONE, "b"), append(1, "c"), append(ALONE, "d"), append(0, "f")].concat();
    for (ends, commits) in [([commit(0), commit(1)], 4), ([commit(1), commit(0)], 4), ([commit(1), roll_back(0)], 3)] {
        let statistics = assert_holds_indented(LOG, [true; CLIENTS], &[started.clone(), ends.concat()]);
        assert_eq!((statistics.of("lock timeouts"), statistics.of("commits")), (0, commits));
    }
}

#[test]
fn an_indented_append_takes_turns_with_whatever_could_change_its_line() {
    let others = [
        "insert node 'words' into /log",
        "insert node <x/> into /log",
        "insert node 'words' before /log/a",
        "replace value of node /log/a/preceding-sibling::node()[1] with 'words'",
        "delete node /log/a/preceding-sibling::node()[1]",
        "insert node attribute xml:space {'preserve'} into /log",
    ];
    for other in others {
        let (append, other) = (update(0, "insert node <n/> into /log"), update(1, other));
        for both in [[append.clone(), other.clone()], [other, append]] {
            let steps = [update(ALONE, "insert nodes (<a/>, <b/>) into /log"), both.concat(), commit(1), commit(0)];
            assert_eq!(assert_holds_indented(LOG, [true, false, true, true, true], &steps).of("lock timeouts"), 1);
        }
    }
}

#[test]
fn a_failing_cast_does_not_depend_on_which_equality_is_locked() {
    let xml = "<r><i d='2024-01-01' s='a'/><i d='2024-01-01' s='a'/><i d='soon' s='b'/></r>";
    assert_holds(xml, &[query(0, "count(/r/i[@d = xs:date('2024-01-01')][@s = 'c'])")]);
}

#[test]
fn an_ambiguous_bound_gives_the_same_hint_with_locks_and_without() {
    for bound in ["doc('d')/r/@n + 1", "upper-case(doc('d')//@n)"] {
        let text = format!("count(/r/i[@s = 'b'][@n = {bound}])");
        assert_holds("<r n='1e3'><i s='a' n='1'/></r>", &[query(0, &text)]);
    }
}

fn set_text(element: usize, value: &str) -> Body {
    Body::Edited(vec![Edit { element, kind: EditKind::SetText(value.into()) }])
}

fn import(body: Body) -> Vec<Step> {
    let action = Action::Import(vec![vec![Row { name: "d", body: Some((0, body)), is_compared: true }]]);
    let call = Call { transaction: None, action, for_update: false, lock_timeout_ms: 10_000 };
    [vec![Step::Send(IMPORTER, call)], complete(IMPORTER)].concat()
}

#[test]
fn a_conflict_over_a_whole_document_shows_no_text_that_is_not_committed() {
    let put = Request::Put("d", "<!DOCTYPE r [<!ENTITY e '2'>]><r>&e;</r>".into());
    let merge = Action::Merge { name: "d", age: 1, body: set_text(0, "&e;") };
    let steps = [whole(ALONE, Action::Request(put)), update(0, "insert node <n/> into /r"), whole(1, merge)];
    assert_eq!(assert_holds("<!DOCTYPE r [<!ENTITY e '1'>]><r>0</r>", &steps).of("lock timeouts"), 1);
}

#[test]
fn an_overtaken_request_that_changes_nothing_names_the_version_that_it_has_read() {
    let update = evaluate(ALONE, Request::Update("delete nodes /r/a[. = 'new']".into()));
    let steps = [update, vec![Step::Advance(ALONE)], import(set_text(1, "new")), complete(ALONE)];
    assert_eq!(assert_holds("<r><a>old</a></r>", &steps).of("commits"), 1);
}

#[test]
fn an_overtaken_request_on_its_own_starts_again_and_a_transaction_is_rolled_back() {
    let (xml, change) = ("<r><a>old</a></r>", "replace value of node /r/a with concat(/r/a, '!')");
    // A PUT is prepared and staged first.
    for (request, steps) in [(Request::Update(change.into()), 1), (Request::Put("d", "<put/>".into()), 3)] {
        let steps = [evaluate(ALONE, request), vec![Step::Advance(ALONE); steps], import(set_text(1, "new"))];
        let statistics = assert_holds(xml, &steps);
        assert_eq!((statistics.of("overtaken requests that committed"), statistics.of("commits")), (1, 2));
    }
    let statistics = assert_holds(xml, &[update(0, change), import(set_text(1, "new"))]);
    assert_eq!((statistics.of("overtaken transactions"), statistics.of("commits")), (1, 1));
}

#[test]
fn a_fragment_that_recovery_has_emptied_does_not_part_a_text_in_the_path_of_a_change() {
    let first = "insert nodes (<!--2-->, '1', <a id='1' k='2'>2.0</a>, '2') into /r";
    let second = "insert nodes ('1', <c id='1' m='x'>2</c>, '2', '1', <a id='2' m='1'/>, '2', <!--2-->) into /r";
    let steps = [update(ALONE, first), update(0, first), vec![Step::Crash], update(ALONE, second)];
    let statistics =
        assert_holds_in_fragments("<r id='0'><b id='1'><?a 3?></b><!--1--></r>", [false; CLIENTS], 2, &steps);
    assert_eq!(statistics.of("described commits"), 2);
}

#[test]
fn a_revert_brings_no_line_into_a_document_that_has_been_put_with_other_line_ends() {
    let put = whole(ALONE, Action::Request(Request::Put("d", "<log>\n</log>".into())));
    let steps = [update(ALONE, "delete node /log/e"), put, whole(ALONE, Action::Revert { age: 1 })];
    assert_eq!(assert_holds_indented(LOG, [true; CLIENTS], &steps).of("conflicts"), 1);
}
