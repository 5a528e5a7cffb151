// Runs the scenario of web-check that this script's query names, in a window or a worker, and logs how it ends.
const query = new URL(import.meta.url).searchParams;

Object.assign(globalThis, {
  skipAnHour() {
    const now = Date.now;
    Date.now = () => now() + 3_600_000;
  },
});

if (query.has("lateTimers")) {
  const onTime = setTimeout;
  /** @param {() => void} callback @param {number} ms */
  const late = (callback, ms) => onTime(callback, ms + Number(query.get("lateTimers")));
  Object.assign(globalThis, { setTimeout: late });
}

if (query.has("hidden")) {
  // A new tab hides this one. The ticks show how often the browser still runs a chain of timers.
  open("about:blank");
  setInterval(() => console.log(`tick ${document.visibilityState}`), 100);
}

const program = "/web-check.js";
const { default: start, run } = await import(program);
await start();
try {
  await run(query.get("scenario"), query.get("url"), query.get("options"));
  console.log("passed");
} catch (error) {
  console.log(`failed: ${error}`);
}
