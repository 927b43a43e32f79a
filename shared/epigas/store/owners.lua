-- Whole records changing hands: from a key to its named owner, and from a backup.
local KINDS = {jobs = record, datasets = dataset}

-- Give some of one owner's records to another. Returns how many.
local function adopt(from, to)
  local moved = 0
  forget_expired(from)
  for list, key_of in pairs(KINDS) do
    for _, id in ipairs(call('ZRANGE', owned(from, list), 0, 499)) do
      local key = key_of(id)
      for _, name in ipairs({list, 'expiries'}) do
        local score = call('ZSCORE', owned(from, name), id)
        if score then call('ZADD', owned(to, name), score, id) end
      end
      call('SMOVE', owned(from, 'open'), owned(to, 'open'), id)
      charge(to, id, call('HGET', owned(from, 'bytes'), id) or 0)
      forget(from, id)
      if call('EXISTS', key) == 1 then call('HSET', key, 'owner', to) end
      local retry = call('HGET', key, 'idempotency')
      if retry and retry ~= '' and call('EXISTS', retry) == 1 then
        local renamed = owned(to, string.sub(retry, #owned(from, '') + 1))
        if call('RENAMENX', retry, renamed) == 1 then call('HSET', key, 'idempotency', renamed) end
      end
      moved = moved + 1
    end
  end
  return moved
end

-- Takes pairs of an earlier owner and a present one.
function api.adopt(...)
  local names, moved = {...}, 0
  for place = 1, #names, 2 do moved = moved + adopt(names[place], names[place + 1]) end
  return moved
end

-- Returns 1, or 0 for a record that is there already or has expired. An open job starts afresh.
function api.restore(list, id, position, size, ...)
  local key = KINDS[list](id)
  if call('EXISTS', key) == 1 then return 0 end
  require_room()
  call('HSET', key, ...)
  local owner, expires, retry = unpack(call('HMGET', key, 'owner', 'expires', 'idempotency'))
  if expires and tonumber(expires) <= now then return 1 - call('DEL', key) end
  forget(owner, id)
  call('ZADD', owned(owner, list), position, id)
  charge(owner, id, size)
  if retry and retry ~= '' then call('SET', retry, id, 'NX') end
  if expires then expire(owner, id, key, expires) else begin(id) end
  return 1
end
