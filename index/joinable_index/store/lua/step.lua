-- One short step of a claimed write. Steps run in order and at most once.
--
-- ARGV[2..5]  the write, its owner, the step's place, the lease in milliseconds
-- ARGV[6]     '1' if the write only frees memory
-- ARGV[7..]   actions: a name from `actions` below, then its arguments
-- Fails with FENCED if another owner has the write, or another worker has moved the log position.
--
-- Between steps, the buckets hold every entry of a domain's visible signature, and may also hold
-- those of its shadow: the signature `draft` (or, without one, the visible signature) in the
-- partition that `shadows` names. Committing swaps the two, so undoing a write and finishing one
-- are the same clean-up: remove what only the shadow has.

local CHANGES_KEPT = 4096
local write, owner, place = ARGV[2], ARGV[3], tonumber(ARGV[4])

local lease = call('HGET', key('leases'), write)
local holder, next_place = cmsgpack.unpack(lease or '')
if holder ~= owner or next_place ~= place then return redis.error_reply('FENCED write') end
if ARGV[6] == '1' then go_on_when_full() end
call('HSET', key('leases'), write, cmsgpack.pack(owner, place + 1, now_ms() + ARGV[5]))

local changed, touched, swaps = {}, {}, 0

-- Enter a record (1) in its partition, its table and the size histogram, or strike it out (-1).
local function tally(number, record, sign)
  local size, partition = size_and_partition(record)
  local entry = table_entry(number, record)
  if sign > 0 then
    call('ZADD', key('members', partition), whole(size), number)
    if entry then call('ZADD', key('tables'), 0, entry) end
  else
    call('ZREM', key('members', partition), number)
    if entry then call('ZREM', key('tables'), entry) end
  end
  local bin = whole(bin_top(size))
  if call('HINCRBY', key('sizes'), bin, sign) == 0 then call('HDEL', key('sizes'), bin) end
  touched[partition] = true
  return partition
end

local function swap_signatures(number, has)
  local signature, draft = key_of('signature', number), key_of('draft', number)
  local had = call('EXISTS', signature) == 1
  if had and has then
    call('RENAME', signature, key('spare'))
    call('RENAME', draft, signature)
    call('RENAME', key('spare'), draft)
  elseif has then
    call('RENAME', draft, signature)
  else
    call('RENAME', signature, draft)
  end
end

local function draft(number, offset, bytes)
  call('SETRANGE', key_of('draft', number), offset, bytes)
end

local function shadow(number, partition)
  call('HSET', key('shadows'), number, partition)
end

local function advance(log, expected, position)
  if (call('HGET', key('positions'), log) or '0') ~= expected then
    return redis.error_reply('FENCED position')
  end
  call('HSET', key('positions'), log, position)
end

-- Make a domain's new state visible. An empty record deletes it.
local function put(id, number, record, history, due_ms, swap)
  local old = call('HGET', key('domains'), number)
  local was_in, is_in = old and tally(number, old, -1), nil
  if record ~= '' then
    record = struct.pack('<I8', clock + 1) .. record
    is_in = tally(number, record, 1)
  end
  if swap == '1' then
    swap_signatures(number, is_in)
    swaps = swaps + 1
  end
  set_or_clear(key('shadows'), number, old and (swap == '1' or was_in ~= is_in) and was_in or '')
  set_or_clear(key('domains'), number, record)
  set_or_clear(key('history'), id, history)
  if due_ms == '0' then call('ZREM', key('due'), id) else call('ZADD', key('due'), due_ms, id) end
  changed[#changed + 1] = number
end

-- Stands beside the `put` of the same number. Empty bytes remove what it had.
local function profile(number, stored, row_hashes)
  set_or_clear(key('profiles'), number, stored)
  set_or_clear(key('rows'), number, row_hashes)
end

-- Tell searches that are under way not to trust what they counted for these numbers.
local function tick(numbers)
  call('HSET', KEYS[1], 'stamp', owner .. call('HINCRBY', KEYS[1], 'clock', 1))
  if call('RPUSH', key('changed'), table.concat(numbers)) > CHANGES_KEPT then
    call('LPOP', key('changed'))
  end
end

local function commit()
  for partition in pairs(touched) do
    set_or_clear(key('partitions'), partition, summary(partition))
  end
  call('HINCRBY', KEYS[1], 'writes', swaps)
  tick(changed)
end

local function release()
  local ids, cleaned = cmsgpack.unpack(call('HGET', key('writes'), write)), {}
  for i, number in ipairs(get_many(key('numbers'), ids)) do
    call('UNLINK', key_of('draft', number))
    if call('HDEL', key('shadows'), number) == 1 then cleaned[#cleaned + 1] = number end
    call('HDEL', key('claims'), ids[i])
    if call('HEXISTS', key('domains'), number) == 0 then
      call('HDEL', key('numbers'), ids[i])
      call('RPUSH', key('free'), number)
    end
  end
  if #cleaned > 0 then tick(cleaned) end
  call('HDEL', key('writes'), write)
  call('HDEL', key('leases'), write)
  if call('EXISTS', key('numbers')) == 0 then
    call('UNLINK', key('free'), key('changed'))
    call('HDEL', KEYS[1], 'numbers')
  end
end

local actions = {
  draft = {draft, 3}, shadow = {shadow, 2}, add = {add_entries, 3}, advance = {advance, 3},
  put = {put, 6}, commit = {commit, 0}, remove = {remove_entries, 3}, release = {release, 0},
  profile = {profile, 3},
}
local at = 7
while ARGV[at] do
  local act, arguments = unpack(actions[ARGV[at]])
  local refusal = act(unpack(ARGV, at + 1, at + arguments))
  if refusal then
    call('HSET', key('leases'), write, cmsgpack.pack('nobody', 0, 0))
    return refusal
  end
  at = at + arguments + 1
end
return true
