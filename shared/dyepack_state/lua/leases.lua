-- A job's life, as the workers see it. A holder is one worker process, with at most one lease.

local function lease_of(holder)
  return string.match(call('HGET', LEASES, holder) or '', '(%S+) (%S+) (%S+)')
end

local function drop_lease(holder)
  call('HDEL', LEASES, holder)
  call('ZREM', LEASE_ENDS, holder)
end

-- The fence: every write for a task goes through here, and a stale holder gets nothing.
local function fenced(holder, task)
  if call('HGET', LEASES, holder) ~= task then return nil end
  local tenant, job, part = lease_of(holder)
  if is_unfinished(tenant, job) then return tenant, job, part end
  drop_lease(holder)
  return nil
end

-- A claim past the `cap` only fails the job, so the job's record does not show it as an attempt.
local function grant(holder, tenant, job, part, seconds, cap)
  local record = key(JOB, tenant, job)
  local attempt = call('HINCRBY', key(JOB_WORK, tenant, job), 'attempt ' .. part, 1)
  local most = math.max(math.min(attempt, cap), call('HGET', record, 'attempts'))
  call('HSET', record, 'status', 'running', 'attempts', most)
  call('HSETNX', record, 'started_at', now())
  call('HSET', LEASES, holder, tenant .. ' ' .. job .. ' ' .. part)
  call('ZADD', LEASE_ENDS, now() + seconds, holder)
end

local function describe(tenant, job, part)
  local kind, sealer = unpack(call('HMGET', key(JOB, tenant, job), 'kind', 'sealer'))
  local attempt, request_id =
    unpack(call('HMGET', key(JOB_WORK, tenant, job), 'attempt ' .. part, 'request_id'))
  return {tenant, job, part, kind, sealer, request_id, attempt}
end

local function requeue(holder)
  local tenant, job, part = lease_of(holder)
  drop_lease(holder)
  if tenant and is_unfinished(tenant, job) then
    enqueue('LPUSH', tenant, job, part)
    if part == 'start' then call('HSET', key(JOB, tenant, job), 'status', 'queued') end
  end
end

local function next_in_turn()
  return call('LPOP', TURNS)
end

-- The first tenant in turn that has no task running while another has. A prompt that nobody has
-- taken shows that no worker is free.
local function next_starved()
  if call('EXISTS', PROMPTS, LEASES) < 2 then return nil end
  local is_running = {}
  for _, task in ipairs(call('HVALS', LEASES)) do is_running[string.match(task, '%S+')] = true end
  for _, tenant in ipairs(call('LRANGE', TURNS, 0, BATCH - 1)) do
    if not is_running[tenant] then
      call('LREM', TURNS, 1, tenant)
      return tenant
    end
  end
  return nil
end

-- Tenants take turns, a task each. A holder that never heard the answer gets the same one again.
-- `standby` is 1 for a process that serves only starved tenants.
function calls.claim(holder, seconds, cap, standby)
  local tenant, job, part = lease_of(holder)
  if tenant and is_unfinished(tenant, job) then return describe(tenant, job, part) end
  drop_lease(holder)
  local next_tenant = standby == '1' and next_starved or next_in_turn
  -- Tasks of ended jobs are skipped. If there are very many, the next prompt goes on.
  for _ = 1, BATCH do
    tenant = next_tenant()
    if not tenant then return false end
    local task = call('LPOP', key(QUEUE, tenant))
    if call('EXISTS', key(QUEUE, tenant)) == 1 then call('RPUSH', TURNS, tenant) end
    job, part = string.match(task or '', '(%S+) (%S+)')
    if job and is_unfinished(tenant, job) then
      if standby == '1' then call('RPOP', PROMPTS) end
      grant(holder, tenant, job, part, seconds, cap)
      return describe(tenant, job, part)
    end
  end
  return false
end

function calls.renew(worker, seconds, ...)
  even_if_full()
  call('ZADD', WORKERS, now() + seconds, worker)
  call('ZREMRANGEBYSCORE', WORKERS, '-inf', now())
  local unwanted = {}
  for _, holder in ipairs({...}) do
    call('ZADD', LEASE_ENDS, 'XX', now() + seconds, holder)
    local tenant, job = lease_of(holder)
    if tenant and not is_unfinished(tenant, job) then
      unwanted[#unwanted + 1] = {holder, call('HGET', LEASES, holder)}
    end
  end
  return unwanted
end

function calls.list_workers()
  return call('ZRANGEBYSCORE', WORKERS, now(), '+inf')
end

function calls.count_waiting()
  local count = 0
  for _, tenant in ipairs(call('LRANGE', TURNS, 0, -1)) do
    count = count + call('LLEN', key(QUEUE, tenant))
  end
  return count
end

-- `counted` is 0 when the task itself is not to blame, so that it keeps its attempts.
function calls.give_back(holder, counted)
  local tenant, job, part = lease_of(holder)
  if counted == '0' and tenant and is_unfinished(tenant, job) then
    call('HINCRBY', key(JOB_WORK, tenant, job), 'attempt ' .. part, -1)
  end
  requeue(holder)
end

function calls.requeue_expired()
  local holders = call('ZRANGEBYSCORE', LEASE_ENDS, '-inf', now())
  for _, holder in ipairs(holders) do requeue(holder) end
  return #holders
end

function calls.report(holder, task, progress, step)
  even_if_full()
  local tenant, job, part = fenced(holder, task)
  if not tenant then return false end
  if part == 'start' then call('HSET', key(JOB, tenant, job), 'progress', progress, 'step', step) end
  return true
end

-- The arguments that follow `step` are the shards' inputs. A merge may fan out again.
function calls.fan_out(holder, task, shared, blobs, step, ...)
  local tenant, job = fenced(holder, task)
  if not tenant then return false end
  local work, inputs = key(JOB_WORK, tenant, job), {...}
  hold(tenant, blobs)
  release(tenant, call('HGET', work, 'shared_blobs'))
  call('HDEL', work, 'attempt merge')
  call('HSET', work, 'shared', shared, 'shared_blobs', blobs, 'shards', #inputs, 'left', #inputs,
    'progress_before', call('HGET', key(JOB, tenant, job), 'progress'))
  for shard = #inputs - 1, 0, -1 do
    call('HSET', work, 'input ' .. shard, inputs[shard + 1])
    call('HDEL', work, 'attempt ' .. shard)
    enqueue('LPUSH', tenant, job, shard)
  end
  call('HSET', key(JOB, tenant, job), 'step', step)
  drop_lease(holder)
  return true
end

-- The last shard to finish is granted the merge at once.
function calls.finish_shard(holder, task, output, seconds)
  even_if_full()
  local tenant, job, part = fenced(holder, task)
  if not tenant then
    -- If this call is a repeat, the holder may have the merge and not know it.
    tenant, job, part = fenced(holder, (string.gsub(task, '%S+$', 'merge')))
    return tenant and describe(tenant, job, part) or false
  end
  local work = key(JOB_WORK, tenant, job)
  call('HSET', work, 'output ' .. part, output)
  call('HDEL', work, 'input ' .. part)
  local left = call('HINCRBY', work, 'left', -1)
  local shards, before = unpack(call('HMGET', work, 'shards', 'progress_before'))
  call('HSET', key(JOB, tenant, job), 'progress', 0.95 - (0.95 - before) * left / shards)
  if left > 0 then
    drop_lease(holder)
    return false
  end
  grant(holder, tenant, job, 'merge', seconds, 1)
  return describe(tenant, job, 'merge')
end

-- The arguments that follow `dossier` are webhook events, recorded with it or not at all.
function calls.finish(holder, task, status, sealer, outcome, dossier, ...)
  even_if_full()
  local tenant, job = fenced(holder, task)
  if not tenant then return 'stale' end
  if not has_key(sealer) then return 'erased' end
  local record = key(JOB, tenant, job)
  call('HSET', record, 'sealer', sealer, 'outcome', outcome)
  if status == 'succeeded' then call('HSET', record, 'progress', 1) end
  if dossier ~= '' then
    call('SET', key(DOSSIER, tenant, job), dossier)
    came_or_went(job)
  end
  end_job(tenant, job, status)
  index_job(tenant, job)
  call('RPUSH', OUTBOX, ...)
  drop_lease(holder)
  return 'ended'
end
