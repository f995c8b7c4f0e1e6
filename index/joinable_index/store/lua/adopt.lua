-- Take over a write whose lease has run out, to clean up after it. Its old owner is fenced off.
--
-- ARGV[2..4]  the write, its new owner, the lease in milliseconds
-- ARGV[5]     '1' to take it although its lease still runs
-- Returns nothing if the write is over or alive, else {numbers, records, shadow partitions}.

local write = ARGV[2]
local lease = call('HGET', key('leases'), write)
if not lease then return false end
local _, _, deadline = cmsgpack.unpack(lease)
if ARGV[5] ~= '1' and deadline > now_ms() then return false end

go_on_when_full()
call('HSET', key('leases'), write, cmsgpack.pack(ARGV[3], 0, now_ms() + ARGV[4]))
local numbers = get_many(key('numbers'), cmsgpack.unpack(call('HGET', key('writes'), write)))
return {table.concat(numbers), get_many(key('domains'), numbers), get_many(key('shadows'), numbers)}
