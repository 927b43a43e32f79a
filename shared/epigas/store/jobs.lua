-- The ledger of jobs and their tasks, which makes a lost or repeated Celery message harmless.
-- A merge of the last chunks may open a round of further ones, which are numbered on from them.
local ENGINES, CHANGES = 'epigas:engines', 'epigas:changes'
local MERGE_AT = 4       -- chunks that wait before they are merged
local LARGE_PART = 2^24  -- bytes; such a part is merged at once
local LATER = 10000      -- ms by which later chunks are put back, so that the owner's other jobs can start
local SHORT_TASK = 2.5   -- seconds, after which a task must leave the short queue

local function work(id) return record(id) .. ':work' end
local function open_jobs(engine) return of_engine(engine, 'jobs') end
local function counter(id, name) return tonumber(call('HGET', work(id), name) or 0) end
local function chunks_of(id) return tonumber(call('HGET', work(id), 'chunks') or field(id, 'chunks')) end

-- Waiters also poll, so a user who may not publish loses only a moment.
local function announce(id) redis.pcall('PUBLISH', CHANGES, id) end

local function is_open(id)
  local status = field(id, 'status')
  return status == 'queued' or status == 'running'
end

local function count_event(name)
  unlogged(function() call('HINCRBY', 'epigas:counts', name, 1) end)
end

local function waiting_chunks(id)
  local first, count = counter(id, 'merged'), 0
  while call('HEXISTS', work(id), 'part:' .. first + count) == 1 do count = count + 1 end
  return first, count
end

-- Keep a window of chunks ready, wide enough for every worker.
local function schedule(id)
  local engine, chunks, merge = field(id, 'engine'), chunks_of(id), id .. ':merge'
  local window = count_workers(engine) + 1
  local merged, waiting = waiting_chunks(id)
  local most = math.min(chunks, counter(id, 'done') + window, merged + 2 * (window + MERGE_AT))
  for chunk = counter(id, 'next'), most - 1 do
    enqueue(id .. ':' .. chunk, now + (chunk > 0 and LATER or 0))
    call('HSET', work(id), 'next', chunk + 1)
  end
  local large = waiting > 0 and call('HSTRLEN', work(id), 'part:' .. merged) > LARGE_PART
  local due = large or waiting >= math.min(MERGE_AT, chunks - merged)
  if due and not call('ZSCORE', leases(engine), merge) and not is_waiting(merge) then enqueue(merge, now) end
end

local function begin(id)
  local engine = field(id, 'engine')
  call('HSET', record(id), 'status', 'queued', 'progress', 0)
  call('SADD', owned(field(id, 'owner'), 'open'), id)
  call('SADD', ENGINES, engine)
  call('ZADD', open_jobs(engine), now, id)
  schedule(id)
end

local function release(engine, task)
  local id, name = split(task)
  withdraw(engine, field(id, 'share') or '', task)
  call('HDEL', work(id), 'holder:' .. name, 'share:' .. name)
end

local function close(id, status, name, value)
  local owner, engine = field(id, 'owner'), field(id, 'engine')
  call('SREM', owned(owner, 'open'), id)
  call('ZREM', open_jobs(engine), id)
  release(engine, id .. ':merge')
  for chunk = counter(id, 'merged'), counter(id, 'next') - 1 do release(engine, id .. ':' .. chunk) end
  charge(owner, id, (value and #value or 0) - counter(id, 'bytes'))
  call('DEL', work(id))
  call('HSET', record(id), 'status', status)
  if name then call('HSET', record(id), name, value) end
  if status == 'succeeded' then call('HSET', record(id), 'progress', 1) end
  expire(owner, id, record(id), now + field(id, 'ttl'))
  count_event(field(id, 'kind') .. ':' .. status)
  announce(id)
end

local function fail(id, status, name, title, detail)
  local problem = {type = 'urn:epigas:' .. name, title = title, status = status, detail = detail}
  close(id, 'failed', 'error', cjson.encode(problem))
end

-- Charge the job's owner for its work in progress. Without room for it, the job fails.
local function hold(id, size)
  local owner, most = field(id, 'owner'), field(id, 'most_bytes')
  if size > 0 then require_room() end
  if not has_room(owner, size, most) then
    fail(id, 413, 'storage-exceeded', 'Storage exceeded', 'With this job, your jobs and datasets would take more ' ..
      'than ' .. most .. ' bytes (EPIGAS_MAX_STORED_BYTES). Ask for less output, or delete some datasets, or some ' ..
      'jobs with ?purge=true.')
    return false
  end
  charge(owner, id, size)
  call('HINCRBY', work(id), 'bytes', size)
  return true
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
    announce(id)
  end
end

local function lease(engine, task, holder, span)
  local id, name = split(task)
  call('ZREM', sent(engine), task)
  call('ZADD', leases(engine), now + span, task)
  call('HSET', work(id), 'holder:' .. name, holder)
  call('HDEL', work(id), 'lapsed:' .. name)
  if field(id, 'status') == 'queued' then
    call('HSET', record(id), 'status', 'running')
    announce(id)
  end
end

-- The job that an idempotency key has started, if any.
function api.earlier(idempotency, fingerprint)
  local id = idempotency ~= '' and call('GET', idempotency)
  local known = id and field(id, 'fingerprint')
  return known and {known == fingerprint and 'accepted' or 'conflict', id}
end

function api.submit(id, owner, idempotency, fingerprint, most_open, most_bytes, size, cache, ...)
  if call('EXISTS', record(id)) == 1 then return {'accepted', id} end
  local earlier, result = api.earlier(idempotency, fingerprint), call('GET', cached(cache))
  if earlier then return earlier end
  require_room()
  if call('SCARD', owned(owner, 'open')) >= tonumber(most_open) then return {'too many', id} end
  if not has_room(owner, size + #(result or ''), most_bytes) then return {'too large', id} end
  call('HSET', record(id), 'owner', owner, 'share', owner, 'idempotency', idempotency, 'fingerprint', fingerprint,
    'created', now, 'most_bytes', most_bytes, 'cache', cache, ...)
  charge(owner, id, size)
  call('ZADD', owned(owner, 'jobs'), clock[1] * 1000000 + clock[2], id)
  if idempotency ~= '' then call('SET', idempotency, id) end
  count_event(field(id, 'kind') .. ':accepted')
  if result then close(id, 'succeeded', 'result', result) else begin(id) end
  return {result and 'cached' or 'accepted', id}
end

-- Only a task that has been sent can be claimed, and only once.
function api.claim(engine, task, holder, span)
  local id, name = split(task)
  if call('HGET', work(id), 'holder:' .. name) == holder then return 1 end
  if not is_open(id) or not call('ZSCORE', sent(engine), task) then return 0 end
  lease(engine, task, holder, span)
  return 1
end

-- Returns 1 if the holder should carry on. One whose lease ran out does, unless another has taken over.
function api.renew(task, holder, span, share, spent, seconds)
  local id, name = split(task)
  if not is_open(id) then return 0 end
  local engine, queue, whose = place_of(task)
  if call('HGET', work(id), 'holder:' .. name) ~= holder then
    if call('HGET', work(id), 'lapsed:' .. name) ~= holder or not is_waiting(task) then return 0 end
    call('HINCRBY', work(id), 'attempts:' .. name, -1)
    withdraw(engine, whose, task)
    call('HSET', out(engine, queue), task, whose)
  end
  lease(engine, task, holder, span)
  if tonumber(seconds) > SHORT_TASK and queue_holding(engine, task) == 'short' then
    call('HSET', record(id), 'queue', 'long', 'brief_tasks', 0)
    return 0
  end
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
  release(field(id, 'engine'), task)
  enqueue(task, now)
end

function api.commit(task, part)
  local id, chunk = split(task)
  if not is_open(id) or tonumber(chunk) < counter(id, 'merged') then return end
  if call('HEXISTS', work(id), 'part:' .. chunk) == 1 or not hold(id, #part) then return end
  call('HSET', work(id), 'part:' .. chunk, part)
  call('HINCRBY', work(id), 'done', 1)
  release(field(id, 'engine'), task)
  report_progress(id)
  schedule(id)
end

function api.waiting(id)
  local first, count = waiting_chunks(id)
  return {first, count, is_open(id) and chunks_of(id) or 0}
end

-- Replace `count` parts, from chunk `first`, by the total that includes them. With `more`, also open a round of that
-- many chunks, which start from the state `brief` and take the job's progress from `before` to `after`.
function api.fold(id, first, count, total, more, brief, before, after)
  if not is_open(id) or counter(id, 'merged') ~= tonumber(first) then return end
  local growth = #total - call('HSTRLEN', work(id), 'total') + (more and #brief - call('HSTRLEN', work(id), 'brief') or 0)
  for chunk = first, first + count - 1 do growth = growth - call('HSTRLEN', work(id), 'part:' .. chunk) end
  if not hold(id, growth) then return end
  call('HSET', work(id), 'total', total, 'merged', first + count)
  if more then
    call('HSET', work(id), 'first', first + count, 'chunks', first + count + more, 'brief', brief,
      'before', before, 'after', after)
  end
  for chunk = first, first + count - 1 do call('HDEL', work(id), 'part:' .. chunk, 'attempts:' .. chunk) end
  call('HDEL', work(id), 'attempts:merge', 'lapsed:merge')
  release(field(id, 'engine'), id .. ':merge')
  schedule(id)
end

function api.succeed(id, result)
  if not is_open(id) then return end
  require_room()
  if not hold(id, #result - counter(id, 'bytes')) then return end
  close(id, 'succeeded', 'result', result)
  remember(field(id, 'cache'), result, field(id, 'cache_bytes'), field(id, 'ttl'))
  return 1
end

function api.fail(id, problem)
  if is_open(id) then close(id, 'failed', 'error', problem) end
end

function api.cancel(id, owner, purge)
  if field(id, 'owner') ~= owner then return end
  if is_open(id) then close(id, 'cancelled') end
  if purge == '1' then
    call('DEL', cached(field(id, 'cache')))
    delete(owner, id, record(id))
  end
end

function api.list_jobs(owner, first, last)
  forget_expired(owner)
  return {call('ZCARD', owned(owner, 'jobs')), call('ZREVRANGE', owned(owner, 'jobs'), first, last)}
end

-- The id, status and kind of some jobs from a place in their list, and the place to go on from.
function api.scan_jobs(owner, from)
  local some, found = call('ZREVRANGEBYSCORE', owned(owner, 'jobs'), from, 0, 'WITHSCORES', 'LIMIT', 0, 2000), {}
  for place = 1, #some, 2 do
    local status, kind = unpack(call('HMGET', record(some[place]), 'status', 'kind'))
    if status then table.insert(found, {some[place], status, kind}) end
  end
  return {found, #some > 0 and '(' .. some[#some]}
end
