//! What locks cost in a walk over every node of a document: a serializable transaction beside one at `uncommitted`,
//! which takes the same path through the server but no read locks.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::rig::Rig;
use crate::{
    measure::timed,
    report::{
        Bound, number,
        plot::{self, Panel},
    },
    systems::xmltm::{Client, Server, id},
};

pub const ROW: &str = "walk";
const RUNS: usize = 3;
const STEPS_A_TURN: usize = 50;

/// A name, the steps in a request, and the megabytes of the site: a few thousand nodes, and about 25,000.
const FORMS: [(&str, usize, f64); 2] = [("a request a step", 1, 0.08), ("batches of 500 steps", 500, 0.6)];

/// An edge to follow from what an earlier step found. Step 0 is the document.
type Step = (usize, &'static str);

/// Depth first. Like any DOM program, it asks for a child or sibling also where there is none.
fn plan(node: roxmltree::Node, found_by: usize, steps: &mut Vec<Step>) {
    steps.push((found_by, "first-child"));
    for child in node.children() {
        let found_by = steps.len();
        if child.is_element() {
            plan(child, found_by, steps);
        }
        steps.push((found_by, "next-sibling"));
    }
}

/// One transaction's walk.
struct Walk {
    transaction: String,
    /// By step.
    found: Vec<Option<String>>,
    seconds: f64,
}

impl Walk {
    async fn take(&mut self, client: &mut Client, steps: &[Step]) -> Result<()> {
        let Walk { transaction, found, .. } = self;
        let known = |from: usize| found[from].as_deref().context("the walk lost its way");
        let results = if let [(from, edge)] = steps {
            vec![client.call("GET", &format!("/nodes/{}/{edge}?txn={transaction}", known(*from)?), None).await?]
        } else {
            let step = |&(from, edge): &Step| match from.checked_sub(found.len()) {
                Some(in_batch) => Ok(json!({"node": in_batch, "op": edge})),
                None => Ok(json!({"node": known(from)?, "op": edge})),
            };
            let body = json!({"steps": steps.iter().map(step).collect::<Result<Vec<Value>>>()?});
            let mut answer = client.call("POST", &format!("/nodes?txn={transaction}"), Some(body)).await?;
            std::mem::take(answer["results"].as_array_mut().context("a batch without results")?)
        };
        let node = |result: &Value| result.get("node").filter(|node| !node.is_null()).map(id).transpose();
        found.extend(results.iter().map(node).collect::<Result<Vec<_>>>()?);
        Ok(())
    }
}

/// The milliseconds of a walk without locks and of one with them, each with its commit. They take turns, so that a
/// drift in the machine's speed falls on both.
async fn walks(client: &mut Client, document: &str, steps: &[Step], batch: usize, nodes: usize) -> Result<[f64; 2]> {
    let mut walks = Vec::new();
    for isolation in ["uncommitted", "serializable"] {
        let transaction = id(&client.call("POST", "/transactions", Some(json!({"isolation": isolation}))).await?)?;
        walks.push(Walk { transaction, found: vec![Some(document.to_owned())], seconds: 0.0 });
    }
    for (turn, steps) in steps.chunks(batch.max(STEPS_A_TURN)).enumerate() {
        for walk in [turn % 2, 1 - turn % 2] {
            for steps in steps.chunks(batch) {
                walks[walk].seconds += timed(walks[walk].take(client, steps)).await?.1;
            }
        }
    }
    for walk in &mut walks {
        let commit = format!("/transactions/{}/commit", walk.transaction);
        walk.seconds += timed(client.send("POST", &commit, "", "")).await?.1;
        let met = walk.found.iter().flatten().count();
        ensure!(met == nodes, "the walk met {met} nodes of {nodes}");
    }
    Ok([walks[0].seconds * 1e3, walks[1].seconds * 1e3])
}

pub async fn run(rig: &Rig<'_>, server: &Server, protocols: &[&str]) -> Result<()> {
    let (report, mut panels) = (rig.report, Vec::new());
    for (form, batch, megabytes) in FORMS {
        let site = rig.generated(megabytes).whole();
        let (tree, mut steps) = (roxmltree::Document::parse(&site.xml)?, Vec::new());
        plan(tree.root(), 0, &mut steps);
        let nodes = tree.descendants().count();
        let collection = server.create(&format!("walk-{batch}"), json!({})).await?;
        let mut client = collection.connect().await?;
        client.put(&site).await?;
        let document = client.ids("/").await?.concat();
        let name = format!("{} nodes, {form}", number(nodes as f64));
        let mut points = Vec::new();
        for &protocol in protocols {
            let turns = async {
                collection.lock_with(protocol).await?;
                let mut times = Vec::new();
                for _ in 0..RUNS {
                    times.push(walks(&mut client, &document, &steps, batch, nodes).await?);
                }
                times.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
                Ok(times[RUNS / 2])
            };
            let Some([bare, locked]) = report.attempt(&format!("a walk under {protocol}"), turns).await else {
                continue;
            };
            let share = 100.0 * (locked - bare) / locked;
            let columns = "walk | protocol | without locks, ms | with locks, ms | locks' share, %";
            report.row(
                "Walks",
                columns,
                format!("{name} | {protocol} | {}", [bare, locked, share].map(number).join(" | ")),
            );
            if protocol == protocols[0] {
                report.target(
                    &format!("a walk under {protocol}: {name}"),
                    "% for locks",
                    Some(share),
                    Bound::AtMost(25.0),
                );
            }
            points.push((protocol.to_owned(), String::new(), share));
        }
        panels.push(Panel { title: name, points });
        report.plot(ROW, panels.clone(), |panels| {
            plot::bars("Locks' share of a full walk, % (shorter is better)", panels)
        });
    }
    Ok(())
}
