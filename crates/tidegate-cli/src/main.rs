//! The `tidegate` command.

use std::process::ExitCode;
use std::{env, io};

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    tidegate_cli::run(env::args_os(), io::stdout().lock(), io::stderr()).into()
}
