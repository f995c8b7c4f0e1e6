-- Read signatures, each with the record that belongs to it, until a budget is spent.
--
-- ARGV[2]    'signature' or 'draft'
-- ARGV[3]    the budget in bytes
-- ARGV[4]    where to start in the first signature, which may be cut short by the budget
-- ARGV[5]    how many bytes to read of each besides its share
-- ARGV[6..]  pairs of a packed number and the share of its signature that is wanted
-- Returns, for as many as fit, {record, bytes, how many bytes were wanted}.

local left, offset, reply = tonumber(ARGV[3]), tonumber(ARGV[4]), {}
for at = 6, #ARGV, 2 do
  local signature = key_of(ARGV[2], ARGV[at])
  local length = call('STRLEN', signature)
  local wanted = math.min(length, math.floor(ARGV[5] + length * ARGV[at + 1]))
  if wanted > left and #reply > 0 then break end
  local stop = math.min(wanted, offset + left)
  reply[#reply + 1] = {
    call('HGET', key('domains'), ARGV[at]),
    stop > offset and call('GETRANGE', signature, offset, stop - 1) or '',
    wanted,
  }
  left = left - wanted
end
return reply
