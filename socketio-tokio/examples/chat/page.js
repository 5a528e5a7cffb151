// The chat page, with just enough Socket.IO over a WebSocket to need no library.

// A packet starts with its Engine.IO type. A message (4) goes on with its Socket.IO type.
const [OPEN, PING, PONG, CONNECT, EVENT, ACK] = ["0", "2", "3", "40", "42", "43"];
const RECONNECT_MS = 1000;

/** @type {WebSocket} */
let socket;
/** What to do when each awaited ack arrives, by its id. @type {Map<string, () => void>} */
const acks = new Map();
let nextAckId = 0;

function connect() {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/socket.io/?EIO=4&transport=websocket`);
  socket.onmessage = ({ data }) => {
    const [, type, id, json] = /^(4\d|\d)(\d*)(.*)$/s.exec(data) ?? [];
    if (type === OPEN) socket.send(CONNECT);
    if (type === PING) socket.send(PONG);
    if (type === CONNECT) setConnected(true);
    if (type === EVENT) {
      const [event, argument] = JSON.parse(json);
      handlers[event]?.(argument);
    }
    if (type === ACK) {
      acks.get(id)?.();
      acks.delete(id);
    }
  };
  socket.onclose = () => {
    acks.clear();
    setConnected(false);
    setTimeout(connect, RECONNECT_MS);
  };
}

/** @param {[event: string, ...args: unknown[]]} packet @param {() => void} [onAck] */
function emit(packet, onAck) {
  const id = onAck ? String(nextAckId++) : "";
  if (onAck) acks.set(id, onAck);
  socket.send(EVENT + id + JSON.stringify(packet));
}

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const input = (id) => /** @type {HTMLInputElement} */ (element(id));

/**
 * `append` makes strings into text nodes, so nothing that a user typed is ever read as HTML.
 * @param {string} tag @param {(Node | string)[]} children
 */
function create(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

/** @param {HTMLElement} line */
function show(line) {
  element("lines").append(line);
  line.scrollIntoView();
}

/** @type {Record<string, (argument: any) => void>} */
const handlers = {
  line: ({ name, text }) => show(create("li", create("b", name), create("span", text))),
  notice: (text) => show(Object.assign(create("li", text), { className: "notice" })),
  people: (/** @type {string[]} */ names) => element("people").replaceChildren(...names.map((name) => create("li", name))),
};

function join() {
  const room = input("room").value;
  emit(["join", room, input("name").value], () => {
    element("title").textContent = `# ${room}`;
    element("join").hidden = true;
    element("chat").hidden = false;
    input("text").focus();
  });
}

/** @param {boolean} connected */
function setConnected(connected) {
  element("status").textContent = connected ? "Connected" : "Reconnecting…";
  for (const button of document.querySelectorAll("button")) button.disabled = !connected;
  // A new connection is in no room yet.
  if (connected && element("join").hidden) join();
}

element("join").onsubmit = (event) => {
  event.preventDefault();
  join();
};
element("say").onsubmit = (event) => {
  event.preventDefault();
  emit(["say", input("text").value]);
  input("text").value = "";
};
connect();
