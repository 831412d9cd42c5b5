-- Recipients' shares of the data, and withdrawals. See catalogue/portions.py and withdrawals.py.

-- Each entry is a dataset's id, or '' for the owner's own hash, then a field and its value.
function calls.state_portions(tenant, owner, ...)
  if not has_key(owner) then return false end
  local entries = {...}
  for i = 1, #entries, 3 do
    if entries[i] == '' then
      call('HSET', key(OWNER_PORTIONS, tenant, owner), entries[i + 1], entries[i + 2])
    elseif has_dataset(tenant, entries[i]) then
      call('HSET', key(PORTIONS, tenant, entries[i]), entries[i + 1], entries[i + 2])
    end
  end
  return true
end

-- A portion that is the recipient's latest already is not added again.
function calls.add_portion(tenant, id, field, tag, record)
  if not has_dataset(tenant, id) then return false end
  local lines, latest = call('HGET', key(PORTIONS, tenant, id), field) or '', nil
  for known in lines:gmatch('(%S+) %S+\n') do latest = known end
  if latest ~= tag then
    call('HSET', key(PORTIONS, tenant, id), field, lines .. tag .. ' ' .. record .. '\n')
  end
  return true
end

function calls.record_withdrawal(tenant, owner, id, record, audit_entry, event)
  if not has_key(owner) then return false end
  if call('HSETNX', key(WITHDRAWALS, tenant, owner), id, record) == 1 then
    call('RPUSH', key(AUDIT, tenant), audit_entry)
    call('RPUSH', OUTBOX, event)
  end
  return true
end
