-- Shared by every script: the clock, and the accounting of the bytes that each owner has stored.
local api = {}
local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Writes that need not outlive Redis stay out of its append-only file.
local function unlogged(write)
  redis.set_repl(redis.REPL_NONE)
  local answer = write()
  redis.set_repl(redis.REPL_ALL)
  return answer
end

local function owned(owner, what)
  return 'epigas:owner:' .. owner .. ':' .. what
end

local function forget(owner, id)
  local size = call('HGET', owned(owner, 'bytes'), id)
  if size then
    call('HDEL', owned(owner, 'bytes'), id)
    call('HINCRBY', owned(owner, 'bytes'), 'total', 0 - size)
  end
  for _, list in ipairs({'expiries', 'jobs', 'datasets'}) do call('ZREM', owned(owner, list), id) end
end

local function delete(owner, id, key)
  local retry = call('HGET', key, 'idempotency')
  if retry and retry ~= '' then call('DEL', retry) end
  call('DEL', key)
  forget(owner, id)
end

local function forget_expired(owner)
  for _, id in ipairs(call('ZRANGEBYSCORE', owned(owner, 'expiries'), 0, now)) do forget(owner, id) end
end

local function stored_bytes(owner)
  return tonumber(call('HGET', owned(owner, 'bytes'), 'total') or 0)
end

local function charge(owner, id, size)
  call('HINCRBY', owned(owner, 'bytes'), id, size)
  call('HINCRBY', owned(owner, 'bytes'), 'total', size)
end

local function has_room(owner, size, most)
  forget_expired(owner)
  return size <= 0 or stored_bytes(owner) + size <= tonumber(most)
end

local function expire(owner, id, key, at)
  call('HSET', key, 'expires', at)
  call('PEXPIREAT', key, at)
  local retry = call('HGET', key, 'idempotency')
  if retry and retry ~= '' then call('PEXPIREAT', retry, at) end
  call('ZADD', owned(owner, 'expiries'), at, id)
end

-- Redis lets a script that has begun to write go on past its memory limit. So a script that stores
-- anything large starts with this, which fails if Redis is full.
local function require_room()
  unlogged(function() call('SET', 'epigas:room', 1) end)
end
