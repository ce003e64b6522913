use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::Server;

/// What becomes of a reply.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    HangUp,
    Swallow,
    /// It comes a byte at a time, slowly.
    Trickle,
}

/// Stands before a server, and spoils a reply when told to.
pub(crate) struct Proxy {
    pub(crate) port: u16,
    next: Arc<Mutex<Option<Fault>>>,
}

impl Proxy {
    pub(crate) fn before(server: &Server) -> Self {
        let (listener, behind) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.port);
        let proxy = Self { port: listener.local_addr().unwrap().port(), next: Arc::default() };
        let next = Arc::clone(&proxy.next);
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (client, server) =
                    (listener.accept()?.0, TcpStream::connect(("127.0.0.1", behind))?);
                let (mut from, mut to, next) =
                    (client.try_clone()?, server.try_clone()?, next.clone());
                thread::spawn(move || io::copy(&mut from, &mut to));
                thread::spawn(move || relay(server, client, &next));
            }
        });
        proxy
    }

    pub(crate) fn spoil_next(&self, fault: Fault) {
        *self.next.lock().unwrap() = Some(fault);
    }
}

fn relay(
    mut server: TcpStream,
    mut client: TcpStream,
    next: &Mutex<Option<Fault>>,
) -> io::Result<()> {
    let mut buffer = [0; 4096];
    while let len @ 1.. = server.read(&mut buffer)? {
        let fault = next.lock().unwrap().take();
        match fault {
            None => client.write_all(&buffer[..len])?,
            Some(Fault::HangUp) => break,
            Some(Fault::Swallow) => {}
            Some(Fault::Trickle) => {
                for byte in buffer[..len].chunks(1) {
                    thread::sleep(Duration::from_millis(100));
                    client.write_all(byte)?;
                }
            }
        }
    }
    client.shutdown(Shutdown::Both)
}
