//! Merges and reverts of random edits, against the same edits as splices of a string.

use dataguide::Kind;
use fastrand::Rng;

use crate::editor::{Edit, PLAIN, SWEEPING, UPDATES, Way, edit_beside, edits, spliced};
use crate::generated::document;
use crate::{NAME, SIZES, Shelf, seeds};

const ALL: [&[Way]; 2] = [&PLAIN, &SWEEPING];

fn start(seed: u64) -> (Rng, String, Shelf) {
    let mut random = Rng::with_seed(seed);
    let text = document(&mut random);
    let shelf = Shelf::new(SIZES[seed as usize % 3], &text);
    (random, text, shelf)
}

fn update(shelf: &mut Shelf, edits: &[Edit]) {
    edits.iter().for_each(|edit| shelf.update(|view| vec![edit.update(view)]));
}

#[test]
fn a_save_on_its_own_stores_the_body_and_keeps_the_other_nodes() {
    let mut losses = 0;
    for seed in seeds(300) {
        let (mut random, _, mut shelf) = start(seed);
        for round in 0..5 {
            // Updates leave texts in pieces, with aliases and with escapes at their seams.
            let earlier = edits(&shelf.text(), &UPDATES, &format!("u{round}"), 2, &[], &mut random);
            update(&mut shelf, &earlier);
            let (text, ways) = (shelf.text(), if round % 2 == 0 { PLAIN.to_vec() } else { ALL.concat() });
            let (mine, before) =
                (edits(&text, &ways, &format!("m{round}"), 3, &[], &mut random), shelf.labels(Kind::Element));
            shelf.save(&spliced(&text, &mine));
            if mine.iter().all(|edit| PLAIN.contains(&edit.way) && edit.way != Way::DeleteLine) {
                let after = shelf.labels(Kind::Element);
                losses += u64::from(before.iter().any(|label| !after.contains(label)));
            }
        }
        shelf.assert_sound();
    }
    // A diff gives up the pairs that are in doubt, such as a record with little left of it.
    assert!(losses * 10 <= seeds(300).end, "{losses} saves have lost an element");
}

#[test]
fn edits_in_different_places_merge_as_splices_do() {
    let mut refused = Vec::new();
    for seed in seeds(1200) {
        let (mut random, text, mut shelf) = start(seed);
        let mine = edits(&text, &PLAIN, "mine", 3, &[], &mut random);
        let theirs = edits(&text, &UPDATES, "theirs", 4, &mine, &mut random);
        match seed % 5 {
            0 => shelf.put(&spliced(&text, &theirs)),
            1 => shelf.save(&spliced(&text, &theirs)),
            _ => update(&mut shelf, &theirs),
        }
        assert_eq!(shelf.text(), spliced(&text, &theirs), "seed {seed}");
        match shelf.merge(1, &spliced(&text, &mine)) {
            Ok(_) => assert_eq!(
                shelf.text(),
                spliced(&text, mine.iter().chain(&theirs)),
                "seed {seed}\n{mine:?}\n{theirs:?}"
            ),
            Err(conflicts) => refused.push((seed, conflicts)),
        }
        shelf.assert_sound();
    }
    assert!(refused.len() as u64 * 50 <= seeds(1200).end, "{} needless conflicts: {:#?}", refused.len(), &refused[..9]);
}

#[test]
fn a_change_beside_an_insert_or_a_delete_misplaces_and_doubles_nothing() {
    let (ways, mut merged) = ([Way::Text, Way::Attribute, Way::NewAttribute, Way::Append], 0);
    for seed in seeds(900) {
        let (mut random, text, mut shelf) = start(seed);
        let shifts = edits(&text, &[Way::Insert, Way::Line, Way::DeleteLine], "shift", 1, &[], &mut random);
        let Some(shift) = shifts.first() else { continue };
        let mut mine = Vec::from_iter(edit_beside(&text, &ways, "mine", shift, &[], &mut random));
        let theirs = Vec::from_iter(edit_beside(&text, &ways, "theirs", shift, &mine, &mut random));
        mine.push(shift.clone());
        let body = spliced(&text, &mine);
        update(&mut shelf, &theirs);
        if shelf.merge(1, &body).is_ok() {
            merged += 1;
            assert_eq!(shelf.text(), spliced(&text, mine.iter().chain(&theirs)), "seed {seed}\n{mine:?}\n{theirs:?}");
        }

        let mut shelf = Shelf::new(4, &text);
        shelf.save(&spliced(&text, [shift]));
        shelf.save(&body);
        assert_eq!(shelf.merge(1, &body), Ok(0), "seed {seed}: {mine:?} in\n{text}");
    }
    assert!(merged * 2 > seeds(900).end, "{merged}");
}

#[test]
fn edits_anywhere_are_all_kept_or_conflict() {
    let mut endings = [0, 0];
    for seed in seeds(1500) {
        let (mut random, text, mut shelf) = start(seed);
        let mine = edits(&text, &ALL.concat(), "mine", 4, &[], &mut random);
        let theirs =
            edits(&text, &if seed % 4 < 2 { ALL.concat() } else { UPDATES.to_vec() }, "theirs", 4, &[], &mut random);
        match seed % 4 {
            0 => shelf.put(&spliced(&text, &theirs)),
            1 => shelf.save(&spliced(&text, &theirs)),
            _ => update(&mut shelf, &theirs),
        }
        let (before, ending) = (shelf.text(), shelf.merge(1, &spliced(&text, &mine)));
        let after = shelf.text();
        endings[usize::from(ending.is_err())] += 1;
        if ending.is_err() {
            assert_eq!(after, before, "seed {seed}");
            continue;
        }
        for (edit, side) in mine
            .iter()
            .map(|edit| (edit, spliced(&text, &mine)))
            .chain(theirs.iter().map(|edit| (edit, before.clone())))
        {
            // An element's end tag may be the other side's doing.
            let count = |text: &str| text.replace(&format!("</{}", edit.word), "").matches(&edit.word).count();
            assert!(!edit.leaves_word() || count(&after) == count(&side), "seed {seed}: {edit:?} in\n{after}");
        }
        shelf.assert_sound();
    }
    assert!(endings.iter().all(|&count| count * 10 > seeds(1500).end), "{endings:?}");
}

#[test]
fn the_same_edits_on_both_sides_are_made_once() {
    for seed in seeds(400) {
        let (mut random, text, mut shelf) = start(seed);
        let both =
            edits(&text, &if seed % 2 == 0 { UPDATES.to_vec() } else { ALL.concat() }, "both", 3, &[], &mut random);
        let body = spliced(&text, &both);
        if seed % 2 == 0 {
            update(&mut shelf, &both)
        } else {
            shelf.save(&body)
        }
        // A diff may take a renamed element for a new one, and then it cannot know that the rename is the same.
        let ending = shelf.merge(1, &body);
        assert!(
            ending == Ok(0) || seed % 2 == 0 && ending.is_err() && both.iter().any(|edit| edit.way == Way::Rename),
            "seed {seed}: {ending:?} of {both:?} in\n{text}"
        );
        assert_eq!(shelf.text(), body, "seed {seed}");
    }
}

#[test]
fn reverting_the_commits_in_turn_leads_back_through_every_text() {
    for seed in seeds(400) {
        let (mut random, text, mut shelf) = start(seed);
        let mut texts = vec![None, Some(text.clone())];
        while texts.len() < 9 {
            let (word, present) = (format!("w{}", texts.len()), texts[texts.len() - 1].clone());
            match (random.u8(..12), present) {
                (_, None) => shelf.put(&text),
                (0, _) => shelf.delete(NAME),
                (1, Some(text)) => shelf.put(&spliced(&text, &edits(&text, &PLAIN, &word, 2, &[], &mut random))),
                (2, _) => assert!(shelf.revert(shelf.version()).is_ok(), "seed {seed}"),
                (3..7, Some(text)) => {
                    shelf.save(&spliced(&text, &edits(&text, &ALL.concat(), &word, 3, &[], &mut random)))
                }
                (_, Some(text)) => {
                    let several = edits(&text, &UPDATES, &word, 3, &[], &mut random);
                    shelf.update(|view| several.iter().map(|edit| edit.update(view)).collect());
                }
            }
            if shelf.version() as usize == texts.len() {
                texts.push(shelf.0.view().whole(NAME).map(|_| shelf.text()));
            }
        }
        for version in (1..texts.len()).rev() {
            let ending = shelf.revert(version as u64);
            assert!(ending.is_ok(), "seed {seed}, version {version}: {ending:?}");
            assert_eq!(
                shelf.0.view().whole(NAME).map(|_| shelf.text()),
                texts[version - 1],
                "seed {seed}, version {version}"
            );
            if random.bool() {
                // Where labels have been lost, a second revert may conflict. It never changes anything.
                assert_eq!(shelf.revert(version as u64).unwrap_or(0), 0, "seed {seed}, version {version}");
            }
            shelf.assert_sound();
        }
    }
}

#[test]
fn independent_commits_are_reverted_in_any_order() {
    for seed in seeds(400) {
        let (mut random, text, mut shelf) = start(seed);
        let made = edits(&text, &UPDATES, "w", 6, &[], &mut random);
        update(&mut shelf, &made);
        let mut left = Vec::from_iter((2..).zip(made));
        random.shuffle(&mut left);
        while let Some((version, edit)) = left.pop() {
            assert_eq!(shelf.revert(version), Ok(1), "seed {seed}: {edit:?}");
            assert_eq!(shelf.text(), spliced(&text, left.iter().map(|left| &left.1)), "seed {seed}: {edit:?}");
        }
        shelf.assert_sound();
    }
}
