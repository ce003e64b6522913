//! Deletes every record of some keyspaces, from every server.

use std::sync::Arc;
use std::time::Instant;

use redis::{Value, cmd};
use tidegate_core::Sweep;

use super::Fleet;
use super::connection::Connection;
use super::failure::{Cause, Failure};
use crate::script::names;

/// About how many of a server's records one round looks at.
const PAGE: usize = 1000;

/// Counts the records. The timeout is for each round, and not for the whole. The error says why it stopped.
pub(crate) fn sweep(
    fleet: &Arc<Fleet>,
    namespace: &str,
    keyspaces: Sweep<'_>,
) -> Result<u64, String> {
    let deadline = || Instant::now() + fleet.timeout();
    let is_out = || fleet.fault().unwrap_or("it did not answer in time".into());
    let (pattern, endings) = names::of_all(namespace, keyspaces);
    let mut deleted = 0;
    for node in fleet.layout(deadline()).ok_or_else(is_out)?.primaries() {
        let mut cursor = Some(b"0".to_vec());
        while let Some(from) = cursor {
            let mut connection = fleet.lend(&node, deadline()).ok_or_else(is_out)?;
            cursor = round(&mut connection, &from, &pattern, &endings, &mut deleted)
                .map_err(|it| it.to_string())?;
            connection.give_back();
        }
    }
    Ok(deleted)
}

/// Returns the cursor to go on from, unless that was the end.
fn round(
    connection: &mut Connection,
    cursor: &[u8],
    pattern: &str,
    endings: &[Vec<u8>],
    deleted: &mut u64,
) -> Result<Option<Vec<u8>>, Failure> {
    let page = connection
        .insist(cmd("SCAN").arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(PAGE))?;
    let Ok((cursor, mut found)) = redis::from_redis_value::<(Vec<u8>, Vec<Vec<u8>>)>(page) else {
        return Err(Failure::new(
            Cause::Other,
            &connection.address,
            "its reply to SCAN cannot be read",
        ));
    };
    found.retain(|name| endings.iter().any(|ending| name.ends_with(ending)));
    // One at a time, since in a cluster they are in different slots.
    found.iter().try_for_each(|name| connection.send(cmd("DEL").arg(name)))?;
    connection.flush()?;
    for _ in &found {
        match connection.receive()? {
            Value::ServerError(error) => {
                return Err(Failure::from_reply(&connection.address, &error));
            }
            reply => *deleted += u64::from(reply == Value::Int(1)),
        }
    }
    Ok((cursor != b"0").then_some(cursor))
}
