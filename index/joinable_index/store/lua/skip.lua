-- Move a log position over records that the log no longer has, and remember how many they were.
--
-- ARGV[2..3]  the log, and its first offset

local lost = ARGV[3] - (call('HGET', key('positions'), ARGV[2]) or 0)
if lost > 0 then
  call('HSET', key('positions'), ARGV[2], ARGV[3])
  call('HINCRBY', KEYS[1], 'lost', whole(lost))
end
return true
