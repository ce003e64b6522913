//! Records that carry a line of another log: Docker's, the journal's and those of log shippers.

use super::pieces::Stream;
use super::plan::Plan;
use super::role::Role;
use super::stamp::{self, Reading, Stamp};
use super::value::Value;
use super::{Context, Notes, Outcome, Reader, wrappers};
use crate::log::Unreadable;
use crate::log::lines::escape_stray_bytes;

/// An object that carries a line of another log.
#[derive(Clone, Copy)]
pub(super) enum Envelope {
    /// Docker's `json-file`, in which a piece of a line lacks the newline.
    Docker { log: usize, stream: usize },
    /// `journalctl -o json`.
    Journal { message: usize, time: Option<usize>, partial: Option<usize> },
    /// What a log shipper makes.
    Other,
}

impl Envelope {
    pub(super) fn of(names: &[&str], plan: &Plan) -> Option<Self> {
        let find = |name| names.iter().position(|it| *it == name);
        let is_dockers = |name: &&str| {
            matches!(name.split('.').next(), Some("log" | "stream" | "time" | "attrs"))
        };
        if let (Some(log), Some(stream)) = (find("log"), find("stream"))
            && names.iter().all(is_dockers)
        {
            return Some(Self::Docker { log, stream });
        }
        let time = find("__REALTIME_TIMESTAMP");
        if let Some(message) = find("MESSAGE").filter(|_| time.is_some()) {
            return Some(Self::Journal {
                message,
                time,
                partial: find("CONTAINER_PARTIAL_MESSAGE"),
            });
        }
        wraps_a_line(plan).then_some(Self::Other)
    }
}

/// Whether the fields are a message and tell of no request themselves.
pub(super) fn wraps_a_line(plan: &Plan) -> bool {
    let own = [Role::Key, Role::Ip, Role::ForwardedFor, Role::Request, Role::Method];
    let native = [Role::Path, Role::Attrs, Role::Headers, Role::Cost];
    plan.has_any(&[Role::Message])
        && !plan.has_any(&own)
        && !(plan.is_native && plan.has_any(&native))
}

impl Reader {
    pub(super) fn open(
        &mut self,
        envelope: Envelope,
        plan: &Plan,
        values: &[Value<'_>],
        context: &mut Context,
        notes: &mut Notes,
    ) -> Outcome {
        match envelope {
            Envelope::Other => self.message("JSON", plan, values, context, notes),
            Envelope::Docker { log, stream } => {
                context.enter("Docker", envelope_stamp(plan, values));
                let (text, is_stderr) = (values[log].text(), values[stream].text() == "stderr");
                self.piece(&text, is_stderr, text.ends_with('\n'), context, notes)
            }
            Envelope::Journal { message, time, partial } => {
                context.enter("journald", time.and_then(|time| real_stamp(values[time])));
                // A message that is not plain text, as one with colours is not, comes as an array of bytes.
                let text = match serde_json::from_str::<Vec<u8>>(values[message].written()) {
                    Ok(bytes) => escape_stray_bytes(&bytes).into_owned().into(),
                    Err(_) => values[message].text(),
                };
                let is_last = partial.is_none_or(|partial| values[partial].text() != "true");
                let text = if self.pieces.holds(Stream::Stdout) {
                    &text
                } else {
                    wrappers::without_nginx_header(&text)
                };
                self.piece(text, false, is_last, context, notes)
            }
        }
    }

    /// Reads the line that a log shipper put in a field.
    pub(super) fn message(
        &mut self,
        wrapper: &'static str,
        plan: &Plan,
        values: &[Value<'_>],
        context: &mut Context,
        notes: &mut Notes,
    ) -> Outcome {
        let mut messages = plan.columns(Role::Message).iter().map(|column| values[column.index]);
        let message = messages.find(|it| it.is_string() && !it.is_blank());
        context.enter(wrapper, envelope_stamp(plan, values));
        self.unwrapped(&message.ok_or(Unreadable::NotARequest)?.text(), context, notes)
    }

    /// Reads a container's line, once its last piece has come.
    pub(super) fn piece(
        &mut self,
        text: &str,
        is_stderr: bool,
        is_last: bool,
        context: &mut Context,
        notes: &mut Notes,
    ) -> Outcome {
        let stream = if is_stderr { Stream::Stderr } else { Stream::Stdout };
        if context.is_final || (is_last && !self.pieces.holds(stream)) {
            self.unwrapped(text, context, notes)
        } else if is_last {
            let whole = self.pieces.joined(stream, text);
            self.pieces.forget(stream);
            self.unwrapped(&whole, context, notes)
        } else {
            self.pieces.hold(stream, text, context);
            Ok(None)
        }
    }
}

fn envelope_stamp(plan: &Plan, values: &[Value<'_>]) -> Option<Stamp> {
    let mut columns = plan.columns(Role::Time).iter().chain(plan.columns(Role::Date));
    columns.find_map(|column| real_stamp(values[column.index]))
}

fn real_stamp(value: Value<'_>) -> Option<Stamp> {
    match stamp::parse(&value.text())? {
        Reading::Stamp(stamp) => Some(stamp),
        Reading::Small(_) => None,
    }
}
