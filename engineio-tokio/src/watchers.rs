use std::mem;
use std::task::{Context, Waker};

/// The wakers of the tasks that wait for a change of state. A task that polls again is not added
/// twice, and waking empties the list.
#[derive(Debug, Default)]
pub(crate) struct Watchers(Vec<Waker>);

impl Watchers {
    pub(crate) fn add(&mut self, cx: &Context<'_>) {
        if !self.0.iter().any(|known| known.will_wake(cx.waker())) {
            self.0.push(cx.waker().clone());
        }
    }

    #[inline]
    pub(crate) fn wake(&mut self) {
        if !self.0.is_empty() {
            mem::take(&mut self.0).into_iter().for_each(Waker::wake);
        }
    }
}
