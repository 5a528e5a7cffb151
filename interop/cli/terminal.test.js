// `sio` on a real terminal, which tmux provides and reads back.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import path from "node:path";
import { test } from "node:test";
import { binary, onPath } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { scratchFolder } from "./support.js";

/** Runs `sio` in a tmux server of its own, then prints its exit code and the terminal's mode. */
function openTerminal(t, args, env = "") {
  let socket = "";
  const tmux = (...words) => execFileSync(onPath("tmux"), ["-u", "-f", "/dev/null", "-S", socket, ...words], { encoding: "utf8" });
  t.after(() => tmux("kill-server"));
  socket = path.join(scratchFolder(t), "tmux");
  const script = `env -u NO_COLOR ${env} "$@"; echo "exit $?"; stty -a | grep -o -- '-\\?icanon'; read -r _`;
  tmux("new-session", "-d", "-x", "100", "-y", "50", "sh", "-c", script, "sh", binary("sio"), ...args);
  const screen = (...flags) => tmux("capture-pane", "-p", ...flags);
  return {
    screen,
    title: () => tmux("display-message", "-p", "#{pane_title}"),
    press: (...keys) => tmux("send-keys", ...keys),
    type: (text) => tmux("send-keys", "-l", text),
    shows: (pattern) => until(() => pattern.test(screen()), String(pattern)).catch(() => assert.match(screen(), pattern)),
  };
}

test("the prompt emits, answers acks, recalls lines, and keeps a half-typed one", async (t) => {
  const terminal = openTerminal(t, ["connect", (await startTestbed(t)).url]);
  await terminal.shows(/connected to \/ as/);
  terminal.type('/call ask 30000 "why not"\r/ack #1 {"a": ');
  await terminal.shows(/^\/ event #1 question \["why not"\]\n> \/ack #1 \{"a":$/m);
  terminal.type("1}\r");
  await terminal.shows(/^\/ ack #1 \[\{"value":\{"a":1\}\}\] \(answers ask, after [\d.]+ ms\)$/m);
  terminal.press("Up", "Up", "Enter");
  await terminal.shows(/event #2 question/);

  terminal.type('message "\\u001b]2;taken\\u0007"\r');
  await terminal.shows(/event message-back \["\\u001b\]2;taken\\u0007"\]/);
  assert.doesNotMatch(terminal.title(), /taken/);
  assert.ok(terminal.screen("-e").includes("\x1b[36m"), "names are in colour");
  terminal.press("C-d");
  await terminal.shows(/^exit 0\nicanon$/m);
});

test("a lost connection ends the prompt and restores the terminal, and NO_COLOR is honoured", async (t) => {
  const server = await startTestbed(t);
  const terminal = openTerminal(t, ["connect", server.url], "NO_COLOR=1");
  await terminal.shows(/event auth/);
  await server.stop();
  await terminal.shows(/^sio: disconnected: transport .*^exit 6\nicanon$/ms);
  assert.ok(!terminal.screen("-e").includes("\x1b["), terminal.screen("-e"));
});

test("bench draws a progress bar", async (t) => {
  const terminal = openTerminal(t, ["bench", (await startTestbed(t)).url, "--seconds", "600"]);
  await terminal.shows(/^sending .*░ \d+\/600 s, \d+ sent, [1-9]\d* acked/m);
});
