-- Begin a write: read what it builds on, and set a serial aside for each id. Nothing is locked.
--
-- ARGV[2]    the log that the write comes from, or empty
-- ARGV[3..]  the ids
-- Returns {manifest, layout, the log's position, the first serial, the ids' entries}.

go_on_when_full()
local count, state = #ARGV - 2, call('HMGET', KEYS[1], 'manifest', 'layout')
return {
  state[1], state[2], call('HGET', key('positions'), ARGV[2]),
  call('HINCRBY', KEYS[1], 'serials', count) - count + 1,
  count > 0 and call('HMGET', key('entries'), unpack(ARGV, 3)) or {},
}
