-- Storing, deleting and listing uploaded datasets, for datasets.py. It uses the helpers of common.lua.
--
-- A dataset is one hash, with its description and the packed parts of its data tables. It counts against its owner's
-- quota of bytes until it expires or is deleted.
local function dataset_key(id) return 'epigas:dataset:' .. id end

-- Store a dataset. The further arguments are the names and values of its fields, in turn.
-- Returns the id that holds it, which is an earlier one if its idempotency key is known, or false if it is over quota.
function api.store_dataset(id, owner, idempotency_key, quota_bytes, size, expires_at, ...)
  -- The client repeats a call whose connection broke, and the first try may have got through.
  if call('EXISTS', dataset_key(id)) == 1 then return id end
  local earlier_id = idempotency_key ~= '' and call('GET', idempotency_key)
  if earlier_id and call('EXISTS', dataset_key(earlier_id)) == 1 then return earlier_id end

  require_redis_memory()
  if not fits_quota(owner, tonumber(size), quota_bytes) then return false end

  call('HSET', dataset_key(id), 'owner', owner, 'idempotency', idempotency_key, ...)
  if idempotency_key ~= '' then call('SET', idempotency_key, id) end
  call('ZADD', owner_key(owner, 'datasets'), now_microseconds, id)
  charge_bytes(owner, id, size)
  set_expiry(owner, id, dataset_key(id), expires_at)
  return id
end

-- Returns 1, or 0 if this owner has no such dataset.
function api.delete_dataset(id, owner)
  if call('HGET', dataset_key(id), 'owner') ~= owner then return 0 end
  delete_record(owner, id, dataset_key(id))
  return 1
end

-- Returns the number of an owner's datasets, and the summaries of those from index `first` to `last`, newest first.
function api.list_datasets(owner, first, last)
  unlist_expired_records(owner)
  local summaries = {}
  for _, id in ipairs(call('ZREVRANGE', owner_key(owner, 'datasets'), first, last)) do
    local summary = call('HGET', dataset_key(id), 'summary')
    if summary then table.insert(summaries, summary) end
  end
  return {call('ZCARD', owner_key(owner, 'datasets')), summaries}
end
