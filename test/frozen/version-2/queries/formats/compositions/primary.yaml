primary: true
result: home
parts:
  home: formats/annotations/where
