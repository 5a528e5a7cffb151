use socketio_parser::{Args, DecodeErrorKind, Event, Payload, Value};

use crate::support::{args, decode, emit, event_of, expand, fault, head_of};

#[test]
fn one_array_is_not_several_arguments() {
    assert_eq!(args("[[1,2]]", &[]).decode(), Ok((vec![1, 2],)));
    assert_eq!(args("[1,2]", &[]).decode(), Ok((1, 2)));
    assert_eq!(args("[1,2]", &[]).decode(), Ok(vec![1, 2]));
    assert!(args("[[1,2]]", &[]).decode::<(u8, u8)>().is_err());
    assert!(args("[1,2]", &[]).first::<Vec<u8>>().is_err());
}

#[test]
fn extra_arguments_are_ignored_and_missing_ones_read_as_null() {
    let list = args(r#"[1, "two"]"#, &[]);
    assert_eq!(list.decode(), Ok(()));
    assert_eq!(list.decode(), Ok((1,)));
    let padded = (1, Some("two"), None::<u8>, (), Value::Null, Payload::NULL);
    assert_eq!(list.decode(), Ok(padded));
    assert_eq!(list.get(usize::MAX), Ok(None::<u8>));
    assert_eq!(Args::default().first(), Ok(serde_json::Value::Null));
}

#[test]
fn a_mismatch_names_the_argument_and_leaves_the_list_usable() {
    let list = args(r#"[1,[2,"x"]]"#, &[]);
    let wrong = list.decode::<(u8, Vec<u8>)>().unwrap_err();
    let message = r#"argument 1: invalid type: string "x", expected u8 at byte 6"#;
    assert_eq!(wrong.to_string(), message);

    let missing = list.decode::<(u8, Value, String)>().unwrap_err();
    assert!(missing.is_missing());
    assert_eq!(
        missing.to_string(),
        "argument 2 is missing: expected a string"
    );

    let long = list.get::<(u8,)>(1).unwrap_err();
    assert_eq!(
        (long.index(), long.cause()),
        (1, "more elements than expected")
    );
    assert_eq!(list.get(1), Ok((2, "x")));
}

#[test]
fn an_error_quotes_only_the_ends_of_a_long_value() {
    let error = Args::new(&"é".repeat(10_000))
        .unwrap()
        .first::<u8>()
        .unwrap_err();
    assert!(error.cause().len() < 500 && error.cause().ends_with("expected u8"));
}

#[test]
fn a_lone_surrogate_is_forwarded_and_can_be_read_lossily() {
    let head = r#"2["chat","a\ud83d","\ude00\ud83d\ud83d\ude00"]"#;
    let received = event_of(decode(head, &[])).into_args();
    assert_eq!(head_of(emit(Event::new("chat", &received).unwrap())), head);

    let error = received.first::<String>().unwrap_err();
    assert_eq!(error.cause(), "string holds a lone surrogate");
    let expected = ["a\u{fffd}", "\u{fffd}\u{fffd}😀"].map(String::from);
    assert_eq!(received.lossy().decode(), Ok(expected.clone()));
    assert_eq!(received.lossy().to_payload().decode(), Ok(expected.clone()));
    assert_eq!(received.lossy().skip(1).first(), Ok(expected[1].clone()));

    let (first, second): (Payload, Payload) = received.decode().unwrap();
    assert_eq!(Args::new((&first, &second)).unwrap(), received);
    assert_eq!(first.lossy().decode(), Ok(expected[0].clone()));
}

#[test]
fn slices_keep_their_own_attachments_and_renumber_them() {
    let list = args(r#"[#0 , "]," , {"k":#1} , [#2]]"#, &["a", "b", "c"]);
    assert_eq!(list.slice(..1), args("[#0]", &["a"]));
    assert_eq!(list.slice(1..=1), args(r#"["],"]"#, &[]));
    assert_eq!(list.skip(2), args(r#"[{"k":#0} , [#1]]"#, &["b", "c"]));
    assert_eq!(list.slice(3..99), args("[[#0]]", &["c"]));
    assert_eq!(list.skip(99), Args::default());

    let mut payloads: Vec<Payload> = list.iter().collect();
    payloads.reverse();
    let reversed = args(r#"[[#0],{"k":#1},"],",#2]"#, &["c", "b", "a"]);
    assert_eq!(payloads.into_iter().collect::<Args>(), reversed);
    assert_eq!(Args::try_from(reversed.to_payload()), Ok(reversed));
}

#[test]
fn rebuilding_from_text_checks_the_text_and_the_placeholders() {
    let rebuild = |json, count| Args::from_json(expand(json), vec!["x".into(); count]);
    assert_eq!(fault(rebuild("[1", 0)).1, 2);
    for (json, count) in [("[#1]", 1), ("[#0]", 2), ("[#0,#0]", 1), ("[#1,#0]", 2)] {
        assert_eq!(
            fault(rebuild(json, count)).0,
            DecodeErrorKind::InvalidPlaceholder
        );
    }
    let payload = Payload::from_json(expand(" [#0] "), vec!["abc".into()]).unwrap();
    assert_eq!(payload.json(), expand("[#0]"));
    assert_eq!(payload.size(), payload.json().len() + 3);
}

#[test]
fn a_payload_is_read_to_the_depth_that_the_caller_allows() {
    let deep = "[".repeat(200) + &"]".repeat(200);
    let siblings = r#"[[],{"[":["\"[["]},[]]"#;
    for (json, depth) in [("[]", 1), (siblings, 3), (&deep, 200)] {
        let read = |limit| Payload::from_json_with_max_depth(json.to_owned(), Vec::new(), limit);
        let payload = read(depth).unwrap();
        assert_eq!(payload.depth(), depth);
        assert!(read(depth - 1).is_err());
        #[cfg(feature = "msgpack")]
        {
            let packed = payload.to_msgpack().unwrap();
            assert!(Payload::from_msgpack_with_max_depth(packed.clone(), depth - 1).is_err());
            assert_eq!(
                Payload::from_msgpack_with_max_depth(packed, depth),
                Ok(payload)
            );
        }
    }
    assert_eq!(Payload::NULL.depth(), 0);
    assert!(Payload::from_json(deep, Vec::new()).is_err());
}
