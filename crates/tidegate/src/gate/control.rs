//! What an operator does to a running gate: reloads, overrides, bans and resets.

use std::path::Path;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use tidegate_core::{
    Answer, Ask, BanStatus, Bound, Catalog, KeyHash, Limits, Manner, Operation, Span, Verb,
    complete,
};

use super::error::{GateError, GateErrorKind, Quoted};
use super::facts::Facts;
use super::file::{self, Source};
use super::in_force::{InForce, Overrides, Setting, read_value};
use super::path::Buffer;
use super::policy::{Attribute, Policy, Rule};
use super::stats::Event;
use super::{Gate, Request, RuleCounters};
use crate::__private::Override;

impl Gate {
    /// Puts the policy in a file in force, while checks run.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open). The old policy then stays in force.
    pub fn reload_file(&self, path: impl AsRef<Path>) -> Result<(), GateError> {
        self.reload_from(Source::open(path.as_ref()))
    }

    /// Puts a policy in force, while checks run. Each check sees all of one policy.
    ///
    /// What a key has spent carries over to a rule with the same name, key, algorithm and period.
    /// So do counters, bans, and [overrides](Self::set_override) whose rule and attribute are
    /// still there.
    ///
    /// ```
    /// # use tidegate::{Gate, ManualClock, Request};
    /// let policy = |limit| format!("version = 1\nrule = [{{ name = 'a', key = [], limit = '{limit}' }}]");
    /// let gate = Gate::builder().clock(ManualClock::new(0)).build(policy("2/minute"))?;
    /// assert!(gate.check(&Request::new("GET", "/").cost(2)).allowed());
    ///
    /// gate.reload(policy("10/minute"))?;
    /// assert!(gate.reload(policy("10/mintue")).is_err());
    /// assert_eq!(gate.check(&Request::new("GET", "/")).remaining(), Some(7));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new). The old policy then stays in force.
    pub fn reload(&self, policy: impl AsRef<[u8]>) -> Result<(), GateError> {
        self.reload_from(Source::unnamed(policy.as_ref()))
    }

    /// Gives requests whose `attribute` is `value` other limits under one rule, or `"unlimited"`.
    /// It wins over the file's overrides, and what was spent carries over.
    ///
    /// ```
    /// # use tidegate::{Gate, Request};
    /// let gate = Gate::new("version = 1\nrule = [{ name = 'api', key = 'user', limit = '60/minute' }]")?;
    /// let request = Request::new("GET", "/").attributes(&[("user", "ada")]);
    ///
    /// gate.set_override("api", "user", "ada", "5000/minute")?;
    /// assert_eq!(gate.check(&request).limit(), Some(5000));
    /// assert!(gate.remove_override("api", "user", "ada")?);
    /// assert_eq!(gate.check(&request).limit(), Some(60));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the policy names no such rule or attribute, if no request can have the value, if the
    /// limits cannot be read or do not suit the rule's algorithm, or if 10,000 are set already.
    pub fn set_override(
        &self,
        rule: &str,
        attribute: &str,
        value: impl AsRef<[u8]>,
        limits: &str,
    ) -> Result<(), GateError> {
        let setting = Setting { rule, attribute, value: value.as_ref() };
        self.change_overrides(|overrides, policy| {
            overrides.set(policy, &self.store, setting, limits)
        })
    }

    /// Takes back a [`set_override`](Self::set_override), and says whether there was one.
    ///
    /// # Errors
    ///
    /// If the policy names no such rule or attribute, or if no request can have the value.
    pub fn remove_override(
        &self,
        rule: &str,
        attribute: &str,
        value: impl AsRef<[u8]>,
    ) -> Result<bool, GateError> {
        let setting = Setting { rule, attribute, value: value.as_ref() };
        self.change_overrides(|overrides, policy| overrides.remove(policy, &self.store, setting))
    }

    /// Bans requests whose `attribute` is `value`, for `duration` or with `None` for ever. It takes
    /// the place of any ban that they are under.
    ///
    /// ```
    /// # use tidegate::{Gate, Outcome, Request};
    /// let gate = Gate::new("version = 1\nban.by = ['user', 'ip']")?;
    /// let request = Request::new("GET", "/").attributes(&[("user", "mallory")]);
    ///
    /// gate.ban("user", "mallory", None)?;
    /// assert_eq!(gate.check(&request).outcome(), Outcome::Banned);
    /// assert!(gate.unban("user", "mallory")?);
    /// assert!(gate.check(&request).allowed());
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the policy's bans do not go by that attribute, if no request can have the value, if
    /// there is no room for another ban, or if a Redis store does not answer. It blocks on one.
    pub fn ban(
        &self,
        attribute: &str,
        value: impl AsRef<[u8]>,
        duration: Option<Duration>,
    ) -> Result<(), GateError> {
        let policy = &self.in_force.load().policy;
        let key = self.named_ban_key(policy, attribute, value.as_ref())?;
        let length = duration.map_or(Span::NEVER, Span::from);
        match self.order(Operation::Ban { key, length, schedule: &policy.ban.schedule })? {
            Some(Answer::Ban { status: BanStatus::NoRoom, .. }) => {
                let message = "there is no room for another ban; lift some, or raise max_keys";
                Err(GateError::new(GateErrorKind::NoRoom, message))
            }
            _ => Ok(()),
        }
    }

    /// Lifts a [ban](Self::ban), and forgets earlier ones and the denials that count towards the
    /// next. Says whether a ban was running.
    ///
    /// # Errors
    ///
    /// If the policy's bans do not go by that attribute, if no request can have the value, or if a
    /// Redis store does not answer. It blocks on one.
    pub fn unban(&self, attribute: &str, value: impl AsRef<[u8]>) -> Result<bool, GateError> {
        let policy = &self.in_force.load().policy;
        let key = self.named_ban_key(policy, attribute, value.as_ref())?;
        let log = policy.limits_of(policy.ban.strikes).map(Bound::binding).unwrap_or_default();
        Ok(self.order(Operation::Unban { key, log })?.is_some())
    }

    /// Forgets what the request's caller has spent under the rules that it meets, whatever their limits were. Its
    /// bans and permits stay.
    ///
    /// A quota that all callers share is reset only by a request that has no key of its own under any rule.
    ///
    /// ```
    /// # use tidegate::{Gate, Request};
    /// let gate = Gate::new("version = 1\nrule = [{ name = 'api', key = 'user', limit = '1/day' }]")?;
    /// let request = Request::new("GET", "/").attributes(&[("user", "ada")]);
    ///
    /// assert!(gate.check(&request).allowed() && !gate.peek(&request).allowed());
    /// gate.reset(&request)?;
    /// assert!(gate.check(&request).allowed());
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the request would be refused, or if a Redis store does not answer. It blocks on one.
    pub fn reset(&self, request: &Request<'_>) -> Result<(), GateError> {
        let in_force = self.in_force.load_full();
        let (policy, mut keys) = (&*in_force.policy, Vec::new());
        let mut note = |id, facts: &Facts<'_>| {
            let rule = policy.rule(id);
            let keying = &rule.keyings[rule.keying(facts).0];
            let is_own = keying.parts.iter().any(|&it| it == Attribute::IP || !it.is_built_in());
            keys.push((rule, keying.hash(&self.store, facts), is_own));
        };
        let read = Facts::read(policy, request, |facts| policy.each_rule(facts, &mut note))
            .and_then(|it| it);
        read.map_err(|refusal| GateError::argument(refusal.describe(policy)))?;

        let has_own = keys.iter().any(|it| it.2);
        let keys = keys.into_iter().filter(|it| it.2 == has_own).map(|(rule, key, _)| (rule, key));
        self.forget(&in_force, keys, request.limits)
    }

    /// Resets each key under all limits that it may have spent from.
    pub(super) fn forget<'a>(
        &'a self,
        in_force: &'a InForce,
        keys: impl Iterator<Item = (&'a Rule, KeyHash)>,
        carried: &'a [(&str, &Limits)],
    ) -> Result<(), GateError> {
        if self.store.overrides_are_due() {
            // In a cluster, the keys' own servers may answer all the same.
            _ = self.refresh_stored();
        }
        let (policy, mut asks) = (&*in_force.policy, Vec::<Ask<'_>>::new());
        for (rule, key) in keys {
            let stored = self.stored_limits(policy, rule, key).map(|(limits, _)| limits);
            let others = self.carried(policy, rule, carried).into_iter().chain(stored);
            let earlier = self.catalog(rule.algorithm).into_iter().flat_map(Catalog::carried);
            for limits in in_force.bindings_of(rule).chain(others).chain(earlier) {
                if !asks.iter().any(|it| it.key == key && it.limits.covers(limits)) {
                    asks.push(Ask { limits, key, cost: 0 });
                }
            }
        }
        self.order(Operation::apply(Verb::Reset, &asks)).map(drop)
    }

    pub(crate) fn describe(&self) -> (String, Vec<Override>) {
        let in_force = self.in_force.load();
        (in_force.policy.text.clone(), in_force.overrides.list())
    }

    /// Runs an operator's operation, which nothing can stand in for. Gives its last answer.
    pub(super) fn order(&self, operation: Operation<'_>) -> Result<Option<Answer>, GateError> {
        let (mut session, mut last) = (self.store.session(Manner::Blocking), None);
        complete(session.run(operation, |answer| last = Some(answer)));
        if session.unanswered() > 0 { Err(self.unanswered()) } else { Ok(last) }
    }

    pub(super) fn unanswered(&self) -> GateError {
        let cause = self.store.fault().map(|fault| format!(" ({fault})")).unwrap_or_default();
        GateError::new(GateErrorKind::Store, format!("the store did not answer{cause}; try again"))
    }

    fn named_ban_key(
        &self,
        policy: &Policy,
        name: &str,
        value: &[u8],
    ) -> Result<KeyHash, GateError> {
        let Some(attribute) = policy.attributes.find(name).filter(|it| policy.ban.by.contains(it))
        else {
            let by: Vec<_> =
                policy.ban.by.iter().map(|&it| policy.attributes[it].name.as_str()).collect();
            return Err(GateError::argument(format_args!(
                "bans go by {}, and not by {}; add it to \"by\" under [ban]",
                by.join(" and "),
                Quoted(name)
            )));
        };
        Ok(self.ban_key(name, read_value(policy, attribute, value, &mut Buffer::new())?))
    }

    pub(super) fn reload_from(&self, source: Result<Source, GateError>) -> Result<(), GateError> {
        let reloaded = self.change(|old, counters| {
            // The old policy keeps its tables alive meanwhile, so the new one gets the same ones.
            let mut policy = file::compile(&source?, &self.store, counters, Some(&old.policy))?;
            let overrides = old.overrides.carry_over(&mut policy, &self.store);
            Ok((InForce { policy: Arc::new(policy), overrides }, ()))
        });
        self.count(if reloaded.is_ok() { Event::Reload } else { Event::FailedReload });
        reloaded
    }

    fn change_overrides<R>(
        &self,
        edit: impl FnOnce(&mut Overrides, &Policy) -> Result<R, GateError>,
    ) -> Result<R, GateError> {
        self.change(|old, _| {
            let mut overrides = old.overrides.clone();
            let answer = edit(&mut overrides, &old.policy)?;
            Ok((InForce { policy: Arc::clone(&old.policy), overrides }, answer))
        })
    }

    fn change<R>(
        &self,
        make: impl FnOnce(&InForce, &mut RuleCounters) -> Result<(InForce, R), GateError>,
    ) -> Result<R, GateError> {
        let mut changing = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        let (new, answer) = make(&self.in_force.load_full(), &mut changing)?;
        self.in_force.store(Arc::new(new));
        Ok(answer)
    }
}
