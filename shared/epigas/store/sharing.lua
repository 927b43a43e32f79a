-- Which task goes to Celery next. A task is "JOB:CHUNK" or "JOB:merge", and is ready, sent, leased or done.
-- Only as many are sent as there are processes to take them, so each process that comes free can be given to the owner
-- who then has the fewest tasks sent or leased. A "share" is an owner, as the unit of this fair scheduling.
local QUEUES = {'short', 'long'}
local WORKER_ALIVE = 4000
local PATIENCE = 1000  -- ms, after which an owner who is shut out of the long queue may borrow the short one

local function record(id) return 'epigas:job:' .. id end
local function field(id, name) return call('HGET', record(id), name) end
local function split(task) return string.match(task, '^(.*):(.*)$') end

local function of_engine(engine, ...) return table.concat({'epigas:tasks', engine, ...}, ':') end
local function ready(engine, queue, share) return of_engine(engine, 'ready', queue, share) end
local function turns(engine, queue) return of_engine(engine, 'turns', queue) end  -- when each share was last served
local function out(engine, queue) return of_engine(engine, 'out', queue) end      -- the share of each sent or leased
local function sent(engine) return of_engine(engine, 'sent') end
local function leases(engine) return of_engine(engine, 'leases') end

-- The key of the processes that have a role: a queue's name, or 'spare'. With no role, of all but the spare ones.
local function workers(engine, role) return 'epigas:workers:' .. engine .. (role and ':' .. role or '') end
local function count_workers(engine, role) return call('ZCOUNT', workers(engine, role), now - WORKER_ALIVE, '+inf') end

-- A job's share is its owner as it was submitted. A job of an earlier release has none.
local function place_of(task)
  local own = call('HMGET', record((split(task))), 'engine', 'queue', 'share')
  return own[1], own[2] or 'long', own[3] or ''
end

local function enqueue(task, priority)
  local engine, queue, share = place_of(task)
  call('ZADD', ready(engine, queue, share), priority, task)
  call('ZADD', turns(engine, queue), 'NX', now, share)
end

local function is_waiting(task)
  local engine, queue, share = place_of(task)
  return call('ZSCORE', sent(engine), task) or call('ZSCORE', ready(engine, queue, share), task)
end

local function withdraw(engine, share, task)
  for _, queue in ipairs(QUEUES) do
    call('ZREM', ready(engine, queue, share), task)
    call('HDEL', out(engine, queue), task)
  end
  call('ZREM', sent(engine), task)
  call('ZREM', leases(engine), task)
end

local function queue_holding(engine, task)
  return call('HEXISTS', out(engine, 'short'), task) == 1 and 'short' or 'long'
end

-- The first ready task of the share that holds fewest places, among those that `eligible` allows.
local function choose(engine, queue, served_by, eligible)
  local held, best, fewest, chosen = {}, nil, math.huge, nil
  for _, share in ipairs(call('HVALS', out(engine, queue))) do held[share] = (held[share] or 0) + 1 end
  for _, share in ipairs(call('ZRANGEBYSCORE', turns(engine, queue), 0, served_by)) do
    local task, count = call('ZRANGE', ready(engine, queue, share), 0, 0)[1], held[share] or 0
    if not task then
      call('ZREM', turns(engine, queue), share)
    elseif count < fewest and (not eligible or eligible(share, task, count)) then
      best, fewest, chosen = share, count, task
      if count == 0 then break end
    end
  end
  return best, chosen
end

-- Returns each task to send, after the name of its queue. With no worker, a queue still gets one.
function api.dispatch(engine)
  local messages = {}
  local function send(from, to, share, task)
    if not task then return false end
    call('ZREM', ready(engine, from, share), task)
    call('HSET', out(engine, to), task, share)
    call('ZADD', sent(engine), now, task)
    if from == to then call('ZADD', turns(engine, from), now, share) end
    table.insert(messages, {to, task})
    return true
  end
  local function fill(from, to, places, served_by, eligible)
    while call('HLEN', out(engine, to)) < math.max(1, places) do
      if not send(from, to, choose(engine, from, served_by, eligible)) then return end
    end
  end
  local long = count_workers(engine, 'long')
  fill('long', 'long', long, '+inf')
  local free = count_workers(engine) + count_workers(engine, 'spare') - math.min(long, call('HLEN', out(engine, 'long')))
  local short = math.min(free, count_workers(engine, 'short'))
  fill('short', 'short', short, '+inf')
  if long > 0 and short > 0 then
    fill('long', 'short', short, now - PATIENCE, function(share, task, count)
      for _, holder in ipairs(call('HVALS', out(engine, 'short'))) do
        if holder == share then return false end
      end
      return count == 0 and field((split(task)), 'brief_tasks') == '1'
    end)
  end
  return messages
end
