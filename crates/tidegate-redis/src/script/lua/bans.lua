-- The record is the end of a key's last ban, and its number of offences. Each function gives a
-- status: whether a ban runs or was started, and for how long.

local function build_bans()
  local NONE, RUNNING, STARTED = 0, 1, 2
  local FOR_EVER = EXACT - 1
  local bans = {}

  local function status(kind, ends)
    return kind, ends == FOR_EVER and FOR_EVER or ends - now
  end

  local function offences(key, memory)
    local ends, count = decode(call('GET', key))
    return ends and ends + memory > now and count or 0
  end

  local function start(key, length, memory, count)
    local ends = min(now + length, FOR_EVER)
    if ends == FOR_EVER then
      call('SET', key, pack(VERSION, ends, count))
    else
      call('SET', key, pack(VERSION, ends, count), 'PX', lifetime(ends + memory))
    end
    return status(STARTED, ends)
  end

  function bans.find(key)
    local ends = decode(call('GET', key))
    if ends and ends > now then return status(RUNNING, ends) end
    return NONE, 0
  end

  function bans.impose(key, length, memory)
    return start(key, length, memory, offences(key, memory))
  end

  function bans.strike(key, log, lengths, memory)
    local kind, left = bans.find(key)
    if kind == NONE then
      if log.limit.algorithm.fits(log) then
        log.limit.algorithm.spend(log)
        return NONE, 0
      end
      local count = offences(key, memory)
      kind, left = start(key, lengths[min(count + 1, #lengths)] or 0, memory, min(count + 1, 255))
    end
    call('DEL', log.key)
    return kind, left
  end

  return bans
end

