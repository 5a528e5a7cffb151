use std::collections::VecDeque;
use std::task::{Context, Waker};

/// Messages or events that the application has not read yet, and their total size in bytes.
#[derive(Debug)]
pub struct DeliveryQueue<T> {
    /// `None` once the reader is gone.
    items: Option<VecDeque<(T, usize)>>,
    bytes: usize,
    reader: Option<Waker>,
}

impl<T> Default for DeliveryQueue<T> {
    fn default() -> Self {
        Self {
            items: Some(VecDeque::new()),
            bytes: 0,
            reader: None,
        }
    }
}

impl<T> DeliveryQueue<T> {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn push(&mut self, item: T, size: usize) {
        if let Some(items) = &mut self.items {
            items.push_back((item, size));
            self.bytes += size;
            self.wake();
        }
    }

    pub fn last_mut(&mut self) -> Option<&mut T> {
        Some(&mut self.items.as_mut()?.back_mut()?.0)
    }

    /// Takes the oldest item. If there is none, the task of `cx` is woken at the next `push`.
    pub fn pop(&mut self, cx: &Context<'_>) -> Option<T> {
        let items = self.items.as_mut()?;
        let Some((item, size)) = items.pop_front() else {
            items.shrink_to(256);
            self.reader = Some(cx.waker().clone());
            return None;
        };
        self.bytes -= size;
        Some(item)
    }

    pub fn wake(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }

    /// Drops what it holds, and all that is pushed from now on.
    pub fn discard(&mut self) {
        (self.items, self.bytes) = (None, 0);
    }
}
