# yaml-language-server: $schema=../schema/test.schema.json
setup: [../demo/_tables.sql, ./rows.sql]
tests:
  - name: opening a message marks it as read
    given: |
      insert into "Messages" values (1, 1, 'Stock', 'Tea is low.', '2024-03-01T09:00:00', null);
      insert into "Messages" values (2, 1, 'Visit', 'On Friday.', '2024-03-02T09:00:00', null);
    query: message-page
    params: { employeeId: 1, messageId: 1 }
    contains: { message: { Subject: Stock }, unread: [{ Subject: Visit }] }
    then: { sql: select "MessageID" from "Messages" where "ReadAt" is null, expect: [2] }

  - name: the messages of one test are gone in the next
    query: messages/unread
    params: { employeeId: 1 }
    expect: []
