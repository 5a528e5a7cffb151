use std::mem;
use std::task::{Context, Waker};

/// The tasks that wait for something to change, each once.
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
