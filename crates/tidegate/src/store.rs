//! The string that names a store.
