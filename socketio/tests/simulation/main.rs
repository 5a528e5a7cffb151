//! Real clients against real servers, on the test kit.

mod random;
mod regressions;
mod scenarios;
mod transport_check;
