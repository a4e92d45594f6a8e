-- @returns value
select current_setting('app.who', true) as who
