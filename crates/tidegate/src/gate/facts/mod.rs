//! A request in its policy's terms.

mod gather;
mod rewrite;

use std::net::IpAddr;

use tidegate_core::{Key, KeySink};

use super::address::Network;
use super::bounds::{ATTRIBUTES, PATH_BYTES, ROOT_BYTES};
use super::path::{self, Buffer, Target, before, without_last_slash};
use super::policy::{Attribute, Method, Policy};
use super::request::Request;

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

#[derive(Clone, Copy)]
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
    /// The client, if a proxy or the application has named one.
    named_client: Option<IpAddr>,
    /// A bit for each attribute that the application passed.
    given: u32,
    /// A bit for each attribute that the request has.
    present: u32,
    /// By attribute. An empty one is missing.
    values: &'a [&'a [u8]],
}

/// Room for the values of so many attributes.
pub(super) type Values<'a, const N: usize = ATTRIBUTES> = [&'a [u8]; N];

impl<'a> Facts<'a> {
    /// Those of a request that has nothing to rewrite, under a policy with few attributes. `None` for any other.
    #[inline(always)]
    pub(super) fn plain<'r: 'a>(
        policy: &'r Policy,
        request: &'r Request<'r>,
        values: &'a mut Values<'r, 8>,
    ) -> Option<Self> {
        if policy.rewrites() || policy.attributes.len() > values.len() || !request.root.is_empty() {
            return None;
        }
        let sent = path::plain(request.target).filter(|sent| policy.routing.keeps(sent))?;
        let mut facts = Facts::new(policy, request, without_last_slash(sent), Some(sent));
        facts.gather(values).ok()?;
        Some(Facts { values, ..facts })
    }

    /// Runs `run` on the facts of any request.
    #[inline(never)]
    pub(super) fn read<R>(
        policy: &Policy,
        request: &Request<'_>,
        run: impl FnOnce(&Facts<'_>) -> R,
    ) -> Result<R, Refusal> {
        let (mut normal, mut rewritten) = (Buffer::new(), Buffer::new());
        let plain = path::plain(request.target);
        let plain = plain.filter(|sent| request.root.is_empty() && policy.routing.keeps(sent));
        let path = match plain {
            Some(sent) => without_last_slash(sent),
            None => normalise(policy, request, &mut normal)?,
        };
        let (mut facts, mut values): (_, Values<'_>) =
            (Facts::new(policy, request, path, plain), Default::default());
        facts.gather(&mut values)?;
        if policy.rewrites() {
            facts.rewrite(&mut values, &mut rewritten)?;
        }
        Ok(run(&Facts { values: &values, ..facts }))
    }

    #[inline(always)]
    fn new(
        policy: &'a Policy,
        request: &'a Request<'a>,
        path: &'a [u8],
        plain_path: Option<&'a [u8]>,
    ) -> Self {
        Self {
            policy,
            request,
            method: policy.methods.find(request.method),
            other_method: None,
            path,
            plain_path,
            named_client: None,
            given: 0,
            present: Attribute::METHOD.bit() | Attribute::PATH.bit(),
            values: &[],
        }
    }

    /// Runs `run` on the same facts with these values, for attributes that neither the application nor a header
    /// has spoken for.
    pub(super) fn with_defaults<'v, R>(
        &self,
        defaults: impl Iterator<Item = (Attribute, &'v [u8])>,
        run: impl FnOnce(&Facts<'_>) -> R,
    ) -> R {
        let (mut values, mut present): (Values<'_>, _) = (Default::default(), self.present);
        values[..self.values.len()].copy_from_slice(self.values);
        for (attribute, value) in defaults.filter(|(_, value)| !value.is_empty()) {
            if (self.given | present) & attribute.bit() == 0 {
                (values[attribute.index()], present) = (value, present | attribute.bit());
            }
        }
        run(&Facts { values: &values, present, ..*self })
    }

    #[inline]
    pub(super) fn client(&self) -> Option<IpAddr> {
        self.named_client.or_else(|| self.request.peer.map(|peer| peer.to_canonical()))
    }

    /// The value of an attribute that is not built in.
    #[inline(always)]
    pub(super) fn text(&self, attribute: Attribute) -> Option<&'a [u8]> {
        self.values.get(attribute.index()).copied().filter(|value| !value.is_empty())
    }

    /// Whether it has each attribute whose bit is set.
    #[inline(always)]
    pub(super) fn has_all(&self, attributes: u32) -> bool {
        attributes & !self.present == 0
    }

    #[inline(always)]
    pub(super) fn value(&self, attribute: Attribute) -> Option<Value<'a>> {
        let policy = self.policy;
        match attribute {
            Attribute::IP => self.client().map(|it| Value::Network(policy.addressing.network(it))),
            Attribute::METHOD => {
                Some(Value::Text(policy.methods.name(self.method.or_get()).as_bytes()))
            }
            Attribute::PATH if self.path.is_empty() => Some(Value::Text(b"/")),
            Attribute::PATH => Some(Value::Text(self.path)),
            _ => self.text(attribute).map(Value::Text),
        }
    }
}

fn normalise<'a>(
    policy: &Policy,
    request: &Request<'_>,
    normal: &'a mut Buffer,
) -> Result<&'a [u8], Refusal> {
    let sent = Target::new(request.target).path;
    if sent.len() > PATH_BYTES || request.root.len() > ROOT_BYTES {
        return Err(Refusal::LongPath);
    }
    path::normalise(before(sent, b'#'), normal);
    *normal = policy.routing.fold(std::mem::take(normal));
    Ok(normal)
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
