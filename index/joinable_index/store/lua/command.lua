-- Run one plain command on one of the shard's keys.
--
-- ARGV[2..]  the command, the key's name after the prefix, further arguments

return call(ARGV[2], key(ARGV[3]), unpack(ARGV, 4))
