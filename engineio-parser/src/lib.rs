//! Engine.IO packets, polling payloads and stream framing, with no I/O.
