-- Units that a node may spend without asking. A record lists its leases after its own numbers.
--
-- Under `gcra` a lease's units count against the key, and do not drain, until the node reports them as spent or
-- gives them up. If it does neither, all are charged when the lease expires. Under a window they are charged at the
-- grant, and those that are given up go back to that window alone.

-- A lease: its node's id for it, that of its last request, the total that has been reported, the units that it
-- has beyond that, when it expires, and the end of its window: 0 under `gcra`, or `false` once it is settled for good.
local ID, SERIAL, SETTLED, UNITS, EXPIRY, WINDOW = 1, 2, 3, 4, 5, 6

-- Keeps the leases that have not expired. Gives the units of the others, and the last of their expiries.
local function open_leases(it, all)
  local live, lapsed, lapsed_at = {}, 0, 0
  for _, lease in ipairs(all) do
    if lease[EXPIRY] > now then
      live[#live + 1] = lease
    else
      lapsed, lapsed_at = lapsed + lease[UNITS], max(lapsed_at, lease[EXPIRY])
    end
  end
  it.leases = live[1] and live
  return lapsed, lapsed_at
end

-- The units of the leases in one window; how many leases are in use, in any; and the last expiry of all.
local function leased(it, window)
  local units, holders, expiry = 0, 0, 0
  for _, lease in ipairs(it.leases) do
    if lease[WINDOW] == window then units = units + lease[UNITS] end
    if lease[WINDOW] then holders = holders + 1 end
    expiry = max(expiry, lease[EXPIRY])
  end
  return units, holders, expiry
end

-- Settles a lease under each of a key's limits, and makes it up to `wants` if it can. Gives the units that the node
-- now has, counted from `spent`. A request that comes twice, or after a later one, changes nothing.
local function renew_lease(accounts, items, id, serial, settled, spent, keeps, wants, least_grant, kept_for)
  local MOST_LEASES = 256
  local own = {}
  for index = 1, items do
    for _, lease in ipairs(accounts[index].leases or {}) do
      if lease[ID] == id and lease[SERIAL] >= serial then return 0 end
      if lease[ID] == id then own[index] = lease end
    end
  end

  local granted = wants
  for index = 1, items do
    local it = accounts[index]
    local algorithm, lease = it.limit.algorithm, own[index]
    local window = algorithm.window(it)
    it.leases = it.leases or {}
    if not lease then
      -- It is new, or has expired, or the record was lost.
      lease = { id, serial, settled, 0, 0, window }
      if #it.leases < MOST_LEASES then it.leases[#it.leases + 1] = lease else granted = 0 end
      own[index] = lease
    end
    local used = minus(spent, lease[SETTLED])
    local left = minus(lease[UNITS], used)
    local kept = min(left, keeps)
    algorithm.settle(it, used, left - kept, lease[WINDOW])
    lease[SERIAL], lease[SETTLED], lease[EXPIRY] = serial, max(spent, lease[SETTLED]), now + kept_for
    lease[UNITS], lease[WINDOW] = lease[WINDOW] == window and kept or 0, window

    -- All leases together have an eighth of the burst at most, and each an equal share of that.
    local held, holders = leased(it, window)
    local units, room, burst, unspent = lease[UNITS], algorithm.room(it)
    local most = min(floor(burst / 8 / holders), floor(burst / 8) - held + units, units + room)
    if unspent then
      -- A window has no burst to make up for calls that were denied while units lay idle. So leases shrink when it
      -- is short of room, and further as it runs out.
      local between_all = min(max((units + room) / 2, burst / 32), (units + unspent) / 2)
      most = min(most, max(floor(between_all / holders), least_grant))
    end
    granted = min(granted, max(most, units))
    -- A key that has gone into debt since renews nothing. The node gives its units up in its next request.
    it.cost = 0
    if not algorithm.fits(it) then granted = 0 end
    if wants == 0 and units == 0 then lease[WINDOW] = false end
  end

  for index = 1, items do
    local it, lease = accounts[index], own[index]
    local more = minus(granted, lease[UNITS])
    lease[UNITS] = lease[UNITS] + more
    it.limit.algorithm.grant(it, more)
  end
  return granted
end

