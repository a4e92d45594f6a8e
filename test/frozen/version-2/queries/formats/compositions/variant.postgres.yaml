parts:
  postgres: formats/annotations/where
