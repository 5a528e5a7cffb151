//! The generated text. `interop/typed` gives it to the TypeScript compiler.

use serde::Serialize;
use socketio_tokio::typed::{AckFormat, Returns, ToClient, ToServer, TypeScript, TypeScriptError};
use socketio_tokio::{Binary, Bytes, Payload};
use ts_rs::TS;

/// A folder.
#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
struct Tree<T> {
    byte_count: u64,
    #[serde(rename = "sub")]
    children: Vec<Tree<T>>,
    leaf: T,
}

#[derive(Serialize, TS)]
struct File {
    #[ts(as = "Binary")]
    content: Bytes,
}

#[test]
fn it_declares_both_directions_and_each_type_once() {
    let source = TypeScript::new(AckFormat::ERROR_FIRST)
        .event(ToServer::<
            (Tree<File>, Option<Payload>),
            Result<Tree<u8>, String>,
        >::new("put"))
        .event(ToServer::<()>::new("a \"b\"\n"))
        .event(ToClient::<(Vec<Binary>,), Returns<bool>>::new("put"));
    let expected = r#"// Generated from the events' Rust declarations. Do not edit.

export type AckCallback<T, E> = (error: E | null, result: T) => void;

export type AckFailure = { failure: "invalid_arguments" | "unknown_event" | "refused" | "internal", message: string };

export type File = { content: ArrayBuffer | Uint8Array, };

export type ServerAck<T, E> = AckCallback<T, E | AckFailure>;

/**
 * A folder.
 */
export type Tree<T> = { byteCount: number, sub: Array<Tree<T>>, leaf: T, };

export interface ClientToServerEvents {
  "a \"b\"\n": () => void;
  "put": (arg0: Tree<File>, arg1: unknown | null, ack: ServerAck<Tree<number>, string>) => void;
}

export interface ServerToClientEvents {
  "put": (arg0: Array<ArrayBuffer | Uint8Array>, ack: (value: boolean) => void) => void;
}
"#;
    assert_eq!(source.render().unwrap(), expected);
}

#[test]
fn what_it_would_describe_wrongly_is_an_error() {
    #[derive(Serialize, TS)]
    #[serde(rename = "File")]
    struct OtherFile(u8);
    #[derive(Serialize, TS)]
    struct Upload(Vec<Bytes>);

    let with_file = || TypeScript::new(AckFormat::PLAIN).event(ToServer::<(File,)>::new("a"));
    for (source, error) in [
        (
            with_file().event(ToClient::<(OtherFile,)>::new("b")),
            TypeScriptError::DuplicateType("File".into()),
        ),
        (
            with_file().event(ToServer::<()>::new("a")),
            TypeScriptError::DuplicateEvent("a"),
        ),
        (
            with_file().event(ToServer::<(Upload,)>::new("b")),
            TypeScriptError::Bytes,
        ),
    ] {
        assert_eq!(source.render(), Err(error));
    }
}
