-- Whole records, which are jobs and datasets, changing hands. It uses the helpers of all the other Lua files.
--
-- `api.adopt` serves an API key that was its own owner and has been given a named one, who takes over its records.
-- `api.restore` takes a record from a backup, for backup.py. common.lua lists the keys of an owner.

-- For each of an owner's lists, the function from an id to its record's key.
local RECORD_KEY_FUNCTIONS = {jobs = job_key, datasets = dataset_key}
-- One call moves at most this many records of each list. Chosen by judgement: Redis serves nobody else meanwhile.
local RECORDS_PER_ADOPTION = 500

-- An idempotency key's name starts with its owner's, so it is renamed, unless the new owner has used the same one.
local function move_idempotency_key(record_key, old_owner, new_owner)
  local old_key = call('HGET', record_key, 'idempotency')
  if not old_key or old_key == '' or call('EXISTS', old_key) == 0 then return end
  local old_prefix = owner_key(old_owner, '')
  local new_key = owner_key(new_owner, string.sub(old_key, #old_prefix + 1))
  if call('RENAMENX', old_key, new_key) == 1 then call('HSET', record_key, 'idempotency', new_key) end
end

local function move_record(list, id, record_key, old_owner, new_owner)
  for _, name in ipairs({list, 'expiries'}) do
    local score = call('ZSCORE', owner_key(old_owner, name), id)
    if score then call('ZADD', owner_key(new_owner, name), score, id) end
  end
  call('SMOVE', owner_key(old_owner, 'open'), owner_key(new_owner, 'open'), id)
  charge_bytes(new_owner, id, call('HGET', owner_key(old_owner, 'bytes'), id) or 0)
  unlist_record(old_owner, id)
  if call('EXISTS', record_key) == 1 then call('HSET', record_key, 'owner', new_owner) end
  move_idempotency_key(record_key, old_owner, new_owner)
end

-- Give one batch of an owner's records to another owner. Returns how many.
local function move_batch(old_owner, new_owner)
  local moved = 0
  unlist_expired_records(old_owner)
  for list, record_key_of in pairs(RECORD_KEY_FUNCTIONS) do
    for _, id in ipairs(call('ZRANGE', owner_key(old_owner, list), 0, RECORDS_PER_ADOPTION - 1)) do
      move_record(list, id, record_key_of(id), old_owner, new_owner)
      moved = moved + 1
    end
  end
  return moved
end

-- The arguments are old owners and their new ones, in turn. Returns how many records moved: call it until that is 0.
function api.adopt(...)
  local owners = {...}
  local moved = 0
  for index = 1, #owners, 2 do
    moved = moved + move_batch(owners[index], owners[index + 1])
  end
  return moved
end

-- Add a record from a backup to `list`, which is 'jobs' or 'datasets', with `position` as its score there. The further
-- arguments are the names and values of its fields, in turn. Returns 1, or 0 if it is there already or has expired.
function api.restore(list, id, position, size, ...)
  local record_key = RECORD_KEY_FUNCTIONS[list](id)
  if call('EXISTS', record_key) == 1 then return 0 end
  require_redis_memory()
  call('HSET', record_key, ...)
  local owner, expires_at, idempotency_key = unpack(call('HMGET', record_key, 'owner', 'expires', 'idempotency'))
  if expires_at and tonumber(expires_at) <= now then
    call('DEL', record_key)
    return 0
  end

  unlist_record(owner, id)  -- The owner's accounts may still list a copy that has gone.
  call('ZADD', owner_key(owner, list), position, id)
  charge_bytes(owner, id, size)
  if idempotency_key and idempotency_key ~= '' then call('SET', idempotency_key, id, 'NX') end
  if expires_at then
    set_expiry(owner, id, record_key, expires_at)
  else
    -- Only an open job has no expiry. A backup holds no work in progress, so the job starts afresh.
    open_job(id)
  end
  return 1
end
