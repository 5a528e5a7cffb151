use std::collections::BTreeSet;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use socketio_adapter_memory::{Entry, Journal, Log, Mark, Offset, Room, Target};

fn mark(log: &Log<()>) -> Mark {
    Mark::new(log.head())
}

fn push(log: &mut Log<()>, now: Duration, target: Target) -> Offset {
    let offset = log.head().next();
    log.push(now, Entry::new(offset, target, ()), 0);
    offset
}

#[test]
fn an_offset_that_was_never_sent_is_refused() {
    let mut journal = Journal::new(mark(&Log::new(Offset::new(5, 0), 0)), Some("1-9"));
    assert_eq!(
        journal.resume_point(Some("an argument")),
        Some(Offset::new(5, 0))
    );
    journal.note_sent(Duration::ZERO, Offset::new(5, 3), Offset::new(5, 4));
    for claim in [None, Some("an argument"), Some("2-1"), Some("5-5")] {
        assert_eq!(journal.resume_point(claim), None, "{claim:?}");
    }
    // The one that the client came with means that it has seen nothing since.
    assert_eq!(journal.resume_point(Some("1-9")), Some(Offset::new(5, 3)));
}

#[test]
fn only_a_members_own_entries_are_found_and_only_while_they_are_all_there() {
    let mut log = Log::new(Offset::default(), usize::MAX);
    let interest = Journal::new(mark(&log), None).interest("id", &["7".into()]);
    let offsets = Vec::from_iter((0..100).map(|room| {
        push(
            &mut log,
            Duration::ZERO,
            Target::default().to(room.to_string()),
        )
    }));
    let find = |log: &Log<()>, topic, after| {
        let found = log.find(topic, after, &interest)?;
        Some(Vec::from_iter(found.iter().map(|it| it.offset)))
    };
    assert_eq!(find(&log, "", Offset::default()), Some(vec![offsets[7]]));
    assert_eq!(find(&log, "other", Offset::default()), Some(vec![]));
    log.drop_through(offsets[6]);
    assert_eq!(find(&log, "", offsets[5]), None);
    assert_eq!(find(&log, "", offsets[6]), Some(vec![offsets[7]]));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_replay_is_exactly_what_was_missed_or_is_refused(
        steps in prop::collection::vec((0..4u8, 0..3u8, 0..3u8), 0..500),
        seen in any::<prop::sample::Index>(),
        other_rooms in prop_oneof![Just(0), Just(40)],
        max_bytes in prop_oneof![Just(usize::MAX), 0..50_000usize],
    ) {
        let mut log = Log::new(Offset::default(), max_bytes);
        let mut journal = Journal::new(mark(&log), None);
        let (mut now, mut rooms, mut sent) = (Duration::ZERO, BTreeSet::new(), Vec::new());
        for &(kind, first, second) in &steps {
            let [first, second] = [first, second].map(|number| Room::from(number.to_string()));
            match kind {
                0 | 1 => {
                    let joins = !rooms.remove(&first) && rooms.insert(first.clone());
                    journal.note_room(mark(&log), first, joins);
                }
                _ => {
                    now += Duration::from_millis(u64::from(kind - 2) * 700);
                    let is_for_it = rooms.contains(&first) && !rooms.contains(&second);
                    let previous = log.head();
                    let others = Vec::from_iter((10..10 + other_rooms).map(|it: u8| it.to_string()));
                    let target = Target::default().to(others.clone()).except(others);
                    let offset = push(&mut log, now, target.to(first).except(second));
                    if is_for_it {
                        journal.note_sent(now, previous, offset);
                        sent.push(offset);
                    }
                }
            }
        }
        journal.note_silence(log.head());

        let (seen, missed) = sent.split_at(seen.index(sent.len() + 1));
        let claim = seen.last().map(Offset::to_string);
        let (after, rooms) = (journal.resume_point(claim.as_deref()).unwrap(), Vec::from_iter(rooms));
        let offsets = |entries: Vec<&Entry<()>>| Vec::from_iter(entries.iter().map(|it| it.offset));
        let replay = log.after(after).and_then(|all| journal.select("id", &rooms, all)).map(offsets);
        // The index finds all that the journal needs to see.
        let interest = journal.interest("id", &rooms);
        let found = log.find("", after, &interest);
        let found = found.map(|all| Vec::from_iter(all.iter().map(|it| it.narrowed(&interest))));
        let found = found.as_ref().and_then(|found| journal.select("id", &rooms, found.iter()));
        prop_assert_eq!(&found.map(offsets), &replay);
        match replay {
            Some(replay) => prop_assert_eq!(replay, missed),
            None => prop_assert!(!missed.is_empty() && (max_bytes < usize::MAX || steps.len() > 128)),
        }
    }
}
