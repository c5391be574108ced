"""The θ-affine arrays, their scaling, the KKT system, and the checks of answers."""
