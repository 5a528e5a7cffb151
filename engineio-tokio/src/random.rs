use engineio::Random;

/// Randomness for a state machine, seeded by the operating system.
///
/// # Panics
///
/// If the operating system has none to give: guessable session ids would be worse.
pub fn os_random() -> Random {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).expect("the operating system has no source of randomness");
    Random::new(seed)
}
