//! Takes the application's attributes, and finds the rest and the client in the headers.

use std::net::IpAddr;

use super::{Facts, Refusal};
use crate::gate::bounds::VALUE_BYTES;
use crate::gate::policy::{Attribute, Attributes, Policy};
use crate::gate::{address, text};

const BUILT_INS: u32 = (1 << Attribute::BUILT_IN.len()) - 1;

struct Gatherer<'g, 'a> {
    attributes: &'a Attributes,
    values: &'g mut [&'a [u8]],
    given: u32,
    present: u32,
    refusal: Option<Refusal>,
}

impl<'a> Facts<'a> {
    /// `values` has room for all of the policy's attributes.
    #[inline(always)]
    pub(super) fn gather(&mut self, values: &mut [&'a [u8]]) -> Result<(), Refusal> {
        let (attributes, request) = (&self.policy.attributes, self.request);
        let mut it = Gatherer { attributes, values, given: 0, present: 0, refusal: None };
        if let Some(fields) = request.attributes {
            fields.each(&mut |name, value| it.take_attribute(name, value));
        }
        if let Some(headers) = request.headers {
            self.named_client = self.policy.addressing.forwarded(request.peer, headers);
            if !attributes.sources.is_empty() {
                headers.each(&mut |name, line| it.take_header(name, line));
            }
        }
        if it.given & BUILT_INS != 0 {
            self.named_client = it.take_built_ins(self.policy).or(self.named_client);
        }
        let has_client = request.peer.is_some() || self.named_client.is_some();
        self.present |= it.present | if has_client { Attribute::IP.bit() } else { 0 };
        self.given = it.given;
        it.refusal.map_or(Ok(()), Err)
    }
}

impl<'a> Gatherer<'_, 'a> {
    #[inline(always)]
    fn take_attribute(&mut self, name: &[u8], value: &'a [u8]) {
        if let Some(attribute) = self.attributes.find_bytes(name) {
            self.given |= attribute.bit();
            self.set(attribute, value);
        }
    }

    #[inline(always)]
    fn take_header(&mut self, name: &[u8], line: &'a [u8]) {
        for source in &self.attributes.sources {
            if self.given & source.attribute.bit() == 0
                && let Some(value) = source.read(name, line)
            {
                self.set(source.attribute, value);
            }
        }
    }

    #[inline(always)]
    fn set(&mut self, attribute: Attribute, value: &'a [u8]) {
        match self.values.get_mut(attribute.index()) {
            Some(known @ []) if (1..=VALUE_BYTES).contains(&value.len()) => {
                *known = value;
                self.present |= attribute.bit();
            }
            _ => self.set_unusually(attribute, value),
        }
    }

    #[inline(never)]
    fn set_unusually(&mut self, attribute: Attribute, value: &'a [u8]) {
        let known = std::mem::replace(&mut self.values[attribute.index()], value);
        self.present &= !attribute.bit();
        self.present |= if value.is_empty() { 0 } else { attribute.bit() };
        if self.attributes[attribute].decides {
            if value.len() > VALUE_BYTES {
                self.refusal = Some(Refusal::LongValue(attribute));
            } else if !known.is_empty() && known != value {
                self.refusal = Some(Refusal::TwoValues(attribute));
            }
        }
    }

    /// The client, if the application has named one. What it passes as `method` or `path` draws a warning.
    #[cold]
    fn take_built_ins(&mut self, policy: &Policy) -> Option<IpAddr> {
        for attribute in [Attribute::METHOD, Attribute::PATH] {
            if self.given & attribute.bit() != 0 {
                policy.notices.built_in(Attribute::BUILT_IN[attribute.index()]);
            }
        }
        let named = self.values[Attribute::IP.index()];
        self.values[..Attribute::BUILT_IN.len()].fill(&[]);
        let client = str::from_utf8(text::trim(named)).ok().and_then(address::parse);
        if client.is_none() && !named.is_empty() {
            self.refusal = Some(Refusal::NotAnAddress);
        }
        client
    }
}
