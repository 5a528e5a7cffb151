//! Criterion benchmarks of the parsers and the sans-IO core.
