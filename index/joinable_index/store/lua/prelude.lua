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

local fingerprint = call('HGET', KEYS[1], 'fingerprint')
if ARGV[1] ~= '' and ARGV[1] ~= fingerprint then
  return redis.error_reply(fingerprint and 'REDEFINED index' or 'NOINDEX here')
end
