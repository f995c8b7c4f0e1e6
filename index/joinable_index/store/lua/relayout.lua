-- Store a layout, unless the shard has one of the same epoch or a later one.
--
-- ARGV[2]  the layout
-- ARGV[3]  '1' to replace another layout of the same epoch as well
-- Returns the layout that the shard has afterwards.

local stored = call('HGET', KEYS[1], 'layout')
if stored ~= ARGV[2] and cjson.decode(ARGV[2]).epoch + ARGV[3] > cjson.decode(stored).epoch then
  call('HSET', KEYS[1], 'layout', ARGV[2])
  return ARGV[2]
end
return stored
