//! Spreads out the clients that return together.
//!
//! Tokio runs the tasks that are ready in turn. If ten thousand clients each had their replay in one
//! round of that queue, a connected client's event would wait behind them all.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// How many recoveries may start in one round: a few milliseconds of work.
const PER_ROUND: usize = 64;

pub(super) struct Pacing(Arc<Semaphore>);

impl Default for Pacing {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(PER_ROUND)))
    }
}

impl Pacing {
    /// Ends at once, unless many others have had their turn in this round. Callers go in order.
    pub(super) async fn turn(&self) {
        let permit = self.0.clone().acquire_owned().await;
        // In a task of its own, so that the caller need not wait for the next round too.
        tokio::spawn(async move {
            tokio::task::yield_now().await;
            drop(permit);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[tokio::test]
    async fn another_task_runs_between_the_rounds() {
        const CALLERS: usize = 50 * PER_ROUND;
        let shared = Arc::new((Pacing::default(), AtomicUsize::new(0)));
        for shared in std::iter::repeat_n(shared.clone(), CALLERS) {
            tokio::spawn(async move {
                shared.0.turn().await;
                shared.1.fetch_add(1, Ordering::Relaxed);
            });
        }
        let bystander = tokio::spawn(async move {
            let mut seen = 0;
            while seen < CALLERS {
                let done = shared.1.load(Ordering::Relaxed);
                assert!(done - seen <= 2 * PER_ROUND, "{seen}, then {done}");
                seen = done;
                tokio::task::yield_now().await;
            }
        });
        bystander.await.unwrap();
    }
}
