//! A shopping cart with a planted bug, and its fuzzer.

use std::sync::Mutex;

use arbitrary::Arbitrary;
use serde::{Deserialize, Serialize};
use socketio_tokio::Server;
use socketio_tokio::server::Fuzzer;
use socketio_tokio::typed::{Returns, ToServer};

const ADD: ToServer<(Item,)> = ToServer::new("add");
const AVERAGE_PRICE: ToServer<(), Returns<u64>> = ToServer::new("average-price");

#[derive(Arbitrary, Serialize, Deserialize)]
struct Item {
    name: String,
    price: u32,
    count: u8,
}

type Cart = Mutex<Vec<Item>>;

fn server() -> Server {
    let io = Server::builder().state(Cart::default()).build();
    io.namespace("/")
        .handle(ADD, async |socket, item| {
            socket.state::<Cart>().lock().unwrap().push(item)
        })
        .handle(AVERAGE_PRICE, async |socket| {
            let cart = socket.state::<Cart>().lock().unwrap();
            let count: u64 = cart.iter().map(|it| u64::from(it.count)).sum();
            let costs = cart
                .iter()
                .map(|it| u64::from(it.price) * u64::from(it.count));
            // The bug: a cart whose items all have the count 0 is not empty.
            if cart.is_empty() {
                0
            } else {
                costs.sum::<u64>() / count
            }
        });
    io
}

pub(crate) fn fuzzer() -> Fuzzer {
    Fuzzer::new(server).event(ADD).event(AVERAGE_PRICE)
}
