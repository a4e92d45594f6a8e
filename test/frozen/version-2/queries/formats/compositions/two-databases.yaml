parts:
  main: formats/annotations/where
  reports: formats/annotations/named
