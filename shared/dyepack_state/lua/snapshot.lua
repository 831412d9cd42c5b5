-- For backups. See backup/saving.py.

function calls.pause_sweeping(backup, seconds)
  call('ZREMRANGEBYSCORE', BACKUPS, '-inf', now())
  call('ZADD', BACKUPS, now() + seconds, backup)
end

-- Every kept key as {name, type, milliseconds to live, values}, and the length of each list of
-- recipients, all as of one instant.
function calls.snapshot()
  local read = {
    string = function(name) return {call('GET', name)} end,
    hash = function(name) return call('HGETALL', name) end,
    list = function(name) return call('LRANGE', name, 0, -1) end,
    set = function(name) return call('SMEMBERS', name) end,
    zset = function(name) return call('ZRANGE', name, 0, -1, 'WITHSCORES') end,
  }
  local kept, lengths = {}, {}
  for _, name in ipairs(call('KEYS', KEPT .. '*')) do
    local kind = call('TYPE', name).ok
    kept[#kept + 1] = {name, kind, call('PTTL', name), read[kind](name)}
  end
  for _, tenant in ipairs(call('HVALS', TENANT_NAMES)) do
    for _, id in ipairs(call('ZRANGE', key(DATASETS, tenant), 0, -1)) do
      lengths[#lengths + 1] = {tenant, id, call('LLEN', key(RECIPIENTS, tenant, id))}
    end
  end
  return {kept, lengths}
end
