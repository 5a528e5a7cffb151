//! A small map by event name, for one look-up with each event.

/// Sorted by [`fingerprint`] first, so that a look-up seldom compares the text of more than one
/// name.
#[derive(Clone)]
pub(super) struct ByName<T>(Vec<(u32, Box<str>, T)>);

impl<T> Default for ByName<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ByName<T> {
    #[inline]
    pub(super) fn get(&self, name: &str) -> Option<&T> {
        Some(&self.0[self.position(name).ok()?].2)
    }

    pub(super) fn set(&mut self, name: &str, value: T) {
        match self.position(name) {
            Ok(index) => self.0[index].2 = value,
            Err(index) => self
                .0
                .insert(index, (fingerprint(name), name.into(), value)),
        }
    }

    pub(super) fn remove(&mut self, name: &str) {
        if let Ok(index) = self.position(name) {
            self.0.remove(index);
        }
    }

    #[inline]
    fn position(&self, name: &str) -> Result<usize, usize> {
        let wanted = fingerprint(name);
        let first = self.0.partition_point(|(known, ..)| *known < wanted);
        match self.0.get(first) {
            Some((_, known, _)) if **known == *name => Ok(first),
            _ => {
                (self.0).binary_search_by_key(&(wanted, name), |(print, known, _)| (*print, known))
            }
        }
    }
}

/// The name's length, and its first and last bytes.
#[inline]
fn fingerprint(name: &str) -> u32 {
    let [first, last] =
        [name.bytes().next(), name.bytes().next_back()].map(Option::unwrap_or_default);
    u32::from_be_bytes([0, name.len() as u8, first, last])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_with_one_fingerprint_are_told_apart() {
        let (mut map, names) = (ByName::default(), ["a2z", "", "a1z", "b", "a3z", "a0z"]);
        names.iter().for_each(|name| map.set(name, *name));
        map.remove("a0z");
        for name in names.into_iter().chain(["a4z", "c"]) {
            let is_set = names[..5].contains(&name);
            assert_eq!(map.get(name), is_set.then_some(&name));
        }
    }
}
