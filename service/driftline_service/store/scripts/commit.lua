#!lua
-- Applies one change to a system, if the system is still at the version that the worker saw.
--
-- Redis does not undo a script that fails midway, so every check comes before the first write.
-- The first line has Redis refuse the script whole while it is full or read-only.
-- Running the same commit again is safe, and tells whether it was applied the first time.
--
-- ARGV: expected version ('' for a new system), new version, system, latest, records for the tail,
-- the sources' stamps ('' if unchanged), then any number of steps, each a name and three operands.
-- Without steps there are three KEYS.
local head, tail, latest, pages, thinned, alarms, cards, bucket_alarms, ends = unpack(KEYS)
local expected, version, system, records = ARGV[1], ARGV[2], ARGV[3], ARGV[5]
local APPLIED, MOVED, UNTRACEABLE, NOT_YOUR_TURN = 1, 2, 3, 4
local WRITER_LENGTH, WRITERS_KEPT = 16, 64

local found, turn = unpack(redis.call('HMGET', head, 'version', 'turn'))
found = found or ''
local writer = string.sub(version, 1, WRITER_LENGTH)

-- The last version of each recent writer, newest first. A writer has one commit of a system under
-- way at a time, so if that was applied, it is the current version or it is among these.
local function receipts()
  local list = {}
  for receipt in string.gmatch(redis.call('HGET', head, 'receipts') or '', '%S+') do
    list[#list + 1] = receipt
  end
  return list
end

-- WAIT covers only what came before a connection's own last write, so this makes one.
local function applied_before()
  redis.call('HSET', head, 'version', found)
  return APPLIED
end

local function what_became_of_it()
  if found == version then return applied_before() end
  local list = receipts()
  for _, receipt in ipairs(list) do
    if receipt == version then return applied_before() end
    if string.sub(receipt, 1, WRITER_LENGTH) == writer then return MOVED end
  end
  return #list < WRITERS_KEPT and MOVED or UNTRACEABLE
end

if found ~= expected then return what_became_of_it() end

if turn and string.sub(turn, 1, WRITER_LENGTH) ~= writer then
  local now = redis.call('TIME')
  if now[1] + now[2] / 1e6 < tonumber(string.sub(turn, WRITER_LENGTH + 1)) then
    return NOT_YOUR_TURN
  end
end

-- Each of these fails on a key of the wrong type.
redis.call('HLEN', latest)
if #ARGV > 6 then
  redis.call('HLEN', cards)
  redis.call('ZCARD', bucket_alarms)
  if ARGV[7] ~= 'erase' then
    redis.call('STRLEN', tail)
    redis.call('STRLEN', thinned)
    redis.call('HLEN', pages)
    redis.call('ZCARD', ends)
    redis.call('ZCARD', alarms)
  end

  local function add_page(end_seq, layout, page)
    redis.call('HSET', pages, end_seq, page)
    redis.call('ZADD', ends, end_seq, end_seq .. ' ' .. layout)
  end

  local steps = {
    erase = function()
      redis.call('UNLINK', tail, pages, ends, thinned)
      if found == '' then redis.call('UNLINK', alarms) end
    end,
    set = function(field, value) redis.call('HSET', head, field, value) end,
    card = function(card) redis.call('HSET', cards, system, card) end,
    page = add_page,
    seal = function(end_seq, layout)
      add_page(end_seq, layout, redis.call('GETDEL', tail) or '')
    end,
    trim = function(first_end_seq)
      for _, entry in ipairs(redis.call('ZRANGE', ends, '-inf', '(' .. first_end_seq, 'BYSCORE')) do
        redis.call('HDEL', pages, string.match(entry, '%d+'))
        redis.call('ZREM', ends, entry)
      end
    end,
    extend_thinned = function(more) redis.call('APPEND', thinned, more) end,
    replace_thinned = function(all) redis.call('SET', thinned, all) end,
    alarm = function(id, alarm, time)
      redis.call('ZADD', alarms, id, alarm)
      -- Equal times sort by the member, so the id is padded.
      local member = system .. ' ' .. string.rep('0', 16 - #id) .. id .. ' ' .. alarm
      redis.call('ZADD', bucket_alarms, time, member)
    end,
    trim_alarms = function(kept, kept_in_bucket)
      redis.call('ZREMRANGEBYRANK', alarms, 0, -1 - kept)
      redis.call('ZREMRANGEBYRANK', bucket_alarms, 0, -1 - kept_in_bucket)
    end,
  }
  for i = 7, #ARGV, 4 do
    steps[ARGV[i]](ARGV[i + 1], ARGV[i + 2], ARGV[i + 3])
  end
end

if records ~= '' then redis.call('APPEND', tail, records) end

local last_writer = string.sub(found, 1, WRITER_LENGTH)
if last_writer ~= writer and found ~= '' then
  local list = {found}
  for _, receipt in ipairs(receipts()) do
    if #list < WRITERS_KEPT and string.sub(receipt, 1, WRITER_LENGTH) ~= last_writer then
      list[#list + 1] = receipt
    end
  end
  redis.call('HSET', head, 'receipts', table.concat(list, ' '))
end
if turn then redis.call('HDEL', head, 'turn') end

if ARGV[6] == '' then
  redis.call('HSET', head, 'version', version)
else
  redis.call('HSET', head, 'version', version, 'stamps', ARGV[6])
end
redis.call('HSET', latest, system, ARGV[4])
redis.pcall('SPUBLISH', head, '')  -- only a hint, which a user without channels may not give
return APPLIED
