//! The common and combined formats, `HOST IDENT USER [TIME] "REQUEST" …`, with what people add to them.
//!
//! No template would do: the fields before the time vary, and a line that was cut short still counts.

use super::stamp::{self, Reading, Stamp};
use super::value::Value;
use crate::log::{Client, Unreadable};

/// The fields, under nginx's names.
pub(super) const NAMES: [&str; 9] = [
    "time_local",
    "remote_addr",
    "host",
    "remote_user",
    "http_x_forwarded_for",
    "request",
    "status",
    "http_referer",
    "http_user_agent",
];

/// The ports that show an address to be the server's own.
const SERVED_PORTS: [&str; 4] = [":80", ":443", ":8080", ":8443"];

pub(super) struct Line<'a> {
    pub(super) values: [Value<'a>; NAMES.len()],
    pub(super) stamp: Stamp,
    /// Whether it starts with two addresses, and nothing shows which is the client's.
    pub(super) is_ambiguous: bool,
}

/// Reads the lines of one file.
#[derive(Default)]
pub(super) struct Combined {
    /// Whether the client comes before the site, as the last line that showed it had them.
    client_is_first: Option<bool>,
    /// The last time, which the next line of a busy log repeats.
    latest: Option<(String, Stamp)>,
}

/// The fields before the time.
#[derive(Default)]
struct Head<'a> {
    client: &'a str,
    host: &'a str,
    user: &'a str,
    forwarded_for: &'a str,
    is_ambiguous: bool,
}

/// The fields after it.
#[derive(Default)]
struct Tail<'a> {
    request: &'a str,
    status: &'a str,
    referer: &'a str,
    agent: &'a str,
    forwarded_for: &'a str,
}

impl Combined {
    pub(super) fn read<'a>(&mut self, line: &'a str) -> Result<Line<'a>, Unreadable> {
        let (head, time, stamp, rest) = self.split_at_time(line)?;
        let rest = rest.trim_ascii_start();
        // Error logs have a client and a local time in brackets too.
        let head = self.head(head.trim_ascii()).filter(|_| stamp.has_zone || rest.starts_with('"'));
        let mut head = head.ok_or_else(|| Unreadable::Format(line.into()))?;
        let mut tail = Tail::default();
        if tail.fill(head.take_from(rest)).is_none() {
            let is_unquoted = !rest.starts_with('"')
                && rest.split(' ').nth(1).is_some_and(|it| it.starts_with('/'));
            tail.request = if is_unquoted { rest } else { tail.request };
        }
        let forwarded_for =
            if tail.forwarded_for.is_empty() { head.forwarded_for } else { tail.forwarded_for };
        let Tail { request, status, referer, agent, .. } = tail;
        let values = [
            time,
            head.client,
            head.host,
            head.user,
            forwarded_for,
            request,
            status,
            referer,
            agent,
        ];
        Ok(Line { values: values.map(Value::Text), stamp, is_ambiguous: head.is_ambiguous })
    }

    /// Finds the time, and returns it, as written and as read, between the text before and after it.
    fn split_at_time<'a>(
        &mut self,
        line: &'a str,
    ) -> Result<(&'a str, &'a str, Stamp, &'a str), Unreadable> {
        // An address, a user name or a prefix may hold brackets too, but hardly more than these.
        const MAX_BRACKETS: usize = 8;

        let mut misspelt = None;
        for open in memchr::memchr_iter(b'[', line.as_bytes()).take(MAX_BRACKETS) {
            let inside = &line[open + 1..];
            let Some(close) = memchr::memchr(b']', inside.as_bytes()) else { break };
            let time = &inside[..close];
            if let Some(stamp) = self.stamp(time) {
                return Ok((&line[..open], time, stamp, &inside[close + 1..]));
            }
            if open > 0 && time.contains(':') && inside[close + 1..].starts_with(" \"") {
                misspelt.get_or_insert(time);
            }
        }
        Err(match misspelt {
            Some(time) => Unreadable::Stamp(time.into()),
            None => Unreadable::Format(line.into()),
        })
    }

    fn stamp(&mut self, text: &str) -> Option<Stamp> {
        if let Some((_, stamp)) = self.latest.as_ref().filter(|latest| latest.0 == text) {
            return Some(*stamp);
        }
        let Reading::Stamp(stamp) = stamp::parse(text)? else { return None };
        let latest = self.latest.get_or_insert((String::new(), stamp));
        text.clone_into(&mut latest.0);
        latest.1 = stamp;
        Some(stamp)
    }

    fn head<'a>(&mut self, text: &'a str) -> Option<Head<'a>> {
        if let Some(client) =
            text.strip_suffix(" - -").filter(|it| !it.bytes().any(|it| it <= b' '))
        {
            return Some(Head { client, ..Head::default() });
        }
        let words = words(text);
        let head = self.by_position(text, &words);
        if head.as_ref().is_some_and(|head| Client::is_in_list(head.client)) {
            return head;
        }
        // A name is the client's only if no address is on offer.
        let own = without_tag(&words);
        match own.iter().position(|word| is_client(word)) {
            Some(at) => {
                let host = own[..at].iter().rfind(|word| word.contains('.')).unwrap_or(&"");
                let user = own[at + 1..].last().unwrap_or(&"");
                Some(Head { client: own[at], host, user, ..Head::default() })
            }
            None => head.filter(|_| words.len() >= 3),
        }
    }

    fn by_position<'a>(&mut self, text: &'a str, words: &[&'a str]) -> Option<Head<'a>> {
        let only = |client| Head { client, ..Head::default() };
        Some(match *words {
            [] => return None,
            [client] | [client, "-"] => only(client),
            [_, _] => self.pick(words)?,
            [client, _, user] => Head { user, ..only(client) },
            [client, "-", "-", host] => Head { host, ..only(client) },
            // Older versions of ingress-nginx have the list in brackets.
            [client, "-", list, "-", user] if Client::is_in_list(list.trim_matches(['[', ']'])) => {
                Head { user, forwarded_for: list.trim_matches(['[', ']']), ..only(client) }
            }
            // With an empty ident after the first field, the user's name has spaces.
            [client, "-", ..] => Head {
                user: text[client.len()..].trim_start_matches([' ', '\t', '-']),
                ..only(client)
            },
            [ref lead @ .., _, user] => Head { user, ..self.pick(without_tag(lead))? },
        })
    }

    /// Tells the client from the site among the fields before the ident.
    fn pick<'a>(&mut self, lead: &[&'a str]) -> Option<Head<'a>> {
        let pair = |client, host| Head { client, host, ..Head::default() };

        let (&last, before) = lead.split_last()?;
        let Some(&previous) = before.last() else { return Some(pair(last, "")) };
        let earlier = before.iter().rposition(|word| is_client(word));
        Some(match (earlier.map(|at| (before[at], lead[at + 1])), Client::is_in_list(last)) {
            (None, is_address) => {
                if is_address && previous != "-" {
                    self.client_is_first = Some(false);
                }
                pair(last, previous)
            }
            (Some((client, host)), is_address) if !is_address || is_served(last) => {
                self.client_is_first = Some(true);
                pair(client, host)
            }
            // A list can only be a header's, and so can an address in quotes or parentheses.
            (Some((first, _)), _) if last.contains(',') || last.starts_with(['"', '(']) => {
                Head { forwarded_for: last.trim_matches(['"', '(', ')']), ..pair(first, "") }
            }
            (Some((first, _)), _) if first.contains(',') => {
                Head { forwarded_for: first, ..pair(last, "") }
            }
            (Some((first, _)), _) => match self.client_is_first {
                Some(true) => pair(first, last),
                known => Head { is_ambiguous: known.is_none(), ..pair(last, first) },
            },
        })
    }
}

fn is_served(word: &str) -> bool {
    SERVED_PORTS.iter().any(|port| word.ends_with(port))
}

fn is_client(word: &str) -> bool {
    Client::is_in_list(word) && !is_served(word)
}

/// Drops a prefix that ends in a colon, as syslog's does.
fn without_tag<'w, 'a>(words: &'w [&'a str]) -> &'w [&'a str] {
    let is_tag = |word: &&str| word.ends_with(':') && !word.ends_with("::") && *word != "unix:";
    &words[words.iter().rposition(is_tag).map_or(0, |tag| tag + 1)..]
}

/// Splits at blanks, but for those in a list such as `192.0.2.1, 198.51.100.1`.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while !text.is_empty() {
        let bytes = text.as_bytes();
        let is_end = |&at: &usize| bytes[at].is_ascii_whitespace() && !bytes[..at].ends_with(b",");
        let (word, rest) = text.split_at((0..bytes.len()).find(is_end).unwrap_or(bytes.len()));
        words.push(word);
        text = rest.trim_ascii_start();
    }
    words
}

impl<'a> Head<'a> {
    /// Takes the site, or the client, from between the time and the request, and returns what follows.
    fn take_from(&mut self, text: &'a str) -> &'a str {
        let (word, rest) = text.split_at(next_quote(text).unwrap_or(0));
        let word = word.trim_ascii();
        if word.is_empty() || word.contains([' ', '/']) {
            return text;
        } else if is_client(word) && !Client::is_in_list(self.client) {
            self.host = std::mem::replace(&mut self.client, word);
        } else if self.host.is_empty() && word.contains(char::is_alphabetic) {
            self.host = word;
        }
        rest
    }
}

impl<'a> Tail<'a> {
    /// Reads as many fields as there are.
    fn fill(&mut self, text: &'a str) -> Option<()> {
        let (request, rest) = quoted(text.strip_prefix('"')?);
        self.request = request;
        let (numbers, rest) = rest.split_at(next_quote(rest).unwrap_or(rest.len()));
        self.status = numbers.split_ascii_whitespace().next()?;
        let (referer, rest) = quoted(rest.strip_prefix('"')?);
        self.referer = referer;
        // With no user agent after it, it may be the header that was added to the common format.
        if rest.is_empty() && is_list_without_ports(referer) {
            self.forwarded_for = referer;
        }
        let (agent, mut rest) = quoted(rest.strip_prefix(" \"")?);
        self.agent = agent;

        // The header comes next in nginx's stock configuration. Elsewhere it needs a label, since an
        // address may be the upstream's. Only an upstream's has a port.
        let mut is_next = true;
        while !rest.is_empty() {
            let (label, after) = rest.split_at(next_quote(rest).unwrap_or(rest.len()));
            let (value, after) = quoted(after.get(1..).unwrap_or(""));
            let is_labelled = || ["orwarded", "xff", "XFF"].iter().any(|it| label.contains(it));
            let list = match label.trim_ascii() {
                "" if is_next => value,
                bare if is_next && is_list_without_ports(bare) => bare,
                bare if bare.ends_with(['=', ':']) && is_labelled() => value,
                _ => "",
            };
            if is_list_without_ports(list) {
                self.forwarded_for = list;
                break;
            }
            (rest, is_next) = (after, false);
        }
        Some(())
    }
}

fn is_list_without_ports(text: &str) -> bool {
    text.len() > 1
        && text.split(',').any(|hop| hop.trim_ascii().parse::<std::net::IpAddr>().is_ok())
}

fn next_quote(text: &str) -> Option<usize> {
    memchr::memchr(b'"', text.as_bytes())
}

/// The text up to the closing quote, and what follows that. Apache puts a backslash before a quote within.
fn quoted(text: &str) -> (&str, &str) {
    let mut from = 0;
    while let Some(at) = next_quote(&text[from..]).map(|at| from + at) {
        if text[..at].bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 0 {
            return (&text[..at], &text[at + 1..]);
        }
        from = at + 1;
    }
    (text, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values of the named fields, with a bar between them. `@` stands for a time.
    fn read(reader: &mut Combined, line: &str, names: &[&str]) -> String {
        let line = line.replace('@', "[15/Jan/2027:08:00:00 +0000]");
        let values = reader.read(&line).unwrap().values;
        let value = |name| values[NAMES.iter().position(|it| it == name).unwrap()].filled();
        names.iter().map(|name| value(name).unwrap_or_default()).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn finds_the_client_the_site_and_the_user_in_each_order() {
        for (line, expected) in [
            ("192.0.2.1 - - @", "192.0.2.1||"),
            ("192.0.2.1\t-\t-\t@ \"GET /cut-sh", "192.0.2.1||"),
            ("192.0.2.1 - @", "192.0.2.1||"),
            ("crawler.example - ada @", "crawler.example||ada"),
            ("192.0.2.1 - Ada [admin] Lovelace @", "192.0.2.1||Ada [admin] Lovelace"),
            ("192.0.2.1 - 198.51.100.1 - - @", "192.0.2.1||"),
            ("192.0.2.1 - [192.0.2.1] - ada @", "192.0.2.1||ada"),
            ("[::ffff:192.0.2.1]:5000 - - @", "[::ffff:192.0.2.1]:5000||"),
            ("a.example:443 192.0.2.1 - ada @", "192.0.2.1|a.example:443|ada"),
            ("a.example - 192.0.2.1 - ada @", "192.0.2.1|a.example|ada"),
            ("a.example 192.0.2.1 ada @", "192.0.2.1|a.example|ada"),
            ("a.example https 192.0.2.1 - @", "192.0.2.1|a.example|"),
            ("192.0.2.1 - - a.example @", "192.0.2.1|a.example|"),
            ("a.example crawler.example - - @", "crawler.example|a.example|"),
            ("203.0.113.9:80 192.0.2.1 - - @", "192.0.2.1|203.0.113.9:80|"),
            ("192.0.2.1 a.example - ada @", "192.0.2.1|a.example|ada"),
            ("192.0.2.1 a.example 443 - - @", "192.0.2.1|a.example|"),
            ("192.0.2.1 - - @ a.example \"GET /\"", "192.0.2.1|a.example|"),
            ("a.example - - @ 192.0.2.1 \"GET /\"", "192.0.2.1|a.example|"),
            ("2001:db8:: a.example @", "2001:db8::|a.example|"),
            ("Jan 15 203.0.113.9 nginx: crawler.example - - @", "crawler.example||"),
        ] {
            let found =
                read(&mut Combined::default(), line, &["remote_addr", "host", "remote_user"]);
            assert_eq!(found, expected, "{line}");
        }
    }

    #[test]
    fn two_addresses_are_in_the_order_of_the_lines_before() {
        let mut reader = Combined::default();
        for (line, client) in [
            ("192.0.2.1 a.example - - @", "192.0.2.1"),
            ("192.0.2.2 203.0.113.9 - - @", "192.0.2.2"),
            ("a.example 192.0.2.3 - - @", "192.0.2.3"),
            ("203.0.113.9 192.0.2.4 - - @", "192.0.2.4"),
        ] {
            assert_eq!(read(&mut reader, line, &["remote_addr"]), client);
        }
    }

    #[test]
    fn finds_the_forwarding_header_and_no_upstream() {
        for (head, tail, expected) in [
            ("::1", r#""192.0.2.1, ::2" "a.example""#, "192.0.2.1, ::2"),
            ("::1", "192.0.2.1", "192.0.2.1"),
            ("::1 - [192.0.2.1, ::2]", "", "192.0.2.1, ::2"),
            ("::1", r#"rt=0.1 up="203.0.113.9" xff="192.0.2.1""#, "192.0.2.1"),
            ("::1 192.0.2.1, ::2", "", "192.0.2.1, ::2"),
            ("192.0.2.1, ::2 ::1", "", "192.0.2.1, ::2"),
            ("::1", r#""203.0.113.9:80""#, ""),
            ("::1", r#""-" "203.0.113.9""#, ""),
            ("::1", "89 0.004 [web] [] 203.0.113.9:80", ""),
        ] {
            let line = format!(r#"{head} - - @ "GET /\" 200 \\" 403 5 "-" "a \"b\"" {tail}"#);
            let names = ["remote_addr", "status", "http_x_forwarded_for"];
            let found = read(&mut Combined::default(), &line, &names);
            assert_eq!(found, format!("::1|403|{expected}"), "{line}");
        }
    }
}
