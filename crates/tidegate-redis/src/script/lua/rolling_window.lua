-- The record is the number of the newest slice with units, and a list of the units in it and in each slice
-- before. Units count until one period after the end of their slice, whose length is the limit's `cut`.

algorithms['rolling-window'] = function()
  -- Debt stops growing at 2^62 units.
  local MOST = { 0, 0, 2 ^ 14, 0, 0 }

  -- When the units at this place in the list stop counting.
  local function expiry(it, place)
    return (it.newest - place + 2) * it.limit.cut + it.limit.period
  end

  -- Drops the slices at either end that have no units, or count no more.
  local function tidy(it)
    local units = it.units
    while #units > 0 and (units[#units] == 0 or expiry(it, #units) <= now) do units[#units] = nil end
    while units[1] == 0 do
      table.remove(units, 1)
      it.newest = it.newest - 1
    end
    it.used = 0
    for place = 1, #units do it.used = plus(it.used, units[place]) end
  end

  local function save(it)
    tidy(it)
    if it.used == 0 then return call('DEL', it.key) end
    call('SET', it.key, pack(VERSION, it.newest, it.units), 'PX', lifetime(expiry(it, 1)))
  end

  local function open(it)
    local newest, units = decode(call('GET', it.key))
    it.newest, it.units = newest or 0, units or {}
    tidy(it)
  end

  local function spend(it)
    local current = floor(now / it.limit.cut)
    if it.used == 0 then it.newest = current - 1 end
    -- If the clock has stepped back, the newest slice stays open.
    for _ = it.newest + 1, current do table.insert(it.units, 1, 0) end
    it.newest = max(it.newest, current)
    it.units[1] = plus(it.units[1], least(it.cost, minus(MOST, it.used)))
    save(it)
  end

  local function refund(it)
    local left = it.cost
    for place, units in ipairs(it.units) do
      it.units[place], left = minus(units, left), minus(left, units)
    end
    save(it)
  end

  local function undo(it, expires)
    local place = (expiry(it, 0) - expires) / it.limit.cut
    if it.units[place] then
      it.units[place] = minus(it.units[place], it.cost)
      save(it)
    end
  end

  local function fits(it) return minus(plus(it.used, it.cost), it.limit.capacity) == 0 end

  -- As a log does.
  local function report(it)
    if it.used == 0 then return 0, 0, 0, 0 end
    local wanted, wait = it.cost, 0
    for place, units in ipairs(it.units) do
      wanted = plus(wanted, units)
      if minus(wanted, it.limit.capacity) ~= 0 then
        wait = expiry(it, place) - now
        break
      end
    end
    return expiry(it, 1) - now, it.used, wait, expiry(it, #it.units) - now
  end

  return { open = open, fits = fits, spend = spend, refund = refund, undo = undo, report = report }
end

