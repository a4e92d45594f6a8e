-- @returns single
-- @column a string
-- @column b number
-- @column c integer
-- @column d boolean
-- @column e json
-- @column f.g flat
select 1 as a, '2.50' as b, '3' as c, 1 as d, '{"n":9007199254740993}' as e, 4 as "f.g", 5 as "h.i"
