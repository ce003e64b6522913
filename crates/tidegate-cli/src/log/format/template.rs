//! Matches a line against a template in the syntax of nginx's `log_format`.

use std::str::FromStr;

use super::catalog::Vocabulary;
use super::plan::role_of;
use super::role::Role;
use super::stamp;
use super::value::Value;
use crate::log::Client;

const MAX_VARIABLES: usize = 200;
/// How many ends may be tried for the variables of one line, in all.
const MAX_TRIES: usize = 1000;
const MAX_TIME_BYTES: usize = 64;
const MAX_ADDRESS_LIST_BYTES: usize = 2048;

/// The format that nginx has built in.
const COMBINED: &str = r#"$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent""#;

#[derive(Debug, Clone)]
pub(crate) struct Template {
    /// What comes before the first variable.
    head: String,
    variables: Vec<Variable>,
}

#[derive(Debug, Clone)]
struct Variable {
    name: String,
    kind: Kind,
    /// What comes between it and the next.
    until: String,
}

/// What a variable's value looks like. That finds its end where a separator is also inside it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Text,
    /// Text with no blank.
    Word,
    Digits,
    /// A status or a port, or a dash for none.
    Code,
    Time,
    /// An address, or a list of them.
    Address,
    /// An address or a host name.
    Client,
    /// Text that goes on after a comma and a space.
    List,
    Request,
}

impl Template {
    /// One from the catalog, in which only an address will do for the client.
    pub(super) fn built_in(text: &str, vocabulary: Vocabulary) -> Self {
        let mut template = Self::split(text, vocabulary);
        for variable in &mut template.variables {
            variable.kind = match (variable.name.as_str(), variable.kind) {
                ("word" | "bucket", _) => Kind::Word,
                ("number", _) => Kind::Digits,
                ("request_creation_time", _) => Kind::Time,
                (_, Kind::Client) => Kind::Address,
                (_, kind) => kind,
            };
        }
        template
    }

    fn split(text: &str, vocabulary: Vocabulary) -> Self {
        let mut parts = text.split('$');
        let mut template = Self { head: parts.next().unwrap_or("").into(), variables: Vec::new() };
        for part in parts {
            let in_name = |it: char| it.is_ascii_alphanumeric() || it == '_';
            let braced = part.strip_prefix('{').and_then(|rest| rest.split_once('}'));
            let (name, until) = braced.unwrap_or_else(|| {
                part.split_at(part.find(|it| !in_name(it)).unwrap_or(part.len()))
            });
            let kind = match role_of(name, vocabulary) {
                Some(Role::Time) => Kind::Time,
                Some(Role::Ip) if !name.starts_with("http_") => Kind::Client,
                Some(Role::ForwardedFor) => Kind::List,
                Some(Role::Request) => Kind::Request,
                Some(Role::Status) => Kind::Code,
                Some(Role::Method | Role::Host) => Kind::Word,
                _ if name.ends_with("_port") => Kind::Code,
                _ if name.starts_with("upstream_") => Kind::List,
                _ => Kind::Text,
            };
            template.variables.push(Variable { name: name.into(), kind, until: until.into() });
        }
        template
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|variable| variable.name.as_str())
    }

    /// The value of each variable, if the line starts as the template does.
    pub(super) fn read<'a>(&self, line: &'a str) -> Option<Vec<Value<'a>>> {
        let rest = line.strip_prefix(&self.head)?;
        let (mut values, mut tries) = (Vec::new(), MAX_TRIES);
        fill(&self.variables, rest, &mut values, &mut tries).then_some(values)
    }
}

/// Gives each variable the shortest value that lets the rest fit too.
fn fill<'a>(
    variables: &[Variable],
    text: &'a str,
    values: &mut Vec<Value<'a>>,
    tries: &mut usize,
) -> bool {
    let Some((variable, later)) = variables.split_first() else { return true };
    let reach = variable.kind.reach(text);
    // A time is still a time without its zone, but another one.
    let time = (variable.kind == Kind::Time).then(|| stamp::prefix(text)).flatten();
    let time_end = time.map(|(_, rest)| text.len() - rest.len());
    let mut ends_at = |end: usize| {
        let (Some(left), Some(value)) = (tries.checked_sub(1), text.get(..end)) else {
            return false;
        };
        *tries = left;
        let Some(rest) = text[end..].strip_prefix(&variable.until) else { return false };
        if Some(end) < time_end || !variable.fits(value, rest) {
            return false;
        }
        values.push(Value::Text(value));
        let fits = fill(later, rest, values, tries);
        if !fits {
            values.pop();
        }
        fits
    };
    match variable.until.bytes().next() {
        Some(mark) => {
            let within = &text.as_bytes()[..text.len().min(reach + 1)];
            memchr::memchr_iter(mark, within).take(MAX_TRIES).any(ends_at)
        }
        // Only a path may follow a variable directly.
        None if !later.is_empty() => text.find('/').is_some_and(ends_at),
        None if variable.kind == Kind::Time => ends_at(time_end.unwrap_or(Kind::Word.reach(text))),
        None => ends_at(reach),
    }
}

impl Kind {
    /// The most bytes of `text` that a value could take.
    fn reach(self, text: &str) -> usize {
        let bytes = text.as_bytes();
        let mut blanks = memchr::memchr2_iter(b' ', b'\t', bytes);
        let end = match self {
            Self::Text | Self::List | Self::Request => None,
            Self::Time => Some(text.len().min(MAX_TIME_BYTES)),
            Self::Word | Self::Digits | Self::Code => blanks.next(),
            Self::Address | Self::Client => {
                let end = blanks.find(|&at| !bytes[..at].ends_with(b","));
                Some(end.unwrap_or(text.len()).min(MAX_ADDRESS_LIST_BYTES))
            }
        };
        end.unwrap_or(text.len())
    }
}

impl Variable {
    /// `rest` is what follows the separator.
    fn fits(&self, value: &str, rest: &str) -> bool {
        let backslashes = value.bytes().rev().take_while(|&byte| byte == b'\\').count();
        if self.until.starts_with('"') && backslashes % 2 == 1 {
            return false;
        }
        let is_bare = self.until.starts_with(' ');
        let is_digits = |it: &str| !it.is_empty() && it.bytes().all(|byte| byte.is_ascii_digit());
        match self.kind {
            Kind::Text | Kind::Word => true,
            Kind::Digits => is_digits(value),
            Kind::Code => value.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-'),
            Kind::Time => stamp::parse(value).is_some(),
            Kind::Address | Kind::Client if matches!(value, "" | "-") => true,
            Kind::Address => Client::is_in_list(value),
            Kind::Client => Client::is_in_list(value) || Client::host(value).is_ok(),
            // nginx writes a colon between the upstreams of two locations.
            Kind::List => {
                !(is_bare
                    && (value.ends_with(',') || value.ends_with(" :") || rest.starts_with(": ")))
            }
            Kind::Request => {
                let last_word = value.rsplit(' ').next().unwrap_or(value);
                !is_bare || value == "-" || last_word.starts_with("HTTP/")
            }
        }
    }
}

impl FromStr for Template {
    type Err = String;

    /// Reads the value of `--format`.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = match unquote(text.trim()) {
            name if name == "combined" => COMBINED.into(),
            text => text.replace("\\t", "\t").replace("\\\"", "\""),
        };
        let text = ["$args", "$query_string"].iter().fold(text, |text, query| {
            text.replace(&format!("$uri$is_args{query}"), "$request_uri")
        });
        let mut template = Self::split(text.trim(), &[]);
        template.join_neighbours()?;
        if template.variables.is_empty() || template.names().any(str::is_empty) {
            return Err(
                "write nginx's variables, as in '$remote_addr [$time_local] \"$request\"'; \
                        a known format needs no option"
                    .into(),
            );
        } else if template.variables.len() > MAX_VARIABLES {
            return Err(format!("it has more than {MAX_VARIABLES} variables"));
        }
        Ok(template)
    }
}

impl Template {
    /// Makes one of two variables that have nothing between them, unless either is needed.
    fn join_neighbours(&mut self) -> Result<(), String> {
        let role = |variable: &Variable| role_of(&variable.name, &[]);
        for index in (1..self.variables.len()).rev() {
            let (first, second) = (&self.variables[index - 1], &self.variables[index]);
            if !first.until.is_empty() || role(second) == Some(Role::Path) {
                continue;
            } else if role(first).or(role(second)).is_some() {
                let (first, second) = (&first.name, &second.name);
                return Err(format!("nothing shows where ${first} ends and ${second} starts"));
            }
            self.variables[index - 1].until = self.variables.remove(index).until;
        }
        Ok(())
    }
}

/// Joins the strings of a directive that was copied from nginx's configuration. Other text is left as it is.
fn unquote(text: &str) -> String {
    let strings = match text.strip_prefix("log_format") {
        Some(directive) => directive.find(['\'', '"']).map(|at| &directive[at..]),
        None => Some(text).filter(|text| text.starts_with('\'')),
    };
    let join = |mut rest: &str| {
        let mut joined = String::new();
        while !matches!(rest, "" | ";") {
            let quote = rest.chars().next().filter(|it| matches!(it, '\'' | '"'))?;
            let inside = &rest[1..];
            let (end, _) =
                inside.match_indices(quote).find(|it| !inside[..it.0].ends_with('\\'))?;
            joined.push_str(&inside[..end]);
            rest = inside[end + 1..].trim_start();
        }
        Some(joined)
    };
    strings.and_then(join).unwrap_or_else(|| text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(template: &str, line: &str) -> Option<String> {
        let values = template.parse::<Template>().unwrap().read(line)?;
        Some(values.iter().map(|value| value.written()).collect::<Vec<_>>().join("~"))
    }

    #[test]
    fn a_value_may_hold_its_own_separator() {
        for (template, line, values) in [
            ("$remote_addr:$remote_port $a", "2001:db8::5:6:443 x", "2001:db8::5:6~443~x"),
            ("$time_local $a", "15/Jan/2027:08:00:00 +0100 x", "15/Jan/2027:08:00:00 +0100~x"),
            ("$request $a", "GET / HTTP/1.1 x y", "GET / HTTP/1.1~x y"),
            ("$http_user_agent $status", "a (b; c) 200", "a (b; c)~200"),
            ("$xff $upstream_addr $a", "::1, ::2 u, v : w x", "::1, ::2~u, v : w~x"),
            (r#""$a" "$b""#, r#""x\" \"y\\" "z""#, r#"x\" \"y\\~z"#),
            ("${host}$request_uri|$pid$pipe|", "a.example/b/c|7.|", "a.example~/b/c~7."),
            (r#"log_format main escape=json '$a\t' "\"$b\"";"#, "x\t\"y\"", "x~y"),
        ] {
            assert_eq!(read(template, line).as_deref(), Some(values), "{template}");
        }
    }

    #[test]
    fn gives_up_on_a_line_with_endless_readings() {
        assert_eq!(read(&format!("{}!", "$a ".repeat(50)), &"x ".repeat(100_000)), None);
    }
}
