-- The record is the end of a window, the units spent in it and, under `sliding-window`, those spent
-- in the window before. A window that has begun stays open when the clock steps back.
--
-- A limit's `cut` says where windows end: at multiples of its period if it is 0, or else of so many months.
-- For a limit with a calendar of its own it is a list: a time before now, and then the next few ends.

local function windows(slides, starts_at_first_hit)
  local DAY = 86400e6
  -- Debt stops growing at 2^62 units.
  local MOST = { 0, 0, 2 ^ 14, 0, 0 }

  -- When a month begins, counting from January 1970. Years start in March here, to end on a leap day.
  local function month_start(month)
    local year, since_march = 1969 + floor((month + 10) / 12), (month + 10) % 12
    local leap_days = floor(year / 4) - floor(year / 100) + floor(year / 400)
    return (365 * year + leap_days + floor((153 * since_march + 2) / 5) - 719468) * DAY
  end

  local function window_end(limit)
    local months = limit.cut
    if starts_at_first_hit then return now + limit.period end
    if type(limit.cut) == 'table' then
      for place = 2, now >= limit.cut[1] and #limit.cut or 0 do
        if limit.cut[place] > now then return limit.cut[place] end
      end
      error("its clock has just moved by days, and the limit's calendar did not reach that far", 0)
    end
    if months == 0 then return now - now % limit.period + limit.period end
    -- No later than the month that it is.
    local month = floor(now / DAY / 30.44) - 1
    while month_start(month + 1) <= now do month = month + 1 end
    return month_start(month - month % months + months)
  end

  local function save(it, used, previous)
    if it.leases then
      -- What nodes may still spend, or give back, is not there to be refunded.
      used = plus(used, minus(leased(it, it.ends), used))
      if slides then previous = plus(previous, minus(leased(it, it.ends - it.limit.period), previous)) end
    end
    it.used, it.previous = least(used, MOST), previous
    if used == 0 and previous == 0 then return call('DEL', it.key) end
    store(it, slides and it.ends + it.limit.period or it.ends, it.ends, it.used, previous)
  end

  local function take_back(it, units, ends)
    if ends == it.ends then
      it.used = minus(it.used, units)
    elseif slides and ends == it.ends - it.limit.period then
      it.previous = minus(it.previous, units)
    else
      return false
    end
    return true
  end

  return {
    open = function(it)
      local ends, used, previous, leases = decode(call('GET', it.key))
      it.leases = false
      if leases then open_leases(it, leases) end
      if ends and ends > now then
        it.ends, it.used, it.previous = ends, used, previous
      else
        it.ends, it.used = window_end(it.limit), 0
        it.previous = slides and ends == it.ends - it.limit.period and used or 0
      end
    end,
    fits = function(it)
      local capacity, period, wanted = it.limit.capacity, it.limit.period, plus(it.used, it.cost)
      if minus(wanted, capacity) ~= 0 then return false end
      if it.previous == 0 or minus(plus(wanted, it.previous), capacity) == 0 then return true end
      -- Whether the share of the previous window, rounded down, is within what is left.
      local too_much = times(plus(minus(capacity, wanted), 1), period)
      return minus(too_much, times(it.previous, min(it.ends - now, period))) ~= 0
    end,
    spend = function(it) save(it, plus(it.used, it.cost), it.previous) end,
    refund = function(it)
      save(it, minus(it.used, it.cost), minus(it.previous, minus(it.cost, it.used)))
    end,
    undo = function(it, ends)
      if take_back(it, it.cost, ends) then save(it, it.used, it.previous) end
    end,
    report = function(it)
      return starts_at_first_hit and it.used == 0 and 0 or it.ends - now, it.used, it.previous
    end,

    window = function(it) return it.ends end,
    room = function(it)
      local limit = it.limit
      local carried = quotient(times(it.previous, min(it.ends - now, limit.period)), limit.period)
      local unspent = minus(limit.capacity, it.used)
      local room = carried < 2 ^ 48 and quotient(minus(unspent, carried), 1) or 0
      return room, quotient(limit.capacity, 1), quotient(unspent, 1)
    end,
    settle = function(it, _, unused, ends) take_back(it, unused, ends) end,
    grant = function(it, units) save(it, plus(it.used, units), it.previous) end,
  }
end

algorithms['fixed-window'] = function() return windows(false) end
algorithms['sliding-window'] = function() return windows(true) end
algorithms['first-hit-window'] = function() return windows(false, true) end

