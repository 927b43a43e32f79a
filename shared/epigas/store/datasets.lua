-- Datasets: a hash for each, with its description and the parts of its tables.
local function record(id) return 'epigas:dataset:' .. id end

function api.store(id, owner, most_bytes, size, expires, ...)
  if call('EXISTS', record(id)) == 1 then return 1 end
  require_room()
  forget_expired(owner)
  if stored_bytes(owner) + size > tonumber(most_bytes) then return 0 end
  call('HSET', record(id), 'owner', owner, ...)
  call('ZADD', owned(owner, 'datasets'), clock[1] * 1000000 + clock[2], id)
  charge(owner, id, size)
  expire(owner, id, record(id), expires)
  return 1
end

function api.delete(id, owner)
  if call('HGET', record(id), 'owner') ~= owner then return 0 end
  call('DEL', record(id))
  forget(owner, id)
  return 1
end

function api.list(owner, first, last)
  forget_expired(owner)
  local summaries = {}
  for _, id in ipairs(call('ZREVRANGE', owned(owner, 'datasets'), first, last)) do
    table.insert(summaries, call('HGET', record(id), 'summary') or nil)
  end
  return {call('ZCARD', owned(owner, 'datasets')), summaries}
end
