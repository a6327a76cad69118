graph [
  label "Sample"
  node [ id 0 label "Hub" Longitude 8.54 Latitude 47.37 ]
  node [ id 1 label "Hub" Longitude -0.12 Latitude 51.5 ]
  node [ id 2 ]
  node [ id 3 label "Zürich" ]
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedUnits "G" ]
  edge [ source 0 target 1 LinkSpeed "622" LinkSpeedUnits "M" LinkSpeedRaw 622000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]
