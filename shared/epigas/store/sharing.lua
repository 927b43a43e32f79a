-- Fair scheduling: which task goes to Celery next. queue.py calls `api.dispatch`, and sends the tasks that it returns.
-- It uses the helpers of common.lua.
--
-- A task is named "JOB:CHUNK", for one numbered piece of a job's work, or "JOB:merge", for joining their results. It is
--   ready    while it waits here,
--   sent     while its message is in Celery's queue,
--   leased   while a worker process runs it, and then it is done.
-- A task that is sent or leased is "in flight". Only as many are in flight as there are processes to take them, so each
-- process that comes free can go to the owner who then has the fewest in flight.
--
-- A "share" is an owner as the unit of this scheduling. It is fixed when a job is submitted, so a job's tasks can still
-- be found after the job has passed to another owner. Every key here belongs to one "engine", the version of the code
-- that decides results, so that no job mixes chunks from two versions.
local QUEUES = {'short', 'long'}
-- A worker process reports every second, and counts as alive for this long. Chosen by judgement: it may miss a few
-- reports.
local WORKER_ALIVE_MS = 4000
-- An owner who is shut out of the long queue for this long may borrow the short one. Chosen by judgement: chunks
-- usually take less, so an ordinary turn comes sooner.
local BORROW_AFTER_MS = 1000

local function job_key(id) return 'epigas:job:' .. id end
local function job_field(id, name) return call('HGET', job_key(id), name) end

-- Returns a task's job id, and its "step": the number of its chunk, or 'merge'.
local function split_task(task) return string.match(task, '^(.*):(.*)$') end

local function job_id_of(task)
  local id = split_task(task)
  return id
end

local function engine_key(engine, ...) return table.concat({'epigas:tasks', engine, ...}, ':') end

-- A sorted set of one share's ready tasks. The lowest score goes first.
local function ready_key(engine, queue, share) return engine_key(engine, 'ready', queue, share) end

-- A sorted set of the shares that have ready tasks, scored by when each was last served or began to wait.
local function last_served_key(engine, queue) return engine_key(engine, 'turns', queue) end

-- A hash from each task in flight on a queue to its share.
local function in_flight_key(engine, queue) return engine_key(engine, 'out', queue) end

-- A sorted set of the sent tasks, scored by when each was sent.
local function sent_key(engine) return engine_key(engine, 'sent') end

-- A sorted set of the leased tasks, scored by when each lease runs out.
local function leases_key(engine) return engine_key(engine, 'leases') end

-- A sorted set of the worker processes that have a role, scored by when each last reported. A role is the name of a
-- queue, or 'spare' for a process that is kept for short jobs. Without a role, it is all but the spare processes.
local function workers_key(engine, role)
  if role then return 'epigas:workers:' .. engine .. ':' .. role end
  return 'epigas:workers:' .. engine
end

local function count_live_workers(engine, role)
  return call('ZCOUNT', workers_key(engine, role), now - WORKER_ALIVE_MS, '+inf')
end

-- Returns the engine, queue and share of a task's job. A job of the first release has no queue and no share.
local function routing_of(task)
  local engine, queue, share = unpack(call('HMGET', job_key(job_id_of(task)), 'engine', 'queue', 'share'))
  return engine, queue or 'long', share or ''
end

-- Make a task ready. Within its share, tasks go in the order of `priority`, which is a time.
local function make_ready(task, priority)
  local engine, queue, share = routing_of(task)
  call('ZADD', ready_key(engine, queue, share), priority, task)
  call('ZADD', last_served_key(engine, queue), 'NX', now, share)
end

local function is_ready_or_sent(task)
  local engine, queue, share = routing_of(task)
  return call('ZSCORE', sent_key(engine), task) or call('ZSCORE', ready_key(engine, queue, share), task)
end

-- Remove a task from the scheduler, whether it is ready, sent or leased.
local function unschedule(engine, share, task)
  for _, queue in ipairs(QUEUES) do
    call('ZREM', ready_key(engine, queue, share), task)
    call('HDEL', in_flight_key(engine, queue), task)
  end
  call('ZREM', sent_key(engine), task)
  call('ZREM', leases_key(engine), task)
end

-- The queue on which a task is in flight. It differs from its job's queue if the task has borrowed the short one.
local function queue_carrying(engine, task)
  if call('HEXISTS', in_flight_key(engine, 'short'), task) == 1 then return 'short' end
  return 'long'
end

-- Returns the share with the fewest tasks in flight on a queue, and its first ready task; or nil if none is ready.
-- A tie goes to the share that has waited longest. Only shares last served by the time `served_by` are considered, and
-- only those that the optional function `is_eligible` allows.
local function choose_task(engine, queue, served_by, is_eligible)
  local in_flight_counts = {}
  for _, share in ipairs(call('HVALS', in_flight_key(engine, queue))) do
    in_flight_counts[share] = (in_flight_counts[share] or 0) + 1
  end

  local chosen_share, chosen_task
  local fewest_in_flight = math.huge
  for _, share in ipairs(call('ZRANGEBYSCORE', last_served_key(engine, queue), 0, served_by)) do
    local task = call('ZRANGE', ready_key(engine, queue, share), 0, 0)[1]
    local in_flight = in_flight_counts[share] or 0
    if not task then
      call('ZREM', last_served_key(engine, queue), share)
    elseif in_flight < fewest_in_flight and (not is_eligible or is_eligible(engine, share, task, in_flight)) then
      chosen_share = share
      chosen_task = task
      fewest_in_flight = in_flight
      if in_flight == 0 then break end  -- No later share can have fewer.
    end
  end
  return chosen_share, chosen_task
end

-- Whether a task of the long queue may run on the short one. Its share must have nothing in flight on either queue, and
-- its job's chunks must be estimated to be quick, which the job's field `brief_tasks` records.
local function may_borrow_short_queue(engine, share, task, in_flight_on_long)
  for _, share_on_short in ipairs(call('HVALS', in_flight_key(engine, 'short'))) do
    if share_on_short == share then return false end
  end
  return in_flight_on_long == 0 and job_field(job_id_of(task), 'brief_tasks') == '1'
end

-- Mark as sent all the tasks for which there is a free process. Returns a {queue, task} for each.
function api.dispatch(engine)
  local messages = {}

  -- Send ready tasks of `from_queue` on `to_queue`, until that has `capacity` in flight. A queue with no worker still
  -- gets one task, which a worker then finds as soon as it starts.
  local function fill(from_queue, to_queue, capacity, served_by, is_eligible)
    while call('HLEN', in_flight_key(engine, to_queue)) < math.max(1, capacity) do
      local share, task = choose_task(engine, from_queue, served_by, is_eligible)
      if not task then return end
      call('ZREM', ready_key(engine, from_queue, share), task)
      call('HSET', in_flight_key(engine, to_queue), task, share)
      call('ZADD', sent_key(engine), now, task)
      -- Borrowing does not cost a share its turn on its own queue.
      if from_queue == to_queue then call('ZADD', last_served_key(engine, from_queue), now, share) end
      table.insert(messages, {to_queue, task})
    end
  end

  local long_capacity = count_live_workers(engine, 'long')
  fill('long', 'long', long_capacity, '+inf')

  -- A process may serve both queues, so the short queue gets only those that long tasks leave free.
  local processes = count_live_workers(engine) + count_live_workers(engine, 'spare')
  local busy_with_long = math.min(long_capacity, call('HLEN', in_flight_key(engine, 'long')))
  local short_capacity = math.min(processes - busy_with_long, count_live_workers(engine, 'short'))
  fill('short', 'short', short_capacity, '+inf')

  -- A running task is never interrupted, so one owner's long runs can hold every long process. Others then borrow.
  if long_capacity > 0 and short_capacity > 0 then
    fill('long', 'short', short_capacity, now - BORROW_AFTER_MS, may_borrow_short_queue)
  end
  return messages
end
