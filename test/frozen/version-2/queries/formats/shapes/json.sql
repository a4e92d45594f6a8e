-- @returns json
select '{"built":[1,2.50]}' as doc
