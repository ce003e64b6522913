-- The usual call: one check under `gcra` or a plain window. It comes before the rest of the script, which takes
-- longer to set up than this takes to run. `quick.rs` lays out its request and its response.
--
-- It leaves anything unusual to the rest, having written nothing: a ban, a lease, another rate, a number that is
-- not exact, a clock that has stepped back, or a record in another version.

if ARGV[2] then
  -- Reads one record, has the later ones read, and then charges it if all of them `fit`. It makes no table, and its
  -- response is the records themselves, since allocating and packing take most of a short script's time.
  local function check(index, fit, server_time, time, kind, period, count, capacity, cost, ...)
    local GCRA, SLIDING_WINDOW, UNEVEN, EXACT, DEEPEST = 1, 3, 4, 2 ^ 53 - 1, 1e15
    if not kind then
      for suspect = index, #KEYS do
        if redis.call('GET', KEYS[suspect]) then return end
      end
      return fit, ''
    end
    local key, now = KEYS[index], (time or server_time) + 0.0
    local record, version, was_at, was_used, was_third, leases = redis.call('GET', key), 1, nil, nil, nil, nil
    if record then version, was_at, was_used, was_third, leases = cmsgpack.unpack(record) end
    if version ~= 1 or leases or type(was_used) == 'table' or type(was_third) == 'table' then return end

    local at, used, third, matters_for, is_renewed = now, 0, count, nil, true
    if kind == GCRA then
      if record then
        if was_third ~= count or was_at > now then return end
        used = was_used - (now - was_at) * count
        if used < 0 then used = 0 end
      end
      matters_for = (used + cost) / count
      if matters_for >= DEEPEST then return end
    else
      at, third = now - now % period + period, 0
      if kind == UNEVEN then
        -- Where such a window ends is left to the rest of the script, when it opens.
        if not record or was_at <= now then return end
        at = was_at
      end
      if record and was_at == at then
        used, third, is_renewed = was_used, was_third, false
      else
        if record and was_at > now then return end
        if was_at == at - period and kind == SLIDING_WINDOW then third = was_used end
      end
      matters_for = at - now + (kind == SLIDING_WINDOW and period or 0)
      local carried = third * (at - now)
      if carried >= EXACT or carried > 0 and capacity >= EXACT then return end
      fit = fit and (capacity - used - cost + 1.0) * period > carried
    end
    if used + cost >= EXACT then return end

    local spends, later = check(index + 1, fit and used + cost <= capacity, server_time, time, ...)
    if not later then return end
    record = cmsgpack.pack(1, at, spends and used + cost or used, third)
    -- Redis knows KEEPTTL from release 6 on.
    if spends and (is_renewed or redis.pcall('SET', key, record, 'KEEPTTL').err) then
      local millis = (matters_for - matters_for % 1000) / 1000 + (time and 86400e3 or 1000)
      redis.call('SET', key, record, 'PX', string.format('%d', millis))
    end
    return spends, later == '' and record or record .. later
  end

  local clock = redis.call('TIME')
  local spends, records = check(1, true, clock[1] * 1e6 + clock[2], cmsgpack.unpack(ARGV[2]))
  if records then return (spends and '+' or '-') .. clock[1] .. ' ' .. clock[2] .. ' ' .. records end
end

