-- Results by the identity of their request. Each expires, and within a byte budget the oldest go first.
-- ORDER lists the entries as "SIZE:KEY", oldest first. One that has expired or been deleted still counts towards the
-- budget until it reaches the front of that list.
local ORDER, SIZE = 'epigas:cached-order', 'epigas:cached-bytes'
local ENTRY_OVERHEAD = 300

local function cached(key) return 'epigas:cached:' .. key end

local function trim_cache(budget)
  while true do
    local size, key = string.match(call('LINDEX', ORDER, 0) or '', '^(%d+):(.*)$')
    if not key then return call('DEL', SIZE) end
    if tonumber(call('GET', SIZE) or 0) <= budget and call('EXISTS', cached(key)) == 1 then return end
    call('DEL', cached(key))
    call('LPOP', ORDER)
    call('DECRBY', SIZE, size)
  end
end

local function remember(key, value, budget, life)
  if #value > budget / 4 then return end
  unlogged(function()
    if not call('SET', cached(key), value, 'NX', 'PX', life) then return end
    call('RPUSH', ORDER, #value + ENTRY_OVERHEAD .. ':' .. key)
    call('INCRBY', SIZE, #value + ENTRY_OVERHEAD)
    trim_cache(tonumber(budget))
  end)
end

function api.remember(budget, life, ...)
  local entries = {...}
  for place = 1, #entries, 2 do remember(entries[place], entries[place + 1], budget, life) end
end

function api.clear_cache()
  trim_cache(-1)
end
