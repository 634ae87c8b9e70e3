#!lua
-- Many systems' commits, where each only appends records after a commit of the same writer.
--
-- One that is anything else, or that fails, is left as it was for commit.lua to judge.
-- Returns the systems that were left.
--
-- KEYS: for each system its head, its tail and its bucket's latest.
-- ARGV: the new version, then for each system the expected version, the system, its latest, its
-- records, and the sources' stamps ('' if unchanged).
local call, try, type, unpack, KEYS, ARGV = redis.call, redis.pcall, type, unpack, KEYS, ARGV
local version, left, changed = ARGV[1], {}, {}

local function append(head, tail, latest, expected, system, estimate, records, stamps)
  local found = try('HMGET', head, 'version', 'turn')
  if found[1] ~= expected or found[2] then return false end
  local length = try('APPEND', tail, records)
  if type(length) ~= 'number' then return false end
  if type(try('HSET', latest, system, estimate)) ~= 'number' then
    -- Looking at the key's type first would cost every commit a command.
    call('SET', tail, string.sub(call('GET', tail), 1, length - #records))
    return false
  end
  if stamps == '' then
    call('HSET', head, 'version', version)
  else
    call('HSET', head, 'version', version, 'stamps', stamps)
  end
  return true
end

for n = 0, #KEYS / 3 - 1 do
  local head, tail, latest = KEYS[3 * n + 1], KEYS[3 * n + 2], KEYS[3 * n + 3]
  if append(head, tail, latest, unpack(ARGV, 5 * n + 2, 5 * n + 6)) then
    changed[#changed + 1] = head
  else
    left[#left + 1] = ARGV[5 * n + 3]
  end
end

-- A message costs a third of a commit, even where nobody listens.
local listeners = try('PUBSUB', 'SHARDNUMSUB', unpack(changed))
for n, head in ipairs(changed) do
  if listeners[2 * n] ~= 0 then try('SPUBLISH', head, '') end
end
return left
