//! What a request's method and path say about the bucket that it draws on.
//!
//! Only hashes are kept, since a path can hold a secret.

use std::hash::{DefaultHasher, Hash, Hasher};

/// Discord counts each bucket apart for each of these, and leaves that out of the bucket's name.
const OWNERS: [&str; 3] = ["channels", "guilds", "webhooks"];
/// The rest of a longer path is ignored.
const MAX_SEGMENTS: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    /// The method and the path, whatever the ids in it.
    pub(super) template: u64,
    /// The first segment that is not `api` or a version, such as `search`.
    pub(super) section: u64,
    /// The id that follows the section, if that is one of [`OWNERS`].
    pub(super) owner: u64,
}

impl Route {
    /// `method` is a hash too.
    pub(super) fn new(method: u64, path: &str) -> Self {
        let path = path.split(['?', '#']).next().unwrap_or_default();
        let segments: Vec<_> = path
            .split('/')
            .filter(|segment| !segment.is_empty())
            .skip_while(|segment| *segment == "api" || is_version(segment))
            .take(MAX_SEGMENTS)
            .collect();
        let template: Vec<_> = segments.iter().map(|&it| if is_id(it) { "" } else { it }).collect();
        let owner = match segments[..] {
            [section, id, ..] if OWNERS.contains(&section) => id,
            _ => "",
        };
        Self {
            template: hash((method, &template)),
            section: hash(template.first()),
            owner: hash(owner),
        }
    }
}

fn is_version(segment: &str) -> bool {
    let number = segment.strip_prefix('v').unwrap_or_default();
    number.starts_with(|first: char| first.is_ascii_digit())
}

fn is_id(segment: &str) -> bool {
    segment.contains(|letter: char| letter.is_ascii_digit() || letter == '%' || !letter.is_ascii())
}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
