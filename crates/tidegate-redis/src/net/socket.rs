//! A stream on which everything ends by a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use socket2::{SockAddr, Socket as Stream, Type};

use super::Address;
use crate::threads::spawn;

/// How far a wait may overrun. It spares most calls from setting the socket's timeouts.
const SLACK: Duration = Duration::from_millis(1);
/// A write to a peer that has hung up must not raise SIGPIPE. Apple's systems set that on the socket instead.
#[cfg(all(unix, not(target_vendor = "apple")))]
const QUIETLY: i32 = libc::MSG_NOSIGNAL;
#[cfg(not(all(unix, not(target_vendor = "apple"))))]
const QUIETLY: i32 = 0;

pub(super) struct Socket {
    stream: Stream,
    pub(super) deadline: Instant,
    /// The timeout that the stream has.
    armed: Duration,
}

impl Socket {
    pub(super) fn connect(address: &Address, deadline: Instant) -> io::Result<Self> {
        let candidates = match address {
            Address::Tcp(host, port) => resolve(host, *port, deadline)?,
            Address::Unix(path) => vec![SockAddr::unix(&**path)?],
        };
        let mut failure = io::Error::other("the name has no address");
        for (tried, candidate) in candidates.iter().enumerate() {
            let share = time_left(deadline)? / (candidates.len() - tried) as u32;
            match connect(candidate, share.max(SLACK)) {
                Ok(stream) => return Ok(Self { stream, deadline, armed: Duration::MAX }),
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    /// Whether the peer has neither hung up nor said anything.
    pub(super) fn is_quiet(&self) -> bool {
        let peeked = self.without_waiting(|stream| stream.peek(&mut [MaybeUninit::uninit()]));
        peeked.is_err_and(|error| error.kind() == ErrorKind::TimedOut)
    }

    fn without_waiting(&self, act: impl FnOnce(&Stream) -> io::Result<usize>) -> io::Result<usize> {
        self.stream.set_nonblocking(true)?;
        let result = act(&self.stream);
        self.stream.set_nonblocking(false)?;
        result.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => ErrorKind::TimedOut.into(),
            _ => error,
        })
    }

    fn in_time(&mut self, mut act: impl FnMut(&Stream) -> io::Result<usize>) -> io::Result<usize> {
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
        self.in_time(|stream| stream.send_with_flags(bytes, QUIETLY))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() { Err(ErrorKind::TimedOut.into()) } else { Ok(left) }
}

fn connect(address: &SockAddr, timeout: Duration) -> io::Result<Stream> {
    let stream = Stream::new(address.domain(), Type::STREAM, None)?;
    stream.connect_timeout(address, timeout)?;
    if !address.is_unix() {
        stream.set_tcp_nodelay(true)?;
    }
    Ok(stream)
}

/// The system's resolver takes no deadline, so it gets a thread that can be left behind.
fn resolve(host: &Arc<str>, port: u16, deadline: Instant) -> io::Result<Vec<SockAddr>> {
    if let Ok(ip) = host.parse::<IpAddr>() {
        return Ok(vec![SocketAddr::new(ip, port).into()]);
    }
    let (host, (sender, receiver)) = (Arc::clone(host), mpsc::channel());
    let look_up = move || {
        let found = (&*host, port).to_socket_addrs();
        _ = sender.send(found.map(|all| all.map(SockAddr::from).collect()));
    };
    spawn("tidegate-lookup", look_up).map_err(io::Error::other)?;
    receiver.recv_timeout(time_left(deadline)?).map_err(|_| ErrorKind::TimedOut)?
}
