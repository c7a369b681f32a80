\ Two plants make chairs and tables. They draw on one stock of timber and serve one market.
Maximize
 profit: 30 north_chairs + 70 north_tables - 9 north_overtime
       + 35 south_chairs + 60 south_tables - 12 south_overtime - 2 timber_north - 2 timber_south
Subject To
 north_timber:   2 north_chairs + 6 north_tables - timber_north <= 0
 north_labour:   2 north_chairs + 3 north_tables - north_overtime <= 150
 north_workshop: north_chairs + 2 north_tables <= 110
 north_sets:     north_chairs - north_tables >= 0
 south_timber:   3 south_chairs + 5 south_tables - timber_south <= 0
 south_labour:   2 south_chairs + 4 south_tables - south_overtime <= 160
 south_workshop: south_chairs + south_tables <= 75
 south_sets:     south_chairs - 2 south_tables >= 0
 stock:          timber_north + timber_south <= 460
 table_market:   north_tables + south_tables <= 40
Bounds
 north_overtime <= 30
 south_overtime <= 20
End
