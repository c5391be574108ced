NAME          small
ROWS
 N  cost
 L  budget
 G  demand
 E  link
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    x         cost      -1             budget    2
    x         link      1
    MARKER    'MARKER'                 'INTEND'
    y         cost      -10            budget    1
    y         demand    1.5
    z         demand    1              link      -1
RHS
    RHS       cost      -4             budget    12
    RHS       demand    3
BOUNDS
 UP BND       x         5
 UP BND       y         8
 FR BND       z
ENDATA
