-- Read what a shard knows of some ids, all at one moment.
--
-- ARGV[2..]  the ids
-- Returns, for each, {history, number, record, profile}, with nothing in place of what it lacks.

local ids, reply = {unpack(ARGV, 2)}, {}
local histories = get_many(key('history'), ids)
for i, number in ipairs(get_many(key('numbers'), ids)) do
  reply[i] = {
    histories[i], number, number and call('HGET', key('domains'), number),
    number and call('HGET', key('profiles'), number),
  }
end
return reply
