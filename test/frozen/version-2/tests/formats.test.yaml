setup: [../demo/_tables.sql, ./rows.sql, ./notes.sql]
tests:
  - name: claims stand for a token
    query: formats/annotations/mine
    claims: { roles: [staff], employee: { id: 1 } }
    expect: { EmployeeID: 1, LastName: Byrne }

  - name: a role that is missing is an error
    query: formats/annotations/mine
    claims: { roles: [guest], employee: { id: 1 } }
    error: forbidden

  - name: given and then may be lists
    given:
      - insert into notes values (2, 'second')
      - delete from notes where id = 1
    query: formats/notes/add
    params: { id: 3, body: third }
    expect: 1
    then:
      - { sql: select id from notes order by id, expect: [2, 3] }
      - { sql: 'select id, body from notes', contains: [{ body: third }] }
