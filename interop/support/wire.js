// Peers that send exactly what they are told to, for what no well-behaved client would do.
import assert from "node:assert/strict";
import { WebSocket } from "ws";
import { next, PATIENCE_MS, until } from "./wait.js";

/** Separates the packets of a polling body. */
export const SEPARATOR = "\x1e";

/**
 * One HTTP request, with its body read.
 * @param {string} url
 * @param {RequestInit} [init]
 */
export async function request(url, init) {
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS), ...init });
  return { status: response.status, headers: response.headers, body: await response.text() };
}

/** An Engine.IO session over long-polling. */
export class RawPolling {
  /** @param {string} server the server's URL */
  static async open(server, path = "/socket.io/") {
    const url = `${server}${path}?EIO=4&transport=polling`;
    const { body } = await request(url);
    assert.equal(body[0], "0", body);
    return new RawPolling(url, JSON.parse(body.slice(1)));
  }

  /** @type {string[]} */
  #unread = [];

  /**
   * @param {string} url
   * @param {{ sid: string }} handshake
   */
  constructor(url, handshake) {
    this.handshake = handshake;
    this.url = `${url}&sid=${handshake.sid}`;
  }

  poll() {
    return request(this.url);
  }

  /** @param {string} body */
  send(body) {
    return request(this.url, { method: "POST", body });
  }

  /** The next packet, polling for it if need be. */
  async read() {
    if (this.#unread.length === 0) {
      const { status, body } = await this.poll();
      assert.equal(status, 200, body);
      this.#unread = body.split(SEPARATOR);
    }
    return this.#unread.shift();
  }
}

/** An Engine.IO session over WebSocket. */
export class RawWebSocket {
  /**
   * @param {import("./process.js").Scope} scope
   * @param {string} server the server's URL
   * @param {import("ws").ClientOptions & { sid?: string }} [options] with a `sid`, this is that session's upgrade
   */
  static async open(scope, server, { sid, ...options } = {}) {
    const url = `${server}/socket.io/?EIO=4&transport=websocket${sid ? `&sid=${sid}` : ""}`;
    const peer = new RawWebSocket(new WebSocket(url, options));
    scope.after(() => peer.ws.terminate());
    [peer.response] = await next(peer.ws, "upgrade");
    if (!sid) assert.match(String(await peer.read()), /^0\{/);
    return peer;
  }

  /** @type {import("node:http").IncomingMessage | undefined} */
  response;
  /** @type {(string | import("ws").RawData)[]} */
  unread = [];
  /** @type {{ code: number, reason: string } | undefined} */
  #close;

  /** @param {WebSocket} ws */
  constructor(ws) {
    this.ws = ws;
    ws.on("message", (data, isBinary) => this.unread.push(isBinary ? data : String(data)));
    ws.on("close", (code, reason) => (this.#close = { code, reason: String(reason) }));
    // A "close" follows every error, and is what the tests look at.
    ws.on("error", () => {});
  }

  /** @param {string | Buffer} frame */
  send(frame) {
    this.ws.send(frame);
  }

  async read() {
    await until(() => this.unread.length > 0 || this.#close, "a frame");
    assert.ok(this.unread.length > 0, `closed with ${JSON.stringify(this.#close)} instead of sending a frame`);
    return this.unread.shift();
  }

  /** The close frame's code and reason. */
  closed() {
    return until(() => this.#close, "the WebSocket to close");
  }
}

/**
 * Connects a raw session to the testbed's main namespace, and gives the socket's id.
 * @param {RawPolling | RawWebSocket} peer
 * @returns {Promise<string>}
 */
export async function enter(peer) {
  await peer.send("40");
  const reply = String(await peer.read());
  assert.match(reply, /^40\{/);
  assert.equal(await peer.read(), '42["auth",{}]');
  return JSON.parse(reply.slice(2)).sid;
}
