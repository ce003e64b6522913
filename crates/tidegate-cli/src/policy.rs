//! Loads a policy, and runs `tidegate check` and `tidegate explain`.

use std::fs::File;
use std::io::{self, Cursor, Read, Write};
use std::path::Path;

use tidegate::__private::Access;
use tidegate::{Gate, GateBuilder, Request};

use crate::args::{Check, Explain};
use crate::error::Error;
use crate::live;
use crate::log::{self, Wants};
use crate::outline;
use crate::sizes::Sizes;
use crate::text::{Printable, counted};

/// More than a gate takes, so that it is the gate which refuses a larger file.
const MAX_POLICY_BYTES: u64 = 8 << 20;

/// Loads a policy, and writes its warnings to `err`.
pub(crate) fn open(builder: GateBuilder, path: &Path, err: &mut dyn Write) -> Result<Gate, Error> {
    Ok(with_warnings(builder.open(path)?, err))
}

/// [`open`], with what the policy wants of a log.
pub(crate) fn open_for_replay(
    builder: GateBuilder,
    path: &Path,
    err: &mut dyn Write,
) -> Result<(Gate, Wants), Error> {
    let failed = |cause| Error::Read { file: path.display().to_string(), cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|it| it.take(MAX_POLICY_BYTES).read_to_end(&mut bytes))
        .map_err(failed)?;
    // A gate names a file in its messages only if it opens it, but a pipe cannot be read again.
    let gate = if path.is_file() { builder.open(path) } else { builder.build(&bytes) }?;
    let text = log::decode(Box::new(Cursor::new(bytes))).and_then(io::read_to_string);
    Ok((with_warnings(gate, err), outline::wants(&text.map_err(failed)?)))
}

fn with_warnings(gate: Gate, err: &mut dyn Write) -> Gate {
    for warning in gate.warnings() {
        let _ = writeln!(err, "warning: {warning}");
    }
    gate
}

pub(crate) fn check(args: &Check, out: &mut dyn Write, err: &mut dyn Write) -> Result<(), Error> {
    let (mut failed, mut written, mut sizes) = (0, Ok(()), String::new());
    for path in &args.files {
        let builder =
            args.max_keys.iter().fold(Gate::builder(), |it, keys| it.max_keys(keys.get()));
        match open(builder, path, err) {
            Ok(gate) if args.strict && !gate.warnings().is_empty() => failed += 1,
            Ok(gate) => {
                let (name, rules) = (path.display().to_string(), gate.stats().rules.len() as u64);
                sizes += &Sizes::of(&name, &gate).to_string();
                written = written.and(writeln!(
                    out,
                    "{}: valid, with {}",
                    Printable(&name),
                    counted(rules, "rule")
                ));
            }
            Err(error) if args.files.len() == 1 => return Err(error),
            Err(error) => {
                failed += 1;
                let _ = writeln!(err, "error: {error}");
            }
        }
    }
    // They are for a person, and go last so that no warning is lost among them.
    let _ = err.write_all(sizes.as_bytes());
    // A closed pipe must not hide a failure.
    match failed {
        0 => written.map_err(Error::Write),
        _ => Err(Error::Check { failed, files: args.files.len() as u64 }),
    }
}

pub(crate) fn explain(
    args: &Explain,
    out: &mut dyn Write,
    err: &mut dyn Write,
) -> Result<(), Error> {
    let gate = match &args.store {
        Some(store) => live::open(&args.policy, store, Access::Look, err)?,
        None => open(Gate::builder(), &args.policy, err)?,
    };
    let request = Request::new(&args.method, &args.path).cost(args.cost);
    let request = request.attributes(&args.attributes).headers(&args.headers);
    let request = args.ip.map_or(request, |ip| request.peer(ip));
    let request = args.root.as_ref().map_or(request, |root| request.root(root));
    // Every policy takes `ip`, which names the client.
    for (name, _) in args.attributes.iter().filter(|(name, _)| name != "ip") {
        let probe = [(name, "?")];
        if gate
            .attribute(&Request::new("GET", "/").attributes(&probe), name)
            .is_none_or(|it| it != "?")
        {
            let _ = writeln!(
                err,
                "warning: the policy takes no attribute `{}` from --attr",
                Printable(name)
            );
        }
    }
    // It also fails if the store does not answer, when the text would have a stand-in's figures.
    let json = live::explanation(&gate, &request)?;
    if args.json { writeln!(out, "{json}") } else { write!(out, "{}", gate.explain(&request)) }
        .map_err(Error::Write)
}
