-- Shares, and the steps in each copy's custody. See custody/shares.py and custody/steps.py.

local function has_dataset(tenant, id)
  return call('EXISTS', key(DATASET, tenant, id)) == 1
end

-- `entries` has a dataset, a field and a line for each step.
local function add_steps(tenant, entries)
  for i = 1, #entries, 3 do
    local place, field, line = key(CUSTODY, tenant, entries[i]), entries[i + 1], entries[i + 2]
    local lines = call('HGET', place, field) or ''
    if has_dataset(tenant, entries[i]) and not lines:find(line:match('%S+ '), 1, true) then
      call('HSET', place, field, lines .. line)
    end
  end
end

function calls.add_steps(tenant, id, event, ...)
  if not has_dataset(tenant, id) then return false end
  add_steps(tenant, {...})
  if event ~= '' then call('RPUSH', OUTBOX, event) end
  return true
end

-- The entries of `receipts` receipts follow, and then an entry for each copy that was downloaded.
function calls.add_download(tenant, audit_entry, event, receipts, ...)
  local entries, first = {...}, 3 * receipts + 1
  if not has_dataset(tenant, entries[first]) then return false end
  for i = first, #entries, 3 do
    local place, field, line = key(CUSTODY, tenant, entries[i]), entries[i + 1], entries[i + 2]
    local count = call('HGET', place, field .. ' count') or 0
    -- No two lines are sealed alike, so this call is a repeat.
    if call('HGET', place, field .. ' ' .. count) == line then return true end
    if has_dataset(tenant, entries[i]) then
      call('HSET', place, field .. ' ' .. whole(count + 1), line, field .. ' count', whole(count + 1))
    end
  end
  add_steps(tenant, {unpack(entries, 1, first - 1)})
  if audit_entry ~= '' then call('RPUSH', key(AUDIT, tenant), audit_entry) end
  if event ~= '' then call('RPUSH', OUTBOX, event) end
  return true
end

-- This comes before a deletion, which a full Redis must not prevent.
function calls.keep_copies(tenant, job, field, records)
  even_if_full()
  if call('EXISTS', key(JOB, tenant, job)) == 1 then
    call('HSET', key(KEPT_COPIES, tenant, job), field, records)
  end
end

-- `list` is SHARE_LIST or LINK_LIST, and `datasets` has their ids, with spaces between.
-- Each share's id and record follow `terms`.
function calls.create_shares(tenant, list, datasets, terms_field, terms, ...)
  for id in datasets:gmatch('%S+') do
    if not has_dataset(tenant, id) then return false end
  end
  local place, shares = key(SHARES, tenant, datasets:match('%S+')), {...}
  if terms_field ~= '' then call('HSETNX', place, terms_field, terms) end
  for i = 1, #shares, 2 do
    local sequence = next_sequence(tenant)
    call('HSET', place, shares[i], shares[i + 1])
    for id in datasets:gmatch('%S+') do
      call('ZADD', key(list, tenant, id), sequence, shares[i])
    end
    came_or_went(shares[i])
  end
  return true
end

function calls.revoke_share(tenant, home, share)
  local place = key(SHARES, tenant, home)
  even_if_full()
  if call('HEXISTS', place, share) == 1 then call('HSETNX', place, share .. ' revoked', now()) end
end

function calls.revoke_unlisted_links(tenant, id, field)
  even_if_full()
  if has_dataset(tenant, id) then call('HSETNX', key(SHARES, tenant, id), field, now()) end
end

-- For a deleted dataset, once no page that was stored with it has anything left to serve.
function calls.forget_shares(tenant, id)
  want_purge()
  call('UNLINK', key(SHARES, tenant, id))
  call('HDEL', key(DELETED, tenant, id), 'key')
end

-- Returns the time of the first acceptance.
function calls.accept_share(tenant, home, share, at, event, ...)
  local place = key(SHARES, tenant, home)
  if call('HEXISTS', place, share) == 0 then return false end
  if call('HEXISTS', place, share .. ' revoked') == 1 then return false end
  if call('HSETNX', place, share .. ' accepted', at) == 1 then
    add_steps(tenant, {...})
    call('RPUSH', OUTBOX, event)
  end
  return call('HGET', place, share .. ' accepted')
end
