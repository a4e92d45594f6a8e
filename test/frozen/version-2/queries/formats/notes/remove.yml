route:
  - DELETE /formats/notes/{id}
  - POST /formats/remove-note
invalidates: [notes]
result: removed
parts:
  removed: formats/notes/_remove
