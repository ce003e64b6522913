-- Reads and writes records: MessagePack values in a row, of which the first is the format's version.

local call, pack, unpacked, format = redis.call, cmsgpack.pack, cmsgpack.unpack, string.format
local VERSION = 1

-- The step's time in Unix microseconds, and the milliseconds by which its records outlive their use.
local now, grace

-- Each algorithm is built when first used, since all of this runs again for every call.
--
-- Its functions take an account: a `key`, a `limit` and a `cost`, and whatever `open` adds to them.
-- `report` gives the numbers of a `Standing`.
--
-- One that can be leased also has `window`, `settle`, `grant` and `room`. That gives the units that would fit now,
-- the burst and, if it has windows, the units that this one has yet to give.
local algorithms = {}

local function decode(record)
  if not record then return end
  local version, a, b, c, leases = unpacked(record)
  if version ~= VERSION then error('a record is not in format version 1', 0) end
  return a, b, c, leases
end

-- The milliseconds to keep a record that matters until `time`. Redis must not be left to print a
-- number: some releases use an exponent.
local function lifetime(time)
  return format('%d', floor((time - now) / 1000 + grace))
end

local function store(it, matters_until, a, b, c)
  local record = it.leases and pack(VERSION, a, b, c, it.leases) or pack(VERSION, a, b, c)
  call('SET', it.key, record, 'PX', lifetime(matters_until))
end

