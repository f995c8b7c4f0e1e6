-- Read the entries of some tables' columns.
--
-- ARGV[2..]  the tables
-- Returns each column's id and entry in turn. `Entry.listing` has the form of the set's members.

local found, columns, entries = {}, key('columns'), key('entries')
for at = 2, #ARGV do
  local name = ARGV[at]
  for _, member in ipairs(call('ZRANGEBYLEX', columns, '[' .. name .. '\0', '(' .. name .. '\1')) do
    local id = (member:sub(-1) == '1' and name or '') .. member:sub(#name + 2, -3)
    local entry = call('HGET', entries, id)
    if entry then
      found[#found + 1] = id
      found[#found + 1] = entry
    end
  end
end
return found
