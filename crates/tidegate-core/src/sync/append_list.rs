//! A list that only grows, and so can lend its items out while it does.

use std::iter;
use std::sync::OnceLock;

/// Reading is lock-free. Callers that push at once take turns.
#[derive(Debug)]
pub(crate) struct AppendList<T>(OnceLock<Box<(T, Self)>>);

impl<T> Default for AppendList<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> AppendList<T> {
    /// The items, oldest first.
    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        let mut rest = self;
        iter::from_fn(move || {
            let (item, next) = &**rest.0.get()?;
            rest = next;
            Some(item)
        })
    }

    /// Adds `item` at the end.
    pub(crate) fn push(&self, item: T) -> &T {
        let (mut rest, mut node) = (self, Some(Box::new((item, Self::default()))));
        loop {
            let (item, next) = &**rest.0.get_or_init(|| node.take().expect("it is placed once"));
            if node.is_none() {
                return item;
            }
            rest = next;
        }
    }
}
