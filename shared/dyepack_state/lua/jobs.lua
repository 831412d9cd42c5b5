-- A job's life, as its tenant sees it. See jobs/__init__.py.

local function is_unfinished(tenant, job)
  local status = call('HGET', key(JOB, tenant, job), 'status')
  return status == 'queued' or status == 'running'
end

-- `push` is RPUSH for a new job, and LPUSH for more of one that has started.
local function enqueue(push, tenant, job, part)
  if call(push, key(QUEUE, tenant), job .. ' ' .. part) == 1 then
    call('RPUSH', TURNS, tenant)
  end
end

-- Drop all that a job needs only while it is unfinished. Its queued tasks are skipped when claimed.
local function wind_up(tenant, job)
  local work = key(JOB_WORK, tenant, job)
  release(tenant, call('HGET', work, 'blobs'))
  release(tenant, call('HGET', work, 'shared_blobs'))
  call('UNLINK', work)
  call('HINCRBY', UNFINISHED, tenant, -1)
  call('PUBLISH', key(JOB_ENDED, tenant, job), '')
end

local function end_job(tenant, job, status)
  local record = key(JOB, tenant, job)
  local kind, created_at = unpack(call('HMGET', record, 'kind', 'created_at'))
  local seconds = math.max(now() - created_at, 0)
  call('HSET', record, 'status', status, 'finished_at', now(), 'step', '')
  wind_up(tenant, job)
  call('HINCRBY', JOB_COUNTS, 'ended ' .. kind .. ' ' .. status, 1)
  call('HINCRBYFLOAT', JOB_COUNTS, 'seconds ' .. kind .. ' sum', seconds)
  local power = math.ceil(math.log(math.max(seconds, 1e-3)) / math.log(2))
  call('HINCRBY', JOB_COUNTS, 'within ' .. kind .. ' ' .. whole(power), 1)
end

local function delete_job(tenant, job)
  local record = key(JOB, tenant, job)
  local kind, sealer = unpack(call('HMGET', record, 'kind', 'sealer'))
  if kind and is_unfinished(tenant, job) then wind_up(tenant, job) end
  for _, list in ipairs({'all', 'verdict', kind or nil}) do
    call('ZREM', key(JOBS, tenant, list), job)
  end
  if sealer then call('SREM', key(OWNER_JOBS, tenant, sealer), job) end
  if call('UNLINK', key(DOSSIER, tenant, job)) == 1 then came_or_went(job) end
  call('UNLINK', record, key(KEPT_COPIES, tenant, job))
end

local function index_job(tenant, job)
  local kind, status, sealer, sequence =
    unpack(call('HMGET', key(JOB, tenant, job), 'kind', 'status', 'sealer', 'sequence'))
  call('ZADD', key(JOBS, tenant, 'all'), sequence, job)
  call('ZADD', key(JOBS, tenant, kind), sequence, job)
  if kind == 'attribution' and status == 'succeeded' then
    call('ZADD', key(JOBS, tenant, 'verdict'), sequence, job)
  end
  if sealer ~= tenant then call('SADD', key(OWNER_JOBS, tenant, sealer), job) end
end

function calls.submit(tenant, job, kind, sealer, request, blobs, request_id, most_jobs, most_bytes)
  local record = key(JOB, tenant, job)
  if call('EXISTS', record) == 1 then return 'exists' end
  if not has_key(sealer) then return 'erased' end
  if not can_hold(blobs) then return 'swept' end
  local unfinished = tonumber(call('HGET', UNFINISHED, tenant)) or 0
  if most_jobs ~= '0' and unfinished >= tonumber(most_jobs) then return 'jobs' end
  local bytes = tonumber(call('HGET', STORED_BYTES, tenant)) or 0
  for _, size in pairs(cjson.decode(blobs)) do bytes = bytes + size end
  if most_bytes ~= '0' and bytes > tonumber(most_bytes) then return 'bytes' end

  call('HSET', record, 'version', 1, 'kind', kind, 'status', 'queued', 'sealer', sealer,
    'sequence', next_sequence(tenant), 'created_at', now(), 'progress', 0, 'step', '', 'attempts', 0)
  call('HSET', key(JOB_WORK, tenant, job), 'request', request, 'blobs', blobs,
    'request_id', request_id)
  hold(tenant, blobs)
  index_job(tenant, job)
  call('HINCRBY', UNFINISHED, tenant, 1)
  enqueue('RPUSH', tenant, job, 'start')
  return 'queued'
end

function calls.cancel(tenant, job)
  even_if_full()
  if is_unfinished(tenant, job) then end_job(tenant, job, 'cancelled') end
end

-- Deletes a batch of the jobs in one list that ended over `seconds` ago, and returns how many.
function calls.expire_jobs(tenant, list, seconds)
  local count = 0
  for _, job in ipairs(call('ZRANGE', key(JOBS, tenant, list), 0, 199)) do
    local finished_at = tonumber(call('HGET', key(JOB, tenant, job), 'finished_at'))
    if finished_at and finished_at < now() - seconds then
      delete_job(tenant, job)
      count = count + 1
    end
  end
  return count
end

-- For a job that a restore has put back. Its owner may have been erased while the backup ran.
function calls.index_restored_job(tenant, job)
  if has_key(call('HGET', key(JOB, tenant, job), 'sealer')) then
    index_job(tenant, job)
  else
    call('UNLINK', key(JOB, tenant, job), key(DOSSIER, tenant, job), key(KEPT_COPIES, tenant, job))
  end
end
