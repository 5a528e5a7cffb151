// A client that is only a WebSocket: light enough for thousands, and free to claim any session.
import { once } from "node:events";
import { WebSocket } from "ws";
import { within } from "../support/wait.js";

export class BareClient {
  /** The arguments of each `news` on this connection, without the offset. @type {unknown[][]} */
  news = [];
  /** The session that it will claim. @type {{ pid?: string, offset?: string }} */
  claim = {};
  id = "";
  /** @type {WebSocket | undefined} */
  #ws;
  /** @type {(answer: any) => void} */
  #answer = () => {};

  /** @param {import("../support/process.js").Scope} scope */
  constructor(scope, namespace = "/") {
    this.prefix = namespace === "/" ? "" : `${namespace},`;
    scope.after(() => this.drop());
  }

  /**
   * Opens a connection, and joins no namespace yet.
   * @param {{ port: number }} node
   */
  async open({ port }) {
    const ws = (this.#ws = new WebSocket(`ws://127.0.0.1:${port}/socket.io/?EIO=4&transport=websocket`));
    this.news = [];
    ws.on("error", () => {}).on("message", (data) => ws === this.#ws && this.#receive(String(data)));
    await within(once(ws, "message"), "the handshake");
  }

  /** Joins the namespace, and tells whether its session was recovered. */
  async connect() {
    const { sid, pid } = await this.#ask(`40${this.prefix}${JSON.stringify(this.claim)}`);
    const isRecovered = pid === this.claim.pid;
    [this.id, this.claim.pid] = [sid, pid];
    return isRecovered;
  }

  /** @param {unknown[]} event */
  async call(...event) {
    return (await this.#ask(`42${this.prefix}0${JSON.stringify(event)}`))[0];
  }

  drop() {
    this.#ws?.terminate();
  }

  /** @param {string} frame */
  #ask(frame) {
    this.#ws?.send(frame);
    return within(new Promise((resolve) => (this.#answer = resolve)), `the answer to ${frame}`, 120_000);
  }

  /** @param {string} frame */
  #receive(frame) {
    if (frame === "2") return this.#ws?.send("3");
    const json = () => JSON.parse(frame.slice(frame.search(/[[{]/)));
    if (/^4[03]/.test(frame)) return this.#answer(json());
    if (!frame.startsWith("42")) return;
    const [name, ...args] = json();
    this.claim.offset = args.pop();
    if (name === "news") this.news.push(args);
  }
}
