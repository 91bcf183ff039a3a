//! Moves a cut through every statement of a workload, and then of a recovery.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::*;
use crate::support::{HISTORY_TABLES, Moment, unique};

/// The documents by name, or `None` where there is no collection.
type Contents = Option<BTreeMap<String, String>>;

enum Step {
    Create,
    Begin(usize),
    Put(Option<usize>, &'static str, &'static str),
    Update(Option<usize>, &'static str),
    Delete(Option<usize>, &'static str),
    Commit(usize),
    Rollback(usize),
    Drop,
}

/// Three portions, so that it takes more than one storage transaction even if two portions share one.
static BOOK: LazyLock<String> = LazyLock::new(|| bulky(1040));

/// Each step with the documents that it changes for everyone; an empty text stands for none.
fn workload() -> Vec<(Step, Vec<(&'static str, &'static str)>)> {
    use Step::*;
    const FIRST: &str = "<r><a>1</a><b/></r>";
    const GROWN: &str = "<r><a>1</a><b><x/><x/><x/><x/><x/><x/><x/><x/><x/><x/></b></r>";
    vec![
        (Create, vec![]),
        (Put(None, "r", FIRST), vec![("r", FIRST)]),
        (Put(None, "old", "<older/>"), vec![("old", "<older/>")]),
        (Put(None, "old", "<old/>"), vec![("old", "<old/>")]),
        (Begin(0), vec![]),
        (Begin(1), vec![]),
        (Begin(2), vec![]),
        (Update(Some(0), "replace value of node /r/a with 2"), vec![]),
        // Splits the fragment that the first transaction has changed.
        (Update(Some(1), "insert nodes (for $i in 1 to 10 return <x/>) into /r/b"), vec![]),
        (Update(Some(2), "insert node attribute z {3} into /r"), vec![]),
        (Commit(1), vec![("r", GROWN)]),
        (Rollback(2), vec![]),
        (Put(Some(0), "new", "<new/>"), vec![]),
        (Delete(Some(0), "old"), vec![]),
        // Leaves empty fragments.
        (Update(None, "delete nodes /r/b/x"), vec![("r", "<r><a>1</a><b></b></r>")]),
        (Commit(0), vec![("r", "<r><a>2</a><b></b></r>"), ("new", "<new/>"), ("old", "")]),
        (Delete(None, "r"), vec![("r", "")]),
        (Put(None, "new", &BOOK), vec![("new", &BOOK)]),
        (Drop, vec![]),
    ]
}

impl Step {
    fn send(&self, collection: &Client, open: &mut BTreeMap<usize, Client>) -> Reply {
        let within = |transaction: &Option<usize>| transaction.map_or(collection, |number| &open[&number]);
        match self {
            Step::Create => collection.json("PUT", "", &json!({"fragment_nodes": 4})),
            Step::Begin(number) => {
                let reply = collection.send("POST", "/transactions", "");
                open.extend(reply.json()["id"].as_str().map(|id| (*number, collection.param("txn", id))));
                reply
            }
            Step::Put(transaction, name, xml) => within(transaction).put(name, xml),
            Step::Update(transaction, update) => within(transaction).update(update),
            Step::Delete(transaction, name) => within(transaction).delete(name),
            Step::Commit(number) => open[number].commit(),
            Step::Rollback(number) => open[number].rollback(),
            Step::Drop => collection.send("DELETE", "", ""),
        }
    }

    fn applied(&self, before: &Contents, changes: &[(&str, &str)]) -> Contents {
        let mut after = before.clone().unwrap_or_default();
        after.extend(changes.iter().map(|(name, text)| (name.to_string(), text.to_string())));
        after.retain(|_, text| !text.is_empty());
        (!matches!(self, Step::Drop)).then_some(after)
    }
}

fn contents(collection: &Client) -> Contents {
    let listing = Some(patiently(|| collection.send("GET", "/documents", ""))).filter(|reply| reply.status != 404)?;
    let listing = listing.ok().json();
    let names = listing["documents"].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap());
    Some(names.map(|name| (name.to_owned(), collection.get(name).ok().text().to_owned())).collect())
}

/// The history has a commit for each step that has led to the present contents, and for no other.
fn assert_has_the_history_so_far(collection: &Client) {
    let Some(present) = contents(collection) else { return };
    let mut states = vec![Some(BTreeMap::new())];
    for (step, changes) in workload().iter().filter(|(_, changes)| !changes.is_empty()) {
        states.push(step.applied(states.last().unwrap(), changes));
    }
    let latest = states.iter().position(|state| state.as_ref() == Some(&present)).unwrap();
    assert_eq!(collection.versions(), Vec::from_iter(1..=latest as u64));
    for (version, state) in states[..latest].iter().enumerate() {
        assert_eq!(contents(&collection.param("at", version)), *state, "version {version}");
    }
}

/// Runs the workload up to its first failure. Gives the contents that the answers allow, and a commit in doubt.
fn run(collection: &Client) -> (Vec<Contents>, Option<Client>) {
    let (mut before, mut open) = (None, BTreeMap::new());
    for (step, changes) in workload() {
        let (reply, after) = (step.send(collection, &mut open), step.applied(&before, &changes));
        if reply.status < 300 {
            before = after;
            continue;
        }
        return match (step, reply.code().as_str()) {
            (Step::Commit(number), "outcome-unknown") => (vec![before, after], open.remove(&number)),
            (_, "outcome-unknown") | (Step::Create | Step::Drop, "unavailable") => (vec![before, after], None),
            // A write that nobody waited for can take the open transactions with it.
            (_, "unavailable" | "not-found") => (vec![before], None),
            _ => panic!("{reply:?}"),
        };
    }
    (vec![before], None)
}

/// Cuts each statement of a kind in turn, and counts them.
fn sweep(Rig { server, proxy }: &Rig, moment: Moment, is_of_kind: fn(&str) -> bool) -> usize {
    let mut cuts = 0;
    loop {
        let collection = server.named(&unique("c"));
        let trap = proxy.cut(moment, cuts + 1, is_of_kind);
        let (allowed, doubtful) = run(&collection);
        let caught = trap.caught().map(String::from);
        drop(trap);
        let found = allowed.iter().position(|allowed| *allowed == contents(&collection));
        assert!(found.is_some(), "a cut {moment:?} {caught:?} left {:.500}", format!("{:?}", contents(&collection)));
        if let Some(transaction) = doubtful {
            assert_eq!(state(&collection, &transaction) == "committed", found == Some(1));
        }
        assert_has_the_history_so_far(&collection);
        server.assert_sound();
        collection.send("DELETE", "", "");
        if caught.is_none() {
            return cuts;
        }
        cuts += 1;
    }
}

/// The writes have a sweep of their own, for the other statements vary in number and would hide some from it.
fn sweep_the_workload(moment: Moment) {
    let rig @ Rig { server, .. } = &Rig::start();
    let writes = sweep(rig, moment, is_write);
    assert!(sweep(rig, moment, |sql| is_no_renewal(sql) && !is_write(sql)) > 0);
    assert!(writes >= 14, "only {writes} writes were cut");
    let tables = ["leases", "paths", "documents", "fragments", "images", "before_images", "redo", "outcomes"];
    for table in tables.iter().chain(&HISTORY_TABLES) {
        assert_eq!(number(server, &format!("SELECT count(*) FROM {table}")), 0, "{table}");
    }
}

#[test]
fn a_cut_before_any_statement_leaves_what_the_answers_allow() {
    sweep_the_workload(Moment::Before);
}

#[test]
fn a_cut_after_any_statement_leaves_what_the_answers_allow() {
    sweep_the_workload(Moment::After);
}

#[test]
fn a_cut_at_any_statement_of_recovery_only_delays_it() {
    let Rig { server, proxy } = &Rig::start();
    let shop = stocked(server);
    let mut commits = 0;
    for moment in [Moment::Before, Moment::During, Moment::After] {
        for nth in 1.. {
            let open = begun(&shop, &add_one("a"));
            open.put("new.xml", "<new/>").ok();
            let _write = proxy.cut(Moment::After, 1, is_write);
            assert_eq!(shop.update(&add_one("b")).code(), "outcome-unknown");
            commits += 1;

            let trap = proxy.cut(moment, nth, is_no_renewal);
            assert_eq!(counts(&shop), format!("0 {commits} 0"), "{moment:?} {:?}", trap.caught());
            let is_over = trap.caught().is_none();
            drop(trap);
            assert_eq!(shop.get("new.xml").status, 404);
            assert_eq!(shop.versions(), Vec::from_iter(1..=commits + 1));
            assert_at_rest(server);
            if is_over {
                assert!(nth > 8, "recovery has only {nth} statements");
                break;
            }
        }
    }
}
