//! The `tidegate` command, run as its users run it.

#[cfg(target_os = "linux")]
mod caps;
mod endings;
mod formats;
mod input;
mod inspect;
mod keys;
mod limits;
mod misreads;
mod order;
mod output;
mod policies;
mod suggest;

use std::fs::{self, File};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

const SAMPLE: &str = include_str!("../../../../examples/sample.log");

/// A scratch directory in which the binary runs.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, impl AsRef<[u8]>)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, content) in files {
            fs::write(folder.path().join(name), content).unwrap();
        }
        Self(folder)
    }

    fn tidegate(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tidegate"));
        command.args(args.split(' ')).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    fn command(&self, args: &str) -> Command {
        self.tidegate(&format!("replay {args}"))
    }

    fn replay(&self, args: &str) -> Run {
        Run::of(&mut self.command(args))
    }

    fn replay_with_stdin(&self, args: &str, file: &str) -> Run {
        let stdin = File::open(self.0.path().join(file)).unwrap();
        Run::of(self.command(args).stdin(stdin))
    }
}

fn example_policy(name: &str) -> String {
    fs::read_to_string(format!(
        "{}/../../examples/policies/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// Replays one file, named `log`.
fn replay(args: &str, log: impl AsRef<[u8]>) -> Run {
    Folder::with(&[("log", log)]).replay(&format!("{args} log"))
}

/// Replays one file under a policy, named `p.toml`.
fn replay_policy(policy: &str, options: &str, log: &str) -> Run {
    let files = [("p.toml", policy), ("log", log)];
    Folder::with(&files).replay(&format!("--policy p.toml {options} log"))
}

/// A policy with one rule, named `r`, that has these terms.
fn one_rule(terms: &str) -> String {
    format!("version = 1\n[[rule]]\nname = 'r'\n{terms}")
}

/// JSON Lines with one request of the key `a` at each of these seconds.
fn requests_at(seconds: &[u64]) -> String {
    let line = |time| format!("{{\"time\": {time}, \"key\": \"a\"}}\n");
    seconds.iter().map(line).collect()
}

#[derive(Debug)]
struct Run {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Run {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// The one object that a successful run printed.
    #[track_caller]
    fn json(&self) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// One field of every object that a successful run printed, as an array.
    #[track_caller]
    fn each(&self, field: &str) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        let pick = |line| serde_json::from_str::<Value>(line).unwrap()[field].take();
        self.stdout.lines().map(pick).collect()
    }

    #[track_caller]
    fn assert_fails(&self, status: i32, message: &str) {
        assert_eq!((self.status, &*self.stdout), (Some(status), ""), "{self:?}");
        assert!(self.stderr.contains(message), "{}", self.stderr);
    }
}
