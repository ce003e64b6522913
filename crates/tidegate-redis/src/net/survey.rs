//! Finds out which servers hold the keys, and whether they will run the script.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use redis::{Value, cmd, from_redis_value};
use tidegate_core::{Algorithm, Item, KeyHash, KeyspaceId, Verb, lock, parse_limits};

use super::connection::{Connection, Role};
use super::failure::{Cause, Failure};
use super::layout::{Kind, Layout};
use super::pool::{Lent, Shortage};
use super::{Address, Fleet};
use crate::script::{results, slot};
use crate::step::Step;

/// The most primaries that are tried at once.
const AT_ONCE: usize = 16;

/// What came of a trial that did not fail.
#[derive(PartialEq, Eq)]
enum Trial {
    Ran,
    /// The keys are on another server, or on several.
    Elsewhere,
}

impl Fleet {
    /// Takes the word of the first contact that knows the layout. If none does, the failure is a refusal if any is.
    pub(super) fn discover(
        &self,
        contacts: Vec<Address>,
        deadline: Instant,
    ) -> Result<Arc<Layout>, Failure> {
        let mut failures = Vec::new();
        for (tried, contact) in contacts.iter().enumerate() {
            // One that is silent must leave time for the next.
            let (now, sharers) = (Instant::now(), (contacts.len() - tried) as u32);
            let deadline = now + deadline.saturating_duration_since(now) / sharers;
            let layout = match &self.site.config.sentinel {
                Some(sentinel) => self.ask_sentinel(contact, &sentinel.service, deadline),
                None => self.ask_server(contact, deadline),
            };
            match layout {
                Ok(layout) if layout.kind == Kind::Cluster => return Ok(self.adopt(layout)),
                Ok(layout) => {
                    let layout = self.adopt(layout);
                    self.mark_up(layout.owner(0));
                    return Ok(layout);
                }
                Err(failure) => failures.push(failure),
            }
        }
        Err(failures.swap_remove(failures.iter().position(Failure::is_refusal).unwrap_or(0)))
    }

    /// Why one of a cluster's primaries will never do.
    pub(super) fn find_refusal(&self, layout: &Layout, deadline: Instant) -> Option<Failure> {
        let primaries = if layout.kind == Kind::Cluster { layout.primaries() } else { Vec::new() };
        self.try_each(layout, &primaries, deadline)
            .into_iter()
            .map(|it| it.1)
            .find(Failure::is_refusal)
    }

    /// Tries each primary on a key of its own. It marks those that pass as up, and gives the others.
    pub(super) fn try_each(
        &self,
        layout: &Layout,
        primaries: &[Address],
        deadline: Instant,
    ) -> Vec<(Address, Failure)> {
        let try_one = |node: &Address| {
            let key = made_up().find(|&key| layout.owner(slot(key)) == node);
            let tried = self.on(node, Role::Server, deadline, |it| self.trial(it, key));
            tried.map(|_| self.mark_up(node)).err().map(|failure| (node.clone(), failure))
        };
        let try_some = |some: &[Address]| {
            thread::scope(|scope| {
                let start = |it| thread::Builder::new().spawn_scoped(scope, move || try_one(it));
                let threads: Vec<_> = some.iter().flat_map(start).collect();
                threads.into_iter().filter_map(|it| it.join().ok()?).collect::<Vec<_>>()
            })
        };
        primaries.chunks(AT_ONCE).flat_map(try_some).collect()
    }

    fn ask_server(&self, node: &Address, deadline: Instant) -> Result<Layout, Failure> {
        self.on(node, Role::Server, deadline, |connection| {
            if let Value::Array(listed) = connection.ask(cmd("CLUSTER").arg("SLOTS"))? {
                let no_slots = || Failure::new(Cause::Other, node, "its cluster serves no slots");
                return Layout::of_cluster(node, &listed).ok_or_else(no_slots);
            }
            // A proxy may hide its shards. It then refuses a script with keys in two of them, in words of its own.
            let is_single = !self.site.config.is_sharded
                && match self.trial(connection, made_up().take(4)) {
                    Err(failure) if failure.is_refusal() => false,
                    trial => trial? == Trial::Ran,
                };
            if !is_single {
                self.trial(connection, made_up().next())?;
            }
            let kind = if is_single { Kind::Single } else { Kind::Proxy };
            Ok(Layout::of_one(node.clone(), kind, vec![node.clone()]))
        })
    }

    fn ask_sentinel(
        &self,
        sentinel: &Address,
        service: &str,
        deadline: Instant,
    ) -> Result<Layout, Failure> {
        let (primary, others) = self.on(sentinel, Role::Sentinel, deadline, |connection| {
            let ask = |what| cmd("SENTINEL").arg(what).arg(service).take();
            let primary = connection.insist(&ask("get-master-addr-by-name"))?;
            let Ok((host, port)) = from_redis_value::<(String, u16)>(primary) else {
                let text = format!("this sentinel knows no service called {service:?}");
                return Err(Failure::new(Cause::Refusal, sentinel, text));
            };
            Ok((sentinel.neighbour(&host, port), connection.ask(&ask("sentinels"))?))
        })?;
        // A primary that is in use and well needs no trial.
        let is_known = self.site.layout.load().as_ref().is_some_and(|it| it.is_primary(&primary));
        if !is_known || lock(&self.state).health.down.contains_key(&primary) {
            self.on(&primary, Role::Server, deadline, |it| self.trial(it, made_up().next()))?;
        }
        let others = from_redis_value::<Vec<HashMap<String, String>>>(others).unwrap_or_default();
        let address = |it: &HashMap<String, String>| {
            Some(sentinel.neighbour(it.get("ip")?, it.get("port")?.parse().ok()?))
        };
        let contacts = [sentinel.clone()].into_iter().chain(others.iter().filter_map(address));
        Ok(Layout::of_one(primary, Kind::Single, contacts.collect()))
    }

    /// Runs `talk` on a connection, even to a server that is down.
    fn on<T>(
        &self,
        node: &Address,
        role: Role,
        deadline: Instant,
        talk: impl FnOnce(&mut Lent) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut connection =
            self.pool(node, role).lend(deadline, deadline).map_err(|shortage| match shortage {
                Shortage::Unreachable(failure) => failure,
                Shortage::Busy => Failure::busy(node),
            })?;
        talk(&mut connection).inspect(|_| connection.give_back())
    }

    /// Has the script charge some keys, and delete their records again. One who only reads has it peek.
    fn trial(
        &self,
        connection: &mut Connection,
        keys: impl IntoIterator<Item = KeyHash>,
    ) -> Result<Trial, Failure> {
        let items: Vec<_> = keys.into_iter().filter_map(item).collect();
        let verbs = match self.site.config.only_reads {
            true => [Verb::Peek; 3],
            false => [Verb::Reset, Verb::Check, Verb::Reset],
        };
        let steps = verbs.map(|verb| Step::apply(verb, &items));
        let reply = connection.ask(&self.site.script.call(steps.iter(), true))?;
        let node = &connection.address;
        let response = match &reply {
            Value::ServerError(error) if Failure::is_elsewhere(error) => {
                return Ok(Trial::Elsewhere);
            }
            Value::ServerError(error) => return Err(Failure::from_reply(node, error)),
            Value::BulkString(response) => response.as_slice(),
            _ => &[],
        };
        self.site.script.learn_time(response);
        let failure = results(steps.iter(), response).find_map(Result::err);
        failure.map_or(Ok(Trial::Ran), |text| Err(Failure::from_script(node, &text)))
    }
}

/// Keys that are no digest of anything. The first few are in slots far apart.
fn made_up() -> impl Iterator<Item = KeyHash> {
    (0..1 << 20).map(KeyHash::from_bits)
}

fn item(key: KeyHash) -> Option<Item> {
    let limits = parse_limits("1/second").ok()?;
    let keyspace = KeyspaceId::of_each(&limits, Algorithm::Gcra).next()?;
    Some(Item { limit: limits[0], keyspace, key, cost: 1 })
}
