-- Takes a value of each type. The hash of a keyed request covers them all.
-- @param ids int[] sample=[1]
-- @param doc json sample={}
-- @param absent int optional
-- @param fallback int default=7
declare @id bigint = 1, @body nvarchar(40) = N'x', @price decimal(9, 2) = 1, @ratio float = 1,
  @flag bit = 1, @day date = '2024-01-01', @clock time = '10:00', @moment datetime2 = '2024-01-01',
  @zoned datetimeoffset = '2024-01-01T00:00:00Z', @bytes varbinary(4) = 0x01,
  @uuid uniqueidentifier = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'
-- @query
insert into notes (id, body)
select @id, @body
where @id in @ids and @price is not null and @ratio is not null and @flag is not null
  and @day is not null and @clock is not null and @moment is not null and @zoned is not null
  and @bytes is not null and @uuid is not null and @doc is not null
  and @absent is null and @fallback = 7
