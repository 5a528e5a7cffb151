//! Ten times the size costs about ten times the memory, and no more.
//!
//! `SCALE=4` makes every size four times larger. `scripts/test` compares instruction counts so, to
//! find quadratic work that allocates nothing.

mod chunks;
mod sockets;
mod storms;

/// A buffer that doubles may be half empty, so tenfold can look like twentyfold. Quadratic growth
/// is a hundredfold.
const MOST: f64 = 20.0;

#[track_caller]
fn assert_linear(size: usize, work: impl Fn(usize)) {
    let scale = std::env::var("SCALE").map_or(1, |text| text.parse().expect("SCALE is a number"));
    let [small, large] =
        [1, 10].map(|times| allocation_counter::measure(|| work(size * scale * times)));
    let total = large.bytes_total as f64 / small.bytes_total as f64;
    let peak = large.bytes_max as f64 / small.bytes_max as f64;
    println!("allocated {total:.1} times as much, and held {peak:.1} times as much");
    assert!(total <= MOST && peak <= MOST);
    assert!(total > 5.0, "the size is too small to outweigh the setup");
}
