-- Claim segments for a merge, so that no other merge does the same work. The merge's commit
-- expects the claim, which also proves that Redis has lost nothing that the merge has seen.
--
-- ARGV[2..3]  the merge's name, and the lease in milliseconds
-- ARGV[4..]   the segments
-- Returns {claim, manifest, layout}, or {nothing, the segments that others hold}.

local claims, held, taken = call('HGETALL', key('merges')), {}, false
local state, time = call('HMGET', KEYS[1], 'manifest', 'layout'), now_ms()
go_on_when_full()
for at = 1, #claims, 2 do
  local merge, deadline = claims[at + 1]:match('(%S+) (%d+)')
  if tonumber(deadline) <= time then
    call('HDEL', key('merges'), claims[at])
  elseif merge ~= ARGV[2] then
    held[#held + 1], held[claims[at]] = claims[at], true
  end
end
for at = 4, #ARGV do
  taken = taken or held[ARGV[at]] or not (state[1] or ''):find(ARGV[at], 1, true)
end
if taken then return {false, held} end
local claim = ARGV[2] .. ' ' .. whole(time + ARGV[3])
for at = 4, #ARGV do call('HSET', key('merges'), ARGV[at], claim) end
return {claim, state[1], state[2]}
