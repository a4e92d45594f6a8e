-- Café.
select 1 as "Größe"
