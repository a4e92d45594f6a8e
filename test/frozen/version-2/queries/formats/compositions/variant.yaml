parts:
  usual: formats/annotations/where
