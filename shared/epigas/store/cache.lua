-- Results by the identity of their request, within a byte budget; the oldest go first.
local ENTRIES, ORDER, SIZE = 'epigas:cache', 'epigas:cache:order', 'epigas:cache:bytes'
local ENTRY_OVERHEAD = 200

local function remember(key, value, budget)
  if #value > budget / 4 then return end
  unlogged(function()
    if call('HSETNX', ENTRIES, key, value) == 0 then return end
    call('RPUSH', ORDER, key)
    local size = call('INCRBY', SIZE, #value + ENTRY_OVERHEAD)
    while size > tonumber(budget) do
      local oldest = call('LPOP', ORDER)
      if not oldest then return call('DEL', ENTRIES, SIZE) end
      size = call('DECRBY', SIZE, call('HSTRLEN', ENTRIES, oldest) + ENTRY_OVERHEAD)
      call('HDEL', ENTRIES, oldest)
    end
  end)
end

function api.remember(budget, ...)
  local entries = {...}
  for place = 1, #entries, 2 do remember(entries[place], entries[place + 1], budget) end
end

function api.clear_cache()
  return call('DEL', ENTRIES, ORDER, SIZE)
end
