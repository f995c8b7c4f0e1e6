-- Stands before the scripts that keep the partition table, size histogram and list of tables.

local SIZE_BITS, HEAD_BYTES = 8, 34

local function set_or_clear(hash, field, value)
  if value == '' then call('HDEL', hash, field) else call('HSET', hash, field, value) end
end

local function size_and_partition(record)
  local size, partition = struct.unpack('<I8I2', record, 9)
  return size, partition
end

local function names_in(record)
  return record:match('^(%Z*)%z(%Z*)', HEAD_BYTES + 1)
end

-- A record's entry in the list of tables, if it names one.
local function table_entry(number, record)
  local _, name = names_in(record)
  return name ~= '' and name .. '\0' .. number
end

-- A bin holds the sizes that round up to the same SIZE_BITS leading bits.
local function bin_width(size)
  return 2 ^ math.max(0, select(2, math.frexp(size - 1)) - SIZE_BITS)
end

local function bin_top(size)
  return math.ceil(size / bin_width(size)) * bin_width(size)
end

-- A partition's row of the table: its number, its count, and its least and greatest size.
local function summary(partition)
  local members = key('members', partition)
  local count = call('ZCARD', members)
  if count == 0 then return '' end
  local least = call('ZRANGE', members, 0, 0, 'WITHSCORES')[2]
  local most = call('ZRANGE', members, -1, -1, 'WITHSCORES')[2]
  return struct.pack('<I8I8I8I8', partition, count, least, most)
end
