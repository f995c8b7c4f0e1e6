-- Check, and on request mend, what a shard keeps beside its records.
--
-- ARGV[2]    '1' to mend
-- ARGV[3]    one of `checks` below
-- ARGV[4]    what that check needs besides its items
-- ARGV[5..]  the items to check
-- Returns the faulty items.

local mend, context, checks = ARGV[2] == '1', ARGV[4], {}

local function id_in(record)
  return (names_in(record))
end

-- Not a fault: a way to learn which partition numbers have any key.
function checks.used(partition)
  return call('EXISTS', key('members', partition), key('buckets', partition)) > 0
    or call('HEXISTS', key('partitions'), partition) == 1
end

-- `context` is the record whose signature could not be read.
function checks.unsigned(number)
  if call('HGET', key('domains'), number) ~= context then return false end
  if mend then
    call('UNLINK', key_of('signature', number))
    for _, hash in ipairs({'domains', 'profiles', 'rows'}) do call('HDEL', key(hash), number) end
    call('HSET', KEYS[1], 'stamp', table.concat(call('TIME')))
    call('HDEL', key('history'), id_in(context))
    call('ZREM', key('due'), id_in(context))
  end
  return true
end

function checks.unlisted(number)
  local record = call('HGET', key('domains'), number)
  if not record then return false end
  local size, partition = size_and_partition(record)
  local entry = table_entry(number, record)
  if tonumber(call('ZSCORE', key('members', partition), number)) == size
    and (not entry or call('ZSCORE', key('tables'), entry))
    and call('HGET', key('numbers'), id_in(record)) == number then return false end
  if mend then
    call('ZADD', key('members', partition), whole(size), number)
    call('HSET', key('numbers'), id_in(record), number)
    if entry then call('ZADD', key('tables'), 0, entry) end
  end
  return true
end

function checks.nameless(id)
  local number = call('HGET', key('numbers'), id)
  if not number or call('HEXISTS', key('claims'), id) == 1 then return false end
  local record = call('HGET', key('domains'), number)
  if record and id_in(record) == id then return false end
  if mend then call('HDEL', key('numbers'), id) end
  if mend and not record then call('UNLINK', key_of('signature', number)) end
  return true
end

function checks.untabled(entry)
  local record = call('HGET', key('domains'), entry:sub(-4))
  if record and table_entry(entry:sub(-4), record) == entry then return false end
  if not call('ZSCORE', key('tables'), entry) then return false end
  if mend then call('ZREM', key('tables'), entry) end
  return true
end

-- `context` is the partition.
function checks.stray(number)
  local members, record = key('members', context), call('HGET', key('domains'), number)
  if record and select(2, size_and_partition(record)) == tonumber(context) then return false end
  if not call('ZSCORE', members, number) then return false end
  if mend then call('ZREM', members, number) end
  return true
end

function checks.summary(partition)
  local row = summary(partition)
  if (call('HGET', key('partitions'), partition) or '') == row then return false end
  if mend then set_or_clear(key('partitions'), partition, row) end
  return true
end

function checks.bin(size)
  local top, count = bin_top(tonumber(size)), 0
  for _, partition in ipairs(call('HKEYS', key('partitions'))) do
    count = count + call('ZCOUNT', key('members', partition), whole(top - bin_width(top) + 1), whole(top))
  end
  if (tonumber(call('HGET', key('sizes'), whole(top))) or 0) == count then return false end
  if mend then set_or_clear(key('sizes'), whole(top), count > 0 and count or '') end
  return true
end

local faulty = {}
for at = 5, #ARGV do
  if checks[ARGV[3]](ARGV[at]) then faulty[#faulty + 1] = ARGV[at] end
end
return faulty
