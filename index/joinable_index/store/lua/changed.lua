-- List the domains that were committed or cleaned up after a reading of the clock.
--
-- ARGV[2]  that reading
-- Returns their packed numbers, or nothing if the shard does not remember that far.

local commits = clock - ARGV[2]
if commits < 0 or commits > call('LLEN', key('changed')) then return false end
return commits == 0 and '' or table.concat(call('LRANGE', key('changed'), -commits, -1))
