-- Take, keep or give up the lease that lets one monitor do a job.
--
-- ARGV[2..3]  the monitor's name, and the lease in milliseconds (0 to give it up)
-- ARGV[4]     the job, which is a field of the state
-- Returns whether the lease was free or this monitor's.

local holder, deadline = cmsgpack.unpack(call('HGET', KEYS[1], ARGV[4]) or '')
if holder and holder ~= ARGV[2] and deadline > now_ms() then return false end
go_on_when_full()
call('HSET', KEYS[1], ARGV[4], cmsgpack.pack(ARGV[2], now_ms() + ARGV[3]))
return true
