-- Tenants, API keys, owners, models and datasets.

-- The arguments that follow `wrapped` are the record's fields and values.
function calls.create_tenant(mark, tenant, name, wrapped, ...)
  if not is_master(mark) then return 'master' end
  call('HSETNX', TENANT_NAMES, name, tenant)
  if call('HGET', TENANT_NAMES, name) ~= tenant then return 'taken' end
  call('HSET', KEYRING, tenant, wrapped)
  call('HSET', key(TENANT, tenant), ...)
  return 'created'
end

function calls.create_api_key(tenant, id, ...)
  if not has_key(tenant) then return false end
  call('HSET', key(API_KEY, id), ...)
  call('ZADD', key(API_KEYS, tenant), next_sequence(tenant), id)
  return true
end

-- Returns the id of the owner with this name, whether made now or before.
function calls.create_owner(mark, tenant, owner, digest, wrapped, record)
  if not is_master(mark) then return false end
  if call('HSETNX', key(OWNER_NAMES, tenant), digest, owner) == 1 then
    call('HSET', KEYRING, owner, wrapped)
    call('SET', key(OWNER, tenant, owner), record)
    call('ZADD', key(OWNERS, tenant), next_sequence(tenant), owner)
  end
  return call('HGET', key(OWNER_NAMES, tenant), digest)
end

function calls.erase_owner(tenant, owner, digest)
  if call('HGET', key(OWNER_NAMES, tenant), digest) ~= owner then return end
  call('HDEL', KEYRING, owner)
  call('HDEL', key(OWNER_NAMES, tenant), digest)
  call('ZREM', key(OWNERS, tenant), owner)
  for _, job in ipairs(call('SMEMBERS', key(OWNER_JOBS, tenant, owner))) do
    delete_job(tenant, job)
  end
  for _, id in ipairs(call('ZRANGE', key(OWNER_DATASETS, tenant, owner), 0, -1)) do
    release(tenant, call('HGET', key(DATASET, tenant, id), 'blobs'))
    call('ZREM', key(DATASETS, tenant), id)
    call('UNLINK', key(DATASET, tenant, id), key(RECIPIENTS, tenant, id), key(PLACES, tenant, id),
      key(CHANGED, tenant, id))
  end
  call('UNLINK', key(OWNER, tenant, owner), key(OWNER_DATASETS, tenant, owner))
end

function calls.create_model(tenant, id, record, blobs)
  if call('EXISTS', key(MODEL, tenant, id)) == 1 then return true end
  if not can_hold(blobs) then return false end
  call('HSET', key(MODEL, tenant, id), 'record', record, 'blobs', blobs)
  call('ZADD', key(MODELS, tenant), next_sequence(tenant), id)
  hold(tenant, blobs)
  return true
end

function calls.delete_model(tenant, id)
  release(tenant, call('HGET', key(MODEL, tenant, id), 'blobs'))
  call('ZREM', key(MODELS, tenant), id)
  call('DEL', key(MODEL, tenant, id))
end

-- `known` is how many datasets the caller saw when it found the file to be new to this owner.
function calls.create_dataset(tenant, owner, id, known, record, blobs)
  if not has_key(owner) or not can_hold(blobs) then return false end
  if call('ZCARD', key(OWNER_DATASETS, tenant, owner)) ~= tonumber(known) then return false end
  call('HSET', key(DATASET, tenant, id), 'owner', owner, 'record', record, 'blobs', blobs,
    'revision', 1, 'series', '[[0, ""]]')
  local sequence = next_sequence(tenant)
  call('ZADD', key(DATASETS, tenant), sequence, id)
  call('ZADD', key(OWNER_DATASETS, tenant, owner), sequence, id)
  hold(tenant, blobs)
  return true
end

-- The first recipient fixes the plan for ever.
function calls.replace_plan(tenant, id, revision, record, blobs)
  local dataset = key(DATASET, tenant, id)
  if call('HGET', dataset, 'revision') ~= revision or not can_hold(blobs) then return false end
  if call('EXISTS', key(RECIPIENTS, tenant, id)) == 1 then return false end
  hold(tenant, blobs)
  release(tenant, call('HGET', dataset, 'blobs'))
  call('HSET', dataset, 'record', record, 'blobs', blobs, 'revision', revision + 1)
  return true
end
