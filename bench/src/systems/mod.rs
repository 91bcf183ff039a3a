//! The systems under test, behind one interface.

pub mod basex;
pub mod flat;
pub mod floor;
pub mod http;
pub mod postgres;
pub mod process;
pub mod xmltm;

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use futures_util::future::try_join_all;

use crate::{
    data::{Document, operation::Operation},
    measure::{Summary, Times, Window, response_times},
};

const ONE_DOCUMENT: &str = "BaseX is measured on one document, which it loads from a file";

/// One system's copy of the data.
#[derive(Clone)]
pub enum Store {
    Xmltm(xmltm::Collection),
    Basex(basex::Database),
    Flat(flat::Flat),
}

/// A store, and its name in the report.
pub type Entrant = (&'static str, Store);

impl Store {
    pub async fn connect(&self) -> Result<Client> {
        Ok(match self {
            Store::Xmltm(collection) => Client::Xmltm(collection.connect().await?),
            Store::Basex(database) => Client::Basex(database.connect().await?),
            Store::Flat(flat) => Client::Flat(Box::new(flat.connect().await?)),
        })
    }

    pub async fn clients(&self, count: usize) -> Result<Vec<Client>> {
        try_join_all((0..count).map(|_| self.connect())).await
    }

    /// Runs a stream of operations, each a transaction of its own.
    pub async fn measure(
        &self,
        clients: usize,
        window: Window,
        next: impl Fn(&mut Rng) -> Operation,
    ) -> Result<Summary> {
        Ok(Summary::of(&self.times(clients, window, next).await?))
    }

    pub async fn times(&self, clients: usize, window: Window, next: impl Fn(&mut Rng) -> Operation) -> Result<Times> {
        let clients = self.clients(clients).await?;
        response_times(clients, window, async |client, rng| client.run(&next(rng)).await.map(drop)).await
    }
}

pub enum Client {
    Xmltm(xmltm::Client),
    Basex(basex::Client),
    Flat(Box<flat::Client>),
}

impl Client {
    /// A query's values with white space between them, or nothing for an update.
    pub async fn run(&mut self, operation: &Operation) -> Result<String> {
        let answer = match self {
            Client::Xmltm(client) => client.run(operation, "").await,
            Client::Basex(client) => client.query(&operation.expression()).await,
            Client::Flat(client) => client.run(operation).await,
        };
        let answer = answer.with_context(|| operation.expression())?;
        let missed = answer.is_empty() && matches!(operation, Operation::Get(_, child) if !child.contains('/'));
        ensure!(!missed, "{} found nothing", operation.expression());
        Ok(answer)
    }

    pub async fn query(&mut self, expression: &str) -> Result<String> {
        match self {
            Client::Xmltm(client) => client.query(expression).await,
            Client::Basex(client) => client.query(expression).await,
            Client::Flat(_) => bail!("PostgreSQL has no XQuery"),
        }
    }

    pub async fn get(&mut self, number: usize) -> Result<String> {
        match self {
            Client::Xmltm(client) => client.get(number).await,
            Client::Flat(client) => client.get(number).await,
            Client::Basex(_) => bail!(ONE_DOCUMENT),
        }
    }

    pub async fn put(&mut self, document: &Document) -> Result<()> {
        match self {
            Client::Xmltm(client) => client.put(document).await,
            Client::Flat(client) => client.put(document).await,
            Client::Basex(_) => bail!(ONE_DOCUMENT),
        }
    }

    /// One transaction, with a pause after each operation. Its reads announce that they will write.
    pub async fn run_together(&mut self, operations: &[Operation], pause: Duration) -> Result<()> {
        match self {
            Client::Xmltm(client) => client.run_together(operations, pause).await,
            Client::Flat(client) => client.run_together(operations, pause).await,
            Client::Basex(_) => bail!("BaseX has no transactions of several requests"),
        }
    }
}

/// Even a sleep of no length would wait for the timer's next tick.
pub async fn think(pause: Duration) {
    if !pause.is_zero() {
        tokio::time::sleep(pause).await;
    }
}

/// Fails unless all the answers are the same but for white space, which BaseX trims as it loads.
pub fn compare(question: &str, answers: &[(&str, String)]) -> Result<()> {
    let bare = |answer: &str| answer.chars().filter(|it| !it.is_whitespace()).collect::<Vec<_>>();
    for pair in answers.windows(2) {
        let [(a, first), (b, second)] = [&pair[0], &pair[1]].map(|(name, answer)| (name, bare(answer)));
        let common = first.iter().zip(&second).take_while(|(a, b)| a == b).count();
        let near = |answer: &[char]| answer.iter().skip(common.saturating_sub(30)).take(80).collect::<String>();
        ensure!(first == second, "answers differ on {question}: {a} has {:?}, {b} {:?}", near(&first), near(&second));
    }
    Ok(())
}

/// Runs the same operations on every entrant, and compares their answers.
pub async fn agree(entrants: &[Entrant], script: &[Operation]) -> Result<()> {
    let mut clients = try_join_all(entrants.iter().map(|(_, store)| store.connect())).await?;
    for operation in script {
        let mut answers = Vec::new();
        for ((name, _), client) in entrants.iter().zip(&mut clients) {
            answers.push((*name, client.run(operation).await.context(*name)?));
        }
        compare(&operation.expression(), &answers)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::compare;

    #[test]
    fn answers_may_differ_in_white_space_alone() {
        let answers = |last: &str| [("a", "<x>1</x>\n2\n".into()), ("b", "<x> 1</x> 2".into()), ("c", last.into())];
        assert!(compare("q", &answers("<x>1</x>2")).is_ok());
        for wrong in ["<x>1</x>3", "<x>1</x>", ""] {
            assert!(compare("q", &answers(wrong)).unwrap_err().to_string().contains("differ on q: b has"));
        }
    }
}
