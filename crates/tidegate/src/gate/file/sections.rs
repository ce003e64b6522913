//! Reads `[ban]`, `[address]`, `[routing]` and `[response]`.

use tidegate_core::{Algorithm, BanSchedule, Span, nearest};

use super::Compiler;
use super::node::{Node, Parsed, Table, check_name};
use super::selector::ranges;
use crate::gate::address::{Addressing, ProxyHeader};
use crate::gate::ban::BanTerms;
use crate::gate::bounds;
use crate::gate::path::{Routing, Suffixes};
use crate::gate::policy::{Attribute, Quota};
use crate::gate::response::{
    DEFAULT_BODY, Dialect, Escape, PROBLEM_JSON, ResetForm, Response, Template,
};

const BAN_FIELDS: &[&str] = &["by", "after", "within", "duration", "remember"];
const ADDRESS_FIELDS: &[&str] = &["trusted_proxies", "header", "ipv6_prefix"];
const ROUTING_FIELDS: &[&str] = &["ignore_case", "format_suffix", "method_override"];
const RESPONSE_FIELDS: &[&str] =
    &["headers", "exempt_headers", "reset", "status", "content_type", "body", "ban_body"];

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

/// Those that proxies are known to put the client's address in, against which a misspelling shows.
const PROXY_HEADERS: [&str; 12] = [
    "x-forwarded-for",
    "forwarded",
    "x-real-ip",
    "x-client-ip",
    "cf-connecting-ip",
    "cf-connecting-ipv6",
    "true-client-ip",
    "fastly-client-ip",
    "fly-client-ip",
    "x-azure-clientip",
    "x-envoy-external-address",
    "cloudfront-viewer-address",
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
        Ok(Addressing {
            proxies: ranges(proxies)?,
            trusts_unix: !unix.is_empty(),
            header: table.read("header", |it| self.proxy_header(it))?.unwrap_or(default.header),
            ipv6_prefix: table
                .read("ipv6_prefix", |it| it.number(0..=128))?
                .unwrap_or(default.ipv6_prefix),
        })
    }

    fn proxy_header(&mut self, node: Node<'_>) -> Parsed<ProxyHeader> {
        let header = ProxyHeader::new(node.header_name("x-forwarded-for")?);
        let name = header.name();
        if let Some(near) = nearest(name, PROXY_HEADERS).filter(|_| !PROXY_HEADERS.contains(&name))
        {
            self.warn(
                node.at,
                format_args!("{name:?} is not a well-known header; did you mean {near:?}?"),
            );
        }
        Ok(header)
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
            on_exempt: table.read("exempt_headers", Node::flag)?.unwrap_or(false),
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

pub(super) fn routing(node: Node<'_>) -> Parsed<Routing> {
    let table = node.table("[routing]", ROUTING_FIELDS)?;
    let suffix = |node: Node<'_>| {
        let text = node.value.as_str().map(|it| it.trim().trim_start_matches('.'));
        let text = text.filter(|it| check_name(it).is_ok() && !it.contains('.'));
        text.map(str::to_ascii_lowercase).ok_or_else(|| {
            node.expected("true for any format, or a list such as [\"json\", \"xml\"]")
        })
    };
    let suffixes = |node: Node<'_>| match node.value.as_bool() {
        Some(any) => Ok(if any { Suffixes::Any } else { Suffixes::None }),
        None => {
            node.some_items()?.into_iter().map(suffix).collect::<Parsed<_>>().map(Suffixes::Listed)
        }
    };
    Ok(Routing {
        ignores_case: table.read("ignore_case", Node::flag)?.unwrap_or(false),
        suffixes: table.read("format_suffix", suffixes)?.unwrap_or_default(),
        method_header: table
            .read("method_override", |it| it.header_name("X-HTTP-Method-Override"))?
            .map(String::from),
    })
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
