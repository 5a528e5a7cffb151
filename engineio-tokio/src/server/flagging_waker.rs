//! Knowing why a task was woken, so that it need not poll everything that it waits for.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// A second waker for one task, which sets a flag before it wakes the task. While the flag is
/// clear, nothing that was polled with this waker needs polling again.
///
/// It takes no lock. No wake is lost, because of the order on each side:
///
/// - A wake sets the flag, then wakes the task. Tokio then polls the task again, even if it is
///   running or already woken, and that poll sees the flag.
/// - The task clears the flag with [`take`](Self::take), then polls all that it waits for with
///   this waker. A wake that comes meanwhile sets the flag for the next poll.
pub(super) struct FlaggingWaker {
    flag: Arc<WakeFlag>,
    waker: Waker,
}

struct WakeFlag {
    is_set: AtomicBool,
    task: Waker,
}

impl Wake for WakeFlag {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.is_set.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

impl FlaggingWaker {
    /// Makes the waker for the current task. That must be a task that this crate spawned, since
    /// only then is the task's own waker sure to stay the same. The flag starts set, so that the
    /// first poll is not skipped.
    pub(super) fn new(cx: &Context<'_>) -> Self {
        let flag = Arc::new(WakeFlag {
            is_set: AtomicBool::new(true),
            task: cx.waker().clone(),
        });
        let waker = flag.clone().into();
        Self { flag, waker }
    }

    /// The task's own waker, which does not set the flag.
    pub(super) fn task(&self) -> &Waker {
        &self.flag.task
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    /// Clears the flag, and returns whether it was set.
    pub(super) fn take(&self) -> bool {
        let is_set = &self.flag.is_set;
        // A plain load is cheaper than a swap, and is enough when the flag is clear.
        is_set.load(Ordering::Relaxed) && is_set.swap(false, Ordering::Acquire)
    }
}

/// Polls `future` only when it has asked to be, however often its task is woken.
pub(super) async fn poll_when_woken<F: Future>(future: F) -> F::Output {
    let waker = poll_fn(|cx| Poll::Ready(FlaggingWaker::new(cx))).await;
    let mut future = pin!(future);
    poll_fn(|_| match waker.take() {
        true => future.as_mut().poll(&mut waker.context()),
        false => Poll::Pending,
    })
    .await
}
