-- The cache of results, keyed by the identity of their request. It holds the answers of /v1/solve, which cache.py
-- reads and writes, and the results of jobs. Each entry expires, and beyond a budget of bytes the oldest go first.
-- It uses the helpers of common.lua.

-- A list of the entries as "SIZE:KEY", oldest first. An entry that has expired or been deleted still counts towards the
-- budget until it reaches the front of this list.
local CACHE_ORDER_KEY = 'epigas:cached-order'
-- The sum of the sizes in that list.
local CACHE_SIZE_KEY = 'epigas:cached-bytes'
-- A judged allowance for an entry's key and Redis's bookkeeping, so that many tiny entries also fill the budget.
local CACHE_ENTRY_OVERHEAD_BYTES = 300
-- Chosen by judgement, so that one large result cannot evict all the others. cache.py has the same bound.
local MAX_ENTRY_SHARE_OF_BUDGET = 0.25

local function cache_entry_key(key) return 'epigas:cached:' .. key end

-- Drop entries from the front of the list, until the cache is within its budget and its oldest entry still exists.
local function trim_cache(budget_bytes)
  while true do
    local oldest = call('LINDEX', CACHE_ORDER_KEY, 0) or ''
    local size, key = string.match(oldest, '^(%d+):(.*)$')
    if not key then
      call('DEL', CACHE_SIZE_KEY)
      return
    end
    local within_budget = tonumber(call('GET', CACHE_SIZE_KEY) or 0) <= budget_bytes
    if within_budget and call('EXISTS', cache_entry_key(key)) == 1 then return end
    call('DEL', cache_entry_key(key))
    call('LPOP', CACHE_ORDER_KEY)
    call('DECRBY', CACHE_SIZE_KEY, size)
  end
end

-- Add an entry, unless it is too large or is there already.
local function add_to_cache(key, value, budget_bytes, ttl)
  if #value > budget_bytes * MAX_ENTRY_SHARE_OF_BUDGET then return end
  without_persistence(function()
    local is_new = call('SET', cache_entry_key(key), value, 'NX', 'PX', ttl)
    if not is_new then return end
    local size = #value + CACHE_ENTRY_OVERHEAD_BYTES
    call('RPUSH', CACHE_ORDER_KEY, size .. ':' .. key)
    call('INCRBY', CACHE_SIZE_KEY, size)
    trim_cache(tonumber(budget_bytes))
  end)
end

-- Add a batch of entries. The further arguments are keys and values, in turn.
function api.add_to_cache(budget_bytes, ttl, ...)
  local keys_and_values = {...}
  for index = 1, #keys_and_values, 2 do
    add_to_cache(keys_and_values[index], keys_and_values[index + 1], budget_bytes, ttl)
  end
end

function api.clear_cache()
  trim_cache(-1)  -- No entry fits a negative budget.
end
