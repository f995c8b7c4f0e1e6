-- Read buckets.
--
-- ARGV[2]     how many numbers to read from hot buckets in each partition, shortest bucket first
-- ARGV[3..4]  the least and greatest domain size of interest
-- ARGV[5..]   pairs of a partition (or '*' for each that holds such sizes) and packed bucket keys.
--             A named partition reads one hot bucket however long, so asking again gets them all.
-- Returns the clock, the partition table, the numbers that have a shadow, and then for each probed
-- partition: its number, the numbers found, the hot buckets left unread and how much they hold.

local MARKER_BYTES = 5
local budget, least, most = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local partitions = call('HVALS', key('partitions'))
local reply = {clock, table.concat(partitions), table.concat(call('HKEYS', key('shadows')))}

local function probe(partition, buckets, at_least)
  local heads = get_many(key('buckets', partition), buckets)
  local found, count, hot = {}, 0, {}
  for i = 1, #buckets do
    local head = heads[i]
    if head and #head == MARKER_BYTES then
      hot[#hot + 1] = {buckets[i], (struct.unpack('<I4', head, 2))}
    elseif head then
      count = count + 1
      found[count] = head
    end
  end
  table.sort(hot, function(a, b) return a[2] < b[2] end)
  local left, unread, unread_entries = budget, {}, 0
  for i, bucket in ipairs(hot) do
    if bucket[2] <= left or i <= at_least then
      left = left - bucket[2]
      found[#found + 1] = table.concat(call('HVALS', hot_key(partition, bucket[1])))
    else
      unread[#unread + 1] = bucket[1]
      unread_entries = unread_entries + bucket[2]
    end
  end
  reply[#reply + 1] = {tonumber(partition), table.concat(found), table.concat(unread), unread_entries}
end

for at = 5, #ARGV, 2 do
  local buckets = pieces(ARGV[at + 1], 8)
  if ARGV[at] == '*' then
    for _, packed in ipairs(partitions) do
      local partition, _, lower, upper = struct.unpack('<I8I8I8I8', packed)
      if upper >= least and lower <= most then probe(partition, buckets, 0) end
    end
  else
    probe(ARGV[at], buckets, 1)
  end
end
return reply
