-- What scans keep. See scans.py.

local function drop_scan_index(tenant, id)
  local indexes = key(SCAN_INDEXES, tenant)
  release(tenant, call('HGET', indexes, id .. ' blobs'))
  call('HDEL', indexes, id, id .. ' blobs')
end

function calls.keep_scan_index(tenant, id, record, blobs)
  local indexes = key(SCAN_INDEXES, tenant)
  if call('EXISTS', key(DATASET, tenant, id)) == 0 or not can_hold(blobs) then return end
  hold(tenant, blobs)
  drop_scan_index(tenant, id)
  call('HSET', indexes, id, record, id .. ' blobs', blobs)
end

-- The arguments that follow `seconds` are pairs of a content's keyed digest and its tally.
function calls.remember_cleared(tenant, state, seconds, ...)
  local cleared = key(CLEARED, tenant)
  if call('HGET', cleared, 'state') ~= state then call('UNLINK', cleared) end
  call('HSET', cleared, 'state', state, ...)
  call('EXPIRE', cleared, seconds)
end

-- A finding is stored as an attribution's job that has succeeded. Webhook events follow `dossier`.
function calls.record_finding(tenant, scan, job, sealer, outcome, dossier, ...)
  local record = key(JOB, tenant, job)
  if call('EXISTS', record) == 1 or not has_key(sealer) then return end
  if not is_unfinished(tenant, scan) then return end
  call('HSET', record, 'version', 1, 'kind', 'attribution', 'status', 'succeeded',
    'sealer', sealer, 'sequence', next_sequence(tenant), 'created_at', now(), 'started_at', now(),
    'finished_at', now(), 'progress', 1, 'step', '', 'attempts', 1, 'outcome', outcome)
  if dossier ~= '' then
    call('SET', key(DOSSIER, tenant, job), dossier)
    came_or_went(job)
  end
  index_job(tenant, job)
  call('RPUSH', OUTBOX, ...)
end
