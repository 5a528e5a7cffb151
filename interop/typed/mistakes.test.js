// What the Rust compiler says about a wrong handler, or a wrong use of a declared event.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, test } from "node:test";
import { ROOT, TARGET } from "../support/process.js";

// The selection that scripts/test has just built, so Cargo only says where the library is.
const build = "build --workspace --all-features --bins --examples --message-format json".split(" ");
const messages = execFileSync("cargo", build, { cwd: ROOT, encoding: "utf8", maxBuffer: 1 << 26 });
const artifacts = messages.trim().split("\n").map((line) => JSON.parse(line));
const library = artifacts.find((it) => it.filenames && it.target.name === "socketio_tokio").filenames[0];
const folder = mkdtempSync(path.join(tmpdir(), "mistakes-"));
after(() => rmSync(folder, { recursive: true }));

function firstError(statement) {
  const input = `
    use socketio_tokio::{Socket, client, server::{Event, Namespace}, typed::*};
    pub struct Point;
    const SUM: ToServer<(i64, i64), Returns<i64>> = ToServer::new("sum");
    const FIND: ToServer<(u32,), Result<bool, String>> = ToServer::new("find");
    const SAY: ToServer<(String,)> = ToServer::new("say");
    const LINE: ToClient<(String,)> = ToClient::new("line");
    pub async fn run(chat: Namespace, client: client::Socket) { ${statement}; }`;
  const flags = "- --edition 2024 --crate-type lib --emit metadata --color never --allow warnings".split(" ");
  const paths = ["--out-dir", folder, "--extern", `socketio_tokio=${library}`, "-L", path.join(TARGET, "debug", "deps")];
  const { status, stderr } = spawnSync("rustc", [...flags, ...paths], { cwd: ROOT, input, encoding: "utf8" });
  return status === 0 ? null : stderr.split(/^error/m)[1];
}

test("the same calls, made rightly, compile", () => {
  const statements = `
    chat.on("a", async |_, a: i64| a).handle(SUM, async |_, a, b| a + b).tell(LINE, "hi");
    fn add<F, Fut>(chat: &Namespace, handler: F)
    where F: Fn(Socket, u8) -> Fut + Clone + Send + Sync + 'static, Fut: Future<Output = u8> + Send + 'static {
      chat.on("b", handler);
    }
    let _: i64 = client.call(SUM, (1, 2)).await.unwrap()`;
  assert.equal(firstError(statements), null);
});

const mistakes = {
  "not async": [`chat.on("a", |_: Socket, a: i64| a)`, /a handler must be async/],
  "no socket": [`chat.on("a", async |a: i64| a)`, /first parameter must be the `Socket`, not `i64`/],
  "no socket in a function": [`async fn f(_: u8, _: u8) {} chat.on("a", f)`, /must be the `Socket`, not `u8`/],
  "no parameter": [`chat.on("a", async || 1)`, /not an event handler.*takes a `Socket` first/s],
  "not Deserialize": [`chat.on("a", async |_: Socket, _: Point| 1)`, /must implement `Deserialize`, and `Point` does not/],
  "not Send": [
    `chat.on("a", async |_: Socket| { let rc = std::rc::Rc::new(1); async {}.await; *rc })`,
    /cannot be sent between threads safely.*Rc<i32>/s,
  ],
  "not Serialize": [`chat.on("a", async |_: Socket| Point)`, /`Point: serde::Serialize` is not satisfied/],
  "a value beside an Event": [`chat.on("a", async |_: Socket, _: Event| 1_u8)`, /takes an `Event` cannot return `u8`/],
  "a wrong name": [`chat.tell(LINES, "hi")`, /cannot find value `LINES`/],
  "a wrong direction": [`chat.tell(SAY, "hi")`, /expected `ToClient<.*found `ToServer</],
  "a wrong argument": [`client.call(SUM, (1, "2"))`, /the event declares `i64` here, not `&str`/],
  "an argument too few": [`client.call(SUM, (1_i64,))`, /the event declares the arguments `\(i64, i64\)`, not `\(i64,\)`/],
  "a wrong parameter": [`chat.handle(SUM, async |_, a: u8, b| b)`, /type mismatch in function arguments.*expected.*Socket, i64, i64/s],
  "a parameter too few": [`chat.handle(SUM, async |_, a| a)`, /expected to take 3 arguments, but it takes 2/],
  "a wrong reply": [`chat.handle(SUM, async |_, _, _| "3")`, /expected `i64`, found `&str`/],
  "a wrong error": [`chat.handle(FIND, async |_, id| Err(id))`, /expected `.*String`, found `u32`/],
  "a reply that is not declared": [`chat.handle(SAY, async |_, line| line)`, /declares no reply, so its handler cannot return `.*String`/],
  "waiting for no reply": [`client.call(SAY, "hi")`, /no reply to wait for/],
};

for (const [mistake, [statement, message]] of Object.entries(mistakes)) {
  test(`the first error names the mistake: ${mistake}`, () => {
    const error = firstError(statement);
    assert.ok(message.test(error), error ?? "it compiles");
  });
}
