//! Starts the servers on loopback, and asks them where a target leads.
//!
//! Each is handed a listening socket as its standard input. So no other process can take its port, and a request
//! waits in the socket until it has started.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::axum_app;
use crate::routes::{ROUTES, Route};

/// Where the applications that have a root are mounted.
pub(crate) const ROOT: &str = "/app";
const APPS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/routers/apps");
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Server {
    pub(crate) name: &'static str,
    /// What the gate is told that the application is mounted at.
    pub(crate) root: &'static str,
    /// What a client puts before a route's path.
    pub(crate) prefixes: &'static [&'static str],
    pub(crate) has_files: bool,
    address: SocketAddr,
    /// With the file that has its output. axum runs in this process.
    process: Option<(Child, PathBuf)>,
}

/// They keep their files in `folder`.
pub(crate) fn start_all(folder: &Path) -> Vec<Server> {
    fs::create_dir(folder.join("reports")).unwrap();
    fs::write(folder.join("reports/big.pdf"), "route report ").unwrap();
    // Under root, nginx's workers run as nobody.
    for path in ["", "reports", "reports/big.pdf"] {
        fs::set_permissions(folder.join(path), Permissions::from_mode(0o755)).unwrap();
    }

    let uvicorn = |name, args: &[&str]| {
        let mut command = Command::new("uvicorn");
        command.args(["--fd", "0", "--no-access-log", "--lifespan", "off"]).args(args);
        Server::spawn(name, folder, command, listen()).with_files()
    };
    let gunicorn = |name, app, script_name| {
        let mut command = Command::new("gunicorn");
        command.args(["--bind", "fd://0", "--no-control-socket", app]);
        command.env("SCRIPT_NAME", script_name);
        Server::spawn(name, folder, command, listen())
    };
    let nginx = |name, merge_slashes, upstream: Option<&Server>| {
        let listener = listen();
        let address = listener.local_addr().unwrap();
        // With a path after its address, nginx passes on what it has made of the target.
        let locations = upstream.map_or(format!("include {APPS}/locations.conf;"), |it| {
            format!("location / {{ proxy_pass http://{}/; }}", it.address)
        });
        let text = (include_str!("apps/nginx.conf").replace("@ADDRESS@", &address.to_string()))
            .replace("@MERGE_SLASHES@", merge_slashes)
            .replace("@LOCATIONS@", &locations);
        let file = folder.join(format!("{}.conf", address.port()));
        fs::write(&file, text).unwrap();
        let mut command = Command::new("nginx");
        // This variable lists the sockets that nginx inherits.
        command.env("NGINX", "0;").args(["-e", "stderr", "-p"]).arg(folder).arg("-c").arg(file);
        let mut server = Server::spawn(name, folder, command, listener);
        server.has_files = upstream.is_none_or(|it| it.has_files);
        server
    };

    let starlette = uvicorn("Starlette", &["starlette_app:app"]);
    let listener = listen();
    let axum = Server::at("axum", &listener);
    axum_app::serve(listener);
    vec![
        nginx("nginx", "on", None),
        nginx("nginx, merge_slashes off", "off", None),
        nginx("nginx to Starlette", "on", Some(&starlette)),
        nginx("nginx to axum, merge_slashes off", "off", Some(&axum)),
        axum,
        starlette,
        uvicorn("Starlette, uvicorn's root_path", &["starlette_app:app", "--root-path", ROOT])
            .mounted(&[""]),
        uvicorn("Starlette, its own root_path", &["starlette_app:rooted"]).mounted(&["", ROOT]),
        gunicorn("Flask", "flask_app:app", ""),
        gunicorn("Flask, SCRIPT_NAME", "flask_app:app", ROOT).mounted(&[ROOT]),
        gunicorn("Django", "django_app:app", ""),
        gunicorn("Django, SCRIPT_NAME", "django_app:app", ROOT).mounted(&[ROOT]),
    ]
}

fn listen() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

impl Server {
    fn at(name: &'static str, listener: &TcpListener) -> Self {
        let address = listener.local_addr().unwrap();
        Self { name, root: "", prefixes: &[""], has_files: false, address, process: None }
    }

    fn spawn(
        name: &'static str,
        folder: &Path,
        mut command: Command,
        listener: TcpListener,
    ) -> Self {
        let mut server = Self::at(name, &listener);
        let log = folder.join(format!("{}.log", server.address.port()));
        let output = File::create(&log).unwrap();
        command.current_dir(folder).env("PYTHONPATH", APPS).stdin(OwnedFd::from(listener));
        match command.stdout(output.try_clone().unwrap()).stderr(output).spawn() {
            Ok(child) => server.process = Some((child, log)),
            Err(error) => panic!("{:?}: {error}; run scripts/test-routers", command.get_program()),
        }
        server
    }

    fn with_files(mut self) -> Self {
        self.has_files = true;
        self
    }

    fn mounted(mut self, prefixes: &'static [&'static str]) -> Self {
        (self.root, self.prefixes) = (ROOT, prefixes);
        self
    }

    /// The limited route that `target` reaches, if any, and the parameter that its handler is given.
    pub(crate) fn ask(&self, target: &[u8]) -> Option<(&'static Route, Vec<u8>)> {
        let response = self.exchange(target).unwrap_or_else(|error| {
            let log = self.process.as_ref().and_then(|(_, log)| fs::read_to_string(log).ok());
            let (name, target) = (self.name, target.escape_ascii());
            panic!("{name} did not answer {target}: {error}\n{}", log.unwrap_or_default())
        });
        let head = response.windows(4).position(|it| it == b"\r\n\r\n")?;
        let answer = response[head + 4..].strip_prefix(b"route ")?;
        let (name, value) = answer.split_at(answer.iter().position(|&byte| byte == b' ').unwrap());
        let route = ROUTES.iter().find(|route| route.name.as_bytes() == name).unwrap();
        Some((route, value[1..].into()))
    }

    /// It writes to the socket itself, since an HTTP client would tidy the target. In HTTP/1.0, no body is chunked.
    fn exchange(&self, target: &[u8]) -> io::Result<Vec<u8>> {
        let (mut socket, mut response) = (TcpStream::connect(self.address)?, Vec::new());
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(&[b"GET ", target, b" HTTP/1.0\r\nHost: localhost\r\n\r\n"].concat())?;
        match socket.read_to_end(&mut response) {
            // A server may answer a bad request without reading all of it.
            Err(error) if error.kind() != ErrorKind::ConnectionReset || response.is_empty() => {
                Err(error)
            }
            _ => Ok(response),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((child, _)) = &mut self.process {
            // Unlike `Child::kill`, this lets gunicorn stop its worker.
            _ = kill_process(Pid::from_child(child), Signal::TERM);
            _ = child.wait();
        }
    }
}
