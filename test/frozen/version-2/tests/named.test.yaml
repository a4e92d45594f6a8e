database: reports
setup: ./home.sql
tests:
  - name: a test can prepare a named database
    given: update home set name = 'changed'
    query: formats/annotations/named
    expect: changed
