-- Make a shard where there is none.
--
-- ARGV[2..4]  definition, its fingerprint, layout
-- Returns the definition and the layout that the shard has afterwards.

if not fingerprint then
  call('HSET', KEYS[1], 'definition', ARGV[2], 'fingerprint', ARGV[3], 'layout', ARGV[4])
end
return call('HMGET', KEYS[1], 'definition', 'layout')
