-- Exact arithmetic on whole numbers from zero to 2^120.
--
-- Lua's numbers are doubles. A natural is one of those while it is below 2^53, which is nearly
-- always, and from there on a list of five 24-bit limbs, the lowest first.
--
-- From Lua 5.3 on there are integers too, whose products wrap, so a product starts from a double.

local unpack = table.unpack or unpack
local type, floor, min, max = type, math.floor, math.min, math.max
local EXACT, LIMB = 2 ^ 53, 2 ^ 24

-- The nearest double.
local function rough(n)
  if type(n) == 'number' then return n end
  return (((n[5] * LIMB + n[4]) * LIMB + n[3]) * LIMB + n[2]) * LIMB + n[1]
end

-- a + b or a - b, for a sign of 1 or -1, and otherwise a * b. What would be negative is zero.
local function by_limbs(a, b, sign)
  local function limbs(n)
    if type(n) == 'table' then return n end
    return { n % LIMB, floor(n / LIMB) % LIMB, floor(n / LIMB / LIMB), 0, 0 }
  end
  local x, y, result, carry = limbs(a), limbs(b), { 0, 0, 0, 0, 0 }, 0
  for place = 1, 5 do
    if sign then
      carry = carry + x[place] + sign * y[place]
    else
      for i = 1, place do carry = carry + x[i] * y[place + 1 - i] end
    end
    result[place], carry = carry % LIMB, floor(carry / LIMB)
  end
  local small = carry < 0 and 0 or rough(result)
  return small < EXACT and small or result
end

local function plus(a, b)
  if type(a) == 'number' and type(b) == 'number' and a + b < EXACT then return a + b end
  return by_limbs(a, b, 1)
end

-- Stops at zero.
local function minus(a, b)
  if type(a) == 'number' then return type(b) == 'number' and a > b and a - b or 0 end
  return by_limbs(a, b, -1)
end

local function times(a, b)
  if type(a) == 'number' and type(b) == 'number' and 1.0 * a * b < EXACT then return a * b end
  return by_limbs(a, b)
end

local function least(a, b)
  return minus(a, b) == 0 and a or b
end

-- Rounded down, and no more than 2^48.
local function quotient(a, b)
  local whole = floor(min(rough(a) / rough(b), 2 ^ 48))
  return minus(times(whole, b), a) == 0 and whole or whole - 1
end

