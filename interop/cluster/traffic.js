// Steady numbered broadcasts between nodes, and the checks of what arrived.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { call, connect } from "../support/client.js";
import { until } from "../support/wait.js";
import { listener, probe, reachable } from "./support.js";

/** @typedef {import("../support/process.js").Scope} Scope */
/** @typedef {import("../support/process.js").Process & { url: string }} Node */
/** @typedef {{ from: number, room: string, number: number, time: number }} Sent */

/** A node that has not noticed a failover yet does within a second, and its report takes a pipe to get here. */
const GRACE_MS = 2000;

/** Each node sends to the rooms in turn, and has one client that is in all of them. */
export class Traffic {
  /** @type {Sent[]} */
  sent = [];
  /** When each node has reported `Missed` or `Dropped`. @type {{ node: number, isDrop: boolean, time: number }[]} */
  announcements = [];
  /** @type {NodeJS.Timeout | undefined} */
  #timer;
  /** @type {{ began: number, ended: number }[]} */
  #settled = [];

  /**
   * @param {Scope} scope
   * @param {Node[]} nodes
   * @param {string[]} rooms
   */
  static async start(scope, nodes, rooms, interval = 10) {
    const senders = await Promise.all(nodes.map(({ url }) => connect(scope, url)));
    const receivers = await Promise.all(nodes.map(({ url }) => listener(scope, url, ...rooms)));
    // A node subscribes in the order of the joins.
    for (const [index, receiver] of receivers.entries()) await reachable(senders[(index + 1) % nodes.length], receiver, rooms[rooms.length - 1]);
    const traffic = new Traffic(nodes, rooms, senders, receivers);
    traffic.#timer = setInterval(() => traffic.#sendNext(), interval);
    scope.after(() => clearInterval(traffic.#timer));
    return traffic;
  }

  /**
   * @param {Node[]} nodes
   * @param {string[]} rooms
   * @param {import("socket.io-client").Socket[]} senders
   * @param {Awaited<ReturnType<typeof listener>>[]} receivers
   */
  constructor(nodes, rooms, senders, receivers) {
    this.nodes = nodes;
    this.rooms = rooms;
    this.senders = senders;
    this.receivers = receivers;
    for (const [node, { child }] of nodes.entries()) {
      createInterface({ input: child.stderr }).on("line", (line) => {
        if (/may have been missed|dropped/.test(line)) this.announcements.push({ node, isDrop: line.includes("dropped"), time: performance.now() });
      });
    }
  }

  #sendNext() {
    this.#send(this.rooms[Math.floor(this.sent.length / this.nodes.length) % this.rooms.length]);
  }

  /** @param {string} room */
  #send(room) {
    for (const [from, sender] of this.senders.entries()) {
      const number = this.sent.length;
      this.sent.push({ from, room, number, time: performance.now() });
      sender.emit("broadcast", { to: room }, from, room, number);
    }
  }

  /** Waits until some more has been sent. */
  flow(rounds = 20) {
    const enough = this.sent.length + rounds * this.nodes.length;
    return until(() => this.sent.length >= enough);
  }

  /**
   * Waits until a new message from each node has reached each other in each of the rooms.
   * @param {string[]} [rooms]
   * @param {number} [ms]
   */
  async whole(rooms = this.rooms, ms) {
    const first = this.sent.length;
    let asked = 0;
    await until(() => {
      const heard = this.receivers.map(({ news }) => new Set(news.filter(([from, , number]) => from >= 0 && number >= first).map(([from, room]) => `${from} ${room}`)));
      const silent = rooms.filter((room) => !heard.every((set) => this.nodes.every((_, from) => set.has(`${from} ${room}`))));
      if (performance.now() - asked > 300) {
        asked = performance.now();
        silent.forEach((room) => this.#send(room));
      }
      return silent.length === 0;
    }, `every node to hear every other:\n${this.log}`, ms);
  }

  /** Waits until each node finds every node's client. @param {number} [ms] */
  async counted(ms) {
    for (const sender of this.senders) {
      await until(async () => (await call(sender, "sockets", this.rooms[0])).length === this.nodes.length, `every node to answer:\n${this.log}`, ms);
    }
  }

  /**
   * Waits until the cluster is whole. Each loss before the call must have been announced by then.
   * @param {number} ms
   */
  async settle(ms) {
    const began = performance.now();
    await Promise.all([this.whole(this.rooms, ms), this.counted(ms)]);
    this.#settled.push({ began, ended: performance.now() });
  }

  /**
   * Ends the traffic, and checks that nothing came twice or out of order, and that each loss was announced
   * afterwards. Gives the messages that some node did not get.
   * @param {{ isOrderedByRoom?: boolean, rooms?: string[] }} [options] `rooms` are those that still work
   */
  async finish({ isOrderedByRoom = false, rooms = this.rooms } = {}) {
    clearInterval(this.#timer);
    const sent = this.sent.slice();
    await this.whole(rooms);
    const lost = [];
    for (const [to, { news }] of this.receivers.entries()) {
      const last = new Map();
      for (const [from, room, number] of news.filter(([from]) => from >= 0)) {
        const sequence = isOrderedByRoom ? `${from} ${room}` : from;
        assert.ok(number > (last.get(sequence) ?? -1), `node ${to} got ${number} after ${last.get(sequence)} from ${sequence}\n${this.log}`);
        last.set(sequence, number);
      }
      const arrived = new Set(news.filter(([from]) => from >= 0).map(([, , number]) => number));
      lost.push(...sent.filter(({ room, number }) => rooms.includes(room) && !arrived.has(number)).map((message) => ({ ...message, to })));
    }
    for (const { from, to, time, room } of lost) {
      assert.notEqual(from, to, "local delivery never fails");
      const latest = (this.#settled.find(({ began }) => began > time)?.ended ?? Infinity) + GRACE_MS;
      const isAnnounced = () => this.announcements.some((it) => it.time > time && it.time < latest && (it.node === from || (it.node === to && !it.isDrop)));
      await until(isAnnounced, `the loss in ${room} from node ${from} to ${to} to be announced:\n${this.log}`);
    }
    return lost;
  }

  /** What the nodes have reported. */
  get log() {
    return this.nodes.map(({ stderr }) => stderr).join("--\n").replace(/^--$/gm, "").trim();
  }
}

/**
 * Starts an emitter that sends numbers to the rooms in turn.
 * @param {Scope} scope
 * @param {{ url: string }} redis
 * @param {string} mode
 * @param {string[]} rooms
 * @param {unknown[]} flags
 */
export async function startEmitter(scope, redis, mode, rooms, ...flags) {
  const emitter = probe(scope, redis.url, mode, "steady", "--text", "emitter", ...rooms.flatMap((room) => ["--to", room]), ...flags);
  await emitter.line(/^sent/);
  /** @param {{ news: any[][] }} receiver @returns {number[]} */
  const heardBy = ({ news }) => news.filter(([from]) => from === "emitter").map(([, , number]) => number);
  /** Waits until each receiver has got a message that was sent from now on. @param {{ news: any[][] }[]} receivers */
  const reaches = (receivers) => {
    const now = emitter.lines.length + 1;
    return until(() => receivers.every((it) => heardBy(it).some((number) => number > now)), `the emitter to be heard: ${emitter.lines.at(-1)}`);
  };
  return Object.assign(emitter, { heardBy, reaches, failures: () => emitter.lines.filter((line) => !line.startsWith("sent")) });
}
