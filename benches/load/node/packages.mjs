import { createRequire } from "node:module";

/** Loads the packages that the interoperability tests have locked. */
export const require = createRequire(new URL("../../../interop/", import.meta.url));
