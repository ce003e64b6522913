//! A request in its policy's terms.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use tidegate_core::{Key, KeySink};

use super::address::{self, Network};
use super::bounds::{ATTRIBUTES, PATH_BYTES, ROOT_BYTES, VALUE_BYTES};
use super::path::{self, Buffer, Target, before, without_last_slash};
use super::policy::{Attribute, Method, Policy, Rewrite};
use super::request::Request;
use super::text;

/// Why a request cannot be judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    LongPath,
    /// Routers could take it for too many others.
    AmbiguousPath,
    LongValue(Attribute),
    /// The gate and the application might each pick another of the values.
    TwoValues(Attribute),
    NotAnAddress,
    NotACost(Attribute),
}

#[derive(Clone)]
pub(super) struct Facts<'a> {
    pub(super) policy: &'a Policy,
    pub(super) request: &'a Request<'a>,
    pub(super) method: Method,
    /// What a header asks the router to take the method for, if that differs.
    pub(super) other_method: Option<Method>,
    /// The `path` attribute.
    pub(super) path: &'a [u8],
    /// The path as it was sent, if the router can take it for no other.
    pub(super) plain_path: Option<&'a [u8]>,
    pub(super) client: Option<IpAddr>,
    /// A bit for each attribute that the application passed.
    given: u64,
    /// By attribute. An empty one is missing.
    values: ArrayVec<&'a [u8], ATTRIBUTES>,
}

/// Room for the parts of a request that have to be rewritten.
#[derive(Default)]
pub(super) struct Scratch {
    path: Buffer,
    values: Buffer,
}

impl<'a> Facts<'a> {
    /// Those of a request of which nothing has been [read](Self::read).
    #[inline(always)]
    pub(super) fn new(policy: &'a Policy, request: &'a Request<'a>) -> Self {
        Self {
            policy,
            request,
            method: policy.methods.find(request.method),
            other_method: None,
            path: b"",
            plain_path: None,
            client: policy.addressing.client(request),
            given: 0,
            values: ArrayVec::new(),
        }
    }

    #[inline(always)]
    pub(super) fn read(&mut self, scratch: &'a mut Scratch) -> Result<(), Refusal> {
        let (Policy { routing, attributes, .. }, request) = (self.policy, self.request);
        self.plain_path =
            path::plain(request.target).filter(|it| request.root.is_empty() && routing.keeps(it));
        self.path = match self.plain_path {
            Some(plain) => without_last_slash(plain),
            None => self.normalise(&mut scratch.path)?,
        };
        self.gather()?;
        if !attributes.rewrites.is_empty() || routing.method_header.is_some() {
            self.rewrite(&mut scratch.values)?;
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn normalise(&self, normal: &'a mut Buffer) -> Result<&'a [u8], Refusal> {
        let (sent, root) = (Target::new(self.request.target).path, self.request.root);
        if sent.len() > PATH_BYTES || root.len() > ROOT_BYTES {
            return Err(Refusal::LongPath);
        }
        path::normalise(before(sent, b'#'), normal);
        *normal = self.policy.routing.fold(std::mem::take(normal));
        Ok(normal)
    }

    /// Takes the application's attributes, and finds the rest in the headers.
    #[inline(always)]
    fn gather(&mut self) -> Result<(), Refusal> {
        let (attributes, request) = (&self.policy.attributes, self.request);
        self.values.extend((0..attributes.len()).map(|_| &[][..]));
        let (mut given, mut refusal) = (0_u64, None);
        let mut set = |attribute: Attribute, value: &'a [u8]| {
            let known = &mut self.values[attribute.index()];
            if (value.len() > VALUE_BYTES || !known.is_empty()) && attributes[attribute].decides {
                if value.len() > VALUE_BYTES {
                    refusal = Some(Refusal::LongValue(attribute));
                } else if *known != value {
                    refusal = Some(Refusal::TwoValues(attribute));
                }
            }
            *known = value;
        };
        if let Some(fields) = request.attributes {
            fields.each(&mut |name, value| {
                if let Some(attribute) = attributes.find_bytes(name) {
                    given |= 1 << attribute.index();
                    set(attribute, value);
                }
            });
        }
        if let Some(headers) = request.headers.filter(|_| !attributes.sources.is_empty()) {
            headers.each(&mut |name, line| {
                for source in &attributes.sources {
                    if given >> source.attribute.index() & 1 == 0
                        && let Some(value) = source.read(name, line)
                    {
                        set(source.attribute, value);
                    }
                }
            });
        }
        self.given = given;
        if given % (1 << Attribute::BUILT_IN.len()) != 0 {
            self.take_built_ins()?;
        }
        refusal.map_or(Ok(()), Err)
    }

    /// The application may name the client. What it passes as `method` or `path` draws a warning.
    #[cold]
    fn take_built_ins(&mut self) -> Result<(), Refusal> {
        if let Some(text) = self.text(Attribute::IP) {
            let address = str::from_utf8(text::trim(text)).ok().and_then(address::parse);
            self.client = Some(address.ok_or(Refusal::NotAnAddress)?);
        }
        for attribute in [Attribute::METHOD, Attribute::PATH] {
            if self.is_given(attribute) {
                self.policy.notices.built_in(Attribute::BUILT_IN[attribute.index()]);
            }
        }
        self.values[..Attribute::BUILT_IN.len()].fill(&[]);
        Ok(())
    }

    /// Finds the values that are in the target, and gives each value its one spelling.
    #[inline(never)]
    fn rewrite(&mut self, out: &'a mut Buffer) -> Result<(), Refusal> {
        let rewrites = &self.policy.attributes.rewrites;
        let mut ends = ArrayVec::<_, ATTRIBUTES>::new();
        for rewrite in rewrites {
            self.push_value(rewrite, out)?;
            ends.push(out.len());
        }
        let (out, mut start): (&'a [u8], _) = (out, 0);
        for (rewrite, end) in rewrites.iter().zip(ends) {
            (self.values[rewrite.attribute.index()], start) = (&out[start..end], end);
        }
        self.read_other_method()
    }

    fn push_value(&self, rewrite: &Rewrite, out: &mut Buffer) -> Result<(), Refusal> {
        let (attribute, start) = (rewrite.attribute, out.len());
        let (info, is_given) = (&self.policy.attributes[attribute], self.is_given(attribute));
        let is_host = rewrite.is_host && !is_given;
        let mut push = |value: &[u8]| {
            let known = out.len();
            let value = if is_host { text::host(value) } else { text::trim(value) };
            match info.ignores_case || is_host {
                true => text::push_folded(value, out),
                false => out.extend_from_slice(value),
            }
            let (earlier, new) = out[start..].split_at(known - start);
            match (earlier, info.decides) {
                (_, true) if value.len() > VALUE_BYTES => {
                    return Err(Refusal::LongValue(attribute));
                }
                ([], _) => {}
                (_, true) if earlier != new => return Err(Refusal::TwoValues(attribute)),
                _ => out.truncate(known),
            }
            Ok(())
        };
        let found = self.values[attribute.index()];
        if is_given && !info.ignores_case {
            out.extend_from_slice(found);
            return Ok(());
        }
        push(found)?;
        let target = Target::new(self.request.target);
        target.authority.filter(|_| is_host).map_or(Ok(()), &mut push)?;
        let name = rewrite.query.as_deref().filter(|_| !is_given);
        let values =
            name.into_iter().flat_map(|it| text::query_values(target.query, it.as_bytes()));
        { values }.try_for_each(|value| push(&value))
    }

    fn read_other_method(&mut self) -> Result<(), Refusal> {
        let Policy { routing, methods, .. } = self.policy;
        let Some((header, headers)) = routing.method_header.as_ref().zip(self.request.headers)
        else {
            return Ok(());
        };
        let mut result = Ok(());
        headers.each(&mut |name, line| {
            let lines = name.eq_ignore_ascii_case(header.as_bytes()).then_some(line).into_iter();
            let names = lines.flat_map(|it| it.split(|&byte| byte == b',')).map(text::trim);
            for method in names.filter(|it| !it.is_empty()).map(|it| methods.find(it)) {
                if method != self.method && *self.other_method.get_or_insert(method) != method {
                    result = Err(Refusal::TwoValues(Attribute::METHOD));
                }
            }
        });
        result
    }

    pub(super) fn is_given(&self, attribute: Attribute) -> bool {
        self.given >> attribute.index() & 1 != 0
    }

    pub(super) fn set(&mut self, attribute: Attribute, value: &'a [u8]) {
        self.values[attribute.index()] = value;
    }

    /// The value of an attribute that is not built in.
    #[inline]
    pub(super) fn text(&self, attribute: Attribute) -> Option<&'a [u8]> {
        self.values.get(attribute.index()).copied().filter(|value| !value.is_empty())
    }

    #[inline(always)]
    pub(super) fn has(&self, attribute: Attribute) -> bool {
        match attribute {
            Attribute::IP => self.client.is_some(),
            _ => attribute.is_built_in() || self.text(attribute).is_some(),
        }
    }

    #[inline(always)]
    pub(super) fn value(&self, attribute: Attribute) -> Option<Value<'a>> {
        let policy = self.policy;
        match attribute {
            Attribute::IP => self.client.map(|it| Value::Network(policy.addressing.network(it))),
            Attribute::METHOD => {
                Some(Value::Text(policy.methods.name(self.method.or_get()).as_bytes()))
            }
            Attribute::PATH if self.path.is_empty() => Some(Value::Text(b"/")),
            Attribute::PATH => Some(Value::Text(self.path)),
            _ => self.text(attribute).map(Value::Text),
        }
    }
}

/// An attribute's value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Value<'a> {
    Text(&'a [u8]),
    Network(Network),
}

impl Value<'_> {
    pub(super) fn to_text(self) -> String {
        match self {
            Self::Text(text) => String::from_utf8_lossy(text).into_owned(),
            Self::Network(network) => network.to_string(),
        }
    }
}

impl Key for Value<'_> {
    #[inline(always)]
    fn feed(&self, sink: &mut impl KeySink) {
        match self {
            Self::Text(text) => sink.bytes(text),
            Self::Network(Network::V4(address)) => address.feed(sink),
            Self::Network(Network::V6(address, _)) => address.to_bits().feed(sink),
        }
    }
}
