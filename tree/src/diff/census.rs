//! Knowing a node again wherever it stands: an element by its name and key, or without a key by its content but for
//! spelling and white space, and a comment or an instruction by its bytes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Held;
use super::likeness::{Profile, key};
use super::nodes::{Text, Token, hash_of};
use super::siblings::is_huge;
use crate::budget::Budget;
use crate::model::fault::Fault;

/// What the tables take for each model, at most.
const MODEL_BYTES: usize = 96;

fn identity(text: &Text, at: usize) -> Result<u64, Fault> {
    let node = text.node(at)?;
    if text.is_element(at) {
        Ok(Profile::of(text, node, is_huge(node))?.identity(text.name(at)))
    } else {
        Ok(node.hash)
    }
}

/// For each of the `models`, which are nodes in a row and no texts, how many like it there are in `xml` at any depth.
pub(crate) fn count_alike(models: &str, xml: &str, budget: &Budget) -> Result<Vec<usize>, Fault> {
    let (models, text) = (Text::index(models, budget)?, Text::index(xml, budget)?);
    let (mut held, mut names, mut wanted) = (Held::new(budget), FxHashSet::default(), Vec::new());
    for model in models.nodes(0..models.xml.len()) {
        let at = model?.start();
        held.add(MODEL_BYTES)?;
        names.insert(models.name(at));
        wanted.push(identity(&models, at)?);
    }
    let (mut counts, mut at) = (FxHashMap::from_iter(wanted.iter().map(|&identity| (identity, 0))), 0);
    while at < xml.len() {
        let (token, end) = text.token(at)?;
        if !matches!(token, Token::End | Token::Text) && names.contains(text.name(at)) {
            counts.entry(identity(&text, at)?).and_modify(|count| *count += 1);
        }
        at = end;
    }
    Ok(wanted.iter().map(|identity| counts[identity]).collect())
}

/// The hash of a node's name, and its key if it has one. The markup need only reach to the end of its first tag.
pub(crate) fn name_and_key(markup: &str, budget: &Budget) -> (u64, Option<(u64, u64)>) {
    let text = Text::unindexed(markup, budget);
    (hash_of(text.name(0).as_bytes()), text.is_element(0).then(|| key(&text, 0)).flatten())
}
