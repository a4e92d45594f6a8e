select id, body from notes order by id
