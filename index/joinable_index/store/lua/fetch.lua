-- Read records.
--
-- ARGV[2]  packed domain numbers
-- Returns the clock, and for each number its record or nothing.

return {clock, get_many(key('domains'), pieces(ARGV[2], 4))}
