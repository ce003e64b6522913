//! The methods and attributes that a policy names, each reduced to a small number.

use std::ops::{BitOr, Index, IndexMut};

use super::same;
use crate::gate::{bounds, text};

/// A method's place in [`Methods`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gate) struct Method(u8);

impl Method {
    const GET: Self = Self(0);
    const POST: Self = Self(1);
    const PUT: Self = Self(2);
    pub(in crate::gate) const HEAD: Self = Self(4);
    /// Any that the policy does not know.
    const OTHER: Self = Self(bounds::METHODS as u8);

    /// The one at this place among [`Methods::STANDARD`].
    pub(super) fn standard(place: usize) -> Self {
        Self(place as u8)
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        self.0.into()
    }

    /// GET in place of HEAD.
    #[inline]
    pub(in crate::gate) fn or_get(self) -> Self {
        if self == Self::HEAD { Self::GET } else { self }
    }

    /// GET as well as HEAD.
    #[inline]
    pub(in crate::gate) fn with_get(self) -> MethodSet {
        MethodSet::from(self) | self.or_get().into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gate) struct MethodSet(u64);

impl MethodSet {
    pub(in crate::gate) const NONE: Self = Self(0);
    pub(in crate::gate) const ALL: Self = Self(u64::MAX);

    #[inline]
    pub(in crate::gate) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(in crate::gate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl From<Method> for MethodSet {
    #[inline]
    fn from(method: Method) -> Self {
        Self(1 << method.0)
    }
}

impl BitOr for MethodSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The standard methods, and then any others that the policy names, in upper case.
#[derive(Debug)]
pub(in crate::gate) struct Methods(Vec<String>);

impl Methods {
    pub(in crate::gate) const STANDARD: [&str; 9] =
        ["GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS", "CONNECT", "TRACE"];

    pub(in crate::gate) fn new() -> Self {
        Self(Self::STANDARD.map(String::from).into())
    }

    /// In any letter case, since some frameworks route `post` as POST.
    #[inline(always)]
    pub(in crate::gate) fn find(&self, name: &[u8]) -> Method {
        match name {
            b"GET" => Method::GET,
            b"POST" => Method::POST,
            b"PUT" => Method::PUT,
            _ => self.search(name),
        }
    }

    #[inline(never)]
    fn search(&self, name: &[u8]) -> Method {
        let is_named = |known: &String| known.as_bytes().eq_ignore_ascii_case(name);
        self.0.iter().position(is_named).map_or(Method::OTHER, |it| Method(it as u8))
    }

    /// `None` if there are too many.
    pub(in crate::gate) fn add(&mut self, name: &str) -> Option<Method> {
        if self.find(name.as_bytes()) == Method::OTHER && self.0.len() < bounds::METHODS {
            self.0.push(name.to_ascii_uppercase());
        }
        Some(self.find(name.as_bytes())).filter(|&method| method != Method::OTHER)
    }

    pub(in crate::gate) fn name(&self, method: Method) -> &str {
        self.0.get(usize::from(method.0)).map_or("*", String::as_str)
    }
}

/// An attribute's place in [`Attributes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::gate) struct Attribute(u8);

impl Attribute {
    pub(in crate::gate) const IP: Self = Self(0);
    pub(in crate::gate) const METHOD: Self = Self(1);
    pub(in crate::gate) const PATH: Self = Self(2);
    pub(in crate::gate) const BUILT_IN: [&str; 3] = ["ip", "method", "path"];

    #[inline]
    pub(in crate::gate) fn index(self) -> usize {
        self.0.into()
    }

    #[inline(always)]
    pub(in crate::gate) fn bit(self) -> u32 {
        const { assert!(bounds::ATTRIBUTES <= u32::BITS as usize) };
        1 << self.0
    }

    #[inline]
    pub(in crate::gate) fn is_built_in(self) -> bool {
        self.index() < Self::BUILT_IN.len()
    }
}

#[derive(Debug)]
pub(in crate::gate) struct AttributeInfo {
    pub(in crate::gate) name: String,
    /// False for one that only a body shows.
    pub(in crate::gate) decides: bool,
    pub(in crate::gate) ignores_case: bool,
    /// Whether a path's parameter of this name gives it.
    pub(in crate::gate) is_in_path: bool,
}

impl AttributeInfo {
    fn new(name: &str, decides: bool) -> Self {
        Self { name: name.into(), decides, ignores_case: false, is_in_path: true }
    }
}

/// An attribute whose value is not simply a part of the request.
#[derive(Debug)]
pub(in crate::gate) struct Rewrite {
    pub(in crate::gate) attribute: Attribute,
    pub(in crate::gate) is_host: bool,
    /// The query parameter that it is found in.
    pub(in crate::gate) query: Option<String>,
}

/// The built-in attributes, and then those that the policy names.
#[derive(Debug)]
pub(in crate::gate) struct Attributes {
    all: Vec<AttributeInfo>,
    /// For each length, a bit for each attribute whose name has it.
    by_length: [u32; bounds::NAME_BYTES + 1],
    pub(in crate::gate) sources: Vec<HeaderSource>,
    pub(in crate::gate) rewrites: Vec<Rewrite>,
}

impl Attributes {
    pub(in crate::gate) fn new() -> Self {
        // What the application passes as its method or path is not used.
        let built_in =
            |name| AttributeInfo { is_in_path: false, ..AttributeInfo::new(name, name == "ip") };
        let (all, sources, rewrites) = Default::default();
        let mut attributes =
            Self { all, by_length: [0; bounds::NAME_BYTES + 1], sources, rewrites };
        Attribute::BUILT_IN.into_iter().for_each(|name| attributes.push(built_in(name)));
        attributes
    }

    #[inline]
    pub(in crate::gate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(in crate::gate) fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|attribute| attribute.name.as_str())
    }

    pub(in crate::gate) fn find(&self, name: &str) -> Option<Attribute> {
        self.names().position(|known| known == name).map(|place| Attribute(place as u8))
    }

    #[inline(always)]
    pub(in crate::gate) fn find_bytes(&self, name: &[u8]) -> Option<Attribute> {
        let mut places = *self.by_length.get(name.len())?;
        // The built-in ones are tried last, since an application seldom passes them.
        while let Some(place) = places.checked_ilog2() {
            if same(name, self.all.get(place as usize)?.name.as_bytes()) {
                return Some(Attribute(place as u8));
            }
            places ^= 1 << place;
        }
        None
    }

    fn push(&mut self, info: AttributeInfo) {
        self.by_length[info.name.len()] |= 1 << self.all.len();
        self.all.push(info);
    }

    /// `None` if there are too many.
    pub(in crate::gate) fn add(&mut self, name: &str, decides: bool) -> Option<Attribute> {
        if self.find(name).is_none() && self.all.len() < bounds::ATTRIBUTES {
            self.push(AttributeInfo::new(name, decides));
        }
        let attribute = self.find(name)?;
        self[attribute].decides |= decides && !attribute.is_built_in();
        Some(attribute)
    }
}

impl Index<Attribute> for Attributes {
    type Output = AttributeInfo;

    #[inline]
    fn index(&self, attribute: Attribute) -> &AttributeInfo {
        &self.all[attribute.index()]
    }
}

impl IndexMut<Attribute> for Attributes {
    fn index_mut(&mut self, attribute: Attribute) -> &mut AttributeInfo {
        &mut self.all[attribute.index()]
    }
}

/// The header that an attribute is found in.
#[derive(Debug)]
pub(in crate::gate) struct HeaderSource {
    pub(in crate::gate) attribute: Attribute,
    pub(in crate::gate) header: String,
    pub(in crate::gate) prefix: String,
}

impl HeaderSource {
    /// The value in one header line. Letter case and spacing do not make it another key.
    #[inline]
    pub(in crate::gate) fn read<'a>(&self, name: &[u8], line: &'a [u8]) -> Option<&'a [u8]> {
        if !name.eq_ignore_ascii_case(self.header.as_bytes()) {
            return None;
        }
        text::strip_prefix(text::trim(line), self.prefix.as_bytes()).map(text::trim)
    }
}
