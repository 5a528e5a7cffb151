//! What a client controls arrives on other nodes, or costs only that client's own item.

use base64::prelude::{BASE64_STANDARD, Engine};
use socketio_tokio::http::{HeaderValue, Request};
use socketio_tokio::parser::{Codec, Event, Frame, Limits, MsgpackCodec, Namespace, Revision};
use socketio_tokio::server::Handshake;
use socketio_tokio::server::cluster::{
    Body, Emission, Flags, Message, Question, Reply, SocketInfo, Target, Time, encoding,
};
use socketio_tokio::server::engine::{Peer, RequestInfo};
use socketio_tokio::{Args, Bytes, Payload, Value, parser};

use super::session;
use crate::fuzzing::Format;

const MARK: &str = r#"{"_placeholder":true,"num":0}"#;
const BUFFER: &str = r#"{"type":"Buffer","data":[1]}"#;

fn nested(depth: usize) -> String {
    "[".repeat(depth) + &"]".repeat(depth)
}

fn json(text: &str) -> Payload {
    Payload::from_json(text.to_owned(), Vec::new()).unwrap()
}

fn value(payload: &Payload) -> Value {
    payload.lossy().decode().unwrap()
}

fn holds(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|it| it == part)
}

/// Fails on the one key that Node's MessagePack readers refuse, or take for a prototype.
fn assert_node_reads(written: &[u8]) {
    assert!(written[0] == b'{' || !holds(written, b"\xa9__proto__"));
}

/// What another node reads, for each way in which a mode can carry the message.
fn received(body: Body) -> Vec<Body> {
    let classic = match body {
        Body::Broadcast(_) => Format::Broadcast,
        Body::Reply(..) => Format::Response,
        _ => Format::Request,
    };
    let message = Message::new("n".into(), Namespace::ROOT, body);
    let msgpack = encoding::encode_msgpack(&message).unwrap();
    let forms =
        [classic, Format::Typed, Format::Entry].map(|it| (it, it.encode(&message).unwrap()));
    let read = |(format, written): (Format, Vec<u8>)| {
        let data = written.rsplit(|&byte| byte == b'\n').next().unwrap();
        match format {
            Format::Entry => {
                assert_node_reads(&BASE64_STANDARD.decode(data).unwrap_or(data.into()))
            }
            _ => assert_node_reads(&written),
        }
        let message = format.decode(&written);
        message.unwrap_or_else(|| panic!("{format:?} is lost")).body
    };
    let forms = forms.into_iter().chain([(Format::Typed, msgpack.into())]);
    forms.map(read).collect()
}

fn socket(request: Request<()>, item: &Payload) -> SocketInfo {
    let request = RequestInfo::new(&request.into_parts().0, Peer::default());
    let handshake = Handshake::new(request, item.clone(), Time::ZERO);
    SocketInfo::new("S".into(), vec!["S".into()], item.clone(), handshake)
}

fn reply(reply: Reply) -> Body {
    Body::Reply("asker".into(), "r".into(), reply)
}

fn sockets(body: Body) -> Vec<SocketInfo> {
    match body {
        Body::Reply(.., Reply::Sockets(sockets)) => sockets,
        other => panic!("{other:?}"),
    }
}

/// Sends the items together in every message that can hold them, and in a stored session.
fn assert_arrive(items: &[Payload]) {
    let expected: Vec<_> = items.iter().map(value).collect();
    let args = Args::from_iter(items.iter().cloned());
    let event = Event::new("e", &args).unwrap();
    let emission = Emission::new(Target::default(), event.clone(), Flags::default());
    let list = items.iter().map(|it| socket(Request::new(()), it));
    let bodies = [
        Body::Broadcast(emission.clone()),
        Body::Ask("r".into(), Question::Acks(emission)),
        Body::ServerSideEvent(event),
        reply(Reply::Ack(args.clone())),
        reply(Reply::ServerSideAck(args)),
        reply(Reply::Sockets(list.collect())),
    ];
    for body in bodies.into_iter().flat_map(received) {
        let args = match body {
            Body::Broadcast(it) | Body::Ask(_, Question::Acks(it)) => it.event.into_args(),
            Body::ServerSideEvent(event) => event.into_args(),
            Body::Reply(.., Reply::Ack(args) | Reply::ServerSideAck(args)) => args,
            body => sockets(body)
                .into_iter()
                .inspect(|it| assert_eq!(value(it.handshake.auth()), value(&it.data)))
                .map(|it| it.data)
                .collect(),
        };
        assert_eq!(args.lossy().decode::<Vec<Value>>().unwrap(), expected);
    }
    for item in items {
        let record = Payload::new(&("S", "P", ["S"], item)).unwrap();
        let stored = session::encode(&record.decode().unwrap()).unwrap();
        assert_node_reads(&BASE64_STANDARD.decode(&stored).unwrap());
        let read = Payload::new(&session::decode(stored.as_bytes()).unwrap()).unwrap();
        assert_eq!(value(&read).get("data"), Some(&value(item)));
    }
}

/// Binary beside an item turns each message into MessagePack.
fn assert_arrives(item: Payload) {
    assert_arrive(std::slice::from_ref(&item));
    assert_arrive(&[item, Bytes::from("binary").into()]);
}

/// A list of sockets as Node.js writes it, read in the classic and in the sharded mode.
fn listed_by_node(list: &str) -> [Vec<SocketInfo>; 2] {
    let content = format!(r#"{{"requestId":"r","sockets":[{list}]}}"#);
    let typed = format!(r#"{{"type":8,"data":{content},"uid":"n","nsp":"/"}}"#);
    [(Format::Response, content), (Format::Typed, typed)]
        .map(|(format, text)| sockets(format.decode(text.as_bytes()).expect("a list").body))
}

#[test]
fn the_deepest_legal_value_arrives_even_if_the_application_wraps_it() {
    let deepest = json(&format!(r#"{{"a":{}}}"#, nested(127)));
    assert_arrives(deepest.clone());
    assert_arrives(Payload::new(&[[deepest]]).unwrap());
}

#[test]
fn what_only_a_msgpack_client_can_send_arrives() {
    let deep_binary = [&b"\x81\xa1a"[..], &[0x91; 127], b"\xc4\x01\x07"].concat();
    for auth in [
        &deep_binary[..],
        // Keys that are no strings, NaN, broken UTF-8, an unknown extension and a date.
        b"\x84\x01\xcb\x7f\xf8\0\0\0\0\0\0\xc0\xa1\xff\xc3\xd4\x05\x01\xa0\xd6\xff\0\0\0\x01",
        b"\x81\xa9__proto__\xc4\x01\x07",
        b"\x83\xac_placeholder\xc3\xa3num\x00\xa1b\xc4\x00",
    ] {
        let connect = [b"\x83\xa4type\x00\xa3nsp\xa1/\xa4data", auth].concat();
        let mut decoder = MsgpackCodec.decoder(Revision::V5, Limits::default());
        let packet = decoder.decode(Frame::Binary(connect.into())).unwrap();
        let parser::Body::Connect(Some(auth)) = packet.unwrap().body else {
            panic!("it is a CONNECT with auth");
        };
        assert_arrives(auth);
    }
}

#[test]
fn a_proto_key_is_hidden_from_node_and_restored_here() {
    assert_arrives(json(r#"{"__proto__":1,"~__proto__":2,"a":"__proto__\":"}"#));
    assert_arrives(json(
        r#"{ "\u005f_pr\u006fto__" : {"__pr\u006fto__":null} }"#,
    ));

    let request = Request::get("/?__proto__=q").header("__proto__", "h");
    let list = vec![socket(request.body(()).unwrap(), &json("{}"))];
    for body in received(reply(Reply::Sockets(list))) {
        let handshake = &sockets(body)[0].handshake;
        assert_eq!(handshake.query("__proto__").unwrap(), "q");
        assert_eq!(handshake.headers()["__proto__"], "h");
    }
}

#[test]
fn a_key_that_node_wrote_never_becomes_proto() {
    let data = r#"{"~__proto__":1,"escapedKeys":true}"#;
    let record = json(&format!(
        r#"{{"sid":"S","pid":"P","rooms":[],"data":{data}}}"#
    ));
    let stored = BASE64_STANDARD.encode(record.to_msgpack().unwrap());
    let read = session::decode(stored.as_bytes()).unwrap();
    assert_eq!(Payload::new(&read).unwrap(), record);
}

#[test]
fn data_that_looks_like_binary_stays_data() {
    assert_arrives(json(MARK));
    assert_arrives(json(BUFFER));
}

#[test]
fn a_lookalike_from_node_leaves_the_binary_of_other_sockets_whole() {
    for odd in [
        MARK,
        r#"{"type":"Buffer","data":[256]}"#,
        r#"{"type":"Buffer","data":[1],"more":1}"#,
    ] {
        let list = [odd, BUFFER, odd].map(|it| format!(r#"{{"id":"S","rooms":[],"data":{it}}}"#));
        let [classic, _] = listed_by_node(&list.join(","));
        let data: Vec<_> = classic.iter().map(|it| value(&it.data)).collect();
        let odd = value(&json(odd));
        assert_eq!(data, [odd.clone(), Bytes::from("\x01").into(), odd]);
    }
}

#[test]
fn a_value_too_deep_for_the_stack_costs_only_itself() {
    let (most, deep) = (nested(256), nested(100_000));
    let handshake = format!(r#"{{"headers":{{"a":{deep},"b":"c","d":{most}}},"auth":{deep}}}"#);
    let list = format!(
        r#"{{"id":"A","handshake":{handshake},"rooms":[{deep}],"data":{deep}}},{{"id":"B","rooms":[],"data":{most}}}"#
    );
    for list in listed_by_node(&list) {
        assert!(list[0].data.is_null() && list[0].handshake.auth().is_null());
        assert_eq!(list[0].handshake.headers()["b"], "c");
        assert_eq!(Payload::new(&value(&list[1].data)).unwrap().json(), most);
    }

    let read = |number: u8, packet: &str| {
        let data = format!(r#"{{"requestId":"r","opts":{{}},"packet":{packet}}}"#);
        let text = format!(r#"{{"uid":"n","nsp":"/","type":{number},"data":{data}}}"#);
        Format::Typed.decode(text.as_bytes()).map(|it| it.body)
    };
    assert!(read(3, &format!(r#"{{"type":2,"data":["e",{most}]}}"#)).is_none());
    assert!(read(9, &format!(r#"["e",{most}]"#)).is_none());
    assert!(read(10, &deep).is_none());
    assert!(matches!(
        read(12, &deep),
        Some(Body::Reply(.., Reply::NoAck))
    ));

    let record = [&b"\x94\xa1S\xa1P\x90"[..], &[0x91; 256], b"\x90"].concat();
    assert!(session::decode(BASE64_STANDARD.encode(record).as_bytes()).is_err());
}

#[test]
fn odd_rooms_and_handshakes_from_node_leave_the_list_whole() {
    let rooms = r#"["a",null,{"b":1},[],true,7,"\ud83d"]"#;
    let handshake =
        r#"{"headers":{"\ud83d":"\ud83d","a":["b"]},"address":[],"url":"/?q=\"<\ud83d>\""}"#;
    let list = format!(r#"{{"id":"S","handshake":{handshake},"rooms":{rooms},"data":"\ud83d"}}"#);
    for list in listed_by_node(&list) {
        assert_eq!(list[0].rooms, ["a", "7", "\u{fffd}"]);
        assert_eq!(list[0].handshake.headers()["a"], "b");
        assert_eq!(list[0].handshake.query("q").unwrap(), "\"<\u{fffd}>\"");
        assert_eq!(list[0].data.json(), r#""\ud83d""#);
        assert!(list[0].data.decode::<String>().is_err());
    }
}

#[test]
fn an_odd_room_from_node_neither_loses_a_command_nor_widens_it() {
    let join = |opts: &str| {
        let text = format!(r#"{{"type":2,"opts":{opts},"rooms":[null,"new"]}}"#);
        match Format::Request.decode(text.as_bytes()).expect(opts).body {
            Body::Join(target, rooms) if rooms == ["new"] => target,
            other => panic!("{other:?}"),
        }
    };
    let target = join(r#"{"rooms":[{},"a"],"except":[null,"\ud83d"]}"#);
    assert_eq!(target, Target::default().to("a").except("\u{fffd}"));
    assert_eq!(
        join(r#"{"rooms":[null]}"#),
        Target::default().to("").except("")
    );
}

#[test]
fn header_bytes_outside_ascii_keep_their_meaning() {
    for (sent, read) in [
        ("é".as_bytes(), "é"),
        ("Ã©".as_bytes(), "Ã©"),
        (b"\xe9", "é"),
    ] {
        let request = Request::get("/").header("a", HeaderValue::from_bytes(sent).unwrap());
        let list = vec![socket(request.body(()).unwrap(), &json("{}"))];
        for body in received(reply(Reply::Sockets(list))) {
            assert_eq!(sockets(body)[0].handshake.headers()["a"], read);
        }
    }
    for list in listed_by_node(r#"{"id":"S","rooms":[],"handshake":{"headers":{"a":"Ã©"}}}"#) {
        assert_eq!(list[0].handshake.headers()["a"], "é");
    }
}

/// JSON made of what formats are known to stumble over. `pick(n)` gives a number below `n`.
fn odd_json(pick: &mut impl FnMut(usize) -> usize, depth: usize) -> String {
    #[rustfmt::skip]
    const KEYS: [&str; 13] = [
        "", "__proto__", r"_\u005fproto__", "~__proto__", r#"\"__proto__"#, "escapedKeys", "toJSON",
        "_placeholder", "num", "type", "data", r"\udc00", r"\u0000",
    ];
    #[rustfmt::skip]
    const LEAVES: [&str; 13] = [
        "true", "null", "-0", "1e999", "1e-999", "18446744073709551615", "-9223372036854775809",
        r#""\ud83d""#, r#""Buffer""#, r#""]}\\""#, MARK, BUFFER, r#"{"type":"Buffer","data":[-1]}"#,
    ];
    let (kind, len) = (if depth == 0 { 0 } else { pick(4) }, pick(4));
    if kind == 0 {
        return LEAVES[pick(LEAVES.len())].into();
    }
    let members = (0..len).map(|_| match kind {
        1 => odd_json(pick, depth - 1),
        _ => format!(
            r#""{}":{}"#,
            KEYS[pick(KEYS.len())],
            odd_json(pick, depth - 1)
        ),
    });
    let members = members.collect::<Vec<_>>().join(",");
    match kind {
        1 => format!("[{members}]"),
        _ => format!("{{{members}}}"),
    }
}

#[test]
fn any_mix_of_odd_values_arrives() {
    let mut seed = 1_u64;
    let mut pick = |below: usize| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
        (seed >> 33) as usize % below
    };
    for round in 0..300 {
        let mut items = vec![json(&odd_json(&mut pick, 3)), json(&odd_json(&mut pick, 3))];
        items.extend((round % 2 == 0).then(|| Bytes::from("binary").into()));
        assert_arrive(&items);
    }
}
