-- Which workers are alive, recovery from their failures, and the figures for /readyz and /metrics.
-- It builds on sharing.lua, which explains a task's states, and on jobs.lua, which lists a job's fields.
--
-- There is no separate monitor. Every worker process calls `api.sweep` once a second. A "sweep" reports that process
-- as alive, takes back the tasks of dead workers and of lost Celery messages, and fails the jobs of any engine version
-- that has no workers left.

-- The numbers below are chosen by judgement. Each wait trades a quick recovery against taking slowness for failure.
-- A job fails once one task's lease has run out this many times, since the task may be what kills its workers.
local MAX_ATTEMPTS = 3
-- A message is lost if nobody has claimed it this long after it was sent, and its queue is empty.
local MESSAGE_LOST_MS = 2000
-- An engine version is gone once none of its workers has reported for this long.
local ENGINE_GONE_MS = 30000
-- A silent process stays listed for much longer than that, since its last report shows when its engine went.
local FORGET_WORKER_MS = 10 * ENGINE_GONE_MS
-- Idle workers that have left a sent task unclaimed for this long are not taking any.
local UNCLAIMED_MS = 15000
-- If nobody has swept for this long, Redis itself may have been away, and no holder could renew its lease.
local SWEEP_GAP_MS = 2500
-- After such a gap, holders get this long to renew before any lease is taken back.
local RENEWAL_GRACE_MS = SWEEP_GAP_MS / 2
-- A job's measured pace is trusted over its estimate once it is past both of these.
local MIN_PROGRESS_FOR_PACE = 0.05
local MIN_SECONDS_FOR_PACE = 2

-- Record a sweep, and return for how long sweeps have come without a gap. The key holds the time of the first of them,
-- and expires in a gap.
local function note_sweep(engine)
  local sweeping_since_key = engine_key(engine, 'sweeps')
  without_persistence(function()
    call('SET', sweeping_since_key, now, 'NX')
    call('PEXPIRE', sweeping_since_key, SWEEP_GAP_MS)
  end)
  return now - call('GET', sweeping_since_key)
end

-- Make each task whose lease has run out ready again, or fail its job if that has happened too often.
local function take_back_expired_leases(engine)
  for _, task in ipairs(call('ZRANGEBYSCORE', leases_key(engine), 0, now)) do
    local id, step = split_task(task)
    local holder = call('HGET', work_key(id), 'holder:' .. step)
    release_task(engine, task)
    if is_open(id) then
      count_event('lease:expired')
      call('HSET', work_key(id), 'lapsed:' .. step, holder or '')
      local attempts = call('HINCRBY', work_key(id), 'attempts:' .. step, 1)
      if attempts < MAX_ATTEMPTS then
        make_ready(task, now)
      else
        fail_job(id, 500, 'worker-lost', 'Worker lost', 'The worker died or froze on the same part of this job ' ..
          MAX_ATTEMPTS .. ' times. It may have run out of memory: ask for less, or give the workers more.')
      end
    end
  end
end

-- Make each task whose Celery message was lost ready again. Celery's queue is the list at its prefix plus its name.
local function take_back_lost_messages(engine, celery_prefix)
  for _, task in ipairs(call('ZRANGEBYSCORE', sent_key(engine), 0, now - MESSAGE_LOST_MS)) do
    if call('LLEN', celery_prefix .. queue_carrying(engine, task)) == 0 then
      release_task(engine, task)
      if is_open(job_id_of(task)) then make_ready(task, now) end
    end
  end
end

-- Fail the open jobs of an engine version that has no workers, and drop its keys once it has no jobs left.
local function retire_engine(gone_engine, live_engine)
  local abandoned_ids = call('ZRANGEBYSCORE', open_jobs_key(gone_engine), 0, now - ENGINE_GONE_MS)

  -- The first release kept its tasks, and its cache, under other keys.
  local legacy_ready_key = 'epigas:ready:' .. gone_engine
  local legacy_leases_key = 'epigas:leases'
  for _, legacy_key in ipairs({legacy_ready_key, legacy_leases_key}) do
    for _, task in ipairs(call('ZRANGEBYSCORE', legacy_key, 0, now - ENGINE_GONE_MS)) do
      table.insert(abandoned_ids, job_id_of(task))
      call('ZREM', legacy_key, task)
    end
  end
  call('UNLINK', 'epigas:cache', 'epigas:cache:order', 'epigas:cache:bytes')

  for _, id in ipairs(abandoned_ids) do
    if is_open(id) then
      fail_job(id, 503, 'engine-gone', 'Engine gone', 'This job belongs to engine version ' .. gone_engine ..
        ', but the workers run ' .. live_engine .. '. Give the API and the workers one version, and submit it again.')
    end
  end

  if call('EXISTS', open_jobs_key(gone_engine), legacy_ready_key, legacy_leases_key) == 0 then
    call('SREM', ENGINES_KEY, gone_engine)
    call('DEL', workers_key(gone_engine), workers_key(gone_engine, 'spare'))
    for _, queue in ipairs(QUEUES) do
      call('DEL', workers_key(gone_engine, queue), last_served_key(gone_engine, queue))
    end
  end
end

-- The keys of the sets that list a worker process. `roles` has commas between its names, as in 'short,spare'.
local function worker_keys_for(engine, roles)
  local keys = {}
  if not string.find(roles, 'spare') then table.insert(keys, workers_key(engine)) end
  for role in string.gmatch(roles, '%a+') do
    table.insert(keys, workers_key(engine, role))
  end
  return keys
end

function api.sweep(engine, worker, roles, celery_prefix)
  without_persistence(function()
    for _, key in ipairs(worker_keys_for(engine, roles)) do
      call('ZREMRANGEBYSCORE', key, 0, now - FORGET_WORKER_MS)
      call('ZADD', key, now, worker)
    end
    trim_cache(math.huge)  -- With no budget, this drops only the entries that have expired or been deleted.
  end)

  local unbroken_sweeping_ms = note_sweep(engine)
  if unbroken_sweeping_ms >= RENEWAL_GRACE_MS then take_back_expired_leases(engine) end
  take_back_lost_messages(engine, celery_prefix)

  for _, other_engine in ipairs(call('SMEMBERS', ENGINES_KEY)) do
    if other_engine ~= engine and call('ZCOUNT', workers_key(other_engine), now - ENGINE_GONE_MS, '+inf') == 0 then
      retire_engine(other_engine, engine)
    end
  end
end

-- Stop counting a process that is shutting down. Its last report is backdated and not removed, so that its engine
-- version is not taken to be gone while its workers restart.
function api.leave(engine, worker, roles)
  for _, key in ipairs(worker_keys_for(engine, roles)) do
    call('ZADD', key, 'XX', now - WORKER_ALIVE_MS - 1, worker)
  end
end

-- Returns the names of the live worker processes, apart from the spare ones.
function api.live_workers(engine)
  return call('ZRANGEBYSCORE', workers_key(engine), now - WORKER_ALIVE_MS, '+inf')
end

-- The queue of a task that has long been unclaimed although no worker is busy; or nil if there is none.
local function stuck_queue(engine)
  local unclaimed_task = call('ZRANGEBYSCORE', sent_key(engine), 0, now - UNCLAIMED_MS, 'LIMIT', 0, 1)[1]
  if unclaimed_task and call('ZCARD', leases_key(engine)) == 0 then return queue_carrying(engine, unclaimed_task) end
  return nil
end

-- Returns the number of live worker processes, and the queues that nobody serves.
function api.check(engine)
  call('DEL', 'epigas:nothing')  -- This write changes nothing, and so fails only on a replica or a full disk.
  local stuck = stuck_queue(engine)
  local unserved = {}
  for _, queue in ipairs(QUEUES) do
    if count_live_workers(engine, queue) == 0 or queue == stuck then table.insert(unserved, queue) end
  end
  return {count_live_workers(engine), unserved}
end

-- The work that a job has left: from its plan's estimate at first, and from its measured pace once it is under way.
local function seconds_left(id)
  local progress = tonumber(job_field(id, 'progress'))
  local estimate = tonumber(job_field(id, 'seconds'))
  local spent = work_number(id, 'spent')
  local seconds_in_all
  if progress > MIN_PROGRESS_FOR_PACE and spent > MIN_SECONDS_FOR_PACE then
    seconds_in_all = spent / progress
  else
    seconds_in_all = math.max(estimate, spent)
  end
  return (1 - progress) * seconds_in_all
end

-- Returns the fields of `Census` in jobs.py, in their order.
function api.census(engine)
  local waiting_tasks = call('ZCARD', sent_key(engine))
  for _, queue in ipairs(QUEUES) do
    for _, share in ipairs(call('ZRANGE', last_served_key(engine, queue), 0, -1)) do
      waiting_tasks = waiting_tasks + call('ZCARD', ready_key(engine, queue, share))
    end
  end

  local work_seconds = {short = 0, long = 0}
  for _, id in ipairs(call('ZRANGE', open_jobs_key(engine), 0, -1)) do
    local queue = job_field(id, 'queue')
    if queue then work_seconds[queue] = work_seconds[queue] + seconds_left(id) end
  end

  return {
    count_live_workers(engine),
    waiting_tasks,
    call('ZCARD', leases_key(engine)),
    call('GET', CACHE_SIZE_KEY) or 0,
    call('HGETALL', EVENT_COUNTS_KEY),
    -- These go as strings, since Redis would cut a Lua number down to an integer.
    {'short', tostring(work_seconds.short), 'long', tostring(work_seconds.long)},
  }
end
