graph [
  directed 0
  node [
    id 0
    label "Zürich"
    Longitude 8.5
    Latitude 47.4
  ]
  node [
    id 1
    label "Genève"
    Longitude 6.1
    Latitude 46.2
  ]
  node [
    id 2
    label "Bern"
  ]
  edge [
    source 0
    target 1
    LinkSpeedRaw 2500000.0
    weight 1.5
  ]
  edge [
    source 1
    target 2
    LinkSpeedRaw 10000000.0
    weight 2
  ]
]
