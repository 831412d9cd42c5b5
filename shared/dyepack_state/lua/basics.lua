-- Shared by all the scripts. The names in capitals are those of redis_keys.py.

local calls = {}
local call = redis.call
local key = string.format

-- Redis's clock, so that workers need not agree on the time.
local function now()
  local time = call('TIME')
  return time[1] + time[2] / 1e6
end

-- Lua would write a large number with an exponent, and drop its last digits.
local function whole(number)
  return string.format('%d', number)
end

local function next_sequence(tenant)
  return call('HINCRBY', key(TENANT, tenant), 'sequence', 1)
end

local function has_key(holder)
  return call('HEXISTS', KEYRING, holder) == 1
end

-- A key wrapped by a master key that has since been rotated away could never be opened.
local function is_master(mark)
  return call('HGET', KEYRING, 'check') == mark
end
