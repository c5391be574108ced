Minimize
 cost: - x - 10 y + 4
Subject To
 budget: 2 x + y <= 12
 demand: 1.5 y + z >= 3
 link: x - z = 0
Bounds
 x <= 5
 y <= 8
 z free
General
 x
End
