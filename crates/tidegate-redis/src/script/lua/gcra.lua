-- The record is a time, the units that had yet to come back then, and the count of the limit that
-- they come back under. Units are multiplied by the period, so that `count` of them return each
-- microsecond and nothing is ever rounded.

algorithms['gcra'] = function()
  -- Debt stops growing at 36 years' worth.
  local DEEPEST = floor(2 ^ 60 / 1000)

  local function save(it, used)
    local count = it.limit.count
    local span = rough(used) / rough(count)
    if span >= DEEPEST then used, span = least(used, times(DEEPEST, count)), DEEPEST end
    it.used = used
    if used == 0 then return call('DEL', it.key) end
    call('SET', it.key, pack(VERSION, it.at, used, count), 'PX', lifetime(it.at + span))
  end

  return {
    open = function(it)
      local at, used, count = decode(call('GET', it.key))
      it.at, it.used = now, 0
      if not at then return end
      if at < now then used = minus(used, times(now - at, count)) else it.at = at end
      it.used = used
      -- From here on they come back at this limit's rate, as the caller is about to be told.
      local own = it.limit.count
      if count ~= own and minus(count, own) ~= minus(own, count) then save(it, used) end
    end,
    fits = function(it) return minus(plus(it.used, it.cost), it.limit.capacity) == 0 end,
    spend = function(it) save(it, plus(it.used, it.cost)) end,
    refund = function(it) save(it, minus(it.used, it.cost)) end,
    -- What has come back of the charge is no longer its to take: the rest may be another caller's.
    undo = function(it, at, used)
      local outstanding = minus(used, times(max(it.at - at, 0), it.limit.count))
      save(it, minus(it.used, least(it.cost, outstanding)))
    end,
    report = function(it) return it.at - now, it.used end,
  }
end

