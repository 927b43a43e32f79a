-- Jobs and their tasks. Redis holds the truth; a Celery message only wakes a worker.
-- A task is "JOB:CHUNK" or "JOB:merge". It is either ready, or leased until a time, or done.
-- A merge of the last chunks may open a round of further ones, which are numbered on from them.
local LEASES, ENGINES, CHANGES = 'epigas:leases', 'epigas:engines', 'epigas:changes'
local MERGE_AT = 4       -- chunks that wait before they are merged
local LARGE_PART = 2^24  -- bytes; such a part is merged at once
local MOST_ATTEMPTS = 3
local LATER = 10000      -- a job's later chunks give way, by this many ms, to other jobs' first ones
local WORKER_ALIVE = 4000
local ENGINE_GONE = 30000

local function record(id) return 'epigas:job:' .. id end
local function work(id) return 'epigas:job:' .. id .. ':work' end
local function ready(engine) return 'epigas:ready:' .. engine end
local function workers(engine) return 'epigas:workers:' .. engine end
local function split(task) return string.match(task, '^(.*):(.*)$') end
local function field(id, name) return call('HGET', record(id), name) end
local function counter(id, name) return tonumber(call('HGET', work(id), name) or 0) end

local function chunks_of(id) return tonumber(call('HGET', work(id), 'chunks') or field(id, 'chunks')) end

local function is_open(id)
  local status = field(id, 'status')
  return status == 'queued' or status == 'running'
end

local function count_workers(engine)
  return call('ZCOUNT', workers(engine), now - WORKER_ALIVE, '+inf')
end

local function count_event(name)
  unlogged(function() call('HINCRBY', 'epigas:counts', name, 1) end)
end

local function waiting_chunks(id)
  local first, count = counter(id, 'merged'), 0
  while call('HEXISTS', work(id), 'part:' .. first + count) == 1 do count = count + 1 end
  return first, count
end

-- Keep a window of chunks ready, wide enough for every worker. Returns how many tasks were added.
local function schedule(id)
  local engine, chunks = field(id, 'engine'), chunks_of(id)
  local window, added = count_workers(engine) + 1, 0
  local merged, waiting = waiting_chunks(id)
  local most = math.min(chunks, counter(id, 'done') + window, merged + 2 * (window + MERGE_AT))
  for chunk = counter(id, 'next'), most - 1 do
    call('ZADD', ready(engine), now + (chunk > 0 and LATER or 0), id .. ':' .. chunk)
    call('HSET', work(id), 'next', chunk + 1)
    added = added + 1
  end
  local large = waiting > 0 and call('HSTRLEN', work(id), 'part:' .. merged) > LARGE_PART
  if (large or waiting >= math.min(MERGE_AT, chunks - merged)) and not call('ZSCORE', LEASES, id .. ':merge') then
    added = added + call('ZADD', ready(engine), 'NX', now, id .. ':merge')
  end
  return added
end

local function release(task)
  local id, name = split(task)
  call('ZREM', LEASES, task)
  call('HDEL', work(id), 'holder:' .. name, 'share:' .. name)
end

local function close(id, status, name, value)
  local owner, engine = field(id, 'owner'), field(id, 'engine')
  call('SREM', owned(owner, 'open'), id)
  local tasks = {id .. ':merge'}
  for chunk = counter(id, 'merged'), counter(id, 'next') - 1 do table.insert(tasks, id .. ':' .. chunk) end
  call('ZREM', LEASES, unpack(tasks))
  call('ZREM', ready(engine), unpack(tasks))
  call('DEL', work(id))
  call('HSET', record(id), 'status', status)
  if name then
    call('HSET', record(id), name, value)
    charge(owner, id, #value)
  end
  if status == 'succeeded' then call('HSET', record(id), 'progress', 1) end
  local expires = now + field(id, 'ttl')
  expire(owner, id, record(id), expires)
  if field(id, 'idempotency') ~= '' then call('PEXPIREAT', field(id, 'idempotency'), expires) end
  count_event(field(id, 'kind') .. ':' .. status)
  call('PUBLISH', CHANGES, id)
end

local function fail(id, status, name, title, detail)
  local problem = {type = 'urn:epigas:' .. name, title = title, status = status, detail = detail}
  close(id, 'failed', 'error', cjson.encode(problem))
end

local function report_progress(id)
  local done = counter(id, 'done')
  for chunk = counter(id, 'merged'), counter(id, 'next') - 1 do done = done + counter(id, 'share:' .. chunk) end
  local first, before = counter(id, 'first'), counter(id, 'before')
  local after = call('HGET', work(id), 'after') or field(id, 'opening') or 1
  local share = before + (after - before) * (done - first) / (chunks_of(id) - first)
  local progress = math.min(0.99, math.floor(1000 * share) / 1000)
  if progress > tonumber(field(id, 'progress')) then
    call('HSET', record(id), 'progress', tostring(progress))
    call('PUBLISH', CHANGES, id)
  end
end

local function lease(task, holder, span)
  local id, name = split(task)
  call('ZREM', ready(field(id, 'engine')), task)
  call('ZADD', LEASES, now + span, task)
  call('HSET', work(id), 'holder:' .. name, holder)
  if field(id, 'status') == 'queued' then
    call('HSET', record(id), 'status', 'running')
    call('PUBLISH', CHANGES, id)
  end
  return task
end

function api.submit(id, owner, idempotency, fingerprint, most_open, most_bytes, ...)
  if call('EXISTS', record(id)) == 1 then return {'accepted', id, 0} end
  local earlier = idempotency ~= '' and call('GET', idempotency)
  if earlier and field(earlier, 'fingerprint') then
    return {field(earlier, 'fingerprint') == fingerprint and 'accepted' or 'conflict', earlier, 0}
  end
  require_room()
  forget_expired(owner)
  if call('SCARD', owned(owner, 'open')) >= tonumber(most_open) then return {'too many', id, 0} end
  if stored_bytes(owner) >= tonumber(most_bytes) then return {'too large', id, 0} end
  call('HSET', record(id), 'owner', owner, 'idempotency', idempotency, 'fingerprint', fingerprint,
    'status', 'queued', 'progress', 0, 'created', now, ...)
  charge(owner, id, call('HSTRLEN', record(id), 'request') + 1000)
  call('ZADD', owned(owner, 'jobs'), clock[1] * 1000000 + clock[2], id)
  call('SADD', owned(owner, 'open'), id)
  call('SADD', ENGINES, field(id, 'engine'))
  if idempotency ~= '' then call('SET', idempotency, id) end
  count_event(field(id, 'kind') .. ':accepted')
  local cached = call('HGET', ENTRIES, field(id, 'cache'))
  if not cached then return {'accepted', id, schedule(id)} end
  close(id, 'succeeded', 'result', cached)
  return {'cached', id, 0}
end

function api.claim(engine, holder, span)
  while true do
    local task = call('ZRANGE', ready(engine), 0, 0)[1]
    if not task then return false end
    if is_open((split(task))) then return lease(task, holder, span) end
    call('ZREM', ready(engine), task)
  end
end

-- A small job that has waited while every worker was busy.
function api.claim_small(engine, holder, span, patience)
  for _, task in ipairs(call('ZRANGEBYSCORE', ready(engine), 0, now - patience, 'LIMIT', 0, 50)) do
    if field((split(task)), 'small') == '1' then return lease(task, holder, span) end
  end
  return false
end

-- Returns 1 if the holder should carry on.
function api.renew(task, holder, span, share, spent)
  local id, name = split(task)
  if not is_open(id) then return 0 end
  local current = call('HGET', work(id), 'holder:' .. name)
  if current ~= holder and not call('ZSCORE', ready(field(id, 'engine')), task) then return 0 end
  lease(task, holder, span)
  if name ~= 'merge' then call('HSET', work(id), 'share:' .. name, share) end
  if tonumber(call('HINCRBYFLOAT', work(id), 'spent', spent)) > tonumber(field(id, 'allowance')) then
    fail(id, 422, 'too-much-work', 'Too much work',
      'The job took twice the work that is allowed (EPIGAS_MAX_JOB_SECONDS). Ask for fewer runs or a smaller scenario.')
    return 0
  end
  report_progress(id)
  return 1
end

function api.give_back(task, holder)
  local id, name = split(task)
  if call('HGET', work(id), 'holder:' .. name) ~= holder then return end
  release(task)
  call('ZADD', ready(field(id, 'engine')), now, task)
end

function api.commit(task, part)
  local id, chunk = split(task)
  if not is_open(id) or tonumber(chunk) < counter(id, 'merged') then return 0 end
  if call('HSETNX', work(id), 'part:' .. chunk, part) == 0 then return 0 end
  call('HINCRBY', work(id), 'done', 1)
  release(task)
  call('ZREM', ready(field(id, 'engine')), task)
  report_progress(id)
  return schedule(id)
end

function api.waiting(id)
  local first, count = waiting_chunks(id)
  return {first, count, is_open(id) and chunks_of(id) or 0}
end

function api.fold(id, first, count, total, more, brief, before, after)
  if not is_open(id) or counter(id, 'merged') ~= tonumber(first) then return 0 end
  call('HSET', work(id), 'total', total, 'merged', first + count)
  if more then
    call('HSET', work(id), 'first', first + count, 'chunks', first + count + more, 'brief', brief,
      'before', before, 'after', after)
  end
  for chunk = first, first + count - 1 do call('HDEL', work(id), 'part:' .. chunk, 'attempts:' .. chunk) end
  call('HDEL', work(id), 'attempts:merge')
  release(id .. ':merge')
  call('ZREM', ready(field(id, 'engine')), id .. ':merge')
  return schedule(id)
end

function api.succeed(id, result)
  if not is_open(id) then return end
  require_room()
  close(id, 'succeeded', 'result', result)
  remember(field(id, 'cache'), result, field(id, 'cache_bytes'))
end

function api.fail(id, problem)
  if is_open(id) then close(id, 'failed', 'error', problem) end
end

function api.cancel(id, owner, purge)
  if field(id, 'owner') ~= owner then return end
  if is_open(id) then close(id, 'cancelled') end
  if purge == '1' then
    call('DEL', record(id))
    forget(owner, id)
  end
end

function api.list(owner, first, last)
  forget_expired(owner)
  return {call('ZCARD', owned(owner, 'jobs')), call('ZREVRANGE', owned(owner, 'jobs'), first, last)}
end

-- Each worker process calls this every second. Returns the ready tasks, and the wake-ups missing from the queue.
function api.sweep(engine, worker, queue)
  unlogged(function()
    call('ZREMRANGEBYSCORE', workers(engine), 0, now - 10 * ENGINE_GONE)
    call('ZADD', workers(engine), now, worker)
  end)
  for _, task in ipairs(call('ZRANGEBYSCORE', LEASES, 0, now)) do
    local id, name = split(task)
    release(task)
    if is_open(id) then
      count_event('lease:expired')
      if call('HINCRBY', work(id), 'attempts:' .. name, 1) < MOST_ATTEMPTS then
        call('ZADD', ready(field(id, 'engine')), now, task)
      else
        fail(id, 500, 'worker-lost', 'Worker lost', 'The worker died or froze on the same part of this job ' ..
          MOST_ATTEMPTS .. ' times. It may have run out of memory: ask for less, or give the workers more.')
      end
    end
  end
  for _, other in ipairs(call('SMEMBERS', ENGINES)) do
    if other ~= engine and call('ZCOUNT', workers(other), now - ENGINE_GONE, '+inf') == 0 then
      for _, task in ipairs(call('ZRANGEBYSCORE', ready(other), 0, now - ENGINE_GONE)) do
        if is_open((split(task))) then
          fail((split(task)), 503, 'engine-gone', 'Engine gone', 'This job belongs to engine version ' .. other ..
            ', but the workers run ' .. engine .. '. Give the API and the workers one version, and submit it again.')
        end
      end
    end
  end
  local waiting = call('ZCARD', ready(engine))
  return {waiting, math.min(waiting, count_workers(engine)) - call('LLEN', queue)}
end

function api.leave(engine, worker)
  call('ZADD', workers(engine), 'XX', now - WORKER_ALIVE - 1, worker)
end

function api.live_workers(engine)
  return call('ZRANGEBYSCORE', workers(engine), now - WORKER_ALIVE, '+inf')
end

function api.census(engine)
  return {count_workers(engine), call('ZCARD', ready(engine)), call('ZCARD', LEASES),
    call('GET', SIZE) or 0, call('HGETALL', 'epigas:counts')}
end
