-- A recipient's place in its dataset is given once, and never changes.

local DIGEST_BYTES = 16

-- Returns the place of each entry's name. Those that are new take the next places.
function calls.assign(tenant, id, ...)
  if call('EXISTS', key(DATASET, tenant, id)) == 0 then return false end
  local entries, digests = {...}, {}
  for i, entry in ipairs(entries) do digests[i] = string.sub(entry, 1, DIGEST_BYTES) end
  local places = call('HMGET', key(PLACES, tenant, id), unpack(digests))
  local count = call('HLEN', key(RECIPIENTS, tenant, id))
  -- Were an entry lost, the next place would be one that has been given already.
  if call('HLEN', key(PLACES, tenant, id)) ~= count then return 'damaged' end
  local new, index, seen = {}, {}, {}
  for i, digest in ipairs(digests) do
    places[i] = tonumber(places[i]) or seen[digest]
    if not places[i] then
      places[i] = count + #new / 2
      seen[digest] = places[i]
      new[#new + 1] = whole(places[i])
      new[#new + 1] = entries[i]
      index[#index + 1] = digest
      index[#index + 1] = whole(places[i])
    end
  end
  if #new > 0 then
    call('HSET', key(RECIPIENTS, tenant, id), unpack(new))
    call('HSET', key(PLACES, tenant, id), unpack(index))
  end
  return places
end

-- The arguments that follow `id` are pairs of a byte offset and what to write there.
function calls.record_changed(tenant, id, ...)
  if call('EXISTS', key(DATASET, tenant, id)) == 0 then return end
  local runs = {...}
  for i = 1, #runs, 2 do call('SETRANGE', key(CHANGED, tenant, id), runs[i], runs[i + 1]) end
end

-- For each place: its 4 bytes of CHANGED and its entry, or false if the index disagrees with it.
function calls.read_recipients(tenant, id, ...)
  if call('EXISTS', key(DATASET, tenant, id)) == 0 then return false end
  local entries, index = key(RECIPIENTS, tenant, id), key(PLACES, tenant, id)
  local changed, rows = key(CHANGED, tenant, id), {}
  for i, place in ipairs({...}) do
    local entry = call('HGET', entries, place)
    rows[i] = false
    if entry and call('HGET', index, string.sub(entry, 1, DIGEST_BYTES)) == place then
      local count = call('GETRANGE', changed, whole(4 * place), whole(4 * place + 3))
      rows[i] = (count == '' and '\0\0\0\0' or count) .. entry
    end
  end
  return rows
end
