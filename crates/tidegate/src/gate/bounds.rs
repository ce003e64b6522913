//! The size limits. `docs/policy.md` states each of them.

pub(super) const FILE_BYTES: usize = 4 << 20;
pub(super) const RULES: usize = 5_000;
pub(super) const GROUPS: usize = 16;
pub(super) const EXEMPTIONS: usize = 1_000;
/// In a whole file, and again for those that are set while running.
pub(super) const OVERRIDES: usize = 10_000;
/// In a whole file.
pub(super) const PATTERNS: usize = 10_000;
pub(super) const PATTERN_SEGMENTS: usize = 32;
/// With the built-in ones.
pub(super) const ATTRIBUTES: usize = 32;
/// With the standard ones.
pub(super) const METHODS: usize = 63;
pub(super) const NAME_BYTES: usize = 64;
/// The attributes that bans go by.
pub(super) const BAN_KEYS: usize = 4;
pub(super) const BODY_BYTES: usize = 16 << 10;

/// Without the query.
pub(super) const PATH_BYTES: usize = 8 << 10;
/// Of the path at which an application is mounted.
pub(super) const ROOT_BYTES: usize = 1 << 10;
/// The readings of one path, and the bytes that they have between them.
pub(super) const READINGS: usize = 64;
pub(super) const READINGS_BYTES: usize = 64 << 10;
/// The keys that one request is charged to, and again for shadow rules.
pub(super) const CLAIMS: usize = 2 * GROUPS;
/// A path or a value up to this long is rewritten on the stack.
pub(super) const SHORT_BYTES: usize = 512;
/// Of an attribute that is matched or is part of a key.
pub(super) const VALUE_BYTES: usize = 8 << 10;
/// The attributes that a body shows, and the bytes that they have between them.
pub(super) const ECHOES: usize = 4;
pub(super) const ECHO_BYTES: usize = 256;
