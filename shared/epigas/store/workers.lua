-- The workers: which are alive, taking back the tasks of dead workers and lost messages, and how much work is left.
local MOST_ATTEMPTS = 3
local MESSAGE_LOST = 2000  -- ms after it was sent, if nobody has claimed it and its queue is empty
local ENGINE_GONE = 30000
local UNCLAIMED = 15000    -- ms, after which idle workers that have not taken a task are not taking any
local SWEEP_GAP = 2500

-- After a gap in the sweeps, Redis itself may have been away. Holders then get a moment to renew.
local function take_back_leases(engine)
  local sweeps = of_engine(engine, 'sweeps')
  unlogged(function()
    call('SET', sweeps, now, 'NX')
    call('PEXPIRE', sweeps, SWEEP_GAP)
  end)
  if now - call('GET', sweeps) < SWEEP_GAP / 2 then return end
  for _, task in ipairs(call('ZRANGEBYSCORE', leases(engine), 0, now)) do
    local id, name = split(task)
    local holder = call('HGET', work(id), 'holder:' .. name)
    release(engine, task)
    if is_open(id) then
      count_event('lease:expired')
      call('HSET', work(id), 'lapsed:' .. name, holder or '')
      if call('HINCRBY', work(id), 'attempts:' .. name, 1) < MOST_ATTEMPTS then
        enqueue(task, now)
      else
        fail(id, 500, 'worker-lost', 'Worker lost', 'The worker died or froze on the same part of this job ' ..
          MOST_ATTEMPTS .. ' times. It may have run out of memory: ask for less, or give the workers more.')
      end
    end
  end
end

local function take_back_messages(engine, broker)
  for _, task in ipairs(call('ZRANGEBYSCORE', sent(engine), 0, now - MESSAGE_LOST)) do
    if call('LLEN', broker .. queue_holding(engine, task)) == 0 then
      release(engine, task)
      if is_open((split(task))) then enqueue(task, now) end
    end
  end
end

local function fail_jobs_of(other, engine)
  local abandoned = call('ZRANGEBYSCORE', open_jobs(other), 0, now - ENGINE_GONE)
  -- The first release kept its tasks, and its cache, under other keys.
  for _, tasks in ipairs({'epigas:ready:' .. other, 'epigas:leases'}) do
    for _, task in ipairs(call('ZRANGEBYSCORE', tasks, 0, now - ENGINE_GONE)) do
      table.insert(abandoned, (split(task)))
      call('ZREM', tasks, task)
    end
  end
  call('UNLINK', 'epigas:cache', 'epigas:cache:order', 'epigas:cache:bytes')
  for _, id in ipairs(abandoned) do
    if is_open(id) then
      fail(id, 503, 'engine-gone', 'Engine gone', 'This job belongs to engine version ' .. other ..
        ', but the workers run ' .. engine .. '. Give the API and the workers one version, and submit it again.')
    end
  end
  if call('EXISTS', open_jobs(other), 'epigas:ready:' .. other, 'epigas:leases') == 0 then
    call('SREM', ENGINES, other)
    call('DEL', workers(other), workers(other, 'spare'))
    for _, queue in ipairs(QUEUES) do call('DEL', workers(other, queue), turns(other, queue)) end
  end
end

local function lists_of(engine, roles)
  local lists = {not string.find(roles, 'spare') and workers(engine) or nil}
  for role in string.gmatch(roles, '%a+') do table.insert(lists, workers(engine, role)) end
  return lists
end

-- Each worker process calls this every second. `broker` is the prefix of Celery's keys.
function api.sweep(engine, worker, roles, broker)
  unlogged(function()
    for _, list in ipairs(lists_of(engine, roles)) do
      call('ZREMRANGEBYSCORE', list, 0, now - 10 * ENGINE_GONE)
      call('ZADD', list, now, worker)
    end
    trim_cache(math.huge)
  end)
  take_back_leases(engine)
  take_back_messages(engine, broker)
  for _, other in ipairs(call('SMEMBERS', ENGINES)) do
    if other ~= engine and call('ZCOUNT', workers(other), now - ENGINE_GONE, '+inf') == 0 then
      fail_jobs_of(other, engine)
    end
  end
end

function api.leave(engine, worker, roles)
  for _, list in ipairs(lists_of(engine, roles)) do call('ZADD', list, 'XX', now - WORKER_ALIVE - 1, worker) end
end

function api.live_workers(engine)
  return call('ZRANGEBYSCORE', workers(engine), now - WORKER_ALIVE, '+inf')
end

-- A write that changes nothing, and so fails only on a replica or a full disk. Returns the queues that nobody serves.
function api.check(engine)
  call('DEL', 'epigas:nothing')
  local unserved, stuck = {}, call('ZRANGEBYSCORE', sent(engine), 0, now - UNCLAIMED, 'LIMIT', 0, 1)[1]
  stuck = stuck and call('ZCARD', leases(engine)) == 0 and queue_holding(engine, stuck)
  for _, queue in ipairs(QUEUES) do
    if count_workers(engine, queue) == 0 or queue == stuck then table.insert(unserved, queue) end
  end
  return {count_workers(engine), unserved}
end

-- The work that a job has left: from its plan's estimate at first, and from its measured pace once it is under way.
local function seconds_left(id)
  local progress, estimate = tonumber(field(id, 'progress')), tonumber(field(id, 'seconds'))
  local spent = counter(id, 'spent')
  return (1 - progress) * (progress > 0.05 and spent > 2 and spent / progress or math.max(estimate, spent))
end

function api.census(engine)
  local waiting, seconds = call('ZCARD', sent(engine)), {short = 0, long = 0}
  for _, queue in ipairs(QUEUES) do
    for _, share in ipairs(call('ZRANGE', turns(engine, queue), 0, -1)) do
      waiting = waiting + call('ZCARD', ready(engine, queue, share))
    end
  end
  for _, id in ipairs(call('ZRANGE', open_jobs(engine), 0, -1)) do
    local queue = field(id, 'queue')
    if queue then seconds[queue] = seconds[queue] + seconds_left(id) end
  end
  return {count_workers(engine), waiting, call('ZCARD', leases(engine)), call('GET', SIZE) or 0,
    call('HGETALL', 'epigas:counts'), {'short', tostring(seconds.short), 'long', tostring(seconds.long)}}
end
