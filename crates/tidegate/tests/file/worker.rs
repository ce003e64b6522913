//! Other processes: this test program again, running one function.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

const ORDERS: &str = "TIDEGATE_TEST_WORKER";
const MARK: &str = "worker says ";

/// It is killed when dropped.
pub(crate) struct Worker {
    child: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Worker {
    /// Runs the calling test again in a new process, where [`orders`] returns these. It holds still
    /// there until it is told to [`go`](Self::go).
    pub(crate) fn ready(orders: &[&str]) -> Self {
        // Under an emulator, the kernel may not know how to start this program.
        let mut program: Vec<_> = std::env::var("TIDEGATE_TEST_RUNNER")
            .map_or(Vec::new(), |runner| runner.split(' ').map(Into::into).collect());
        program.push(std::env::current_exe().unwrap());
        let mut child = Command::new(&program[0])
            .args(&program[1..])
            .args(["--exact", std::thread::current().name().unwrap(), "--nocapture"])
            .env(ORDERS, orders.join("\n"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut worker =
            Self { output: BufReader::new(child.stdout.take().unwrap()).lines(), child };
        assert_eq!(worker.hear(), 0);
        worker
    }

    pub(crate) fn go(&mut self) {
        self.child.stdin.as_ref().unwrap().write_all(b"\n").unwrap();
    }

    /// The next number that it [`say`]s.
    pub(crate) fn hear(&mut self) -> u64 {
        let said = self.output.find_map(|line| line.unwrap().split_once(MARK)?.1.parse().ok());
        said.expect("the worker has ended")
    }

    /// Returns once it has stopped.
    pub(crate) fn stop(&self) {
        let pid = Pid::from_child(&self.child);
        kill_process(pid, Signal::STOP).unwrap();
        let (_, status) = waitpid(Some(pid), WaitOptions::UNTRACED).unwrap().unwrap();
        assert!(status.stopped(), "the worker has ended");
    }

    pub(crate) fn resume(&self) {
        kill_process(Pid::from_child(&self.child), Signal::CONT).unwrap();
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// In a worker, waits for the word to go and returns its orders. `None` in the test itself.
pub(crate) fn orders<const N: usize>() -> Option<[String; N]> {
    let orders: Vec<_> = std::env::var(ORDERS).ok()?.lines().map(String::from).collect();
    say(0);
    std::io::stdin().read_line(&mut String::new()).unwrap();
    // It ends with the test, however that ends.
    std::thread::spawn(|| {
        std::io::stdin().lines().count();
        std::process::exit(1);
    });
    Some(orders.try_into().unwrap())
}

pub(crate) fn say(number: u64) {
    println!("{MARK}{number}");
}
