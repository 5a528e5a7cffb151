//! Puts the Rust parsers within reach of the differential tests: each line of standard input is a
//! JSON request, and is answered by one line of JSON.

mod content;
mod engine;
mod socket;

use std::error::Error;
use std::io::{self, BufWriter, Write};

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Request {
    Engine(engine::Request),
    Socket(socket::Request),
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut out = BufWriter::new(io::stdout().lock());
    for line in io::stdin().lines() {
        let answer = match serde_json::from_str(&line?)? {
            Request::Engine(request) => request.answer(),
            Request::Socket(request) => request.answer(),
        };
        writeln!(out, "{answer}")?;
    }
    Ok(out.flush()?)
}
