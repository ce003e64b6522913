-- The usual call: one check under `gcra` or the aligned windows. It comes before the rest of the script, which
-- takes longer to set up than this takes to run, and gives the same records and the same response.
--
-- It leaves anything unusual to the rest, having written nothing: a ban, a lease, another rate, a number that is
-- not exact, a clock that has stepped back, or a record that cannot be read.

if ARGV[2] then
  local has_written = false
  local ok, response = pcall(function()
    local GCRA, SLIDING_WINDOW, EXACT, DEEPEST = 1, 3, 2 ^ 53 - 1, 1e15
    local call, pack, unpacked = redis.call, cmsgpack.pack, cmsgpack.unpack
    local asks, clock = unpacked(ARGV[2]), call('TIME')
    local server_time = clock[1] * 1e6 + clock[2]
    local now, items, spends = (asks[1] or server_time) + 0.0, asks[2], true
    local output, written = { server_time, false, 0, 0, 0, 0, 0 }, 2

    for index = items + 1, #KEYS do
      if call('GET', KEYS[index]) then return end
      output[written + 1], output[written + 2], written = 0, 0, written + 2
    end
    local standings = written

    for index = 1, items do
      local at = 5 * index - 2
      local kind, period, count, capacity, cost = asks[at], asks[at + 1], asks[at + 2], asks[at + 3], asks[at + 4]
      local record, used, version, time, a, b, leases = call('GET', KEYS[index]), 0, 1, nil, nil, nil, nil
      if record then version, time, a, b, leases = unpacked(record) end
      if version ~= 1 or leases then return end
      if kind == GCRA then
        if record then
          if b ~= count or time > now then return end
          used = a - (now - time) * count
          if used < 0 then used = 0 end
        end
        if used + cost >= EXACT or (used + cost) / count >= DEEPEST then return end
        output[written + 1], output[written + 2], output[written + 3] = 0, used, count
        output[written + 4], output[written + 5], written = count, 0, written + 5
      else
        local ends, previous = now - now % period + period, 0
        if record then
          if time > ends or time > now and time < ends then return end
          if time == ends then used, previous = a, b end
          if time == ends - period and kind == SLIDING_WINDOW then previous = a end
        end
        local carried = previous * (ends - now)
        if used + cost >= EXACT or carried >= EXACT or carried > 0 and capacity >= EXACT then return end
        spends = spends and (capacity - used - cost + 1.0) * period > carried
        output[written + 1], output[written + 2], output[written + 3] = ends - now, used, previous
        written = written + 3
      end
      spends = spends and used + cost <= capacity
    end
    output[2] = spends
    for extra = 7, written + 1, -1 do output[extra] = nil end

    for index = 1, spends and items or 0 do
      local at = 5 * index - 2
      local kind, ahead, third = asks[at], output[standings + 1], output[standings + 3]
      local used = output[standings + 2] + asks[at + 4]
      local matters = kind == GCRA and used / third or kind == SLIDING_WINDOW and ahead + asks[at + 1] or ahead
      local lifetime = string.format('%d', (matters - matters % 1000) / 1000 + (asks[1] and 86400e3 or 1000))
      call('SET', KEYS[index], pack(1, now + ahead, used, third), 'PX', lifetime)
      output[standings + 2], standings, has_written = used, standings + (kind == GCRA and 5 or 3), true
    end
    return pack(output)
  end)
  if ok and response then return response end
  if has_written then error(response, 0) end
end

