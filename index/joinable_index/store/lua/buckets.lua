-- Stands before the scripts that change buckets.
--
-- A bucket is a field of its partition's hash: an 8-byte key, and packed 4-byte domain numbers.
-- One that outgrows HOT_BYTES becomes a 5-byte marker with its count, and its numbers go to a hash
-- of their own, in blocks by their high bits. A write then rewrites one block, never the bucket.

local HOT_BYTES, BLOCK_NUMBERS, MARKER_BYTES = 4096, 4096, 5

local function block_of(number)
  return math.floor(struct.unpack('<I4', number) / BLOCK_NUMBERS)
end

local function by_block(numbers)
  local blocks = {}
  for at = 1, #numbers, 4 do
    local number = numbers:sub(at, at + 3)
    local block = block_of(number)
    blocks[block] = (blocks[block] or '') .. number
  end
  return blocks
end

local function marker(count)
  return count > 0 and struct.pack('<BI4', 0, count) or ''
end

local function hot_count(head)
  return (struct.unpack('<I4', head, 2))
end

local function without(held, numbers)
  if held == numbers then return '' end
  for from = 1, #numbers, 4 do
    local number = numbers:sub(from, from + 3)
    local at = held:find(number, 1, true)
    while at and at % 4 ~= 1 do at = held:find(number, at + 1, true) end
    if at then held = held:sub(1, at - 1) .. held:sub(at + 4) end
  end
  return held
end

local function add_hot(partition, bucket, count, numbers)
  local hot = hot_key(partition, bucket)
  for block, members in pairs(by_block(numbers)) do
    call('HSET', hot, block, (call('HGET', hot, block) or '') .. members)
  end
  return marker(count + #numbers / 4)
end

local function remove_hot(partition, bucket, count, numbers)
  local hot = hot_key(partition, bucket)
  for block, members in pairs(by_block(numbers)) do
    local held = call('HGET', hot, block) or ''
    local left = without(held, members)
    count = count - (#held - #left) / 4
    if left == '' then call('HDEL', hot, block) else call('HSET', hot, block, left) end
  end
  return marker(count)
end

-- `blob` holds, for each bucket, its key, the byte length of some numbers, and those numbers.
local function parse(count, blob)
  local fields, buckets = {struct.unpack('<' .. string.rep('c8I4c0', count), blob)}, {}
  fields[#fields] = nil
  for i = 1, count do buckets[i] = fields[2 * i - 1] end
  return fields, buckets
end

local function add_entries(partition, count, blob)
  local hash = key('buckets', partition)
  local fields, buckets = parse(tonumber(count), blob)
  local heads = call('HMGET', hash, unpack(buckets))
  for i = 1, #buckets do
    local head = heads[i]
    if head and #head == MARKER_BYTES then
      fields[2 * i] = add_hot(partition, buckets[i], hot_count(head), fields[2 * i])
    elseif head then
      head = head .. fields[2 * i]
      fields[2 * i] = #head > HOT_BYTES and add_hot(partition, buckets[i], 0, head) or head
    end
  end
  call('HSET', hash, unpack(fields))
end

-- Removing a number that is not there does nothing, so a clean-up can always run again.
local function remove_entries(partition, count, blob)
  local hash, kept, emptied = key('buckets', partition), {}, {}
  local fields, buckets = parse(tonumber(count), blob)
  local heads = call('HMGET', hash, unpack(buckets))
  for i = 1, #buckets do
    local head = heads[i]
    if head then
      if #head == MARKER_BYTES then
        head = remove_hot(partition, buckets[i], hot_count(head), fields[2 * i])
      else
        head = without(head, fields[2 * i])
      end
      if head == '' then
        emptied[#emptied + 1] = buckets[i]
      else
        kept[#kept + 1] = buckets[i]
        kept[#kept + 1] = head
      end
    end
  end
  if #emptied > 0 then call('HDEL', hash, unpack(emptied)) end
  if #kept > 0 then call('HSET', hash, unpack(kept)) end
end
