//! Finds the request in a line, whatever wrote it.
//!
//! [`wrappers`] and [`envelopes`] come off first. Then one of four readers splits the line into named values: [`json`],
//! [`table`], [`template`] or [`combined`]. A [`plan`] gives the names their roles by the [`catalog`],
//! and [`fields`] makes the request.

mod call;
mod catalog;
mod combined;
mod decimal;
mod envelopes;
mod fields;
mod json;
mod notes;
mod pieces;
mod plan;
mod role;
mod stamp;
mod table;
mod template;
mod value;
mod wrappers;

use std::rc::Rc;
use std::sync::LazyLock;

use self::catalog::{LAYOUTS, Layout};
use self::combined::Combined;
use self::fields::Fields;
use self::json::Objects;
use self::notes::Findings;
pub(crate) use self::notes::{Doubt, Format, Notes};
use self::pieces::{Pieces, Stream};
use self::plan::Plan;
pub(crate) use self::role::Mapping;
use self::stamp::Stamp;
use self::table::{Row, Table};
pub(crate) use self::template::Template;
use self::value::Value;
use super::lines::Line;
use super::{Need, Place, Record, Unreadable};

const MAX_WRAPPERS: usize = 8;
/// To try a line as a CSV header is slow, so a file of some other text is not tried to its end.
const MAX_FALSE_HEADERS: usize = 100;
pub(super) const MAX_REPEATS: u64 = 10_000;

static TEMPLATES: LazyLock<Vec<(&Layout, Template)>> = LazyLock::new(|| {
    let compile = |layout: &'static Layout| {
        layout.templates.iter().map(move |text| (layout, Template::built_in(text, layout.names)))
    };
    LAYOUTS.iter().flat_map(compile).collect()
});

/// What to take from each line, and what the user has said of the format.
pub(super) struct Options {
    pub(super) need: Need,
    pub(super) format: Option<Template>,
    pub(super) fields: Vec<Mapping>,
}

/// A request, and how many times it was made.
pub(super) type Requests = (Record, u64);

/// `None` for a line that is sound but no request: a header, or a piece of a longer line.
pub(super) type Outcome = Result<Option<Requests>, Unreadable>;

/// What is known of a line from outside it.
#[derive(Clone)]
struct Context {
    place: Place,
    wrappers: Vec<&'static str>,
    /// The innermost wrapper's time.
    stamp: Option<Stamp>,
    repeats: u64,
    /// Whether the end of the line is missing.
    is_cut: bool,
    /// Whether the line has been held before, and is to be read as it is.
    is_final: bool,
}

impl Context {
    fn enter(&mut self, wrapper: &'static str, stamp: Option<Stamp>) {
        self.wrappers.push(wrapper);
        self.stamp = stamp.or(self.stamp);
    }
}

/// Reads the lines of one file. Each shows its own format, so a damaged line misleads about no other.
pub(super) struct Reader {
    options: Rc<Options>,
    objects: Objects,
    combined: Combined,
    table: Option<Table>,
    /// The day that a W3C log's `#Date` gives.
    day: Option<String>,
    pieces: Pieces,
    /// For the combined format with a zone and without, and for `--format`.
    combined_plans: [Plan; 2],
    own_plan: Option<Plan>,
    /// For each of the [`TEMPLATES`] that a line has matched.
    template_plans: Vec<Option<Plan>>,
    has_read_a_request: bool,
    /// The lines since the last header that were tried as one.
    false_headers: usize,
}

impl Reader {
    pub(super) fn new(options: Rc<Options>) -> Self {
        let combined = |name| Plan::of_text(name, &[], &combined::NAMES, &options);
        let own = |it: &Template| {
            Plan::of_text("--format", &[], &it.names().collect::<Vec<_>>(), &options)
        };
        Self {
            objects: Objects::new(&options),
            combined: Combined::default(),
            table: None,
            day: None,
            pieces: Pieces::default(),
            combined_plans: ["common or combined", "Werkzeug"].map(combined),
            own_plan: options.format.as_ref().map(own),
            template_plans: Vec::new(),
            has_read_a_request: false,
            false_headers: 0,
            options,
        }
    }

    pub(super) fn read(&mut self, file: usize, line: &Line<'_>, notes: &mut Notes) -> Outcome {
        let mut context = Context {
            place: Place { file, line: line.number },
            wrappers: Vec::new(),
            stamp: None,
            repeats: 1,
            is_cut: line.cut,
            is_final: false,
        };
        let outcome = if self.pieces.holds(Stream::Row) {
            self.continue_row(&line.text, &mut context, notes)
        } else {
            self.unwrapped(&line.text, &mut context, notes)
        };
        self.has_read_a_request |= matches!(outcome, Ok(Some(_)));
        outcome
    }

    /// Reads a piece of a line that got no end, if there is one, and gives its line's number.
    pub(super) fn read_released(&mut self, notes: &mut Notes) -> Option<(u64, Outcome)> {
        let (text, mut context) = self.pieces.next_released()?;
        Some((context.place.line, self.unwrapped(&text, &mut context, notes)))
    }

    /// Gives up waiting for the ends of lines, and returns whether any was awaited.
    pub(super) fn release(&mut self) -> bool {
        self.pieces.release_all()
    }

    /// Reads a line that is out of the wrappers in `context`, and may be in more.
    fn unwrapped(&mut self, text: &str, context: &mut Context, notes: &mut Notes) -> Outcome {
        let padded = wrappers::without_colour(text.trim_end_matches(['\r', '\n']));
        let text = padded.trim_ascii();
        if text.is_empty() {
            return Ok(None);
        } else if context.wrappers.len() > MAX_WRAPPERS {
            return Err(Unreadable::Format(text.into()));
        }
        // Most lines of most logs start with an address and a dash, as no wrapper does.
        let after_word = memchr::memchr(b' ', text.as_bytes()).map_or("", |at| &text[at..]);
        let is_usual = text.starts_with(|it: char| it.is_ascii_digit())
            && after_word.starts_with(" - ")
            && !after_word.starts_with(" - \"");
        if is_usual
            && self.table.is_none()
            && self.own_plan.is_none()
            && let found @ Ok(_) = self.as_combined(text, context, notes)
        {
            return found;
        }

        if let Some(cri) = wrappers::cri(padded.trim_ascii_start()) {
            context.enter("CRI", Some(cri.stamp));
            return self.piece(cri.text, cri.is_stderr, cri.is_last, context, notes);
        } else if self.is_directive(text, context) {
            return Ok(None);
        }
        match self.as_row(&padded, context, notes) {
            Some(Ok(found)) => Ok(found),
            // It may be another header, or a line of another log.
            Some(Err(fault)) => self.as_any(&padded, context, notes).map_err(|_| fault),
            None => self.as_any(&padded, context, notes),
        }
    }

    /// Reads a line that is not a row of the table.
    fn as_any(&mut self, padded: &str, context: &mut Context, notes: &mut Notes) -> Outcome {
        let text = padded.trim_ascii();
        if let Some(outcome) = self.as_template(text, context, notes) {
            return outcome;
        } else if text.starts_with('{') {
            return self.as_json(text, context, notes);
        } else if let Some((times, inner)) = wrappers::repeated(text) {
            context.repeats = context.repeats.saturating_mul(times);
            context.enter("syslog", None);
            return self.unwrapped(inner, context, notes);
        } else if let Some((name, (inner, stamp))) = wrappers::peel(padded.trim_ascii_start()) {
            context.enter(name, stamp);
            let outcome = self.unwrapped(inner, context, notes);
            // What looked like a prefix may be the start of a line in no known format.
            return outcome.map_err(|fault| fault.quoting(text));
        } else if self.own_plan.is_some() {
            return Err(Unreadable::NotAsGiven(text.into()));
        }
        match self.as_combined(text, context, notes) {
            Err(_) if self.is_csv_header(padded, context) => Ok(None),
            outcome => outcome,
        }
    }

    /// Starts a table at a header, which may follow a title or another table.
    fn is_csv_header(&mut self, text: &str, context: &Context) -> bool {
        let may_start = self.table.is_some() || !self.has_read_a_request;
        // A row's time has many digits, and a header has few.
        let has_few_digits =
            || text.bytes().filter(u8::is_ascii_digit).count() <= text.len() / 8 + 2;
        if !may_start || self.false_headers == MAX_FALSE_HEADERS || !has_few_digits() {
            return false;
        }
        let Some(table) = Table::csv(text, context.wrappers.len(), &self.options) else {
            self.false_headers += 1;
            return false;
        };
        (self.table, self.false_headers) = (Some(table), 0);
        true
    }

    /// Takes in a W3C directive such as `#Fields: …`, or the `sep=;` of a spreadsheet.
    fn is_directive(&mut self, text: &str, context: &Context) -> bool {
        let Some((name, value)) = text.strip_prefix('#').and_then(|it| it.split_once(':')) else {
            return text.len() == "sep=;".len() && text.starts_with("sep=");
        };
        match name.trim().to_ascii_lowercase().as_str() {
            "fields" => self.table = Some(Table::w3c(value, context.wrappers.len(), &self.options)),
            "date" => self.day = value.split_ascii_whitespace().next().map(String::from),
            "version" | "software" | "remark" | "start-date" | "end-date" => {}
            _ => return false,
        }
        true
    }

    fn as_row(&mut self, text: &str, context: &mut Context, notes: &mut Notes) -> Option<Outcome> {
        let table = self.table.as_mut().filter(|table| table.depth == context.wrappers.len())?;
        let (plan, mut buffer) = (Rc::clone(&table.plan), Vec::new());
        Some(table.row(text, &mut buffer).and_then(|row| match row {
            Row::Idle => Ok(None),
            Row::Open if context.is_final || !context.wrappers.is_empty() => {
                Err(Unreadable::OpenQuote)
            }
            Row::Open => {
                self.pieces.hold(Stream::Row, text, context);
                Ok(None)
            }
            Row::Cells(cells) => {
                let values: Vec<_> = cells.into_iter().map(Value::Text).collect();
                if envelopes::wraps_a_line(&plan) {
                    return self.message("CSV", &plan, &values, context, notes);
                }
                self.request(&plan, &values, Known::default(), context, notes)
            }
        }))
    }

    /// Adds a line to a row that ended inside quotes. If that makes no request, each is read by itself.
    fn continue_row(&mut self, text: &str, context: &mut Context, notes: &mut Notes) -> Outcome {
        let joined = self.pieces.joined(Stream::Row, text);
        let mut whole = Context { is_final: true, ..context.clone() };
        match self.as_row(&joined, &mut whole, notes) {
            Some(Ok(found)) => {
                self.pieces.forget(Stream::Row);
                return Ok(found);
            }
            Some(Err(Unreadable::OpenQuote)) => self.pieces.hold(Stream::Row, text, context),
            _ => {
                self.pieces.hold(Stream::Row, text, context);
                self.pieces.release(Stream::Row);
            }
        }
        Ok(None)
    }

    /// Tries the user's template, or else each of the catalog's.
    fn as_template(&mut self, text: &str, context: &Context, notes: &mut Notes) -> Option<Outcome> {
        if let (Some(template), Some(plan)) = (&self.options.format, &self.own_plan) {
            return Some(self.request(
                plan,
                &template.read(text)?,
                Known::default(),
                context,
                notes,
            ));
        } else if text.starts_with("{\"") {
            return None;
        }
        let mut templates = TEMPLATES.iter().enumerate();
        let (index, values) = templates.find_map(|(index, it)| Some((index, it.1.read(text)?)))?;
        self.template_plans.resize_with(TEMPLATES.len(), || None);
        self.template_plans[index].get_or_insert_with(|| {
            let (layout, template) = &TEMPLATES[index];
            let names: Vec<_> = template.names().collect();
            Plan::of_text(layout.name, layout.names, &names, &self.options)
        });
        let plan = self.template_plans[index].as_ref()?;
        Some(self.request(plan, &values, Known::default(), context, notes))
    }

    fn as_combined(&mut self, text: &str, context: &Context, notes: &mut Notes) -> Outcome {
        let line = self.combined.read(text)?;
        let plan = &self.combined_plans[usize::from(!line.stamp.has_zone)];
        let doubt = line.is_ambiguous.then_some(Doubt::TwoAddresses);
        self.request(plan, &line.values, Known { stamp: Some(line.stamp), doubt }, context, notes)
    }

    fn as_json(&mut self, text: &str, context: &mut Context, notes: &mut Notes) -> Outcome {
        if context.is_cut {
            return Err(Unreadable::LongLine);
        }
        let repaired;
        let (shape, values) = match self.objects.read(text, &self.options) {
            // Unless told otherwise, nginx escapes as `\x22` even in JSON.
            Err(_) if text.contains("\\x") => {
                repaired = text.replace("\\x", "\\\\x");
                self.objects.read(&repaired, &self.options)?
            }
            read => read?,
        };
        match shape.envelope {
            None if self.own_plan.is_some() => Err(Unreadable::NotAsGiven(text.into())),
            None => self.request(&shape.plan, &values, Known::default(), context, notes),
            Some(envelope) => self.open(envelope, &shape.plan, &values, context, notes),
        }
    }

    fn request(
        &self,
        plan: &Plan,
        values: &[Value<'_>],
        Known { stamp, doubt }: Known,
        context: &Context,
        notes: &mut Notes,
    ) -> Outcome {
        if !(1..=MAX_REPEATS).contains(&context.repeats) {
            return Err(Unreadable::Repeats(context.repeats));
        }
        let mut findings = Findings::default();
        doubt.inspect(|&doubt| findings.doubts(doubt));
        let (outer_stamp, day) = (context.stamp, self.day.as_deref());
        let mut fields = Fields { plan, values, stamp, outer_stamp, day, findings: &mut findings };
        let record = fields.record(&self.options.need)?;
        notes.add(context.place, plan, &context.wrappers, context.repeats, findings);
        Ok(Some((record, context.repeats)))
    }
}

/// What a reader found out while it split a line.
#[derive(Default)]
struct Known {
    stamp: Option<Stamp>,
    doubt: Option<Doubt>,
}
