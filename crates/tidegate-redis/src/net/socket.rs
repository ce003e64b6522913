//! A TCP stream on which everything ends by a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::Address;

/// How far a wait may overrun. It spares most calls from setting the socket's timeouts.
const SLACK: Duration = Duration::from_millis(1);

/// It has no vectored write, which unlike the plain one can raise SIGPIPE.
pub(super) struct Socket {
    stream: TcpStream,
    pub(super) deadline: Instant,
    /// The timeout that the stream has.
    armed: Duration,
}

impl Socket {
    pub(super) fn connect(address: &Address, deadline: Instant) -> io::Result<Self> {
        let candidates = resolve(address, deadline)?;
        let mut failure = io::Error::other("the name has no address");
        for (tried, candidate) in candidates.iter().enumerate() {
            let share = time_left(deadline)? / (candidates.len() - tried) as u32;
            match TcpStream::connect_timeout(candidate, share.max(SLACK)) {
                Ok(stream) => {
                    stream.set_nodelay(true)?;
                    return Ok(Self { stream, deadline, armed: Duration::MAX });
                }
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    /// Whether the peer has neither hung up nor said anything.
    pub(super) fn is_quiet(&self) -> bool {
        let peeked = self.without_waiting(|stream| stream.peek(&mut [0]));
        peeked.is_err_and(|error| error.kind() == ErrorKind::TimedOut)
    }

    fn without_waiting(
        &self,
        act: impl FnOnce(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        self.stream.set_nonblocking(true)?;
        let result = act(&self.stream);
        self.stream.set_nonblocking(false)?;
        result.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => ErrorKind::TimedOut.into(),
            _ => error,
        })
    }

    fn in_time(
        &mut self,
        mut act: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            let left = time_left(self.deadline)?;
            if self.armed > left + SLACK {
                self.stream.set_read_timeout(Some(left))?;
                self.stream.set_write_timeout(Some(left))?;
                self.armed = left;
            }
            match act(&self.stream) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.armed = Duration::MAX,
                result => return result,
            }
        }
    }
}

impl Read for Socket {
    /// What has already come is read even after the deadline, which another server may have used up.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.in_time(|mut stream| stream.read(buffer)) {
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                self.without_waiting(|mut stream| stream.read(buffer))
            }
            result => result,
        }
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.in_time(|mut stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(ErrorKind::TimedOut.into()) } else { Ok(left) }
}

/// The system's resolver takes no deadline, so it gets a thread that can be left behind.
fn resolve(address: &Address, deadline: Instant) -> io::Result<Vec<SocketAddr>> {
    if let Ok(ip) = address.host.parse::<IpAddr>() {
        return Ok(vec![(ip, address.port).into()]);
    }
    let (Address { host, port }, (sender, receiver)) = (address.clone(), mpsc::channel());
    thread::Builder::new().name("tidegate-lookup".into()).spawn(move || {
        _ = sender.send((&*host, port).to_socket_addrs().map(Iterator::collect));
    })?;
    receiver.recv_timeout(time_left(deadline)?).map_err(|_| ErrorKind::TimedOut)?
}
