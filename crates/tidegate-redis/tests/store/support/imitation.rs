//! Stands in for a managed service: a proxy that answers some commands itself, and passes the rest to a real server.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::thread;

use redis::{Cmd, Connection, Parser, Value, from_redis_value};

use super::Server;

pub(crate) type Words = Vec<Vec<u8>>;

/// Gives its URL. `begin` is called for each connection. What it makes is asked about each command, and may give a
/// reply of its own.
pub(crate) fn imitate<A>(server: &Server, begin: impl Fn() -> A + Send + Sync + 'static) -> String
where
    A: FnMut(&Words, &mut Connection) -> Option<Vec<u8>>,
{
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("redis://{}?", listener.local_addr().unwrap());
    let behind = redis::Client::open(("127.0.0.1", server.port)).unwrap();
    thread::spawn(move || {
        thread::scope(|scope| {
            for client in listener.incoming().flatten() {
                scope.spawn(|| serve(client, behind.get_connection().ok()?, begin()));
            }
        });
    });
    url
}

fn serve(
    mut client: TcpStream,
    mut server: Connection,
    mut answer: impl FnMut(&Words, &mut Connection) -> Option<Vec<u8>>,
) -> Option<()> {
    let mut parser = Parser::new();
    client.set_nodelay(true).ok()?;
    loop {
        let words = from_redis_value(parser.parse_value(&mut client).ok()?).ok()?;
        let own = answer(&words, &mut server);
        client.write_all(&own.or_else(|| Some(encode(&forward(&words, &mut server)?)))?).ok()?;
    }
}

pub(crate) fn forward(words: &Words, server: &mut Connection) -> Option<Value> {
    server.send_packed_command(&Cmd::new().arg(words).get_packed_command()).ok()?;
    server.recv_response().ok()
}

pub(crate) fn encode(value: &Value) -> Vec<u8> {
    match value {
        Value::Nil => b"$-1\r\n".into(),
        Value::Okay => b"+OK\r\n".into(),
        Value::SimpleString(text) => format!("+{text}\r\n").into(),
        Value::Int(number) => format!(":{number}\r\n").into(),
        Value::BulkString(bytes) => {
            [format!("${}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat()
        }
        Value::Array(all) => {
            let head = format!("*{}\r\n", all.len()).into_bytes();
            head.into_iter().chain(all.iter().flat_map(encode)).collect()
        }
        Value::ServerError(error) => {
            format!("-{} {}\r\n", error.code(), error.details().unwrap_or_default()).into()
        }
        other => panic!("RESP2 has no {other:?}"),
    }
}
