use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use redis::{FromRedisValue, cmd};
use tempfile::TempDir;

use super::eventually;

/// A `redis-server`, which ends when this is dropped.
pub(crate) struct Server {
    pub(crate) port: u16,
    options: Vec<String>,
    folder: TempDir,
    process: Option<Child>,
}

/// From below the range that the system hands out, so that it stays free while its server is down.
pub(crate) fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 50) as u16 * 400;
    let mut ports = std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed));
    ports.find(|&port| TcpStream::connect(("127.0.0.1", port)).is_err()).unwrap()
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with("")
    }

    pub(crate) fn with(options: &str) -> Self {
        Self::in_folder(TempDir::new().unwrap(), options)
    }

    pub(crate) fn sentinel(configuration: &str) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("sentinel.conf"), configuration).unwrap();
        Self::in_folder(folder, "sentinel.conf --sentinel")
    }

    /// Another server, once it has caught up with this one.
    pub(crate) fn replica(&self) -> Self {
        let replica = Self::with(&format!("--replicaof 127.0.0.1 {}", self.port));
        eventually(|| replica.is_in_sync());
        replica
    }

    pub(crate) fn is_in_sync(&self) -> bool {
        self.ask::<String>("INFO replication").contains("master_link_status:up")
    }

    fn in_folder(folder: TempDir, options: &str) -> Self {
        let options = options.split_whitespace().map(String::from).collect();
        let mut server = Self { port: free_port(), options, folder, process: None };
        server.launch();
        server
    }

    pub(crate) fn launch(&mut self) {
        let program = std::env::var("TIDEGATE_TEST_SERVER").unwrap_or("redis-server".into());
        let process = Command::new(program)
            .args(&self.options)
            .args(["--bind", "127.0.0.1", "--port", &self.port.to_string(), "--save", ""])
            .args(["--repl-diskless-sync-delay", "0"])
            .current_dir(&self.folder)
            .stdout(Stdio::null())
            .spawn();
        self.process = Some(process.expect("these tests need redis-server"));
        eventually(|| TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    pub(crate) fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub(crate) fn signal(&self, signal: libc::c_int) {
        let process = self.process.as_ref().unwrap().id() as libc::pid_t;
        // SAFETY: it takes no pointer, and the process is a child that has not been reaped.
        assert_eq!(unsafe { libc::kill(process, signal) }, 0);
    }

    /// With a timeout that a busy machine does not reach.
    pub(crate) fn url(&self) -> String {
        self.url_with("timeout=20s")
    }

    pub(crate) fn url_with(&self, options: &str) -> String {
        format!("redis://127.0.0.1:{}?{options}", self.port)
    }

    pub(crate) fn admin(&self) -> redis::Connection {
        redis::Client::open(("127.0.0.1", self.port)).unwrap().get_connection().unwrap()
    }

    #[track_caller]
    pub(crate) fn ask<T: FromRedisValue>(&self, command: &str) -> T {
        let words: Vec<_> = command.split(' ').collect();
        cmd(words[0]).arg(&words[1..]).query(&mut self.admin()).unwrap()
    }

    #[track_caller]
    pub(crate) fn tell(&self, command: &str) {
        self.ask::<()>(command);
    }

    pub(crate) fn keys(&self) -> Vec<String> {
        let mut keys: Vec<String> = self.ask("KEYS *");
        keys.sort();
        keys
    }

    /// The number that follows `label` in `INFO`, or zero.
    pub(crate) fn statistic(&self, label: &str) -> u64 {
        let ask = || {
            let mut admin = redis::Client::open(("127.0.0.1", self.port))?.get_connection()?;
            cmd("INFO").arg("everything").query::<String>(&mut admin)
        };
        // Sentinel closes the connections of a server as it promotes it.
        let info = ask().or_else(|_| ask()).unwrap();
        let rest = info.split_once(label).map_or("0", |(_, rest)| rest);
        rest.split(|it: char| !it.is_ascii_digit()).next().unwrap().parse().unwrap()
    }

    pub(crate) fn script_calls(&self) -> u64 {
        self.statistic("cmdstat_evalsha:calls=")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
