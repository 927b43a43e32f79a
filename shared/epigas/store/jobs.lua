-- The life of a job in the ledger, from its submission to its end, and the calls that jobs.py makes for the API.
-- It uses the helpers of common.lua, cache.lua and sharing.lua. tasks.lua has the calls that workers make.
--
-- The "ledger" is the record in Redis of every job and task. It alone decides what runs, so a lost or repeated Celery
-- message is harmless. A job's work is divided into numbered "chunks". Each chunk's result is a "part", and a merge
-- task folds the parts, in order, into a running "total". The merge of the last chunks either ends the job, or opens a
-- "round" of further chunks, which are numbered on from them.
--
-- A job is the hash epigas:job:ID, with the fields that `Jobs.submit` in jobs.py and `api.submit` below give it. While
-- it is open, which is queued or running, its work in progress is the hash epigas:job:ID:work:
--   next            the first chunk that has not been made ready
--   done            the number of chunks whose parts have been committed
--   merged          the number of chunks whose parts are in the total
--   total, part:N   the packed total, and the packed part of chunk N until it is merged
--   share:N         the fraction of chunk N that is done, while it runs
--   bytes           the size of the work in progress, which counts against the owner's quota
--   spent           the seconds that workers have spent on the job
--   holder:STEP     the token of the claim that holds a task's lease; STEP is a chunk's number or 'merge'
--   lapsed:STEP     the token of the claim whose lease last ran out
--   attempts:STEP   the number of times that the task's lease has run out
-- Once a further round has opened, it also has:
--   first, chunks   the round's first chunk, and the number of chunks in all the rounds so far
--   brief           the packed state from which the round's chunks start
--   before, after   the job's progress at the start and at the end of the round
local ENGINES_KEY = 'epigas:engines'      -- a set of the engine versions that may have open jobs
local EVENT_COUNTS_KEY = 'epigas:counts'  -- a hash of counters, for /metrics
local CHANGES_CHANNEL = 'epigas:changes'  -- carries the id of each job that changes

-- The numbers below are chosen by judgement.
-- Parts are merged once this many wait. More would mean fewer merge tasks, but more memory in Redis.
local PARTS_PER_MERGE = 4
-- A part above this size is merged at once, to free Redis's memory.
local LARGE_PART_BYTES = 2^24
-- Each chunk after a job's first is ranked as if it came this much later, so that the owner's other jobs can start.
local LATER_CHUNK_HANDICAP_MS = 10000
-- A filtered listing reads this many jobs in one call, since Redis serves nobody else meanwhile.
local JOBS_PER_SCAN = 2000

local function work_key(id) return job_key(id) .. ':work' end

-- A sorted set of an engine's open jobs, scored by when each was queued.
local function open_jobs_key(engine) return engine_key(engine, 'jobs') end

-- A numeric field of a job's work in progress. It is 0 until it is first set.
local function work_number(id, name) return tonumber(call('HGET', work_key(id), name) or 0) end

-- The number of a job's chunks, in all the rounds that have opened.
local function count_chunks(id) return tonumber(call('HGET', work_key(id), 'chunks') or job_field(id, 'chunks')) end

-- Wake the requests that wait for a job. They also poll, so a Redis user who may not publish loses only a moment.
local function announce_change(id) redis.pcall('PUBLISH', CHANGES_CHANNEL, id) end

local function is_open(id)
  local status = job_field(id, 'status')
  return status == 'queued' or status == 'running'
end

local function count_event(name)
  without_persistence(function() call('HINCRBY', EVENT_COUNTS_KEY, name, 1) end)
end

-- Returns the first chunk that is not merged, and the number of parts that have been committed from it without a gap.
local function mergeable_parts(id)
  local first = work_number(id, 'merged')
  local count = 0
  while call('HEXISTS', work_key(id), 'part:' .. (first + count)) == 1 do
    count = count + 1
  end
  return first, count
end

-- Make ready the job's next chunks, and its merge if one is due.
local function schedule_tasks(id)
  local engine = job_field(id, 'engine')
  local chunks = count_chunks(id)
  local window = count_live_workers(engine) + 1  -- enough unfinished chunks for every worker, and one to spare
  local merged, mergeable = mergeable_parts(id)

  -- Parts merge only in order, so one slow chunk holds up all those after it. The second bound stops them piling up.
  local window_end = work_number(id, 'done') + window
  local backlog_end = merged + 2 * (window + PARTS_PER_MERGE)
  for chunk = work_number(id, 'next'), math.min(chunks, window_end, backlog_end) - 1 do
    local priority = now
    if chunk > 0 then priority = now + LATER_CHUNK_HANDICAP_MS end
    make_ready(id .. ':' .. chunk, priority)
    call('HSET', work_key(id), 'next', chunk + 1)
  end

  local next_part_is_large = mergeable > 0 and call('HSTRLEN', work_key(id), 'part:' .. merged) > LARGE_PART_BYTES
  local merge_is_due = next_part_is_large or mergeable >= math.min(PARTS_PER_MERGE, chunks - merged)
  local merge = id .. ':merge'
  if merge_is_due and not call('ZSCORE', leases_key(engine), merge) and not is_ready_or_sent(merge) then
    make_ready(merge, now)
  end
end

-- Queue a job whose record has been written.
local function open_job(id)
  local engine = job_field(id, 'engine')
  call('HSET', job_key(id), 'status', 'queued', 'progress', 0)
  call('SADD', owner_key(job_field(id, 'owner'), 'open'), id)
  call('SADD', ENGINES_KEY, engine)
  call('ZADD', open_jobs_key(engine), now, id)
  schedule_tasks(id)
end

-- Take a task from the scheduler and from whoever holds it. It runs again only if it is made ready again.
local function release_task(engine, task)
  local id, step = split_task(task)
  unschedule(engine, job_field(id, 'share') or '', task)
  call('HDEL', work_key(id), 'holder:' .. step, 'share:' .. step)
end

-- End a job with a final status, drop its work in progress, and start its time to live.
-- `outcome_field` is 'result' or 'error', and `outcome` is the JSON to store there. A cancelled job has neither.
local function close_job(id, status, outcome_field, outcome)
  local owner = job_field(id, 'owner')
  local engine = job_field(id, 'engine')
  call('SREM', owner_key(owner, 'open'), id)
  call('ZREM', open_jobs_key(engine), id)

  release_task(engine, id .. ':merge')
  for chunk = work_number(id, 'merged'), work_number(id, 'next') - 1 do
    release_task(engine, id .. ':' .. chunk)
  end
  charge_bytes(owner, id, #(outcome or '') - work_number(id, 'bytes'))
  call('DEL', work_key(id))

  call('HSET', job_key(id), 'status', status)
  if outcome_field then call('HSET', job_key(id), outcome_field, outcome) end
  if status == 'succeeded' then call('HSET', job_key(id), 'progress', 1) end
  set_expiry(owner, id, job_key(id), now + job_field(id, 'ttl'))
  count_event(job_field(id, 'kind') .. ':' .. status)
  announce_change(id)
end

-- End a job with an error in the form of application/problem+json.
local function fail_job(id, http_status, problem_name, title, detail)
  local problem = {type = 'urn:epigas:' .. problem_name, title = title, status = http_status, detail = detail}
  close_job(id, 'failed', 'error', cjson.encode(problem))
end

-- Look up the job that an idempotency key has started. Returns {'accepted', id} if it was started by a request with
-- this fingerprint, {'conflict', id} if by another, and false if there is none.
function api.find_earlier_job(idempotency_key, fingerprint)
  local id = idempotency_key ~= '' and call('GET', idempotency_key)
  local earlier_fingerprint = id and job_field(id, 'fingerprint')
  if not earlier_fingerprint then return false end
  if earlier_fingerprint == fingerprint then return {'accepted', id} end
  return {'conflict', id}
end

-- Record a job, and queue it unless its result is in the cache. The further arguments are the names and values of its
-- other fields, in turn. Returns {outcome, id}: 'accepted', 'cached', 'conflict', 'too many' or 'too large'.
function api.submit(id, owner, idempotency_key, fingerprint, max_open_jobs, quota_bytes, size, cache_key, ...)
  -- The client repeats a call whose connection broke, and the first try may have got through.
  if call('EXISTS', job_key(id)) == 1 then return {'accepted', id} end
  local earlier = api.find_earlier_job(idempotency_key, fingerprint)
  local cached_result = call('GET', cache_entry_key(cache_key))
  if earlier then return earlier end

  require_redis_memory()
  if call('SCARD', owner_key(owner, 'open')) >= tonumber(max_open_jobs) then return {'too many', id} end
  if not fits_quota(owner, size + #(cached_result or ''), quota_bytes) then return {'too large', id} end

  call('HSET', job_key(id), 'owner', owner, 'share', owner, 'idempotency', idempotency_key, 'fingerprint', fingerprint,
    'created', now, 'most_bytes', quota_bytes, 'cache', cache_key, ...)
  charge_bytes(owner, id, size)
  call('ZADD', owner_key(owner, 'jobs'), now_microseconds, id)
  if idempotency_key ~= '' then call('SET', idempotency_key, id) end
  count_event(job_field(id, 'kind') .. ':accepted')

  if cached_result then
    close_job(id, 'succeeded', 'result', cached_result)
    return {'cached', id}
  end
  open_job(id)
  return {'accepted', id}
end

-- Cancel a job if it is open. If `purge` is '1', also delete it and its cached result.
function api.cancel(id, owner, purge)
  if job_field(id, 'owner') ~= owner then return end
  if is_open(id) then close_job(id, 'cancelled') end
  if purge == '1' then
    call('DEL', cache_entry_key(job_field(id, 'cache')))
    delete_record(owner, id, job_key(id))
  end
end

-- Returns the number of an owner's jobs, and the ids of those from index `first` to `last`, newest first.
function api.list_jobs(owner, first, last)
  unlist_expired_records(owner)
  local list_key = owner_key(owner, 'jobs')
  return {call('ZCARD', list_key), call('ZREVRANGE', list_key, first, last)}
end

-- Read one batch of an owner's jobs, newest first. The first `cursor` is '+inf'.
-- Returns an {id, status, kind} for each job, and the next cursor, which is false once there are no more.
function api.scan_jobs(owner, cursor)
  local list_key = owner_key(owner, 'jobs')
  local ids_and_scores = call('ZREVRANGEBYSCORE', list_key, cursor, 0, 'WITHSCORES', 'LIMIT', 0, JOBS_PER_SCAN)
  if #ids_and_scores == 0 then return {{}, false} end

  local jobs = {}
  for index = 1, #ids_and_scores, 2 do
    local id = ids_and_scores[index]
    local status, kind = unpack(call('HMGET', job_key(id), 'status', 'kind'))
    if status then table.insert(jobs, {id, status, kind}) end
  end
  local last_score = ids_and_scores[#ids_and_scores]
  return {jobs, '(' .. last_score}  -- A bracket makes the bound exclusive.
end
