import { createRequire } from "node:module";

/** Loads the packages that the interoperability tests have locked. */
export const load = createRequire(new URL("../../../interop/", import.meta.url));
