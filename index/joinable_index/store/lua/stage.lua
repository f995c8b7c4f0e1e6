-- Store some pages of a segment that no manifest lists yet. It expires unless a commit takes it,
-- so Redis itself collects what a dead writer leaves.
--
-- ARGV[2]    '1' if the write frees memory
-- ARGV[3..4] the segment, and the milliseconds to keep it (0 to drop it)
-- ARGV[5..]  pairs of a page's number and its bytes

local segment = key('segment', ARGV[3])
if call('PTTL', segment) == -1 then return false end -- It is committed, and this call came late.
if ARGV[4] == '0' then return call('UNLINK', segment) end
if ARGV[2] == '1' then go_on_when_full() end
call('HSET', segment, unpack(ARGV, 5))
return call('PEXPIRE', segment, ARGV[4])
