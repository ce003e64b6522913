//! Mistakes in how an application calls a gate. A check cannot fail, so they become warnings.

use std::fmt::Display;
use std::sync::OnceLock;

use super::error::{Quoted, printable};

/// The first of each kind.
#[derive(Debug, Default)]
pub(super) struct Notices {
    built_in: OnceLock<String>,
    carried: OnceLock<String>,
    stored: OnceLock<String>,
}

impl Notices {
    pub(super) fn built_in(&self, name: &str) {
        self.built_in.get_or_init(|| {
            format!(
                "a request passed the attribute {name:?}, which is built in, so its value was not used; \
                 give yours another name"
            )
        });
    }

    #[cold]
    pub(super) fn carried(&self, rule: &str, fault: impl Display) {
        self.carried.get_or_init(|| {
            printable(&format!(
                "limits that a request carried for {} were not used: {fault}",
                Quoted(rule)
            ))
        });
    }

    #[cold]
    pub(super) fn stored(&self, rule: &str, fault: impl Display) {
        self.stored.get_or_init(|| {
            printable(&format!("a stored override for {} was not used: {fault}", Quoted(rule)))
        });
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &String> {
        [&self.built_in, &self.carried, &self.stored].into_iter().filter_map(OnceLock::get)
    }
}
