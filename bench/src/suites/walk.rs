//! What locks cost in a walk over every node of a document: a serializable transaction beside one at `uncommitted`,
//! which takes the same path through the server but no read locks.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::rig::Rig;
use crate::{
    measure::{Summary, timed},
    report::{
        Bound, number,
        plot::{self, Panel},
    },
    systems::xmltm::{Client, Server, id},
};

pub const ROW: &str = "walk";
const TURNS: usize = 3;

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

/// Gives the number of nodes met, the document included.
async fn walk(client: &mut Client, transaction: &str, document: &str, steps: &[Step], batch: usize) -> Result<usize> {
    let mut found = vec![Some(document.to_owned())];
    for steps in steps.chunks(batch) {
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
    }
    Ok(found.iter().flatten().count())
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
        let mut time = async |isolation: &str| {
            let work = async |client: &mut Client, id: &str| walk(client, id, &document, &steps, batch).await;
            let (met, seconds) = timed(client.transact(Some(json!({"isolation": isolation})), work)).await?;
            ensure!(met == nodes, "the walk met {met} nodes of {nodes}");
            Ok(seconds * 1e3)
        };
        let name = format!("{} nodes, {form}", number(nodes as f64));
        let mut points = Vec::new();
        for &protocol in protocols {
            let turns = async {
                collection.lock_with(protocol).await?;
                let mut times = [Vec::new(), Vec::new()];
                for _ in 0..TURNS {
                    times[0].push(time("uncommitted").await?);
                    times[1].push(time("serializable").await?);
                }
                Ok(times.map(|times| Summary::of(&[times]).p50))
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
