-- Runs a request's steps in order. `request.rs` lays out the request, and `response.rs` the response.
--
-- Most of a short call's time goes on allocating, so tables start at the size that it needs.

local clock = call('TIME')
local server_time = clock[1] * 1e6 + clock[2]
local input, limits, all_held = unpacked(ARGV[1])
local output, written = { server_time, nil, nil, nil, nil, nil }, 1
local accounts, built, bans, holds, has_ranks = { nil }, {}, nil, nil, false

for index = 1, #limits do
  local name, period, cut, count, capacity, rank = unpack(limits[index])
  rank = rank or 0
  built[name] = built[name] or algorithms[name]()
  limits[index] =
    { algorithm = built[name], period = period, cut = cut, count = count, capacity = capacity, rank = rank }
  has_ranks = has_ranks or rank > 0
end

local function emit(a, b, c, d, e)
  local at = written
  output[at + 1], output[at + 2] = a, b
  written = at + 2
  if c then output[at + 3], written = c, at + 3 end
  if d then output[at + 4], written = d, at + 4 end
  if e then output[at + 5], written = e, at + 5 end
end

-- Forgets all but the key's leases, which its nodes are still spending.
local function reset(it)
  local algorithm = it.limit.algorithm
  if not (algorithm.grant and pcall(algorithm.open, it) and it.leases) then return call('DEL', it.key) end
  it.cost = { 0, 0, 0, 0, LIMB - 1 }
  algorithm.refund(it)
end

-- Says whether a check spent its costs. Every record is read before any is charged.
local function run(verb, items, suspects, extra, held, first_item, first_key)
  local CHECK, PEEK, CHARGE, REFUND, RESET, UNDO, STRIKE, BAN, UNBAN = 1, 2, 3, 4, 5, 6, 7, 8, 9
  local GIVE_BACK, RENEW, RELEASE, LEASE = 10, 11, 12, 13
  local OVERRIDE, READ_OVERRIDES = 14, 15
  if verb >= OVERRIDE then
    local overrides = build_overrides(unpack(KEYS, first_key, first_key + suspects - 1))
    if verb == READ_OVERRIDES then
      overrides.read(emit, unpack(extra))
    else
      local outcome = overrides.set(server_time, unpack(extra))
      output[written + 1], written = outcome, written + 1
    end
    return false
  end
  local spends, permits, tallies = verb == CHECK, held and #held / 2 - 1 or 0, held and held[1] or 0
  -- The names of the permits' records and of the tallies follow these places.
  local before_permits = first_key + items + suspects - 1
  local before_tallies = before_permits + permits
  holds = holds or held and build_holds()
  for index = 1, items do
    local it = accounts[index] or { key = false, limit = false, cost = 0, used = 0, at = 0, count = 0, leases = false }
    local at = first_item + 2 * index - 2
    accounts[index] = it
    it.key, it.limit, it.cost = KEYS[first_key + index - 1], limits[input[at]], input[at + 1]
    if verb == RESET or verb == UNBAN then
      reset(it)
    else
      it.limit.algorithm.open(it)
    end
  end

  if verb == LEASE then
    local granted = renew_lease(accounts, items, unpack(extra))
    output[written + 1], written = granted, written + 1
  end

  for index = 1, verb <= CHARGE and items or 0 do
    local it = accounts[index]
    local algorithm = it.limit.algorithm
    -- The names of a key's records under one period differ only in their last digit, the rank.
    for other = 1, has_ranks and algorithm.inherit and items or 0 do
      local lower = accounts[other]
      if lower.limit.rank < it.limit.rank and lower.key:sub(1, -2) == it.key:sub(1, -2) then
        algorithm.inherit(it, lower)
      end
    end
    spends = spends and algorithm.fits(it)
  end

  for index = 1, suspects do
    bans = bans or build_bans()
    local key = KEYS[first_key + items + index - 1]
    if verb == STRIKE then
      emit(bans.strike(key, accounts[1], extra[1], extra[2]))
    elseif verb == BAN then
      emit(bans.impose(key, extra[1], extra[2]))
    else
      local kind, left = bans.find(key)
      if verb == UNBAN then call('DEL', key) end
      spends = spends and left == 0
      emit(kind, left)
    end
  end

  for index = 1, verb <= PEEK and permits or 0 do
    local count = holds.count(KEYS[before_permits + index])
    spends = spends and count < held[2 * index + 1]
    written = written + 1
    output[written] = count
  end

  for index = 1, permits do
    local key, id = KEYS[before_permits + index], held[2 * index + 2]
    if spends then
      holds.take(key, id, held[2])
    elseif verb == RENEW then
      holds.renew(key, id, held[2])
    elseif verb == RELEASE or verb == UNDO then
      call('ZREM', key, id)
    end
  end

  for index = 1, items do
    local it = accounts[index]
    local algorithm = it.limit.algorithm
    if it.cost ~= 0 then
      if spends or verb == CHARGE then
        algorithm.spend(it)
      elseif verb == REFUND then
        algorithm.refund(it)
      elseif verb == UNDO then
        algorithm.undo(it, unpack(extra, 3 * index - 2, 3 * index))
      elseif verb == GIVE_BACK then
        holds.give_back(KEYS[before_tallies + index], it, unpack(extra, 5 * index - 4, 5 * index))
      end
    end
    if verb <= PEEK or verb == LEASE then emit(algorithm.report(it)) end
  end

  for index = 1, tallies do
    if spends then
      emit(holds.mark(KEYS[before_tallies + index], accounts[index], server_time + first_item))
    elseif verb == RESET then
      call('DEL', KEYS[before_tallies + index])
    end
  end
  return spends
end

local at, first_key, step, last = 1, 1, 1, #input
while at <= last do
  local verb, time, items, suspects = input[at], input[at + 1], input[at + 2], input[at + 3]
  -- A caller's own clock may stand still while the server's runs, so its records get a day.
  now, grace = (time or server_time) + 0.0, time and 86400e3 or 1000
  local status = written + 1
  output[status], written = false, status
  local held = all_held and all_held[step]
  -- A step that fails must not hide what the others did.
  local ok, result = pcall(run, verb, items, suspects, input[at + 4], held, at + 5, first_key)
  if not ok then result, written = tostring(type(result) == 'table' and result.err or result), status end
  output[status] = result
  at, first_key, step = at + 5 + 2 * items, first_key + items + suspects, step + 1
  if held then first_key = first_key + #held / 2 - 1 + held[1] end
end

return pack(output)
