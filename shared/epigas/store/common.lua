-- What all the store's Lua files share: the clock, and the accounts of what each owner has stored.
--
-- connection.py joins the files into one script, this one first, so each file sees the locals of those before it.
-- Python calls one function of the table `api` at a time, and Redis runs each call atomically. Every argument arrives
-- as a string, and a missing key or field reads as false. Times are in milliseconds, unless a name says otherwise.
--
-- An "owner" is the holder of one or more API keys. A "record" is a job or a dataset, and is a hash. Its field
-- `idempotency` names the Redis key that maps its request's Idempotency-Key to its id, or is empty.
--
-- An owner's keys are epigas:owner:OWNER:NAME, with these names:
--   jobs, datasets  sorted sets of ids, scored by the time of creation in microseconds
--   expiries        a sorted set of ids, scored by the time at which Redis will drop the record
--   bytes           a hash of the size of each record, with their sum under `total`
--   open            a set of the ids of the jobs that are queued or running
local api = {}
local call = redis.call
local clock = call('TIME')  -- seconds, and microseconds within the second
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local now_microseconds = clock[1] * 1000000 + clock[2]

-- Run a function whose writes need not outlive Redis. They stay out of its append-only file and off its replicas.
local function without_persistence(write)
  redis.set_repl(redis.REPL_NONE)
  local answer = write()
  redis.set_repl(redis.REPL_ALL)
  return answer
end

local function owner_key(owner, name)
  return 'epigas:owner:' .. owner .. ':' .. name
end

-- Take a record off its owner's lists, and refund its bytes. The record itself is left as it is.
local function unlist_record(owner, id)
  local size = call('HGET', owner_key(owner, 'bytes'), id)
  if size then
    call('HDEL', owner_key(owner, 'bytes'), id)
    -- For a size of 0, `-size` would be the float -0, which Redis may not take for an integer.
    call('HINCRBY', owner_key(owner, 'bytes'), 'total', 0 - size)
  end
  for _, list in ipairs({'expiries', 'jobs', 'datasets'}) do
    call('ZREM', owner_key(owner, list), id)
  end
end

local function delete_record(owner, id, key)
  local idempotency_key = call('HGET', key, 'idempotency')
  if idempotency_key and idempotency_key ~= '' then call('DEL', idempotency_key) end
  call('DEL', key)
  unlist_record(owner, id)
end

-- Redis drops an expired record by itself, but leaves it in its owner's accounts. Call this before reading those.
local function unlist_expired_records(owner)
  for _, id in ipairs(call('ZRANGEBYSCORE', owner_key(owner, 'expiries'), 0, now)) do
    unlist_record(owner, id)
  end
end

local function stored_bytes(owner)
  return tonumber(call('HGET', owner_key(owner, 'bytes'), 'total') or 0)
end

-- Count `size` more bytes of a record against its owner's quota. A negative size is a refund.
local function charge_bytes(owner, id, size)
  call('HINCRBY', owner_key(owner, 'bytes'), id, size)
  call('HINCRBY', owner_key(owner, 'bytes'), 'total', size)
end

-- Whether an owner may store `size` more bytes. A change that frees space is allowed even above the quota.
local function fits_quota(owner, size, quota_bytes)
  unlist_expired_records(owner)
  return size <= 0 or stored_bytes(owner) + size <= tonumber(quota_bytes)
end

-- Have Redis drop a record, and its idempotency key, at the time `expires_at`.
local function set_expiry(owner, id, key, expires_at)
  call('HSET', key, 'expires', expires_at)
  call('PEXPIREAT', key, expires_at)
  local idempotency_key = call('HGET', key, 'idempotency')
  if idempotency_key and idempotency_key ~= '' then call('PEXPIREAT', idempotency_key, expires_at) end
  call('ZADD', owner_key(owner, 'expiries'), expires_at, id)
end

-- Raise Redis's out-of-memory error if it is full. Redis lets a script that has begun to write go on past its memory
-- limit, so a call that stores anything large makes this its first write.
local function require_redis_memory()
  without_persistence(function() call('SET', 'epigas:room', 1) end)
end
