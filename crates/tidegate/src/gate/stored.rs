//! Overrides that the store keeps, so that every gate on it obeys them.

use std::time::Duration;

use tidegate_core::{
    Answer, Binding, KeyHash, MAX_OVERRIDES, Manner, Operation, Overridden, Span, UNLIMITED,
    complete,
};

use super::claim::Claim;
use super::error::{GateError, GateErrorKind};
use super::policy::{Policy, Rule, read_limits};
use super::subject::{Subject, describe_keys, find_rule};
use super::{Fields, Gate};

impl Gate {
    /// Has the store keep other `limits` for one key of a rule, or `"unlimited"`, for `duration` or with `None` for
    /// ever. `key` has each attribute of the rule's key, or each of its fallback.
    ///
    /// Every gate on the store obeys: on a file at once, and on Redis within a second. It wins over the policy's
    /// limits and those that a request carries, but not over [`set_override`](Self::set_override). What was spent
    /// carries over.
    ///
    /// ```
    /// # use tidegate::{Gate, Request};
    /// let gate = Gate::new("version = 1\nrule = [{ name = 'api', key = 'user', limit = '60/minute' }]")?;
    /// let ada = [("user", "ada")];
    /// let request = Request::new("GET", "/").attributes(&ada);
    ///
    /// gate.store_override("api", &ada, "5000/minute", None)?;
    /// assert_eq!(gate.check(&request).limit(), Some(5000));
    /// assert!(gate.remove_stored_override("api", &ada)?);
    /// assert_eq!(gate.check(&request).limit(), Some(60));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the policy has no such rule or key, if the limits cannot be read or do not suit the rule's algorithm, if
    /// the store has no room, or if Redis does not answer. It blocks on that.
    pub fn store_override(
        &self,
        rule: &str,
        key: &dyn Fields,
        limits: &str,
        duration: Option<Duration>,
    ) -> Result<(), GateError> {
        let policy = &self.in_force.load().policy;
        let (rule, key) = self.locate(policy, rule, key)?;
        let limits = read_limits(limits, rule.algorithm).map_err(GateError::engine)?;
        if let (Some(limits), Some(catalog)) = (&limits, self.catalog(rule.algorithm)) {
            // What this gate has no room for, no other will have.
            catalog.carry(&self.store, limits).map_err(GateError::engine)?;
        }
        let text = limits.map_or(UNLIMITED.into(), |limits| limits.to_string());
        self.change_stored(key, &text, duration.map_or(Span::NEVER, Span::from)).map(drop)
    }

    /// Takes back a [`store_override`](Self::store_override), and says whether there was one.
    ///
    /// # Errors
    ///
    /// If the policy has no such rule or key, or if Redis does not answer. It blocks on that.
    pub fn remove_stored_override(&self, rule: &str, key: &dyn Fields) -> Result<bool, GateError> {
        let (_, key) = self.locate(&self.in_force.load().policy, rule, key)?;
        self.change_stored(key, "", Span::ZERO)
    }

    /// Gives the claim the limits that the store keeps for its key, if it does. Returns the time that they have left.
    pub(super) fn override_from_store<'a>(
        &'a self,
        policy: &Policy,
        claim: &mut Claim<'a>,
    ) -> Option<Span> {
        let (rule, is_open) = (policy.rule(claim.rule), !claim.is_set && !claim.lacks_key);
        let (limits, left) = self.stored_limits(policy, rule, is_open.then_some(claim.key)?)?;
        (claim.limits, claim.is_settled) = (limits, rule.is_settled() && !limits.is_empty());
        Some(left)
    }

    /// Limits that no longer suit the rule are left out, with a warning.
    pub(super) fn stored_limits(
        &self,
        policy: &Policy,
        rule: &Rule,
        key: KeyHash,
    ) -> Option<(Binding<'_>, Span)> {
        let stored = self.store.override_of(key)?;
        let Some(limits) = stored.limits else { return Some((Binding::default(), stored.left)) };
        let bound = self.catalog(rule.algorithm)?.carry(&self.store, limits);
        Some((
            bound.inspect_err(|fault| policy.notices.stored(&rule.name, fault)).ok()?,
            stored.left,
        ))
    }

    /// For an operator, who must not be shown an old copy.
    pub(super) fn refresh_stored(&self) -> Result<(), GateError> {
        match complete(self.store.refresh_overrides(Manner::Blocking)) {
            true => Ok(()),
            false => Err(self.unanswered()),
        }
    }

    fn locate<'p>(
        &self,
        policy: &'p Policy,
        rule: &str,
        key: &dyn Fields,
    ) -> Result<(&'p Rule, KeyHash), GateError> {
        let rule = policy.rule(find_rule(policy, rule)?);
        Subject::read(policy, (key, &[]), |subject| {
            let mut keyings = rule.own_keyings().map(|(_, keying)| keying);
            match keyings.find(|it| it.needs == subject.named && subject.has(it)) {
                Some(keying) => Ok((rule, keying.hash(&self.store, subject.facts))),
                None => Err(GateError::argument(format_args!(
                    "{}; give exactly the attributes of that key",
                    describe_keys(policy, rule)
                ))),
            }
        })
    }

    /// Says whether the key had an override.
    fn change_stored(&self, key: KeyHash, text: &str, length: Span) -> Result<bool, GateError> {
        if !self.store.is_remote() {
            self.store.open_overrides().map_err(GateError::engine)?;
        }
        match self.order(Operation::Override { key, text, length })? {
            Some(Answer::Overridden(Overridden::NoRoom)) => {
                let message = format!(
                    "the store has no room for another override: it keeps those of {MAX_OVERRIDES} keys, or fewer in \
                     a file with a lower max_keys, and a file never frees a text of limits; remove some, use \
                     limits that another override has had, or give keys a plan instead"
                );
                Err(GateError::new(GateErrorKind::NoRoom, message))
            }
            answer => {
                // The change is made. If this fails, a later check fetches it.
                _ = self.refresh_stored();
                Ok(matches!(answer, Some(Answer::Overridden(Overridden::WasPresent))))
            }
        }
    }
}
