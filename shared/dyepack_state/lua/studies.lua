-- Studies. See catalogue/studies.py.

-- Returns the number of the first entry.
function calls.add_study_files(tenant, owner, ...)
  if not has_key(owner) then return false end
  local place, entries = key(STUDY_FILES, tenant, owner), {...}
  local before = call('HINCRBY', place, 'count', #entries) - #entries
  for i, entry in ipairs(entries) do call('HSET', place, whole(before + i), entry) end
  return before + 1
end

-- It shares files with the study that it `follows`, which must still be there.
function calls.create_study(tenant, owner, id, follows, record, blobs)
  if not has_key(owner) then return false end
  if call('EXISTS', key(STUDY, tenant, id)) == 0 then
    if not can_hold(blobs) then return false end
    if follows ~= '' and call('EXISTS', key(STUDY, tenant, follows)) == 0 then return false end
    call('HSET', key(STUDY, tenant, id), 'owner', owner, 'record', record, 'blobs', blobs)
    came_or_went(id)
    hold(tenant, blobs)
  end
  local sequence = next_sequence(tenant)
  call('ZADD', key(STUDIES, tenant), sequence, id)
  call('ZADD', key(OWNER_STUDIES, tenant, owner), sequence, id)
  return true
end

function calls.delete_study(tenant, id)
  local owner, blobs = unpack(call('HMGET', key(STUDY, tenant, id), 'owner', 'blobs'))
  if not owner then return end
  want_purge()
  came_or_went(id)
  release(tenant, blobs)
  call('ZREM', key(STUDIES, tenant), id)
  call('ZREM', key(OWNER_STUDIES, tenant, owner), id)
  call('UNLINK', key(STUDY, tenant, id), key(STUDY_RECIPIENTS, tenant, id))
end

-- The arguments that follow `id` are each recipient's digest and entry.
function calls.add_study_recipients(tenant, id, ...)
  if call('EXISTS', key(STUDY, tenant, id)) == 0 then return false end
  local place, entries = key(STUDY_RECIPIENTS, tenant, id), {...}
  for i = 1, #entries, 2 do call('HSETNX', place, entries[i], entries[i + 1]) end
  return true
end
