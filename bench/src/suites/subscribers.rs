//! How long a commit takes to reach the last of many subscribers to the feed.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use futures_util::future::try_join_all;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::rig::{Rig, XMLTM};
use crate::{
    data::site::Census,
    measure::Summary,
    report::{Bound, number},
    systems::xmltm::{Collection, Subscriber},
};

const SUBSCRIBERS: usize = 1000;
const COMMITS: u64 = 200;
/// Lets the server fall idle, so that each commit is measured alone.
const PAUSE: Duration = Duration::from_millis(20);

pub async fn run(rig: &Rig<'_>, collection: &Collection, census: &Census) -> Result<()> {
    // The usual soft limit is 1,024 open files.
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(2 * SUBSCRIBERS as u64).min(hard), hard)?;
    let (mut writer, rng) = (collection.connect().await?, &mut Rng::new());
    // The first update may have to build an index.
    writer.run(&census.value_update(rng), "").await?;
    rig.settle().await?;
    let (since, mut subscribers) = (collection.version().await?, Vec::new());
    for _ in 0..SUBSCRIBERS {
        subscribers.push(collection.subscribe(since).await?);
    }
    let (mut writer, mut from_request, mut from_answer) = (collection.connect().await?, Vec::new(), Vec::new());
    for version in since + 1..=since + COMMITS {
        tokio::time::sleep(PAUSE).await;
        let (update, sent) = (census.value_update(rng), Instant::now());
        let answered = async { writer.run(&update, "").await.map(|_| Instant::now()) };
        let receive = async |subscriber: &mut Subscriber| {
            let received = subscriber.next().await?;
            ensure!(received == version, "a subscriber got the version {received} in place of {version}");
            Ok(())
        };
        let reached = async { try_join_all(subscribers.iter_mut().map(receive)).await.map(|_| Instant::now()) };
        let (answered, reached) = tokio::try_join!(answered, reached)?;
        from_request.push((reached - sent).as_secs_f64());
        from_answer.push(reached.saturating_duration_since(answered).as_secs_f64());
    }
    let work = format!("a commit reaches {} subscribers", number(SUBSCRIBERS as f64));
    rig.report.checked(format!("each subscriber got each of {COMMITS} commits once, and in order"));
    for (from, times) in [("its answer", from_answer), ("its request", from_request)] {
        let (worst, summary) = (times.iter().copied().fold(0.0, f64::max), Summary::of(&[times]));
        rig.report.figure(&format!("{work}, from {from}"), XMLTM, summary);
        for (which, seconds) in [("median", summary.p50), ("worst", worst)] {
            let measure = format!("ms from {from}, {which} of {COMMITS}");
            rig.report.target(&work, &measure, Some(seconds * 1e3), Bound::AtMost(100.0));
        }
    }
    Ok(())
}
