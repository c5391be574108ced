\ Most of what LP format can say. It goes with small.aux.
Maximize
 profit: 2.5 x[0] - y + 1e-1 z
   + 3 open - 4
Subject To
 budget: 2 x[0] + y + 1 <= 12.5 \ a constant on the left
 demand: 1.5 y + z - 0.5 y >= -3
 -2 <= x[0] - open <= 1250
Lazy Constraints
 link: x[0] - z = 0
Bounds
 -1 <= x[0] <= 5
 -inf <= y <= 8
 z free
Binaries
 open
Generals
 x[0]
Semi-continuous
End
