-- For backups. See backup/saving.py.

function calls.pause_sweeping(backup, seconds)
  call('ZREMRANGEBYSCORE', BACKUPS, '-inf', now())
  call('ZADD', BACKUPS, now() + seconds, backup)
end

-- Every kept key as {name, type, milliseconds to live, values}, as of one instant. Datasets are
-- most of the bytes, so only their names are given, which keeps the pause short.
function calls.snapshot()
  local read = {
    string = function(name) return {call('GET', name)} end,
    hash = function(name) return call('HGETALL', name) end,
    list = function(name) return call('LRANGE', name, 0, -1) end,
    set = function(name) return call('SMEMBERS', name) end,
    zset = function(name) return call('ZRANGE', name, 0, -1, 'WITHSCORES') end,
  }
  local prefix = string.match(DATASET, '^[^%%]*')
  local kept, datasets = {}, {}
  for _, name in ipairs(call('KEYS', KEPT .. '*')) do
    if string.sub(name, 1, #prefix) == prefix then
      datasets[#datasets + 1] = string.sub(name, #prefix + 1)
    else
      local kind = call('TYPE', name).ok
      kept[#kept + 1] = {name, kind, call('PTTL', name), read[kind](name)}
    end
  end
  return {kept, datasets}
end
