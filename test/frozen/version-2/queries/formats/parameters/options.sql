-- @returns single
-- @param colour varchar(10) enum=[red, green] default=red -- One of two.
-- @param size int min=1 max=9 sample=2
-- @param code varchar(10) optional pattern=^[A-Z]+$
-- @param note nvarchar(10) nullable
-- @param ids int[] minItems=1 maxItems=3 min=1 default=[1,2]
-- @column shippers integer
-- @query
select @colour as colour, @size as size, @code as code, @note as note,
  (select count(*) from "Shippers" where "ShipperID" in (@ids)) as shippers
