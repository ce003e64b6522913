//! The `tidegate` command as a function, for the Python package. Only the command is stable.

mod args;
mod decide;
mod error;
mod live;
mod log;
mod outline;
mod policy;
mod progress;
mod replay;
mod report;
mod sizes;
mod suggest;
mod text;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser};

use crate::args::Command;
use crate::error::Error;

/// Runs the command line `args`, whose first item is the program's name, and returns the exit
/// status: 0 for success, 1 for a bad file or failed output, and 2 for a bad command line.
///
/// Results go to `out`, and warnings and errors to `err`. The file `-` is the process's standard
/// input, and a progress bar is drawn on its standard error if that is a terminal.
///
/// ```
/// let (mut out, mut err) = (Vec::new(), Vec::new());
/// let status = tidegate_cli::run(["tidegate", "--version"], &mut out, &mut err);
/// assert_eq!(status, 0);
/// assert!(out.starts_with(b"tidegate "));
/// ```
#[doc(hidden)]
pub fn run(
    args: impl IntoIterator<Item = impl Into<OsString>>,
    mut out: impl Write,
    mut err: impl Write,
) -> u8 {
    // A failure to write to `err` has nowhere to be reported.
    let result = match Command::try_parse_from(args.into_iter().map(Into::into)) {
        Ok(Command::Replay(args)) => replay::run(&args, &mut out, &mut err),
        Ok(Command::Suggest(args)) => suggest::run(&args, &mut out, &mut err),
        Ok(Command::Check(args)) => policy::check(&args, &mut out, &mut err),
        Ok(Command::Explain(args)) => policy::explain(&args, &mut out, &mut err),
        Ok(Command::Live(command)) => live::run(&command, &mut out, &mut err),
        Ok(Command::Completions { shell }) => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "tidegate", &mut script);
            out.write_all(&script).map_err(Error::Write)
        }
        Err(usage) if usage.use_stderr() => {
            let _ = write!(err, "{usage}");
            return 2;
        }
        Err(help) => write!(out, "{help}").map_err(Error::Write),
    };
    match result {
        Err(error) if !error.is_closed_pipe() => {
            let _ = writeln!(err, "error: {error}");
            error.status()
        }
        _ => 0,
    }
}
