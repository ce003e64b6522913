//! A map from short names, of which there are seldom many.

use ahash::AHashMap;

use super::same;

/// So many things are quicker to compare than to look up.
pub(super) const FEW: usize = 4;

#[derive(Debug)]
pub(super) enum Dictionary<V> {
    Few(Vec<(Box<[u8]>, V)>),
    Many(AHashMap<Box<[u8]>, V>),
}

impl<V> Default for Dictionary<V> {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl<V> Dictionary<V> {
    pub(super) fn new(map: AHashMap<Box<[u8]>, V>) -> Self {
        if map.len() <= FEW { Self::Few(map.into_iter().collect()) } else { Self::Many(map) }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        matches!(self, Self::Few(pairs) if pairs.is_empty())
    }

    #[inline(always)]
    pub(super) fn get(&self, name: &[u8]) -> Option<&V> {
        match self {
            Self::Few(pairs) => pairs
                .iter()
                .find(
                    #[inline(always)]
                    |pair| same(&pair.0, name),
                )
                .map(|pair| &pair.1),
            Self::Many(map) => map.get(name),
        }
    }
}
