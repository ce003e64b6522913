-- A namespace's overrides, in four records:
--
-- 1. the number of the last change, and the highest number of one that has been forgotten;
-- 2. a hash with each key's last change: its number, its end, and its limits, which a removal has none of;
-- 3. the keys, sorted by that number, so that a process can fetch what it lacks;
-- 4. the keys, sorted by their ends, so that one which is over can be forgotten: after an hour, or to make room.
--
-- A change is numbered by the server's time, so that no number comes twice after records have been lost.

local function build_overrides(head, values, by_number, by_end)
  local latest, forgotten = decode(call('GET', head))

  local function forget_one(ended_by)
    local key = call('ZRANGEBYSCORE', by_end, '-inf', format('%d', ended_by), 'LIMIT', '0', '1')[1]
    if not key then return false end
    forgotten = max(forgotten, decode(call('HGET', values, key)) or 0)
    call('HDEL', values, key)
    call('ZREM', by_number, key)
    call('ZREM', by_end, key)
    return true
  end

  -- Gives 0 if the key had none, 1 if it had, and 2 if there is no room.
  local function set(server_time, key, text, length, most)
    local number, ends = max(server_time, (latest or 0) + 1), min(now + length, 2 ^ 53 - 1)
    local known, ended = decode(call('HGET', values, key))
    local had = known and ended > now
    forgotten = forgotten or number - 1
    if length == 0 and not had then return 0 end
    if not known and call('HLEN', values) >= most and not forget_one(now) then return 2 end
    call('HSET', values, key, pack(VERSION, number, ends, length > 0 and text or ''))
    call('ZADD', by_number, format('%d', number), key)
    call('ZADD', by_end, format('%d', ends), key)
    for _ = 1, 2 do forget_one(now - 3600e6) end
    call('SET', head, pack(VERSION, number, forgotten))
    return had and 1 or 0
  end

  local function read(emit, after, page)
    local keys = latest and latest > after
      and call('ZRANGEBYSCORE', by_number, format('(%d', after), '+inf', 'LIMIT', '0', format('%d', page)) or {}
    local records = #keys > 0 and call('HMGET', values, unpack(keys))
    emit(forgotten or 0, latest or 0, #keys)
    for index, key in ipairs(keys) do
      -- A server that is short of memory may have evicted the hash.
      local number, ends, text = decode(records[index])
      emit(key, number or latest, ends or 0, text or '')
    end
  end

  return { set = set, read = read }
end

