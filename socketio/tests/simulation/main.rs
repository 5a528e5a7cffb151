//! Real clients against real servers, on the test kit.

mod scenarios;
mod transport_check;
