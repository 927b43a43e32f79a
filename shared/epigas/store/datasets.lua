-- Datasets: a hash for each, with its description and the parts of its tables.
local function dataset(id) return 'epigas:dataset:' .. id end

-- Returns the id that holds it, which is an earlier one for a retry, or false if its owner has no room.
function api.store_dataset(id, owner, idempotency, most_bytes, size, expires, ...)
  if call('EXISTS', dataset(id)) == 1 then return id end
  local earlier = idempotency ~= '' and call('GET', idempotency)
  if earlier and call('EXISTS', dataset(earlier)) == 1 then return earlier end
  require_room()
  if not has_room(owner, tonumber(size), most_bytes) then return false end
  call('HSET', dataset(id), 'owner', owner, 'idempotency', idempotency, ...)
  if idempotency ~= '' then call('SET', idempotency, id) end
  call('ZADD', owned(owner, 'datasets'), clock[1] * 1000000 + clock[2], id)
  charge(owner, id, size)
  expire(owner, id, dataset(id), expires)
  return id
end

function api.delete_dataset(id, owner)
  if call('HGET', dataset(id), 'owner') ~= owner then return 0 end
  delete(owner, id, dataset(id))
  return 1
end

function api.list_datasets(owner, first, last)
  forget_expired(owner)
  local summaries = {}
  for _, id in ipairs(call('ZREVRANGE', owned(owner, 'datasets'), first, last)) do
    table.insert(summaries, call('HGET', dataset(id), 'summary') or nil)
  end
  return {call('ZCARD', owned(owner, 'datasets')), summaries}
end
