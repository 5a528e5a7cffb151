//! Knowing why a task was woken, so that it need not poll everything that it waits for.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// A waker that wakes one task, and remembers having done so.
pub(super) struct Alarm {
    bell: Arc<Bell>,
    waker: Waker,
}

struct Bell {
    has_rung: AtomicBool,
    task: Waker,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.has_rung.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

impl Alarm {
    /// An alarm that has just rung, for the task that awaits this. It must be one that we spawned:
    /// only then is its waker sure to stay the same.
    pub(super) async fn new() -> Self {
        let bell = Arc::new(Bell {
            has_rung: AtomicBool::new(true),
            task: poll_fn(|cx| Poll::Ready(cx.waker().clone())).await,
        });
        let waker = bell.clone().into();
        Self { bell, waker }
    }

    /// The task's own waker, which does not ring it.
    pub(super) fn task(&self) -> &Waker {
        &self.bell.task
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    /// Whether it has rung since this was last asked.
    pub(super) fn take(&self) -> bool {
        let has_rung = &self.bell.has_rung;
        has_rung.load(Ordering::Relaxed) && has_rung.swap(false, Ordering::Acquire)
    }
}

/// Polls `future` only when it has asked to be, however often its task is woken.
pub(super) async fn undisturbed<F: Future>(future: F) -> F::Output {
    let (alarm, mut future) = (Alarm::new().await, pin!(future));
    poll_fn(|_| match alarm.take() {
        true => future.as_mut().poll(&mut alarm.context()),
        false => Poll::Pending,
    })
    .await
}
