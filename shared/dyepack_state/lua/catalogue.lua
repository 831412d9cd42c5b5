-- Tenants, API keys, owners, models and datasets.

local SEED_BYTES = 16

-- The arguments that follow `wrapped` are the record's fields and values.
function calls.create_tenant(mark, tenant, name, wrapped, ...)
  if not is_master(mark) then return 'master' end
  call('HSETNX', TENANT_NAMES, name, tenant)
  if call('HGET', TENANT_NAMES, name) ~= tenant then return 'taken' end
  call('HSET', KEYRING, tenant, wrapped)
  call('HSET', key(TENANT, tenant), ...)
  came_or_went(tenant)
  return 'created'
end

function calls.create_api_key(tenant, id, ...)
  if not has_key(tenant) then return false end
  call('HSET', key(API_KEY, id), ...)
  call('ZADD', key(API_KEYS, tenant), next_sequence(tenant), id)
  came_or_went(id)
  return true
end

-- Returns the id of the owner with this name, whether made now or before.
function calls.create_owner(mark, tenant, owner, digest, wrapped, record)
  if not is_master(mark) then return false end
  if call('HSETNX', key(OWNER_NAMES, tenant), digest, owner) == 1 then
    call('HSET', KEYRING, owner, wrapped)
    call('SET', key(OWNER, tenant, owner), record)
    call('ZADD', key(OWNERS, tenant), next_sequence(tenant), owner)
    came_or_went(owner)
  end
  return call('HGET', key(OWNER_NAMES, tenant), digest)
end

function calls.start_salt(mark, tenant, salt, wrapped)
  if not is_master(mark) then return false end
  if call('SETNX', key(OWNER_SALT, tenant), salt) == 1 then call('HSET', KEYRING, tenant, wrapped) end
  return call('GET', key(OWNER_SALT, tenant))
end

-- It leaves SHARES to its caller, as a page that is stored there may serve other datasets too.
local function drop_dataset(tenant, id)
  local owner, collection, blobs =
    unpack(call('HMGET', key(DATASET, tenant, id), 'owner', 'collection', 'blobs'))
  if not owner then return false end
  came_or_went(id)
  release(tenant, blobs)
  call('ZREM', key(DATASETS, tenant), id)
  call('ZREM', key(OWNER_DATASETS, tenant, owner), id)
  call('ZREM', key(COLLECTION, tenant, collection), id)
  call('HDEL', key(SKETCHES, tenant), id)
  drop_scan_index(tenant, id)
  call('UNLINK', key(DATASET, tenant, id), key(RECIPIENTS, tenant, id), key(PLACES, tenant, id),
    key(CHANGED, tenant, id), key(SEEDS, tenant, id), key(PORTIONS, tenant, id))
  call('UNLINK', key(CUSTODY, tenant, id), key(SHARE_LIST, tenant, id), key(LINK_LIST, tenant, id))
  return owner
end

-- Without its key, nothing of the owner's can be read. `clear_erased` then deletes it all.
function calls.erase_owner(tenant, owner, digest)
  if call('HGET', key(OWNER_NAMES, tenant), digest) ~= owner then return end
  want_purge()
  came_or_went(owner)
  call('SADD', ERASING, tenant .. ' ' .. owner)
  call('HDEL', KEYRING, owner)
  call('HDEL', key(OWNER_NAMES, tenant), digest)
  call('ZREM', key(OWNERS, tenant), owner)
  call('UNLINK', key(OWNER, tenant, owner))
  local salt = call('GET', key(OWNER_SALT, tenant))
  if salt then call('SET', key(OWNER_SALT, tenant), redis.sha1hex(salt)) end
end

-- Deletes a batch of the records of an erased owner. Returns whether there may be more.
function calls.clear_erased()
  local erased = call('SRANDMEMBER', ERASING)
  if not erased then return false end
  local tenant, owner = erased:match('(%S+) (%S+)')
  local jobs = call('SPOP', key(OWNER_JOBS, tenant, owner), BATCH / 5)
  for _, job in ipairs(jobs) do delete_job(tenant, job) end
  local datasets = call('ZPOPMIN', key(OWNER_DATASETS, tenant, owner), BATCH / 5)
  for i = 1, #datasets, 2 do
    drop_dataset(tenant, datasets[i])
    call('UNLINK', key(SHARES, tenant, datasets[i]))
  end
  local deleted = call('SPOP', key(OWNER_DELETED, tenant, owner), BATCH / 5)
  for _, id in ipairs(deleted) do call('UNLINK', key(DELETED, tenant, id), key(SHARES, tenant, id)) end
  local studies = call('ZPOPMIN', key(OWNER_STUDIES, tenant, owner), BATCH / 50)
  for i = 1, #studies, 2 do calls.delete_study(tenant, studies[i]) end
  call('UNLINK', key(STUDY_FILES, tenant, owner))
  if #jobs + #datasets + #deleted + #studies == 0 then
    call('SREM', ERASING, erased)
    call('UNLINK', key(OWNER_EDITS, tenant, owner), key(OWNER_PORTIONS, tenant, owner),
      key(WITHDRAWALS, tenant, owner))
    -- The uploads that went with these records held keys too.
    want_purge()
  end
  return true
end

function calls.create_model(tenant, id, record, blobs)
  if call('EXISTS', key(MODEL, tenant, id)) == 1 then return true end
  if not can_hold(blobs) then return false end
  call('HSET', key(MODEL, tenant, id), 'record', record, 'blobs', blobs)
  call('ZADD', key(MODELS, tenant), next_sequence(tenant), id)
  came_or_went(id)
  hold(tenant, blobs)
  return true
end

function calls.delete_model(tenant, id)
  even_if_full()
  came_or_went(id)
  release(tenant, call('HGET', key(MODEL, tenant, id), 'blobs'))
  call('ZREM', key(MODELS, tenant), id)
  call('DEL', key(MODEL, tenant, id))
end

function calls.owner_revision(tenant, owner)
  return call('ZCARD', key(OWNER_DATASETS, tenant, owner))
    + (call('GET', key(OWNER_EDITS, tenant, owner)) or 0)
end

local function file_dataset(tenant, id, collection, sketch)
  call('HSET', key(DATASET, tenant, id), 'collection', collection)
  call('ZADD', key(COLLECTION, tenant, collection), call('ZSCORE', key(DATASETS, tenant), id), id)
  call('HDEL', key(SKETCHES, tenant), id)
  if sketch ~= '' then call('HSET', key(SKETCHES, tenant), id, sketch) end
end

-- `known` is the owner's revision that the plan was made against. So no point gets two plans.
function calls.create_dataset(tenant, owner, id, known, record, blobs, collection, sketch)
  if not has_key(owner) or not can_hold(blobs) then return false end
  if calls.owner_revision(tenant, owner) ~= tonumber(known) then return false end
  call('HSET', key(DATASET, tenant, id), 'owner', owner, 'record', record, 'blobs', blobs,
    'revision', 1, 'numbered', '[0, [[0, ""]]]')
  local sequence = next_sequence(tenant)
  call('ZADD', key(DATASETS, tenant), sequence, id)
  call('ZADD', key(OWNER_DATASETS, tenant, owner), sequence, id)
  came_or_went(id)
  file_dataset(tenant, id, collection, sketch)
  hold(tenant, blobs)
  return true
end

-- The first recipient fixes the plan for ever.
function calls.replace_plan(tenant, id, revision, known, record, blobs, collection, sketch)
  local dataset = key(DATASET, tenant, id)
  if call('HGET', dataset, 'revision') ~= revision or not can_hold(blobs) then return false end
  local owner, before = unpack(call('HMGET', dataset, 'owner', 'collection'))
  if known ~= '' and calls.owner_revision(tenant, owner) ~= tonumber(known) then return false end
  if call('EXISTS', key(RECIPIENTS, tenant, id)) == 1 then return false end
  hold(tenant, blobs)
  release(tenant, call('HGET', dataset, 'blobs'))
  call('HSET', dataset, 'record', record, 'blobs', blobs, 'revision', revision + 1)
  call('ZREM', key(COLLECTION, tenant, before), id)
  if collection ~= before then came_or_went(id) end
  file_dataset(tenant, id, collection, sketch)
  call('INCR', key(OWNER_EDITS, tenant, owner))
  return true
end

function calls.replace_record(tenant, id, revision, record)
  local dataset = key(DATASET, tenant, id)
  if call('HGET', dataset, 'revision') == revision then call('HSET', dataset, 'record', record) end
end

-- The arguments that follow `id` are the fields and values of DELETED.
function calls.delete_dataset(tenant, id, ...)
  want_purge()
  local owner = drop_dataset(tenant, id)
  if not owner then return end
  if has_key(owner) then
    -- One for the dataset that no longer counts, and one more.
    call('INCRBY', key(OWNER_EDITS, tenant, owner), 2)
    call('HSET', key(DELETED, tenant, id), ...)
    call('SADD', key(OWNER_DELETED, tenant, owner), id)
  end
  if call('HEXISTS', key(DELETED, tenant, id), 'key') == 0 then
    call('UNLINK', key(SHARES, tenant, id))
  end
end

function calls.keep_sketch(tenant, id, sketch)
  if call('EXISTS', key(DATASET, tenant, id)) == 1 then
    call('HSETNX', key(SKETCHES, tenant), id, sketch)
  end
end

-- Without `series`, a process of release 0.1.0 can no longer read the dataset.
-- Returns whether any of its recipients lacks a seed.
function calls.upgrade_dataset(tenant, id, collection, restored)
  local dataset, count = key(DATASET, tenant, id), call('HLEN', key(RECIPIENTS, tenant, id))
  if call('EXISTS', dataset) == 0 then return false end
  if restored == '1' then call('HSET', dataset, 'restored', 1) end
  local series = call('HGET', dataset, 'series')
  if series then
    call('HSET', dataset, 'numbered', '[' .. whole(count) .. ', ' .. series .. ']')
    call('HDEL', dataset, 'series')
    file_dataset(tenant, id, collection, '')
  end
  return call('STRLEN', key(SEEDS, tenant, id)) < count * SEED_BYTES
end
