//! Finds the values that are in the target, and gives each value its one spelling.

use arrayvec::ArrayVec;

use super::{Facts, Refusal, Values};
use crate::gate::bounds::{ATTRIBUTES, VALUE_BYTES};
use crate::gate::path::{Buffer, Target};
use crate::gate::policy::{Attribute, Policy, Rewrite};
use crate::gate::text;

impl Facts<'_> {
    pub(super) fn rewrite<'a>(
        &mut self,
        values: &mut Values<'a>,
        out: &'a mut Buffer,
    ) -> Result<(), Refusal> {
        let rewrites = &self.policy.attributes.rewrites;
        let mut ends = ArrayVec::<_, ATTRIBUTES>::new();
        for rewrite in rewrites {
            self.push_value(rewrite, values[rewrite.attribute.index()], out)?;
            ends.push(out.len());
        }
        let (out, mut start): (&'a [u8], _) = (out, 0);
        for (&Rewrite { attribute, .. }, end) in rewrites.iter().zip(ends) {
            self.present &= !attribute.bit();
            self.present |= if end > start { attribute.bit() } else { 0 };
            (values[attribute.index()], start) = (&out[start..end], end);
        }
        self.read_other_method()
    }

    /// `found` is what the application or a header has given.
    fn push_value(&self, rewrite: &Rewrite, found: &[u8], out: &mut Buffer) -> Result<(), Refusal> {
        let (attribute, start) = (rewrite.attribute, out.len());
        let (info, is_given) =
            (&self.policy.attributes[attribute], self.given & attribute.bit() != 0);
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
}
