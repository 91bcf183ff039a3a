//! The load generator: closed-loop clients on one thread, and the statistics of their response times.

use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use futures_util::future::join_all;

/// The response times of each client, in seconds.
pub type Times = Vec<Vec<f64>>;

#[derive(Clone, Copy, Debug)]
pub struct Summary {
    pub per_second: f64,
    /// Seconds.
    pub p50: f64,
    pub p99: f64,
    pub samples: usize,
}

impl Summary {
    /// A client is always waiting for a response, so its rate is the inverse of its mean, which stays exact when only
    /// a few responses fit into the window.
    pub fn of(clients: &[Vec<f64>]) -> Summary {
        let rates = clients.iter().filter(|it| !it.is_empty()).map(|it| it.len() as f64 / it.iter().sum::<f64>());
        let mut all = clients.concat();
        all.sort_unstable_by(f64::total_cmp);
        Summary { per_second: rates.sum(), p50: percentile(&all, 50), p99: percentile(&all, 99), samples: all.len() }
    }

    pub fn once(seconds: f64) -> Summary {
        Summary::of(&[vec![seconds]])
    }

    /// Each figure is the median of that in several rounds, so that no disturbed round decides it.
    pub fn median_of(rounds: &[Summary]) -> Summary {
        let of = |figure: fn(&Summary) -> f64| median(&rounds.iter().map(figure).collect::<Vec<_>>());
        let samples = rounds.iter().map(|round| round.samples).sum();
        Summary { per_second: of(|it| it.per_second), p50: of(|it| it.p50), p99: of(|it| it.p99), samples }
    }
}

pub fn median(values: &[f64]) -> f64 {
    Summary::of(&[values.to_vec()]).p50
}

/// By nearest rank.
fn percentile(sorted: &[f64], percent: usize) -> f64 {
    (sorted.len() * percent).div_ceil(100).checked_sub(1).map_or(f64::NAN, |rank| sorted[rank])
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

#[derive(Clone, Copy)]
pub struct Window {
    pub warm_up: Duration,
    pub length: Duration,
}

impl Window {
    /// With a quarter as long again to warm up.
    pub fn warm(seconds: f64) -> Window {
        Window { warm_up: Duration::from_secs_f64(seconds / 4.0), ..Window::cold(seconds) }
    }

    pub fn cold(seconds: f64) -> Window {
        Window { warm_up: Duration::ZERO, length: Duration::from_secs_f64(seconds) }
    }
}

/// Has each client repeat `step` until the window closes, and gives the time of each step that ended after it opened.
pub async fn response_times<C>(
    clients: Vec<C>,
    window: Window,
    step: impl AsyncFn(&mut C, &mut Rng) -> Result<()>,
) -> Result<Times> {
    let opens = Instant::now() + window.warm_up;
    // Fresh choices in every run: a repeated update would write the value that is already there.
    let run = async |mut client: C| {
        let (mut rng, mut times, mut start) = (Rng::new(), Vec::new(), Instant::now());
        while start < opens + window.length || times.is_empty() {
            step(&mut client, &mut rng).await?;
            let end = Instant::now();
            if end >= opens {
                times.push((end - start).as_secs_f64());
            }
            start = end;
        }
        Ok(times)
    };
    // One client's failure does not cut the others off in the middle of their transactions.
    join_all(clients.into_iter().map(run)).await.into_iter().collect()
}

pub async fn drive<C>(
    clients: Vec<C>,
    window: Window,
    step: impl AsyncFn(&mut C, &mut Rng) -> Result<()>,
) -> Result<Summary> {
    Ok(Summary::of(&response_times(clients, window, step).await?))
}

/// The result, and the seconds that it took.
pub async fn timed<T>(work: impl Future<Output = Result<T>>) -> Result<(T, f64)> {
    let start = Instant::now();
    Ok((work.await?, start.elapsed().as_secs_f64()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let hundred: Vec<f64> = (1..=100).rev().map(f64::from).collect();
        let summary = Summary::of(&[hundred[..30].to_vec(), hundred[30..].to_vec()]);
        assert_eq!((summary.p50, summary.p99, summary.samples), (50.0, 99.0, 100));
        assert_eq!((percentile(&[1.0, 2.0, 9.0], 50), percentile(&[1.0, 2.0, 9.0], 99)), (2.0, 9.0));
        assert!(Summary::of(&[]).p50.is_nan());
    }

    #[test]
    fn the_clients_rates_add_up() {
        assert_eq!(Summary::of(&[vec![0.25, 0.75], vec![], vec![0.125; 3]]).per_second, 10.0);
    }

    #[test]
    fn one_slow_round_does_not_move_the_median_of_rounds() {
        let summary = Summary::median_of(&[0.5, 64.0, 0.25].map(Summary::once));
        assert_eq!((summary.per_second, summary.p50, summary.samples), (2.0, 0.5, 3));
    }

    #[test]
    fn a_gain_and_an_equal_loss_cancel_in_the_geometric_mean() {
        assert!((geometric_mean(&[8.0, 0.125, 27.0]) - 3.0).abs() < 1e-12);
    }

    #[tokio::test]
    async fn every_client_is_heard_and_a_failure_is_not_a_sample() {
        let summary = drive(vec![(); 3], Window::cold(0.0), async |(), _| Ok(())).await.unwrap();
        assert_eq!(summary.samples, 3);
        let failing = async |fails: &mut bool, _: &mut Rng| if *fails { anyhow::bail!("refused") } else { Ok(()) };
        assert!(drive(vec![false, true], Window::cold(0.0), failing).await.is_err());
    }
}
