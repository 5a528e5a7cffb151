//! The testbed, and tests against other implementations.
