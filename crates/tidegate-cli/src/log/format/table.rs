//! Logs whose header names their columns: CSV, and the W3C extended format.

use std::rc::Rc;

use csv_core::{ReadRecordResult, ReaderBuilder};

use super::Options;
use super::plan::{Basis, Column, Plan};
use super::role::Role;
use crate::log::Unreadable;

const DELIMITERS: [u8; 4] = *b",\t;|";
const MAX_COLUMNS: usize = 1000;

pub(super) struct Table {
    pub(super) plan: Rc<Plan>,
    /// How many wrappers are around each line.
    pub(super) depth: usize,
    names: Vec<String>,
    /// `None` for W3C, whose cells have blanks between them.
    csv: Option<Box<Csv>>,
}

/// A line of a table.
pub(super) enum Row<'a> {
    Cells(Vec<&'a str>),
    /// It has no values, or is the header again.
    Idle,
    /// It ends inside quotes, so the next line may go on with it.
    Open,
}

impl Table {
    /// For what follows `#Fields:`.
    pub(super) fn w3c(header: &str, depth: usize, options: &Options) -> Self {
        let names: Vec<_> = header.split_ascii_whitespace().take(MAX_COLUMNS).collect();
        let plan = Rc::new(Plan::of_named("W3C", &names, options));
        Self { plan, depth, names: names.into_iter().map(String::from).collect(), csv: None }
    }

    /// Takes a line for a header if it names a time and something of a request, or a field of the user's.
    pub(super) fn csv(line: &str, depth: usize, options: &Options) -> Option<Self> {
        let mut delimiters = DELIMITERS.into_iter().filter(|it| line.as_bytes().contains(it));
        delimiters.find_map(|delimiter| {
            let (mut csv, mut buffer) = (Csv::new(delimiter), Vec::new());
            let names = csv.split(line, &mut buffer)?;
            let plan = Plan::of_named("CSV", &names, options);
            let of_a_request = [Role::Key, Role::Ip, Role::ForwardedFor, Role::Path, Role::Message];
            let is_header = plan.has_any(&[Role::Time, Role::Date]) && plan.has_any(&of_a_request)
                || plan.all_columns().any(|column| column.basis == Basis::Mapped);
            let (plan, names) = (Rc::new(plan), names.into_iter().map(String::from).collect());
            is_header.then(|| Self { plan, depth, names, csv: Some(Box::new(csv)) })
        })
    }

    /// Splits a line into as many cells as the header has. They may be kept in `buffer`.
    pub(super) fn row<'a>(
        &mut self,
        line: &'a str,
        buffer: &'a mut Vec<u8>,
    ) -> Result<Row<'a>, Unreadable> {
        let mut cells = match &mut self.csv {
            None => split_at_blanks(line),
            Some(csv) => match csv.split(line, buffer) {
                Some(cells) => cells,
                None => return Ok(Row::Open),
            },
        };
        if cells.iter().all(|cell| cell.is_empty()) || cells == self.names {
            return Ok(Row::Idle);
        }
        let (found, expected) = (cells.len(), self.names.len());
        // A spreadsheet drops empty cells from the end of a row, or adds them.
        let is_whole = |it: &Column| it.index + 1 < found;
        let fits = match cells.get(expected..) {
            Some(extra) => extra.iter().all(|cell| cell.is_empty()),
            None => self.csv.is_some() && self.plan.all_columns().all(is_whole),
        };
        if !fits {
            return Err(Unreadable::Columns { found, expected });
        }
        cells.resize(expected, "");
        Ok(Row::Cells(cells))
    }
}

/// Splits at tabs if there are any, and otherwise at spaces that are not in quotes.
fn split_at_blanks(line: &str) -> Vec<&str> {
    let (mut cells, mut rest) = (Vec::new(), line.trim_ascii());
    if rest.contains('\t') {
        return rest.split('\t').take(MAX_COLUMNS + 1).map(str::trim_ascii).collect();
    }
    while !rest.is_empty() && cells.len() <= MAX_COLUMNS {
        let quoted = rest.strip_prefix('"').and_then(|inside| {
            match memchr::memmem::find(inside.as_bytes(), b"\" ") {
                Some(end) => Some((&inside[..end], &inside[end + 1..])),
                None => Some((inside.strip_suffix('"')?, "")),
            }
        });
        let (cell, after) = quoted.or_else(|| rest.split_once(' ')).unwrap_or((rest, ""));
        cells.push(cell);
        rest = after.trim_ascii_start();
    }
    cells
}

struct Csv {
    reader: csv_core::Reader,
    ends: Vec<usize>,
}

impl Csv {
    fn new(delimiter: u8) -> Self {
        Self {
            reader: ReaderBuilder::new().delimiter(delimiter).build(),
            ends: vec![0; MAX_COLUMNS],
        }
    }

    /// The cells of a line, trimmed, or `None` if it ends inside quotes or has too many.
    fn split<'a>(&mut self, line: &str, buffer: &'a mut Vec<u8>) -> Option<Vec<&'a str>> {
        self.reader.reset();
        buffer.resize(line.len() + 2, 0);
        let (_, _, bytes, cells) = self.reader.read_record(line.as_bytes(), buffer, &mut self.ends);
        let (result, _, _, last) =
            self.reader.read_record(b"\n", &mut buffer[bytes..], &mut self.ends[cells..]);
        if result != ReadRecordResult::Record {
            return None;
        }
        // Only ASCII has been taken out, so each cell is whole characters.
        let (text, mut start) = (str::from_utf8(&buffer[..bytes]).ok()?, 0);
        let cell = |&end: &usize| Some(text.get(std::mem::replace(&mut start, end)..end)?.trim());
        self.ends[..cells + last].iter().map(cell).collect()
    }
}
