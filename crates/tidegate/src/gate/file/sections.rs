//! Reads `[ban]`, `[address]`, `[attributes]` and `[response]`.

use tidegate_core::{Algorithm, BanSchedule, Span, nearest};

use super::Compiler;
use super::node::{Node, Parsed, Table, is_token};
use super::selector::ranges;
use crate::gate::address::{Addressing, ProxyHeader};
use crate::gate::ban::BanTerms;
use crate::gate::bounds;
use crate::gate::policy::{Attribute, HeaderSource, Quota};
use crate::gate::response::{
    DEFAULT_BODY, Dialect, Escape, PROBLEM_JSON, ResetForm, Response, Template,
};

const BAN_FIELDS: &[&str] = &["by", "after", "within", "duration", "remember"];
const ADDRESS_FIELDS: &[&str] = &["trusted_proxies", "header", "ipv6_prefix"];
const SOURCE_FIELDS: &[&str] = &["header", "prefix"];
const RESPONSE_FIELDS: &[&str] =
    &["headers", "reset", "status", "content_type", "body", "ban_body"];

const DIALECTS: &[(&str, Dialect)] = &[
    ("ietf-10", Dialect::Ietf10),
    ("ietf-7", Dialect::Ietf7),
    ("ietf-6", Dialect::Ietf6),
    ("ratelimit", Dialect::RateLimit),
    ("x-ratelimit", Dialect::XRateLimit),
    ("x-ratelimit-list", Dialect::XRateLimitList),
    ("none", Dialect::None),
];
const RESET_FORMS: &[(&str, ResetForm)] = &[
    ("unix-seconds", ResetForm::UnixSeconds),
    ("unix-milliseconds", ResetForm::UnixMilliseconds),
    ("delay", ResetForm::Delay),
];

const DEFAULT_MEMORY: Span = Span(86_400 * 1_000_000_000);
const MAX_DENIALS: u64 = 1_000;
const MAX_CONTENT_TYPE: usize = 128;

impl Compiler<'_> {
    pub(super) fn ban(&mut self, node: Node<'_>) -> Parsed<BanTerms> {
        let table = node.table("[ban]", BAN_FIELDS)?;
        let by = table.require("by", "[\"user\", \"ip\"]")?;
        let attributes = self.attribute_list(by.some_items()?)?;
        if attributes.len() > bounds::BAN_KEYS {
            return Err(
                by.error(format_args!("bans go by at most {} attributes", bounds::BAN_KEYS))
            );
        }
        if attributes.iter().any(|&(_, it)| it.is_built_in() && it != Attribute::IP) {
            return Err(
                by.error("a ban by method or path would shut out everyone; use \"ip\" or a user")
            );
        }
        let mut terms =
            BanTerms { by: attributes.iter().map(|it| it.1).collect(), ..BanTerms::default() };
        if BAN_FIELDS[1..].iter().any(|field| table.get(field).is_some()) {
            terms.strikes = self.strikes(&table)?;
            let length = |node: Node<'_>| match node.value.as_str() {
                Some(text) if text.trim().eq_ignore_ascii_case("forever") => Ok(Span::NEVER),
                _ => node.span(),
            };
            let lengths = table.require("duration", "\"15m\"")?.some_items()?;
            terms.schedule = BanSchedule {
                lengths: lengths.into_iter().map(length).collect::<Parsed<_>>()?,
                memory: table.read("remember", Node::span)?.unwrap_or(DEFAULT_MEMORY),
            };
        }
        Ok(terms)
    }

    fn strikes(&mut self, table: &Table<'_>) -> Parsed<Quota> {
        let after = table.require("after", "10")?.number(1..=MAX_DENIALS)?;
        let within = table.require("within", "\"5m\"")?;
        // `tidegate check` shows this limit, so its period is written in the largest unit that fits.
        let ms = within.span()?.0 / 1_000_000;
        let units = [(3_600_000, "h"), (60_000, "m"), (1000, "s")];
        let (size, unit) = units.into_iter().find(|(size, _)| ms % size == 0).unwrap_or((1, "ms"));
        let limit = format!("{}/{}{unit}", after - 1, ms / size);
        self.quota_from(&limit, Algorithm::SlidingLog, within)
    }

    pub(super) fn addressing(&mut self, node: Node<'_>) -> Parsed<Addressing> {
        let (table, default) = (node.table("[address]", ADDRESS_FIELDS)?, Addressing::default());
        let proxies = table.get("trusted_proxies").map(Node::items).unwrap_or_default();
        if let Some(header) = table.get("header").filter(|_| proxies.is_empty()) {
            self.warn(header.at, "the header is never read, since there are no trusted_proxies");
        }
        if let Some(all) =
            proxies.iter().find(|it| it.value.as_str().is_some_and(|it| it.ends_with("/0")))
        {
            self.warn(
                all.at,
                "this trusts every client to name its own address; list only your proxies",
            );
        }
        let (unix, proxies): (Vec<_>, _) =
            proxies.into_iter().partition(|it| it.value.as_str() == Some("unix"));
        let headers =
            [ProxyHeader::XForwardedFor, ProxyHeader::Forwarded].map(|it| (it.name(), it));
        Ok(Addressing {
            proxies: ranges(proxies)?,
            trusts_unix: !unix.is_empty(),
            header: table.read("header", |it| it.choice(&headers))?.unwrap_or(default.header),
            ipv6_prefix: table
                .read("ipv6_prefix", |it| it.number(0..=128))?
                .unwrap_or(default.ipv6_prefix),
        })
    }

    pub(super) fn attribute_sources(&mut self, node: Node<'_>) -> Parsed<()> {
        let entries = node.fields()?;
        let is_listed = |name: &str| entries.iter().any(|entry| entry.field == name);
        let unlisted =
            self.attributes.names().skip(Attribute::BUILT_IN.len()).filter(|it| !is_listed(it));
        let unlisted: Vec<_> = unlisted.map(String::from).collect();
        for entry in entries {
            let (name, is_used) = (entry.field, self.attributes.find(entry.field).is_some());
            // One that the file does not use can still choose an override that is set while running.
            let attribute = self.attribute(name, !is_used).map_err(|fault| entry.error(fault))?;
            if attribute.is_built_in() {
                let help = "for a client behind a proxy, set trusted_proxies under [address]";
                return Err(entry.error(format_args!("{name:?} is built in; {help}")));
            }
            if let Some(near) = nearest(name, unlisted.iter().map(String::as_str)) {
                self.warn(
                    entry.at,
                    format_args!(
                        "{near:?} is used but not listed; did you mean {name:?}? If not, list both"
                    ),
                );
            }
            self.attributes.sources.extend(header_source(entry, attribute)?);
        }
        Ok(())
    }

    pub(super) fn response(&mut self, node: Node<'_>) -> Parsed<Response> {
        let table = node.table("[response]", RESPONSE_FIELDS)?;
        let dialect = table.read("headers", |it| it.choice(DIALECTS))?.unwrap_or_default();
        let reset = table.read("reset", |node| match node.choice(RESET_FORMS)? {
            form if form == ResetForm::Delay || !dialect.is_ietf() => Ok(form),
            _ => Err(node.error("the IETF's reset is always a delay; set headers = \"ratelimit\" or \"x-ratelimit\"")),
        })?;
        let usual_reset = if dialect.is_ietf() { ResetForm::Delay } else { ResetForm::UnixSeconds };

        let usual_type =
            if table.get("body").is_some() { "application/json" } else { PROBLEM_JSON };
        let (content_type, escape) =
            table.read("content_type", content_type)?.unwrap_or((usual_type, Escape::Json));
        if escape != Escape::Json {
            table.require("body", "\"Try again in ${retry_after} seconds.\"")?;
        }
        let mut echoed = Vec::new();
        let mut template = |node: Node<'_>, text: &str| {
            Template::parse(text, escape, |name| self.echo(name, &mut echoed))
                .map_err(|fault| node.error(format_args!("invalid {}: {fault}", node.field)))
        };
        let body = match table.get("body") {
            Some(node) => template(node, body_text(node)?)?,
            None => template(node, DEFAULT_BODY)?,
        };
        let ban_body = table.read("ban_body", |node| template(node, body_text(node)?))?;
        Ok(Response {
            dialect,
            reset: reset.unwrap_or(usual_reset),
            status: table.read("status", |it| it.number(400..=599))?.unwrap_or(429),
            content_type: content_type.into(),
            body,
            ban_body,
            echoed,
        })
    }

    /// The place of an attribute among those that the bodies show.
    fn echo(&mut self, name: &str, echoed: &mut Vec<Attribute>) -> Result<usize, String> {
        let attribute = self.attribute(name, false)?;
        if !echoed.contains(&attribute) {
            echoed.push(attribute);
        }
        let place = echoed.iter().take(bounds::ECHOES).position(|&it| it == attribute);
        place.ok_or_else(|| format!("bodies show at most {} attributes", bounds::ECHOES))
    }
}

fn header_source(entry: Node<'_>, attribute: Attribute) -> Parsed<Option<HeaderSource>> {
    if !entry.value.is_table() {
        return Err(entry.expected("{ header = \"X-API-Key\" }, or {} if the application gives it"));
    }
    let table = entry.table("an attribute", SOURCE_FIELDS)?;
    if entry.fields()?.is_empty() {
        return Ok(None);
    }
    let node = table.require("header", "\"Authorization\"")?;
    let header = node.text("X-API-Key")?.trim();
    if !is_token(header) {
        return Err(node.expected("a header's name, such as \"X-API-Key\""));
    }
    let prefix = table.read("prefix", |it| it.text("Bearer "))?.unwrap_or("");
    Ok(Some(HeaderSource { attribute, header: header.into(), prefix: prefix.into() }))
}

fn content_type(node: Node<'_>) -> Parsed<(&str, Escape)> {
    let text = node.text("application/json")?.trim();
    let is_fit =
        text.len() <= MAX_CONTENT_TYPE && text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let escape = Escape::for_content_type(text).filter(|_| is_fit);
    Ok((
        text,
        escape.ok_or_else(|| {
            node.expected("a JSON, XML, HTML or plain text type, such as \"text/plain\"")
        })?,
    ))
}

fn body_text(node: Node<'_>) -> Parsed<&str> {
    let text = node.text("{\"error\": \"Try again in ${retry_after} seconds.\"}")?;
    if text.len() > bounds::BODY_BYTES {
        return Err(node.error(format_args!("a body has at most {} bytes", bounds::BODY_BYTES)));
    }
    Ok(text)
}
