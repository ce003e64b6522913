//! Says which formats the lines were in, and which of their fields were used.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use crate::log::{Format, Notes};
use crate::text::{Printable, counted};

#[derive(Serialize)]
pub(crate) struct Json<'a> {
    name: &'a str,
    wrappers: &'a [&'static str],
    requests: u64,
    fields: BTreeMap<&'a str, Vec<&'a str>>,
    assumes_utc: bool,
}

pub(crate) fn json(notes: &Notes) -> Vec<Json<'_>> {
    let formats = notes.formats.iter().map(|format| Json {
        name: &format.name,
        wrappers: &format.wrappers,
        requests: format.requests,
        fields: by_role(format).into_iter().collect(),
        assumes_utc: format.assumes_utc,
    });
    formats.collect()
}

pub(crate) fn write(out: &mut impl Write, notes: &Notes) -> io::Result<()> {
    writeln!(out, "\nRead as")?;
    for format in &notes.formats {
        let wrappers: String =
            format.wrappers.iter().rev().map(|it| format!(", in {it}")).collect();
        let zone = if format.assumes_utc { ", with no time zone and so taken for UTC" } else { "" };
        writeln!(
            out,
            "  {}{wrappers}: {}{zone}",
            format.name,
            counted(format.requests, "request")
        )?;
        let fields = by_role(format).into_iter();
        let fields: Vec<_> =
            fields.map(|(role, names)| format!("{role}={}", names.join("|"))).collect();
        writeln!(out, "    {}", Printable(&fields.join("  ")))?;
    }
    Ok(())
}

fn by_role(format: &Format) -> Vec<(&str, Vec<&str>)> {
    let fields: Vec<_> = format.fields().collect();
    let groups = fields.chunk_by(|a, b| a.0 == b.0);
    groups.map(|group| (group[0].0, group.iter().map(|it| it.1).collect())).collect()
}
