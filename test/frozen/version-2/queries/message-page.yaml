description: Opens a message. It is marked as read first, so the unread list no longer holds it.
parts:
  _markRead: messages/_mark-read # the leading _ keeps it out of the reply
  user: employees/get
  unread: messages/unread
  message: messages/get # a 404 here undoes the write above
