//! One connection to one server.

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use redis::{Cmd, Parser, Value, cmd};
use rustls::{ClientConnection, StreamOwned};

use super::Address;
use super::failure::{Cause, Failure};
use super::socket::Socket;
use crate::config::Config;

/// Commands go out once they come to this many bytes, so that the server can start on them.
const WRITE_AT: usize = 8192;
/// A connection that was in use this recently is taken to be open, without asking the system.
const FRESH: Duration = Duration::from_millis(1);
/// After this long, something on the way may have forgotten it without a word.
const STALE: Duration = Duration::from_secs(60);

/// What is at the other end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Server,
    Sentinel,
}

/// After any failure it must be dropped.
pub(super) struct Connection {
    pub(super) address: Address,
    /// When it was ready for calls.
    pub(super) opened_at: Instant,
    stream: Stream,
    parser: Parser,
    unsent: Vec<u8>,
    last_used: Instant,
}

struct Stream {
    transport: Transport,
    /// Why the last read failed, which the parser does not pass on whole.
    error: Option<io::Error>,
}

enum Transport {
    Plain(Socket),
    Tls(Box<StreamOwned<ClientConnection, Socket>>),
}

impl Connection {
    pub(super) fn open(
        config: &Config,
        address: &Address,
        role: Role,
        deadline: Instant,
    ) -> Result<Self, Failure> {
        let transport = Transport::open(config, address, deadline);
        let transport = transport.map_err(|error| Failure::from_io(address, &error))?;
        let mut connection = Self {
            address: address.clone(),
            opened_at: Instant::now(),
            stream: Stream { transport, error: None },
            parser: Parser::new(),
            unsent: Vec::new(),
            last_used: Instant::now(),
        };
        let sentinel = config.sentinel.as_ref().filter(|_| role == Role::Sentinel);
        connection.log_in(sentinel.map_or(&config.credentials, |it| &it.credentials), role)?;
        if config.database != 0 && role == Role::Server {
            connection.insist(cmd("SELECT").arg(config.database))?;
        }
        connection.opened_at = Instant::now();
        Ok(connection)
    }

    /// A server's complaint can quote the command, so only a known word of it is shown.
    fn log_in(&mut self, credentials: &[Vec<u8>], role: Role) -> Result<(), Failure> {
        if credentials.is_empty() {
            // A server that is full says so only once it has taken the connection.
            return match self.ask(&cmd("PING"))? {
                Value::ServerError(error) if Failure::is_full(&error) => {
                    Err(Failure::from_reply(&self.address, &error))
                }
                _ => Ok(()),
            };
        }
        let Value::ServerError(error) = self.ask(cmd("AUTH").arg(credentials))? else {
            return Ok(());
        };
        let cause = Failure::from_reply(&self.address, &error).cause;
        let text = match error.code() {
            // Sentinels often need no password where their primary does.
            _ if role == Role::Sentinel && self.insist(&cmd("PING")).is_ok() => return Ok(()),
            "WRONGPASS" => "wrong user name or password",
            _ if cause == Cause::Refusal => "the server does not take a password",
            _ => "the server cannot take a client now",
        };
        Err(Failure::new(cause, &self.address, text))
    }

    /// Readies it for another call, unless the server has hung up meanwhile. Once a command is out,
    /// it is too late to find that: nothing then proves that it did not run.
    pub(super) fn reuse(mut self, deadline: Instant) -> Option<Self> {
        let (now, socket) = (Instant::now(), self.stream.transport.socket());
        let idle = now - self.last_used;
        (socket.deadline, self.last_used) = (deadline, now);
        (idle < FRESH || (idle < STALE && socket.is_quiet())).then_some(self)
    }

    pub(super) fn send(&mut self, command: &Cmd) -> Result<(), Failure> {
        command.write_packed_command(&mut self.unsent);
        if self.unsent.len() < WRITE_AT { Ok(()) } else { self.flush() }
    }

    pub(super) fn flush(&mut self) -> Result<(), Failure> {
        let written = match &mut self.stream.transport {
            Transport::Plain(socket) => socket.write_all(&self.unsent),
            Transport::Tls(tls) => tls.write_all(&self.unsent).and_then(|()| tls.flush()),
        };
        self.unsent.clear();
        written.map_err(|error| Failure::from_io(&self.address, &error))
    }

    pub(super) fn receive(&mut self) -> Result<Value, Failure> {
        self.parser.parse_value(&mut self.stream).map_err(|_| match self.stream.error.take() {
            Some(error) => Failure::from_io(&self.address, &error),
            None => Failure::new(Cause::Refusal, &self.address, "the reply is not Redis's"),
        })
    }

    pub(super) fn ask(&mut self, command: &Cmd) -> Result<Value, Failure> {
        self.send(command)?;
        self.flush()?;
        self.receive()
    }

    /// [`ask`](Self::ask), where an error from the server is a failure.
    pub(super) fn insist(&mut self, command: &Cmd) -> Result<Value, Failure> {
        match self.ask(command)? {
            Value::ServerError(error) => Err(Failure::from_reply(&self.address, &error)),
            value => Ok(value),
        }
    }
}

impl Transport {
    fn open(config: &Config, address: &Address, deadline: Instant) -> io::Result<Self> {
        let mut socket = Socket::connect(address, deadline)?;
        let Some(tls) = &config.tls else { return Ok(Self::Plain(socket)) };
        let name = address.server_name()?;
        let mut session = ClientConnection::new(tls.clone(), name).map_err(io::Error::other)?;
        session.complete_io(&mut socket)?;
        Ok(Self::Tls(Box::new(StreamOwned::new(session, socket))))
    }

    fn socket(&mut self) -> &mut Socket {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(tls) => &mut tls.sock,
        }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = match &mut self.transport {
            Transport::Plain(socket) => socket.read(buffer),
            Transport::Tls(tls) => tls.read(buffer),
        };
        self.error = Some(match read {
            Ok(0) => io::Error::other("the server hung up"),
            Ok(len) => return Ok(len),
            Err(error) => error,
        });
        Err(io::ErrorKind::Other.into())
    }
}
