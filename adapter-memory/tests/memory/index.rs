use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use socketio_adapter_memory::{Change, RoomIndex, Target};

#[derive(Clone, Debug)]
enum Step {
    Join(usize, String),
    Leave(usize, String),
    Replace(usize),
    Select(Vec<String>, Vec<String>),
}

fn step() -> impl Strategy<Value = Step> {
    let room = || (0..7_u8).prop_map(|number| format!("room-{number}"));
    let rooms = || prop::collection::vec(room(), 0..3);
    prop_oneof![
        4 => (0..6_usize, room()).prop_map(|(member, room)| Step::Join(member, room)),
        2 => (0..6_usize, room()).prop_map(|(member, room)| Step::Leave(member, room)),
        1 => (0..6_usize).prop_map(Step::Replace),
        2 => (rooms(), rooms()).prop_map(|(to, except)| Step::Select(to, except)),
    ]
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(128) })]

    #[test]
    fn behaves_as_a_set_of_memberships(steps in prop::collection::vec(step(), 0..120)) {
        let mut index = RoomIndex::new([1; 16]);
        let mut ids: Vec<_> = (0..6).map(|member| index.insert(member)).collect();
        let mut model = BTreeSet::<(String, usize)>::new();
        let size = |model: &BTreeSet<(String, usize)>, room: &str| model.iter().filter(|(name, _)| name == room).count();
        let change = |changed, at_edge| match (changed, at_edge) {
            (false, _) => Change::None,
            (true, false) => Change::Member,
            (true, true) => Change::Room,
        };
        for step in steps {
            match step {
                Step::Join(member, room) => {
                    let expected = change(model.insert((room.clone(), member)), size(&model, &room) == 1);
                    prop_assert_eq!(index.join(ids[member], room.into()), expected);
                }
                Step::Leave(member, room) => {
                    let expected = change(model.remove(&(room.clone(), member)), size(&model, &room) == 0);
                    prop_assert_eq!(index.leave(ids[member], &room), expected);
                }
                Step::Replace(member) => {
                    let stale = ids[member];
                    index.remove(stale, |room, _| assert!(model.remove(&(room.to_string(), member))));
                    ids[member] = index.insert(member);
                    prop_assert_eq!(index.join(stale, "room-0".into()), Change::None);
                }
                Step::Select(to, except) => {
                    let is_in = |member, rooms: &[String]| rooms.iter().any(|room| model.contains(&(room.clone(), member)));
                    let expected: Vec<_> = (0..6).filter(|&member| (to.is_empty() || is_in(member, &to)) && !is_in(member, &except)).collect();
                    let mut reached = Vec::new();
                    index.select(&Target::default().to(to).except(except), |_, member| reached.push(*member));
                    reached.sort_unstable();
                    prop_assert_eq!(reached, expected);
                }
            }
        }
        let listed: BTreeSet<_> = (0..6).flat_map(|member| index.rooms_of(ids[member]).map(move |room| (room.to_string(), member))).collect();
        prop_assert_eq!(listed, model);
        for id in ids {
            index.remove(id, |_, _| {});
        }
        prop_assert_eq!(index.rooms().len(), 0);
    }
}
