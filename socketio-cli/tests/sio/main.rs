//! `sio` as a user runs it, against a server in this process.

mod bench;
mod connect;
mod decode;
mod doctor;
mod emit;
mod har;
mod support;
mod usage;
