-- Confirm, and on request mend, faults that a scan of a live shard seemed to show.
--
-- ARGV[2]    a partition
-- ARGV[3]    '1' to mend
-- ARGV[4..]  fours: a bucket key, a number, the revision of that number's record which the scan
--            saw (0 for none), and how often the bucket should hold the number (0 or 1)
-- Returns how many entries are really missing, and how many really should not be there.

local partition, missing, stray = ARGV[2], 0, 0

local function times_held(bucket, number)
  local held, times = call('HGET', key('buckets', partition), bucket) or '', 0
  if #held == MARKER_BYTES then
    held = call('HGET', hot_key(partition, bucket), block_of(number)) or ''
  end
  for at = 1, #held, 4 do
    if held:sub(at, at + 3) == number then times = times + 1 end
  end
  return times
end

for at = 4, #ARGV, 4 do
  local bucket, number = ARGV[at], ARGV[at + 1]
  local record = call('HGET', key('domains'), number)
  local revision = record and struct.unpack('<I8', record) or 0
  if revision == tonumber(ARGV[at + 2]) and call('HEXISTS', key('shadows'), number) == 0 then
    local excess = times_held(bucket, number) - ARGV[at + 3]
    if excess < 0 then missing = missing + 1 else stray = stray + excess end
    for _ = 1, ARGV[3] == '1' and math.abs(excess) or 0 do
      local mend = excess < 0 and add_entries or remove_entries
      mend(partition, 1, bucket .. struct.pack('<I4', 4) .. number)
    end
  end
end
return {missing, stray}
