// Seeded inputs: the same on every run, unless DIFFERENTIAL_SEED asks for others.

const CHARACTERS = [..."abz0149 :,/-\"\\[{\n\0\x7féñ€\u2028\ufffd😀𝄞"];

export class Random {
  #state = Number(process.env.DIFFERENTIAL_SEED ?? 1);

  /**
   * An integer from 0 up to, but not including, `bound`.
   * @param {number} bound
   */
  below(bound) {
    // A linear congruential generator, read from its high bits.
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }

  /**
   * @template T
   * @param {readonly T[]} items
   */
  pick(items) {
    return items[this.below(items.length)];
  }

  /**
   * @template T
   * @param {number} least
   * @param {number} most
   * @param {() => T} item
   */
  list(least, most, item) {
    return Array.from({ length: least + this.below(most - least + 1) }, item);
  }

  /** Mostly short, but long enough at times for wider length prefixes and the SIMD paths. */
  #longest() {
    return this.below(12) === 0 ? 300 : 8;
  }

  text() {
    return this.list(0, this.#longest(), () => this.pick(CHARACTERS)).join("");
  }

  bytes() {
    return Buffer.from(this.list(0, this.#longest(), () => this.pick([0, 4, 0x34, 0xff, this.below(256)])));
  }

  /**
   * One or two small edits, often near the start, where the headers are. Text stays well-formed.
   * @param {string | Buffer} input
   * @param {readonly string[]} tokens what means something in this format; read as Latin-1 for bytes
   */
  mutate(input, tokens) {
    const units = [...(typeof input === "string" ? input : input.toString("latin1"))];
    for (let edits = this.pick([1, 1, 2]); edits > 0; edits--) {
      const at = this.below(this.pick([Math.min(units.length, 6), units.length, units.length]) + 1);
      const other = typeof input === "string" ? this.pick(CHARACTERS) : String.fromCharCode(this.below(256));
      const token = this.pick([this.pick(tokens), this.pick(tokens), other]);
      this.pick([
        () => units.splice(at, 0, token),
        () => units.splice(at, 1, token),
        () => units.splice(at, [...token].length, token),
        () => units.splice(at, 1 + this.below(3)),
        () => units.splice(at),
        () => units.splice(at, 0, ...units.slice(this.below(at), at)),
      ])();
    }
    return typeof input === "string" ? units.join("") : Buffer.from(units.join(""), "latin1");
  }
}
