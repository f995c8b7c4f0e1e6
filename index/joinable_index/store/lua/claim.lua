-- Begin a write: take all of some ids for one writer, or none, and give each a number.
--
-- ARGV[2]    the write's name, which is also its first owner's
-- ARGV[3]    the lease in milliseconds
-- ARGV[4]    '1' if the write only frees memory
-- ARGV[5..6] the log that it comes from (or empty), and the offset that must have been reached
-- ARGV[7..]  the ids
-- Returns {'gap'}, {'busy', other write} or
-- {'ok', layout, position, numbers, records, histories, profiles}.

local write, log, ids = ARGV[2], ARGV[5], {unpack(ARGV, 7)}

local position = tonumber(call('HGET', key('positions'), log)) or 0
if position < tonumber(ARGV[6]) then return {'gap'} end
for _, holder in ipairs(get_many(key('claims'), ids)) do
  if holder and holder ~= write then return {'busy', holder} end
end

if ARGV[4] == '1' then go_on_when_full() end
call('HSET', key('leases'), write, cmsgpack.pack(write, 0, now_ms() + ARGV[3]))
call('HSET', key('writes'), write, cmsgpack.pack(ids))
local numbers = get_many(key('numbers'), ids)
for i, id in ipairs(ids) do
  if not numbers[i] then
    numbers[i] = call('RPOP', key('free'))
      or struct.pack('<I4', call('HINCRBY', KEYS[1], 'numbers', 1) - 1)
    call('HSET', key('numbers'), id, numbers[i])
  end
  call('HSET', key('claims'), id, write)
end
return {
  'ok', call('HGET', KEYS[1], 'layout'), position, table.concat(numbers),
  get_many(key('domains'), numbers), get_many(key('history'), ids),
  get_many(key('profiles'), numbers),
}
