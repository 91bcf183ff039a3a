//! A suite's page. It is written again at every entry, so that a failure loses nothing that came before it.

pub mod plot;

use std::{
    cell::RefCell,
    fs,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};

use crate::measure::Summary;
use plot::Panel;

/// No step comes near this unless a server hangs.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

struct Table {
    heading: &'static str,
    columns: &'static str,
    rows: Vec<String>,
}

#[derive(Default)]
struct Page {
    setting: Vec<String>,
    tables: Vec<Table>,
    checks: Vec<String>,
    failures: Vec<String>,
    plots: Vec<String>,
}

pub struct Report {
    suite: String,
    directory: PathBuf,
    start: Instant,
    page: RefCell<Page>,
}

impl Report {
    pub fn new(directory: &Path, suite: &str) -> Report {
        let targets = Table { heading: "Targets", columns: "work | measure | found | target | met", rows: Vec::new() };
        let page = RefCell::new(Page { tables: vec![targets], ..Page::default() });
        Report { suite: suite.to_owned(), directory: directory.to_owned(), start: Instant::now(), page }
    }

    pub fn progress(&self, line: &str) {
        println!("{} {:>4}s  {line}", self.suite, self.start.elapsed().as_secs());
    }

    /// A fact about the machine, a version or the data.
    pub fn setting(&self, fact: String) {
        self.enter(&fact, |page| page.setting.push(fact.clone()));
    }

    pub fn checked(&self, what: String) {
        self.enter(&format!("checked: {what}"), |page| page.checks.push(what));
    }

    /// Adds to the table with this heading. Columns and cells are separated by ` | `.
    pub fn row(&self, heading: &'static str, columns: &'static str, cells: String) {
        self.enter(&format!("{heading}: {cells}"), |page| {
            match page.tables.iter_mut().find(|table| table.heading == heading) {
                Some(table) => table.rows.push(cells),
                None => page.tables.push(Table { heading, columns, rows: vec![cells] }),
            }
        });
    }

    pub fn figure(&self, work: &str, system: &str, summary: Summary) {
        let [rate, p50, p99] = [summary.per_second, summary.p50 * 1e3, summary.p99 * 1e3].map(number);
        let cells = format!("{work} | {system} | {rate} | {p50} | {p99} | {}", number(summary.samples as f64));
        self.row("Figures", "work | system | per second | p50, ms | p99, ms | samples", cells);
    }

    /// `found` is `None` if a system that it needs was left out or failed.
    pub fn target(&self, work: &str, measure: &str, found: Option<f64>, bound: Bound) {
        let (target, met) = match bound {
            Bound::AtLeast(least) => (format!("≥ {}", number(least)), found.map(|found| found >= least)),
            Bound::AtMost(most) => (format!("≤ {}", number(most)), found.map(|found| found <= most)),
        };
        let met = met.map_or("not measured", |met| if met { "yes" } else { "**no**" });
        self.row(
            "Targets",
            "",
            format!("{work} | {measure} | {} | {target} | {met}", found.map_or("–".into(), number)),
        );
    }

    /// Draws the panels that have points, if there are any.
    pub fn plot(&self, name: &str, mut panels: Vec<Panel>, draw: impl FnOnce(&[Panel]) -> String) {
        panels.retain(|panel| !panel.points.is_empty());
        if !panels.is_empty() {
            let file = format!("{name}.svg");
            self.write(&file, &draw(&panels));
            self.page.borrow_mut().plots.retain(|other| *other != file);
            self.page.borrow_mut().plots.push(file);
            self.save();
        }
    }

    /// Runs a step. If it fails, the page says so and the suite goes on.
    pub async fn attempt<T>(&self, step: &str, work: impl Future<Output = Result<T>>) -> Option<T> {
        let outcome = tokio::time::timeout(PATIENCE, Box::pin(work)).await;
        outcome.unwrap_or_else(|_| Err(anyhow!("no end in {PATIENCE:?}"))).map_err(|error| self.fail(step, &error)).ok()
    }

    pub fn fail(&self, step: &str, error: &anyhow::Error) {
        let cause = format!("{error:#}").split_whitespace().collect::<Vec<_>>().join(" ").replace('`', "'");
        self.enter(&format!("FAILED {step}: {cause}"), |page| page.failures.push(format!("{step}: `{cause}`")));
    }

    pub fn failures(&self) -> usize {
        self.page.borrow().failures.len()
    }

    fn enter(&self, line: &str, entry: impl FnOnce(&mut Page)) {
        self.progress(line);
        entry(&mut self.page.borrow_mut());
        self.save();
    }

    fn save(&self) {
        let page = self.page.borrow();
        let list = |heading: &str, items: &[String]| match items {
            [] => String::new(),
            _ => format!("\n## {heading}\n\n- {}\n", items.join("\n- ")),
        };
        let mut text = format!("# Benchmark: {}\n{}", self.suite, list("Failures", &page.failures));
        for Table { heading, columns, rows } in page.tables.iter().filter(|table| !table.rows.is_empty()) {
            let rule = "| --- ".repeat(columns.split(" | ").count());
            text += &format!("\n## {heading}\n\n| {columns} |\n{rule}|\n| {} |\n", rows.join(" |\n| "));
        }
        text.extend(page.plots.iter().map(|file| format!("\n![{file}]({file})\n")));
        text.extend([list("Checks", &page.checks), list("Setting", &page.setting)]);
        self.write(&format!("{}.md", self.suite), &text);
    }

    /// The figures are on the terminal too, so a full disk does not end the run.
    fn write(&self, file: &str, text: &str) {
        if let Err(error) = fs::write(self.directory.join(file), text) {
            eprintln!("cannot write {file} in {}: {error}", self.directory.display());
        }
    }
}

/// To three significant digits or the nearest whole number, with commas between thousands.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "–".into();
    }
    if value.abs() < 100.0 {
        let decimals = (2.0 - value.abs().log10().floor()).clamp(1.0, 6.0) as usize;
        return format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned();
    }
    let mut digits = format!("{:.0}", value.abs());
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|place| digits.insert(place, ','));
    if value < 0.0 { format!("-{digits}") } else { digits }
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn numbers_keep_three_digits() {
        let values = [0.0, 0.012_345, 1.5, -12.34, 10.0, 99.99, 100.0, 1234.5678, -123_456.0, 1e6, f64::NAN];
        let shown = ["0", "0.0123", "1.5", "-12.3", "10", "100", "100", "1,235", "-123,456", "1,000,000", "–"];
        assert_eq!(values.map(number), shown);
    }
}
