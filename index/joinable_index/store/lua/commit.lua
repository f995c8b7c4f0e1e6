-- The commit: check what a write or merge built on, store its facts, and swap the manifest.
--
-- ARGV[2]    '1' if it frees memory
-- ARGV[3..4] the segments to list and those to retire, with spaces between
-- ARGV[5..]  steps: a name, a key, a count and so many arguments. The checks come first:
--            `expect` has pairs of a hash's field and its value, which is empty for none;
--            `staged` has the pages that a segment must have. Any other name is a command.
-- Returns {manifest, layout}. Fails with FENCED, and changes nothing, if a check does.

local state = call('HMGET', KEYS[1], 'manifest', 'layout')
local retired, kept, staged, at = {}, {}, {}, 5
for name in ARGV[4]:gmatch('%S+') do retired[name] = true end
for name in ((state[1] or '') .. ' ' .. ARGV[3]):gmatch('%S+') do
  if kept[name] then return redis.error_reply('FENCED repeat') end
  if retired[name] then retired[name] = 'listed' else kept[#kept + 1], kept[name] = name, true end
end
for _, found in pairs(retired) do
  if found ~= 'listed' then return redis.error_reply('FENCED segment') end
end
while ARGV[at] == 'expect' or ARGV[at] == 'staged' do
  local name, last = key(ARGV[at + 1]), at + 2 + ARGV[at + 2]
  if ARGV[at] == 'staged' then
    if call('HLEN', name) ~= tonumber(ARGV[last]) then return redis.error_reply('FENCED pages') end
    staged[#staged + 1] = name
  else
    for field = at + 3, last, 2 do
      if (call('HGET', name, ARGV[field]) or '') ~= ARGV[field + 1] then
        return redis.error_reply('FENCED field')
      end
    end
  end
  at = last + 1
end

if ARGV[2] == '1' then go_on_when_full() end
local manifest = table.concat(kept, ' ')
call('HSET', KEYS[1], 'manifest', manifest)
for _, name in ipairs(staged) do call('PERSIST', name) end
for name in pairs(retired) do call('UNLINK', key('segment', name)) end
while ARGV[at] do
  local last = at + 2 + ARGV[at + 2]
  call(ARGV[at], key(ARGV[at + 1]), unpack(ARGV, at + 3, last))
  at = last + 1
end
return {manifest, state[2]}
