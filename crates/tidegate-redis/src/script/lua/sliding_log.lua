-- The key holds a list with a record for each hit, the oldest first: when it was made, the running
-- total of units up to and including it, and its own units.

-- Both bounds are more than any limit, so only a key in debt meets them.
local function log(MOST_HITS, MOST_UNITS)
  local function hit(it, index)
    return decode(call('LINDEX', it.key, format('%d', index)))
  end

  local function keep(it, first, last)
    call('LTRIM', it.key, format('%d', first), format('%d', last))
  end

  -- The index, time, total and units of the first hit in view to pass a test that the newest passes.
  -- That is nearly always among the oldest, so the search strides out from there.
  local function first_hit(it, test)
    local low, high, stride = it.oldest, it.length - 1, 0
    while true do
      local index = min(low + stride, floor((low + high) / 2))
      local at, total, units = hit(it, index)
      if index == high or test(at, total) then
        if index == low then return index, at, total, units end
        high = index
      else
        low, stride = index + 1, 2 * (index - it.oldest)
      end
    end
  end

  local function open(it)
    local newest, total = hit(it, -1)
    local horizon = now - it.limit.period
    it.newest, it.total, it.used, it.oldest = newest, total or 0, 0, 0
    it.length = newest and call('LLEN', it.key) or 0
    if not newest or newest <= horizon then
      it.oldest = it.length
      return
    end
    local index, at, through, units = first_hit(it, function(at) return at > horizon end)
    it.oldest, it.oldest_at, it.used = index, at, total - through + units
  end

  local function spend(it)
    local at, units = max(now, it.newest or now), min(it.cost, MOST_UNITS)
    local dropped = max(it.oldest, it.length + 1 - MOST_HITS)
    it.length = call('RPUSH', it.key, pack(VERSION, at, it.total + units, units)) - dropped
    if dropped > 0 then keep(it, dropped, -1) end
    call('PEXPIRE', it.key, lifetime(at + it.limit.period))
    if it.used == 0 then it.oldest_at = at end
    it.newest, it.total, it.used, it.oldest = at, it.total + units, it.used + units, 0
  end

  local function refund(it)
    if it.cost >= it.used then return call('DEL', it.key) end
    local left = it.total - it.cost
    local index, at, total, units = first_hit(it, function(_, total) return total >= left end)
    keep(it, it.oldest, index)
    call('LSET', it.key, '-1', pack(VERSION, at, left, units - (total - left)))
  end

  -- Takes the cost out of the hits of one time, and writes all later ones again.
  local function undo(it, leaves_at)
    local made, left = leaves_at - it.limit.period, it.cost
    if it.used == 0 or made < it.oldest_at or made > it.newest then return end
    local first = first_hit(it, function(at) return at >= made end)
    local records = call('LRANGE', it.key, format('%d', first), '-1')
    if first == 0 then call('DEL', it.key) else keep(it, 0, first - 1) end
    for _, record in ipairs(records) do
      local at, total, units = decode(record)
      local taken = at == made and min(left, units) or 0
      left = left - taken
      if taken < units then call('RPUSH', it.key, pack(VERSION, at, total - it.cost + left, units - taken)) end
    end
    call('PEXPIRE', it.key, lifetime(it.newest + it.limit.period))
  end

  local function report(it)
    if it.used == 0 then return 0, 0, 0, 0 end
    local may_stay, to_leave, wait = it.limit.capacity - it.cost, it.limit.period - now, 0
    if may_stay >= 0 and it.used > may_stay then
      local _, at = first_hit(it, function(_, total) return it.total - total <= may_stay end)
      wait = at + to_leave
    end
    return it.newest + to_leave, it.used, wait, it.oldest_at + to_leave
  end

  local function fits(it) return it.used + it.cost <= it.limit.capacity end

  return { open = open, fits = fits, spend = spend, refund = refund, undo = undo, report = report }
end


algorithms['sliding-log'] = function() return log(10001, 30000) end
algorithms['pooled-log'] = function() return log(2 ^ 44, 2 ^ 44) end
