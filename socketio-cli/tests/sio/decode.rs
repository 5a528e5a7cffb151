use std::fs;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::support::{Finished, command, feed, file, sio, sio_reading};

const PLACEHOLDER: &str = r#"{"_placeholder":true,"num":0}"#;

fn decode(input: impl AsRef<[u8]>) -> Finished {
    sio_reading(&["decode", "--json"], input)
}

/// One field of each object, where it has it.
fn column(run: &Finished, field: &str) -> Value {
    run.json()
        .iter()
        .filter_map(|it| it.get(field).cloned())
        .collect()
}

#[test]
fn every_type_of_packet_is_printed_for_people() {
    let frames = r#"0{"sid":"s","upgrades":[],"pingInterval":25000,"pingTimeout":20000}
↑ 40/chat,{"token": "t"}
↓ 44/chat,{"message":"no"}
↑ 2probe
↑ 427["sum",1,2]
↓ 42["new line"]
↓ 437[3]
41
1"#;
    let expected = r#"   1   open {"sid":"s","upgrades":[],"pingInterval":25000,"pingTimeout":20000}
   2 ↑ /chat connect {"token":"t"}
   3 ↓ /chat connect_error {"message":"no"}
   4 ↑ ping "probe"
   5 ↑ / event #7 sum [1,2]
   6 ↓ / event "new line" []
   7 ↓ / ack #7 [3] (answers sum, line 5)
   8   / disconnect
   9   close
"#;
    assert_eq!(sio_reading(&["decode"], frames).exits(0).stdout, expected);
}

#[test]
fn the_columns_beside_a_frame_are_ignored() {
    let tables = [
        "Data\tLength\tTime\n2\t1\t09:41:07.250\n42[\"a\",\"1 2\"]\t1,024\t09:41:08.001",
        "2\t1\t\n09:41:07.250\n42[\"a\",\"1 2\"]\t13\t\n09:41:08.001",
        "⬇\u{fe0f}2  1 B  9:41:07 PM\n⬆42[\"a\",\"1 2\"]   1.2 kB   9:41:08 PM",
        "09:41:07.250\t2\n2025-01-31T09:41:08.001Z 13 > 42[\"a\",\"1 2\"]",
        "09:41:07.250\t1\t2\n09:41:08.001\t13\t42[\"a\",\"1 2\"]",
        "1\t14:41:07.250\t2\n41\t14:41:08.001\t42[\"a\",\"1 2\"]",
        "Time\tData\tNote\nnow\t2\t3\n\t\t\nlater\t42[\"a\",\"1 2\"]\tchecked",
        "\"Length\",\"Data\"\n1,\"2\"\n\"1,024\",\"42[\"\"a\"\",\"\"1 2\"\"]\"",
        "  2 \n\n\t\n42[\"a\",\"1 2\"]\u{a0}",
    ];
    for table in tables {
        let run = decode(table).exits(0);
        assert_eq!(column(&run, "type"), json!(["ping", "event"]), "{table}");
        assert_eq!(column(&run, "args"), json!([["1 2"]]), "{table}");
    }
}

#[test]
fn polling_bodies_of_both_revisions_are_split_and_their_attachments_joined() {
    let head = format!("451-[\"a\",{PLACEHOLDER}]");
    let bodies = [
        format!("{head}\x1eb4AEC\x1e42[\"👋\"]").into_bytes(),
        format!("39:{head}6:b44AEC8:42[\"👋\"]").into_bytes(),
        format!("{head}\nb44AEC\n42[\"👋\"]").into_bytes(),
        [
            b"\0\x03\x09\xff",
            head.as_bytes(),
            b"\x01\x04\xff\x04\xe0\x01\x02\0\x01\0\xff",
            "42[\"👋\"]".as_bytes(),
        ]
        .concat(),
    ];
    for body in bodies {
        let run = decode(body).exits(0);
        assert_eq!(column(&run, "event"), json!(["a", "👋"]));
        assert_eq!(column(&run, "args"), json!([[{"$base64": "4AEC"}], []]));
    }
}

#[test]
fn a_packet_whose_attachments_were_not_copied_is_still_shown() {
    let run = decode(format!(
        "451-/n,3[\"a\",{PLACEHOLDER}]\t42\t10:00:00.000\nBinary Message\t3 B\t10:00:00.001"
    ))
    .exits(0);
    let packet = json!({"line": 1, "type": "event", "namespace": "/n", "id": 3, "event": "a",
        "args": [{"_placeholder": true, "num": 0}], "missing_attachments": 1});
    assert_eq!(run.json(), [packet]);

    let run = decode(format!(
        "451-[\"a\",{PLACEHOLDER}]\n42[\"b\"]\n461-1[{PLACEHOLDER}]"
    ));
    let run = run
        .complains(1, "line 1: only 0 of its 1")
        .complains(1, "line 3: only 0 of its 1");
    assert_eq!(column(&run, "type"), json!(["event", "event", "ack"]));
}

#[test]
fn an_ack_answers_the_event_with_its_id_namespace_and_direction() {
    let run =
        decode("> 421[\"up\"]\n< 421[\"down\"]\n> 42/n,1[\"other\"]\n< 431[]\n> 431[]\n< 431[]");
    let run = run.complains(
        0,
        "events that got no ack: 1, starting with other at line 3",
    );
    assert_eq!(
        column(&run, "answers"),
        json!([{"event": "up", "line": 1}, {"event": "down", "line": 2}])
    );

    let run = decode("↑421[\"up\"]\n431[]").exits(0);
    assert_eq!(column(&run, "answers"), json!([{"event": "up", "line": 1}]));

    let run = decode("420[\"outer\"]\n420[\"inner\"]\n430[]\n430[]").exits(0);
    assert_eq!(
        column(&run, "answers"),
        json!([{"event": "inner", "line": 2}, {"event": "outer", "line": 1}])
    );
}

#[test]
fn a_bad_frame_gets_its_line_and_cause_and_the_rest_is_read() {
    let run = decode(
        b"42[\"a\"]\n\n42[\"b\",}\nhello\n9\x1e42[\"c\"]\n42[\"caf\xe9\"]\n9:42\nbAQID\n42[\"d\"]\n500 oops",
    );
    assert_eq!(column(&run, "event"), json!(["a", "c", "d"]));
    run.complains(1, "line 3: invalid JSON: expected a value at byte 7")
        .complains(1, "line 4: unknown packet type")
        .complains(1, "line 5: unknown packet type")
        .complains(1, "line 6: the line is not Unicode")
        .complains(1, "line 7: truncated packet")
        .complains(1, "line 8: a binary frame is neither")
        .complains(1, "line 10: text after");
}

#[test]
fn a_bad_first_frame_does_not_decide_what_the_file_is() {
    for first in ["{\"sid\":\"x\"}", "{\"sid\":", "42\0x"] {
        let run = decode(format!("{first}\n42[\"a\"]")).complains(1, "line 1: ");
        assert_eq!(column(&run, "event"), json!(["a"]));
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let expected = decode("42[\"é\"]\n\n42[\"👋\"]").exits(0).stdout;
    for (mark, ending) in [
        ("", "\r\n"),
        ("\u{feff}", "\r\n"),
        ("\u{feff}", "\r"),
        ("", "\r\r\n"),
    ] {
        let text = format!("{mark}42[\"é\"]{ending}{ending}42[\"👋\"]{ending}");
        let encodings: [Vec<u8>; 4] = [
            text.clone().into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars()
                .flat_map(|it| u32::from(it).to_le_bytes())
                .collect(),
        ];
        for bytes in encodings {
            assert_eq!(
                sio(&["decode", "--json", &file("saved", bytes)])
                    .exits(0)
                    .stdout,
                expected
            );
        }
    }
    // Without a mark, and starting with an arrow.
    let bytes: Vec<u8> = "↑ 42[\"é\"]"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(column(&decode(bytes).exits(0), "event"), json!(["é"]));
}

#[test]
fn msgpack_frames_are_read_from_base64() {
    // {type: 2, data: ["a", 1], nsp: "/"}
    let run = sio_reading(
        &["decode", "--json", "--msgpack"],
        "3\ng6R0eXBlAqRkYXRhkqFhAaNuc3ChLw==",
    )
    .exits(0);
    assert_eq!(
        (column(&run, "type"), column(&run, "args")),
        (json!(["pong", "event"]), json!([[1]]))
    );
}

#[test]
fn no_part_of_a_packet_can_drive_the_terminal() {
    let input = "42/\x1b[2J,1[\"\\u001b[1m\u{9b}\",\"\x7f\u{202e}\\ud83d\"]\n43/\x1b[2J,1[]\n2\x07\n421[\"\\u001b\"]";
    for args in [&["decode"][..], &["decode", "--json"]] {
        let run = sio_reading(args, input).exits(0);
        assert_eq!(run.stdout.lines().count(), 4);
        let all = run.stdout + &run.stderr;
        assert!(
            !all.contains(|it: char| (it.is_control() && it != '\n') || it == '\u{202e}'),
            "{all:?}"
        );
    }
}

#[test]
fn colour_follows_the_environment() {
    let mut forced = command(&["decode"]);
    assert!(
        feed(forced.env("CLICOLOR_FORCE", "1"), b"42[\"a\"]")
            .stdout
            .contains('\x1b')
    );
    assert!(
        !feed(forced.env("NO_COLOR", "1"), b"42[\"a\"]")
            .stdout
            .contains('\x1b')
    );
}

#[test]
fn a_capture_that_is_too_large_or_compressed_is_refused() {
    let path = file("huge", "");
    fs::File::create(&path)
        .unwrap()
        .set_len(500_000_001)
        .unwrap();
    let run = sio(&["decode", &path]);
    fs::remove_file(path).unwrap();
    run.complains(2, "larger than 500 MB");
    decode(b"\x1f\x8b\x08").complains(2, "unpack it");
}

proptest! {
    #![proptest_config(Config { cases: 4, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_lines_give_valid_json_and_no_panic(lines in prop::collection::vec(
        r#"(↑|< |9:41:07 )?([0-9]{1,2}:)?(b|b4|4[0-6]|45[0-9]{1,2}-|[0-9])(/[a-zé\x1b]?,)?[0-9]?(\["é?"(,\{"_placeholder":true,"num":[01]\})?\]|AQ==|\{\}|\PC{0,4})(\x1e|\t3 B|\r|\nBinary Message)?"#,
        2000,
    )) {
        let run = decode(lines.join("\n")).exits(1);
        prop_assert!(run.json().len() > 100);
    }
}
