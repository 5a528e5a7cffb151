#![doc = include_str!("../README.md")]

mod activity;
mod commands;
mod describe;
mod feed;
mod login;
mod options;
mod socket_list;
mod stats;

pub use options::{Admin, Mode};
