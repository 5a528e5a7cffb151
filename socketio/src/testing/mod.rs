//! Clients and servers joined in memory, on a virtual clock.
