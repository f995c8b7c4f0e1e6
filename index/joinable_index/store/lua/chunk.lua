-- Keep one field of an upload for a while.
--
-- ARGV[2..5]  the upload, the field, its bytes, the seconds to keep the upload
-- ARGV[6]     '1' to drop the upload's other fields

local chunks = key('chunks', ARGV[2])
if ARGV[6] == '1' then call('UNLINK', chunks) end
call('HSET', chunks, ARGV[3], ARGV[4])
return call('EXPIRE', chunks, ARGV[5])
