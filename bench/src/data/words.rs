//! Words and names for generated text.

use std::sync::LazyLock;

use fastrand::Rng;

/// What the text searches look for. It is in about one description in twenty, and no two words join to spell it.
pub const NEEDLE: &str = "gold";

const PLAIN: &str = "the a of with and in from for very fine old worn rare small large early late plain carved painted \
    woven glazed signed boxed mended faded polished heavy narrow round oak brass linen copper walnut glass wool slate \
    pewter cedar clock lamp chair atlas kettle mirror basket violin compass ledger teapot lantern saddle quilt easel \
    drawer hinge handle frame spine lid rim base corner surface maker owner attic harbour workshop market cellar \
    shows keeps needs comes stands opens bears lacks matches travels slightly nearly never still once carefully";
const ONSETS: [&str; 16] = ["b", "br", "d", "f", "h", "k", "m", "n", "p", "pr", "r", "s", "st", "t", "v", "w"];
const RIMES: [&str; 12] = ["a", "an", "ar", "e", "en", "es", "i", "im", "ou", "or", "u", "un"];
const COINED: usize = 12_000;

pub const COUNTRIES: [&str; 12] =
    ["Brazil", "Canada", "Chile", "Egypt", "Finland", "Ghana", "India", "Japan", "Kenya", "Norway", "Peru", "Spain"];

/// A few common words, then many coined ones, so that the text compresses about as well as prose.
static VOCABULARY: LazyLock<Vec<String>> = LazyLock::new(|| {
    let mut rng = Rng::with_seed(0);
    let coined = (0..COINED).map(|_| {
        let syllables = 2 + usize::from(rng.u8(..3) == 0);
        (0..syllables).flat_map(|_| [pick(&mut rng, &ONSETS), pick(&mut rng, &RIMES)]).collect()
    });
    PLAIN.split_whitespace().map(String::from).chain(coined).collect()
});

pub fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

pub fn word(rng: &mut Rng) -> &'static str {
    match rng.u32(..4000) {
        0 => NEEDLE,
        1..1200 => &VOCABULARY[rng.usize(..VOCABULARY.len() - COINED)],
        _ => &VOCABULARY[rng.usize(..VOCABULARY.len())],
    }
}

pub fn name(rng: &mut Rng) -> String {
    let word = &VOCABULARY[VOCABULARY.len() - 1 - rng.usize(..COINED)];
    word[..1].to_uppercase() + &word[1..]
}
