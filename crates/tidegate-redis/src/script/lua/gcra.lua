-- The record is a time, the units that had yet to come back then, and the count of the limit that last
-- charged the key, at whose rate they do. Units are multiplied by the period, so that `count` of them
-- return each microsecond and nothing is ever rounded.

algorithms['gcra'] = function()
  -- Debt stops growing at 36 years' worth.
  local DEEPEST = floor(2 ^ 60 / 1000)

  local function same(a, b) return a == b or minus(a, b) == minus(b, a) end

  local function held(it) return it.leases and leased(it, 0) or 0 end

  local function owed(it)
    return it.leases and plus(it.used, times(held(it), it.limit.period)) or it.used
  end

  local function save(it, used)
    local span = rough(used) / rough(it.count)
    if span >= DEEPEST then used, span = least(used, times(DEEPEST, it.count)), DEEPEST end
    it.used = used
    local drained_at = it.at + span
    if it.leases then
      local units, _, expiry = leased(it, 0)
      drained_at = max(drained_at, expiry) + min(1.0 * units * it.limit.period / rough(it.count), DEEPEST)
    elseif used == 0 then
      return call('DEL', it.key)
    end
    store(it, drained_at, it.at, used, it.count)
  end

  local function spend(it, cost)
    local used, own = plus(it.used, cost), it.limit.count
    if own ~= 0 and own ~= it.count then
      -- What was spent under a far higher count must not be lost to the bound on debt.
      local is_too_slow = rough(it.used) / rough(own) > DEEPEST and not same(own, it.count)
      it.count = is_too_slow and min(floor(rough(used) / DEEPEST) + 1, EXACT - 1) or own
    end
    save(it, used)
  end

  return {
    open = function(it)
      local at, used, count, leases = decode(call('GET', it.key))
      it.at, it.used, it.leases = now, 0, false
      if leases then
        local lapsed, lapsed_at = open_leases(it, leases)
        if lapsed_at > at then used, at = minus(used, times(lapsed_at - at, count)), lapsed_at end
        used = plus(used, times(lapsed, it.limit.period))
      end
      if at and at < now then
        it.used = minus(used, times(now - at, count))
      elseif at then
        it.at, it.used = at, used
      end
      -- Even a debt under a limit of zero drains.
      it.count = it.used ~= 0 and count or it.limit.count ~= 0 and it.limit.count or 1
      it.found = it.count
    end,
    -- `lower` is the same key under a limit of the same period and a lower count. If its rate is nearer to
    -- this limit's, then this limit has just moved up from there, and its units count here too.
    inherit = function(it, lower)
      local is_nearer = minus(times(2, lower.count), plus(lower.limit.count, it.limit.count)) ~= 0
      local has_more = minus(lower.used, it.used) ~= 0
      if is_nearer and has_more and not same(lower.count, lower.limit.count) then
        it.at, it.used, it.count = lower.at, lower.used, lower.count
      end
    end,
    fits = function(it) return minus(plus(owed(it), it.cost), it.limit.capacity) == 0 end,
    spend = function(it) spend(it, it.cost) end,
    refund = function(it) save(it, minus(it.used, it.cost)) end,
    -- What has come back of the charge is no longer its to take: the rest may be another caller's.
    undo = function(it, at, used, found)
      local outstanding = minus(used, times(max(it.at - at, 0), it.count))
      if same(outstanding, it.used) then it.count = found end
      save(it, minus(it.used, least(it.cost, outstanding)))
    end,
    -- The same, long after. Of the backlog of that time, other refunds may have taken all but the charge.
    give_back = function(it, at, used, charged, others)
      local drained = times(max(it.at - at, 0), max(it.count, it.limit.count))
      local left = minus(plus(charged, minus(minus(used, others), charged)), drained)
      save(it, minus(it.used, least(it.cost, left)))
    end,
    report = function(it) return it.at - now, it.used, it.count, it.found, held(it) end,

    window = function() return 0 end,
    room = function(it)
      local period = it.limit.period
      return quotient(minus(it.limit.capacity, owed(it)), period), quotient(it.limit.capacity, period)
    end,
    settle = function(it, used) it.used = plus(it.used, times(used, it.limit.period)) end,
    grant = function(it) spend(it, 0) end,
  }
end

