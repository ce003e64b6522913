//! What is known of the servers, in a form that outlives a `fork`: it has no lock and no socket.

use std::sync::{Arc, LazyLock, Weak};

use arc_swap::{ArcSwap, ArcSwapOption};

use super::Address;
use super::layout::Layout;
use crate::config::Config;
use crate::script::Script;

/// Those of every store that is open.
static SITES: LazyLock<ArcSwap<Vec<Weak<Site>>>> = LazyLock::new(ArcSwap::default);

pub(crate) struct Site {
    pub(crate) config: Arc<Config>,
    pub(super) script: Script,
    /// `None` until a server has answered.
    pub(super) layout: ArcSwapOption<Layout>,
}

impl Site {
    pub(crate) fn new(config: Config) -> Arc<Self> {
        let (script, layout) = (Script::new(&config.namespace), ArcSwapOption::empty());
        let site = Arc::new(Self { config: config.into(), script, layout });
        SITES.rcu(|sites| {
            let open = sites.iter().filter(|it| it.strong_count() > 0).cloned();
            open.chain([Arc::downgrade(&site)]).collect::<Vec<_>>()
        });
        site
    }

    /// Whom to ask for the layout, in order. A store that has yet to learn one ends with those whom another
    /// store with the same seeds knows.
    pub(super) fn contacts(&self) -> Vec<Address> {
        let (seeds, mut contacts) = (&self.config.seeds, Vec::new());
        let known = |site: &Self| Some(site.layout.load().as_ref()?.contacts.clone());
        let borrowed = || {
            let sites = SITES.load();
            let sites = sites.iter().filter_map(Weak::upgrade);
            sites.filter(|it| it.config.seeds == *seeds).find_map(|it| known(&it))
        };
        let lists = match known(self) {
            Some(known) => [known, seeds.clone()],
            None => [seeds.clone(), borrowed().unwrap_or_default()],
        };
        for contact in lists.into_iter().flatten() {
            if !contacts.contains(&contact) {
                contacts.push(contact);
            }
        }
        contacts
    }
}
