-- What a call holds until it ends.
--
-- A key's permits are a sorted set of ids, each scored by its deadline.
--
-- Beside an account that may be refunded lies a tally: an era, which a reset ends, and the total of its refunds.

local function build_holds()
  local holds = {}

  local function whole(number) return format('%d', number) end

  function holds.count(key) return call('ZCOUNT', key, '(' .. whole(now), '+inf') end

  function holds.take(key, id, life)
    call('ZREMRANGEBYSCORE', key, '-inf', whole(now))
    call('ZADD', key, whole(now + life), id)
    call('PEXPIRE', key, lifetime(now + life))
  end

  function holds.renew(key, id, life)
    if call('ZADD', key, 'XX', 'CH', whole(now + life), id) == 1 then
      call('PEXPIRE', key, lifetime(now + life))
    end
  end

  -- A tally outlasts its account's windows, and by then has no charge left to speak for.
  local function save(key, it, era, total)
    call('SET', key, pack(VERSION, era, total), 'PX', lifetime(now + 2 * it.limit.period + 600e6))
    return era, total
  end

  function holds.mark(key, it, new_era)
    local era, total = decode(call('GET', key))
    return save(key, it, era or new_era, total or 0)
  end

  function holds.give_back(key, it, charge_era, total_then, at, used, charged)
    local era, total = decode(call('GET', key))
    if era ~= charge_era then return end
    save(key, it, era, plus(total, it.cost))
    local give_back = it.limit.algorithm.give_back or it.limit.algorithm.undo
    give_back(it, at, used, charged, minus(total, total_then))
  end

  return holds
end

