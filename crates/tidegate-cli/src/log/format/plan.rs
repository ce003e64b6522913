//! Works out what a line's fields mean from their names, once for all the lines that have those names.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::LazyLock;

use super::Options;
use super::catalog::{COMMON, CONTAINERS, HEADER_PREFIXES, NATIVE, SERVERS, Vocabulary};
use super::role::Role;
use crate::log::Need;

/// Why a field has its role. The least wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Basis {
    /// `--field` says so.
    Mapped,
    /// It is a field of Tidegate's own JSON Lines.
    Native,
    /// It has a name from the server's own documents.
    Server,
    /// It has a name that many logs use.
    Common,
}

/// A field that has a role.
#[derive(Debug)]
pub(super) struct Column {
    /// Its place among a line's values.
    pub(super) index: usize,
    pub(super) name: String,
    pub(super) role: Role,
    /// The name of the attribute, header or cost, for those roles.
    pub(super) of: String,
    pub(super) basis: Basis,
    rank: usize,
    /// Whether a line has taken its value from here, and the report knows.
    pub(super) is_reported: Cell<bool>,
}

#[derive(Debug)]
pub(super) struct Plan {
    pub(super) format: String,
    /// For each kind of role, the fields to try in turn.
    columns: [Vec<Column>; Role::COUNT],
    /// Whether the lines are Tidegate's own.
    pub(super) is_native: bool,
    /// Whether they have a field that Tidegate's own do not.
    pub(super) has_foreign_fields: bool,
    /// A field, and the start of a value that shows its line to be no request.
    pub(super) vetoes: Vec<(usize, &'static str)>,
    /// Two fields with one name and a role.
    pub(super) twins: Vec<(String, usize, usize)>,
    /// The name of the field that `--field` gave for each role, where there is no such field.
    pub(super) missing: Vec<(Role, String)>,
}

impl Plan {
    /// For the variables of a template, whose format is known.
    pub(super) fn of_text(
        format: &str,
        vocabulary: Vocabulary,
        names: &[&str],
        options: &Options,
    ) -> Self {
        let mut draft = Draft::new(names, true);
        draft.add_vocabulary(vocabulary);
        draft.add_common(|_| true);
        draft.finish(format.into(), false, options)
    }

    /// For the members of an object or the columns of a table, whose names show which server wrote them.
    pub(super) fn of_named(syntax: &str, names: &[&str], options: &Options) -> Self {
        let mut draft = Draft::new(names, true);
        let has = |name| names.contains(&name);
        let is_marked = |mark| draft.find(mark).next().is_some();
        let server = SERVERS.iter().find(|server| server.marks.split(' ').any(is_marked));
        let names_a_client = names.iter().zip(&draft.plain).any(|(name, plain)| {
            let role = COMMON_ROLES.get(plain).map(|it| it.0);
            matches!(role, Some(Role::Ip | Role::ForwardedFor)) && !name.starts_with("headers.")
        });
        let is_native = (has("time") || has("time_ns"))
            && (has("key") || has("ip") || (server.is_none() && !names_a_client));

        if is_native {
            // What it leaves out of `attrs` is not an attribute, and what it nests is its own affair.
            draft = Draft::new(names, false);
            draft.add_native();
            draft.add_common(|role| !matches!(role, Role::Key | Role::Cost | Role::User));
            return draft.finish(syntax.into(), true, options);
        }
        draft.add_vocabulary(server.map_or(&[], |server| server.names));
        draft.add_common(|role| server.is_none() || !matches!(role, Role::Key | Role::Cost));
        if let Some(index) = names.iter().position(|name| *name == "attrs") {
            draft.add(index, Role::Attrs, "", Basis::Common, 0);
        }
        let vetoes = server.iter().flat_map(|server| server.vetoes);
        let vetoes = vetoes.filter_map(|&(name, start)| Some((draft.find(name).next()?, start)));
        let format = server.map_or(syntax.into(), |server| format!("{} {syntax}", server.name));
        Self { vetoes: vetoes.collect(), ..draft.finish(format, false, options) }
    }

    pub(super) fn columns(&self, kind: Role) -> &[Column] {
        &self.columns[kind as usize]
    }

    pub(super) fn all_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().flatten()
    }

    pub(super) fn has_any(&self, kinds: &[Role]) -> bool {
        kinds.iter().any(|&kind| !self.columns(kind).is_empty())
    }
}

/// The role of a variable in a template.
pub(super) fn role_of(name: &str, vocabulary: Vocabulary) -> Option<Role> {
    let plain = plain(name);
    let own = entries(vocabulary).find(|it| is_spelling(&plain, it.1)).map(|it| it.0);
    own.or_else(|| Some(COMMON_ROLES.get(&plain)?.0))
}

/// The letters and digits of a name, in lower case.
pub(super) fn plain(name: &str) -> String {
    letters(name).collect()
}

pub(super) fn is_spelling(plain: &str, name: &str) -> bool {
    plain.chars().eq(letters(name))
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|it| it.is_alphanumeric()).map(|it| it.to_ascii_lowercase())
}

fn entries(vocabulary: Vocabulary) -> impl Iterator<Item = (Role, &'static str)> {
    vocabulary.iter().flat_map(|&(role, names)| names.split(' ').map(move |name| (role, name)))
}

/// Each common name's role and rank.
static COMMON_ROLES: LazyLock<HashMap<String, (Role, usize)>> = LazyLock::new(|| {
    entries(COMMON).enumerate().map(|(rank, (role, name))| (plain(name), (role, rank))).collect()
});

struct Draft<'a> {
    names: &'a [&'a str],
    plain: Vec<String>,
    columns: Vec<Column>,
}

impl<'a> Draft<'a> {
    fn new(names: &'a [&'a str], opens_containers: bool) -> Self {
        let bare = |mut name: &'a str| {
            while let Some((outer, inner)) = name.split_once('.')
                && opens_containers
                && CONTAINERS.split(' ').any(|container| container == outer)
            {
                name = inner;
            }
            plain(name)
        };
        Self { names, plain: names.iter().copied().map(bare).collect(), columns: Vec::new() }
    }

    fn find(&self, name: &str) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(move |&index| is_spelling(&self.plain[index], name))
    }

    fn find_exactly(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|it| *it == name)
    }

    /// Gives a field a role, unless it has one of that kind.
    fn add(&mut self, index: usize, role: Role, of: &str, basis: Basis, rank: usize) {
        // Far more than any log has. It keeps a line of one name, repeated, from taking quadratic time.
        const MAX_COLUMNS: usize = 256;
        let is_same = |it: &Column| (it.index, it.role.kind(), &*it.of) == (index, role.kind(), of);
        if self.columns.len() < MAX_COLUMNS && !self.columns.iter().any(is_same) {
            let (name, of, is_reported) = (self.names[index].into(), of.into(), Cell::new(false));
            self.columns.push(Column { index, name, role, of, basis, rank, is_reported });
        }
    }

    fn add_native(&mut self) {
        for (rank, (role, name)) in entries(NATIVE).enumerate() {
            for index in (0..self.names.len()).filter(|&index| self.names[index] == name) {
                self.add(index, role, "", Basis::Native, rank);
            }
        }
    }

    fn add_vocabulary(&mut self, vocabulary: Vocabulary) {
        for (rank, (role, name)) in entries(vocabulary).enumerate() {
            for index in self.find(name).collect::<Vec<_>>() {
                self.add(index, role, "", Basis::Server, rank);
            }
        }
    }

    fn add_common(&mut self, is_wanted: impl Fn(Role) -> bool) {
        for index in 0..self.names.len() {
            let Some(&(role, rank)) = COMMON_ROLES.get(&self.plain[index]) else { continue };
            let is_buried =
                matches!(role, Role::Key | Role::Cost) && self.names[index].contains('.');
            if is_wanted(role) && !is_buried {
                self.add(index, role, "", Basis::Common, rank);
            }
        }
    }

    /// Adds the headers and the costs that a policy names.
    fn add_wanted(&mut self, need: &Need, is_native: bool) {
        let Need::Call(wants) = need else { return };
        for header in wants.headers.iter().filter(|_| !is_native) {
            for (rank, prefix) in HEADER_PREFIXES.iter().enumerate() {
                let found = self.find(&format!("{prefix}{header}")).next();
                if let Some(index) = found {
                    self.add(index, Role::Header, header, Basis::Common, rank);
                }
            }
        }
        for cost in &wants.costs {
            if let Some(index) = self.find_exactly(cost) {
                self.add(index, Role::TrueCost, cost, Basis::Native, 0);
            }
        }
    }

    /// Puts the user's fields in the place of any others, and returns those that are not there.
    fn add_mapped(&mut self, options: &Options) -> Vec<(Role, String)> {
        for mapping in &options.fields {
            let displaced: &[Role] = match mapping.role {
                Role::Ip => &[Role::Key],
                Role::Request => &[Role::Method, Role::Path],
                _ => &[],
            };
            self.columns.retain(|it| {
                (it.role.kind(), &it.of) != (mapping.role.kind(), &mapping.of)
                    && !displaced.contains(&it.role)
            });
        }
        let mut missing = Vec::new();
        for (rank, mapping) in options.fields.iter().enumerate() {
            match self.find_exactly(&mapping.field).or_else(|| self.find(&mapping.field).next()) {
                Some(index) => self.add(index, mapping.role, &mapping.of, Basis::Mapped, rank),
                None => missing.push((mapping.role.kind(), mapping.field.clone())),
            }
        }
        missing
    }

    fn finish(mut self, format: String, is_native: bool, options: &Options) -> Plan {
        self.add_wanted(&options.need, is_native);
        let missing = self.add_mapped(options);
        self.columns.sort_by_key(|it| (it.basis, it.rank, it.index));

        let is_own = |name: &&str| {
            let outer = name.split('.').next().unwrap_or(name);
            entries(NATIVE).any(|it| it.1 == outer)
                || self.columns.iter().any(|it| it.role == Role::TrueCost && it.name == *name)
        };
        let has_foreign_fields = !self.names.iter().all(is_own);
        let twins = self.columns.windows(2).filter(|pair| pair[0].name == pair[1].name);
        let twins =
            twins.map(|pair| (pair[0].name.clone(), pair[0].index, pair[1].index)).collect();

        let mut columns: [Vec<Column>; Role::COUNT] = Default::default();
        for column in self.columns {
            columns[column.role.kind() as usize].push(column);
        }
        Plan { format, columns, is_native, has_foreign_fields, vetoes: Vec::new(), twins, missing }
    }
}
