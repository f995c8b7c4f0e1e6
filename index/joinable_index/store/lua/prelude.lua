-- Stands before every script. Here and in keys.py, a shard's keys get their names.
--
-- KEYS[1]  the shard's `state` hash; all its other keys have the same prefix and hash tag
-- KEYS[2]  a key that never exists. Redis Cluster answers TRYAGAIN where only some of a call's
--          keys are present, so no script runs on a slot that is half moved.
-- ARGV[1]  the fingerprint of the definition that the caller works by; empty to skip the check

local call = redis.call
local prefix = KEYS[1]:sub(1, -#'state' - 1)

local function key(kind, suffix)
  return suffix and prefix .. kind .. ':' .. suffix or prefix .. kind
end

-- Domain numbers travel as four bytes, and are decimal in key names.
local function key_of(kind, number)
  return key(kind, (struct.unpack('<I4', number)))
end

local function hot_key(partition, bucket)
  return key('hot', partition .. ':' .. string.format('%08x%08x', struct.unpack('>I4I4', bucket)))
end

local function get_many(hash, fields)
  return #fields > 0 and call('HMGET', hash, unpack(fields)) or {}
end

local function whole(number)
  return string.format('%.0f', number)
end

local function now_ms()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Redis checks its memory only before a script's first write, and a delete always passes.
local function go_on_when_full()
  call('DEL', KEYS[2])
end

local state = call('HMGET', KEYS[1], 'fingerprint', 'clock')
if ARGV[1] ~= '' and ARGV[1] ~= state[1] then
  return redis.error_reply(state[1] and 'REDEFINED index' or 'NOINDEX here')
end
local clock = tonumber(state[2]) or 0
