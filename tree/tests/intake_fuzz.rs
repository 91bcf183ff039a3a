//! Mutates small documents at random. `XMLTM_FUZZ_ROUNDS` makes the run longer.

use fastrand::Rng;
use xmltm_tree::intake::{Doctype, Error, Limits, doctype_end, read};

const LIMITS: Limits = Limits { depth: 8, entity_factor: 10, entity_bytes: 1000, memory: usize::MAX };

const SAMPLES: &[&str] = &[
    "<?xml version='1.0' encoding='UTF-8' standalone='no'?><!--c--><a b='1' c=\"&lt;\">é<![CDATA[x]]><?p q?></a>\n",
    "<?xml version='1.0' encoding='Shift_JIS'?><a xmlns='u' xmlns:p='v'><p:b p:c='&#233;' xml:id='i'/>\r\n</a>",
    "<!DOCTYPE a [<!ENTITY t 'x&#38;#60;'><!ENTITY m '<b c=\"&t;\">&t;</b>]'>]><a c='&t;'>]&m;&t;]&m;</a>",
    "<!DOCTYPE a [<!ENTITY t ''><!ENTITY m '>&#13;<b/>]]'>]><a xmlns:p='u&t;'>]]&t;>\r&t;\n&m;&m;</a>",
    "<!DOCTYPE a SYSTEM 'a' [<!ATTLIST b xmlns:p CDATA 'u' p:c (x|y) 'x' i ID #IMPLIED>]><a><b/>&uuml;<b i=' i'/></a>",
    "<!DOCTYPE a [<!ENTITY % p '<!ENTITY t \"x\"><!ATTLIST a c CDATA \"&t;\">'>%p;<!--c--><?p?>]><a>&t;</a>",
    "<!DOCTYPE a PUBLIC 'p' 's' [<!ELEMENT a ((b|c)*,d?)><!ELEMENT b (#PCDATA|c)*><!NOTATION n PUBLIC 'n'>]><a/>",
];

/// Separated by `|`.
const TOKENS: &str = "<|>|/|&|;|%|'|\"|=|:| |\r|\n|\t|]|]]>|<![CDATA[|<!--|-->|<?p |?>|&t;|&m;|%p;|&#13;|&#38;|&#60;|\
                      &#37;|&#0;|<b>|</b>|<b/>|p:| c='x'| xmlns:p='u'|xmlns|xml|é|\u{feff}|\u{ffff}|\0";

fn mutant(rng: &mut Rng, tokens: &[&str]) -> Vec<u8> {
    let mut bytes = SAMPLES[rng.usize(..SAMPLES.len())].as_bytes().to_vec();
    for _ in 0..rng.usize(1..3) {
        let start = rng.usize(..=bytes.len());
        let end = (start + rng.usize(..10)).min(bytes.len());
        let (replaced, new) = match rng.u8(..8) {
            0 => (start..end, vec![]),
            1 => (start..end.min(start + 1), vec![rng.u8(..)]),
            2 => (start..start, bytes[rng.usize(..=start)..end].to_vec()),
            _ => (start..start, tokens[rng.usize(..tokens.len())].into()),
        };
        bytes.splice(replaced, new);
    }
    if rng.u8(..16) == 0 {
        bytes = String::from_utf8_lossy(&bytes).encode_utf16().flat_map(u16::to_le_bytes).collect();
    }
    bytes
}

/// Every reference that is left in a run between tags has a value.
fn assert_resolved(doctype: &Doctype, body: &str) {
    let runs = body.split('<').filter_map(|piece| Some(piece.split_once('>')?.1));
    for reference in
        runs.flat_map(|run| run.match_indices('&').filter_map(|(at, _)| run[at..].split_inclusive(';').next()))
    {
        assert_ne!(doctype.text(reference), reference, "{body:?}");
    }
}

#[test]
fn mutants_are_refused_or_stored_for_good() {
    let rounds = std::env::var("XMLTM_FUZZ_ROUNDS").map_or(30_000, |rounds| rounds.parse().unwrap());
    let tokens: Vec<_> = TOKENS.split('|').collect();
    for sample in SAMPLES {
        read(sample.as_bytes().into(), None, &LIMITS).unwrap();
    }
    let mut accepted = 0;
    for seed in 0..rounds {
        let bytes = mutant(&mut Rng::with_seed(seed), &tokens);
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        doctype_end(&shown, 0);
        match read(bytes, None, &LIMITS) {
            Ok(source) => {
                accepted += 1;
                let again = read(source.text.clone().into(), None, &LIMITS);
                assert_eq!(again.as_ref(), Ok(&source), "seed {seed}: {shown:?}");
                let start = source.text.find("<!DOCTYPE").unwrap_or(0);
                let body = &source.text[doctype_end(&source.text, start).unwrap_or(0)..];
                // Sections may hold a stray `&`, which no run of text does.
                if !body.contains("<!") && !body.contains("<?") {
                    assert_resolved(&source.doctype, body);
                }
            }
            Err(Error::Malformed { line, .. }) => {
                assert!(line as usize <= shown.split(['\r', '\n']).count(), "seed {seed}: {shown:?}");
            }
            Err(Error::Limit { .. }) => {}
        }
    }
    assert!(accepted > rounds / 20, "only {accepted} mutants were accepted");
}
