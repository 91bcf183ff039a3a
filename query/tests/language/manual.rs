//! Runs the examples of docs/language.md.

use xmltm_query::Patch;

use super::*;

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn every_example_gives_what_the_page_says() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/language.md")).unwrap();
    let [document, patch] = blocks(&page, "xml").collect::<Vec<_>>()[..] else {
        panic!("the page has a document and a patch")
    };
    let mut count = 0;
    // The examples of a block run in order on one document. One without a result is an update.
    for (tag, dialect) in [("xquery", Dialect::XQuery), ("xpath", Dialect::XPath1)] {
        for block in blocks(&page, tag) {
            let mut sandbox = sandbox(4, document);
            for example in block.split("\n\n") {
                match example.split_once('⇒') {
                    Some((text, wanted)) => assert_eq!(answer_in(dialect, &sandbox, text), wanted.trim(), "{text}"),
                    None => commit(&mut sandbox, |view| Ok(evaluate_in(dialect, view, example, &[])?.updates))
                        .expect(example),
                }
                count += 1;
            }
        }
    }
    assert!(count > 15);

    let (mut sandbox, patch) = (sandbox(4, document), Patch::parse(patch, &Limits::default()).unwrap());
    (0..patch.len()).for_each(|index| commit(&mut sandbox, |view| patch.updates(index, view, "d.xml")).unwrap());
    assert_eq!(answer(&sandbox, "//book/@id, //book[1]/(@sale, price)/string()"), "b1, b2, yes, 9.90");
}
