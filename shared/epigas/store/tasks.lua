-- The calls by which a worker claims a task, keeps its lease, and hands in what it made. tasks.py makes them.
-- It builds on sharing.lua, which explains a task's states, and on jobs.lua, which lists a job's fields.
--
-- A "lease" is the right to run a task until some time. Its "holder" is a random token that the worker makes for each
-- claim. A task may run twice, as when a frozen worker thaws, so each call first checks that its work is still wanted.
-- Both runs give the same bytes, and the first to arrive is kept.

-- A task that has run on the short queue for this long was misjudged, and starts again on the long one. Chosen by
-- judgement: it is well above the second that short jobs are estimated to take at most, so that few good tasks are
-- thrown away.
local MAX_SHORT_TASK_SECONDS = 2.5
-- Progress is 1 only once the result is stored.
local MAX_OPEN_PROGRESS = 0.99
-- Progress is rounded down to thousandths. Chosen by judgement: each step wakes every request that follows the job.
local PROGRESS_STEPS = 1000

-- Charge a job's owner for `size` more bytes of work in progress. If that is over quota, fail the job and return false.
local function charge_work_or_fail(id, size)
  local owner = job_field(id, 'owner')
  local quota_bytes = job_field(id, 'most_bytes')
  if size > 0 then require_redis_memory() end
  if not fits_quota(owner, size, quota_bytes) then
    fail_job(id, 413, 'storage-exceeded', 'Storage exceeded',
      'With this job, your jobs and datasets would take more than ' .. quota_bytes ..
      ' bytes (EPIGAS_MAX_STORED_BYTES). Ask for less output, or delete some datasets, or some jobs with ?purge=true.')
    return false
  end
  charge_bytes(owner, id, size)
  call('HINCRBY', work_key(id), 'bytes', size)
  return true
end

-- Work out a job's progress from its finished and running chunks, and store it if it has risen. It never falls.
local function update_progress(id)
  local chunks_done = work_number(id, 'done')
  for chunk = work_number(id, 'merged'), work_number(id, 'next') - 1 do
    chunks_done = chunks_done + work_number(id, 'share:' .. chunk)
  end

  -- A round's chunks take the progress from `before` to `after`. The first round goes from 0 to the job's `opening`.
  local first_chunk = work_number(id, 'first')
  local before = work_number(id, 'before')
  local after = call('HGET', work_key(id), 'after') or job_field(id, 'opening') or 1
  local fraction = before + (after - before) * (chunks_done - first_chunk) / (count_chunks(id) - first_chunk)

  local progress = math.min(MAX_OPEN_PROGRESS, math.floor(PROGRESS_STEPS * fraction) / PROGRESS_STEPS)
  if progress > tonumber(job_field(id, 'progress')) then
    call('HSET', job_key(id), 'progress', tostring(progress))
    announce_change(id)
  end
end

-- Start or extend a holder's lease of a task. A job is running from its first lease.
local function grant_lease(engine, task, holder, lease_ms)
  local id, step = split_task(task)
  call('ZREM', sent_key(engine), task)
  call('ZADD', leases_key(engine), now + lease_ms, task)
  call('HSET', work_key(id), 'holder:' .. step, holder)
  call('HDEL', work_key(id), 'lapsed:' .. step)
  if job_field(id, 'status') == 'queued' then
    call('HSET', job_key(id), 'status', 'running')
    announce_change(id)
  end
end

-- Returns 1 if the holder may run the task, and otherwise 0. Only a sent task can be claimed, and only once.
function api.claim(engine, task, holder, lease_ms)
  local id, step = split_task(task)
  -- The client repeats a call whose connection broke, and the first try may have got through.
  if call('HGET', work_key(id), 'holder:' .. step) == holder then return 1 end
  if not is_open(id) or not call('ZSCORE', sent_key(engine), task) then return 0 end
  grant_lease(engine, task, holder, lease_ms)
  return 1
end

-- Extend a lease, and record the fraction of the task that is done and the seconds spent since the last renewal.
-- Returns 1 if the holder should carry on, and otherwise 0.
function api.renew(task, holder, lease_ms, fraction_done, seconds_to_charge, seconds_running)
  local id, step = split_task(task)
  if not is_open(id) then return 0 end
  local engine, queue, share = routing_of(task)

  if call('HGET', work_key(id), 'holder:' .. step) ~= holder then
    -- A holder whose lease ran out gets the task back, unless another has taken over. It was not lost after all, so
    -- the attempt is not counted.
    local was_last_holder = call('HGET', work_key(id), 'lapsed:' .. step) == holder
    if not was_last_holder or not is_ready_or_sent(task) then return 0 end
    call('HINCRBY', work_key(id), 'attempts:' .. step, -1)
    unschedule(engine, share, task)
    call('HSET', in_flight_key(engine, queue), task, share)
  end
  grant_lease(engine, task, holder, lease_ms)

  if tonumber(seconds_running) > MAX_SHORT_TASK_SECONDS and queue_carrying(engine, task) == 'short' then
    -- The whole job moves to the long queue, and may not borrow the short one.
    call('HSET', job_key(id), 'queue', 'long', 'brief_tasks', 0)
    return 0
  end

  if step ~= 'merge' then call('HSET', work_key(id), 'share:' .. step, fraction_done) end
  local seconds_spent = tonumber(call('HINCRBYFLOAT', work_key(id), 'spent', seconds_to_charge))
  if seconds_spent > tonumber(job_field(id, 'allowance')) then
    fail_job(id, 422, 'too-much-work', 'Too much work',
      'The job took twice the work that is allowed (EPIGAS_MAX_JOB_SECONDS). Ask for fewer runs or a smaller scenario.')
    return 0
  end
  update_progress(id)
  return 1
end

-- Make an unfinished task ready again at once, without counting an attempt.
function api.give_back(task, holder)
  local id, step = split_task(task)
  if call('HGET', work_key(id), 'holder:' .. step) ~= holder then return end
  release_task(job_field(id, 'engine'), task)
  make_ready(task, now)
end

-- Store a chunk's packed part, unless that chunk has been committed before.
function api.commit(task, part)
  local id, chunk = split_task(task)
  if not is_open(id) then return end
  if tonumber(chunk) < work_number(id, 'merged') then return end
  if call('HEXISTS', work_key(id), 'part:' .. chunk) == 1 then return end
  if not charge_work_or_fail(id, #part) then return end

  call('HSET', work_key(id), 'part:' .. chunk, part)
  call('HINCRBY', work_key(id), 'done', 1)
  release_task(job_field(id, 'engine'), task)
  update_progress(id)
  schedule_tasks(id)
end

-- Returns the first chunk to merge, how many can be merged, and the chunk count of the job, or 0 if it has ended.
function api.mergeable_chunks(id)
  local first, count = mergeable_parts(id)
  if not is_open(id) then return {first, count, 0} end
  return {first, count, count_chunks(id)}
end

-- Replace `count` parts, from chunk `first`, by the total that includes them, unless another merge has done so.
-- With `round_chunks`, also open a round of that many chunks. They start from the packed `start_state`, and take the
-- job's progress from `before` to `after`.
function api.fold(id, first, count, total, round_chunks, start_state, before, after)
  if not is_open(id) or work_number(id, 'merged') ~= tonumber(first) then return end
  local merged = first + count

  local growth = #total - call('HSTRLEN', work_key(id), 'total')
  if round_chunks then growth = growth + #start_state - call('HSTRLEN', work_key(id), 'brief') end
  for chunk = first, merged - 1 do
    growth = growth - call('HSTRLEN', work_key(id), 'part:' .. chunk)
  end
  if not charge_work_or_fail(id, growth) then return end

  call('HSET', work_key(id), 'total', total, 'merged', merged)
  if round_chunks then
    call('HSET', work_key(id), 'first', merged, 'chunks', merged + round_chunks, 'brief', start_state,
      'before', before, 'after', after)
  end
  for chunk = first, merged - 1 do
    call('HDEL', work_key(id), 'part:' .. chunk, 'attempts:' .. chunk)
  end
  -- All of a job's merges have the same task name, so the next must not inherit this one's history.
  call('HDEL', work_key(id), 'attempts:merge', 'lapsed:merge')
  release_task(job_field(id, 'engine'), id .. ':merge')
  schedule_tasks(id)
end

-- End a job with its result, and cache that. Returns 1, or nil if the job had ended or the result is over quota.
function api.succeed(id, result)
  if not is_open(id) then return end
  require_redis_memory()
  if not charge_work_or_fail(id, #result - work_number(id, 'bytes')) then return end
  close_job(id, 'succeeded', 'result', result)
  add_to_cache(job_field(id, 'cache'), result, job_field(id, 'cache_bytes'), job_field(id, 'ttl'))
  return 1
end

-- End a job with an error that a worker has written as JSON.
function api.fail(id, problem)
  if is_open(id) then close_job(id, 'failed', 'error', problem) end
end
