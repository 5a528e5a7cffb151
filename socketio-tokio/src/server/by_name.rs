//! A small map by event name, for one look-up with each event.

/// Sorted by length first, so that a look-up seldom compares the text of more than one name.
#[derive(Clone)]
pub(super) struct ByName<T>(Vec<(Box<str>, T)>);

impl<T> Default for ByName<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ByName<T> {
    #[inline]
    pub(super) fn get(&self, name: &str) -> Option<&T> {
        Some(&self.0[self.position(name).ok()?].1)
    }

    pub(super) fn set(&mut self, name: &str, value: T) {
        match self.position(name) {
            Ok(index) => self.0[index].1 = value,
            Err(index) => self.0.insert(index, (name.into(), value)),
        }
    }

    pub(super) fn remove(&mut self, name: &str) {
        if let Ok(index) = self.position(name) {
            self.0.remove(index);
        }
    }

    #[inline]
    fn position(&self, name: &str) -> Result<usize, usize> {
        let order = |(known, _): &(Box<str>, T)| {
            let by_length = known.len().cmp(&name.len());
            by_length.then_with(|| (**known).cmp(name))
        };
        self.0.binary_search_by(order)
    }
}
