"""A Pyomo expression to its terms, with like terms still apart.

Pyomo's own `generate_standard_repn` adds them up, after which their residue looks like data.
"""

import reprlib
from collections.abc import Sequence
from typing import Any

from greymilp.errors import ModelError
from greymilp.modeling.checks import finite
from greymilp.tolerances import net_sum

# A term's factors and its coefficient. A factor is a variable's position. A term that is no
# polynomial begins with a negative number that is its own.
Term = tuple[tuple[int, ...], float]
FIRST_PARAMETER = 2**62  # uncertain Params count from here, so they sort behind the variables
FIRST_ABSOLUTE = 2**61  # and each absolute value from here, as one more variable


def degree_of(factors: tuple[int, ...]) -> int:
    return sum(at < FIRST_PARAMETER for at in factors)


def holds_parameter(terms: list[Term]) -> bool:
    return any(factors and factors[-1] >= FIRST_PARAMETER for factors, _ in terms)


def merged(terms: list[Term]) -> list[Term]:
    groups: dict[tuple[int, ...], list[float]] = {}
    for factors, value in terms:
        groups.setdefault(factors, []).append(value)
    return [(factors, total) for factors, values in groups.items() if (total := net_sum(values))]


class Expander:
    """Puts in certain Params and fixed variables, and numbers the others as it meets them."""

    def __init__(self, uncertain: Sequence[Any] = ()) -> None:
        import pyomo.core.expr

        self.variables: list[Any] = []
        self.absolutes: list[list[Term]] = []  # the argument of each, inner ones first
        self._positions: dict[int, int] = {}  # by id
        self._uncertain = uncertain
        self._parameters = {id(each): at for at, each in enumerate(uncertain, FIRST_PARAMETER)}
        self._pyomo = pyomo.core.expr

    def parameters_in(self, node: Any) -> list[int]:
        if not self._parameters or type(node) in self._pyomo.native_types:
            return []
        found = map(id, self._pyomo.identify_mutable_parameters(node))
        return [self._parameters[key] for key in found if key in self._parameters]

    def _is_number(self, node: Any) -> bool:
        return not self.parameters_in(node) and self._pyomo.is_fixed(node)

    def position(self, variable: Any) -> int:
        if id(variable) not in self._positions:
            self._positions[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._positions[id(variable)]

    def terms(self, expression: Any, place: str, degree: int) -> list[Term]:
        """Return the terms of an expression, and refuse one with over `degree` factors."""
        try:
            terms = self._expand(expression)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ModelError(
                f"The {place} cannot be evaluated. Give each parameter and fixed variable in it a "
                f"value. Pyomo says: {error}"
            ) from None
        what = f"A number in the {place}"
        allowed: list[Term] = []
        others: list[Term] = []
        for factors, value in terms:
            is_allowed = len(factors) - 1 <= degree_of(factors) <= degree
            is_allowed = is_allowed and min(factors, default=0) >= 0
            (allowed if is_allowed else others).append((factors, finite(value, what)))
        positions = {at: None for factors, _ in merged(others) for at in factors if at >= 0}
        if uncertain := [at - FIRST_PARAMETER for at in positions if at >= FIRST_PARAMETER]:
            names = [self._name(at) for at in positions if at < FIRST_PARAMETER]
            names = [self._uncertain[at].name for at in uncertain] + names
            raise ModelError(
                f"The {place} is not linear in {reprlib.repr(names)[1:-1]}. A term may hold one "
                "uncertain Param, as a factor. Make a product or an inverse a Param of its own."
            )
        if positions:
            listed = reprlib.repr([self._name(at) for at in positions])[1:-1]
            raise ModelError(
                f"The {place} is not linear in {listed}, nor quadratic. A term may multiply two "
                "variables at most. Give a product a variable of the leader's, defined by an "
                "equality, or replace a function by linear pieces."
            )
        return allowed

    def _name(self, position: int) -> str:
        return "abs(…)" if position >= FIRST_ABSOLUTE else str(self.variables[position].name)

    def _expand(self, node: Any) -> list[Term]:
        pyomo = self._pyomo
        if type(node) in pyomo.native_types:
            return [((), float(node))]
        if not node.is_expression_type():
            if id(node) in self._parameters:
                return [((self._parameters[id(node)],), 1.0)]
            is_free = node.is_variable_type() and not node.fixed
            return [((self.position(node),), 1.0)] if is_free else [((), float(pyomo.value(node)))]
        if node.is_named_expression_type() or isinstance(node, pyomo.SumExpression):
            return [term for part in node.args for term in self._expand(part)]
        if isinstance(node, pyomo.NegationExpression):
            return [(factors, -value) for factors, value in self._expand(node.args[0])]
        if isinstance(node, pyomo.ProductExpression):
            return self._product(node, *map(self._expand, node.args))
        if isinstance(node, pyomo.Expr_ifExpression) and self._is_number(node.args[0]):
            return self._expand(node.args[1 if pyomo.value(node.args[0]) else 2])
        if isinstance(node, pyomo.DivisionExpression) and self._is_number(node.args[1]):
            divisor = self._number(node.args[1])
            return [(factors, value / divisor) for factors, value in self._expand(node.args[0])]
        if isinstance(node, pyomo.PowExpression) and self._is_number(node.args[1]):
            base, power = self._expand(node.args[0]), self._number(node.args[1])
            if power == 2:
                return self._product(node, base, base)
            if power in (0, 1):
                return base if power else [((), 1.0)]
        if isinstance(node, pyomo.AbsExpression) and not pyomo.is_fixed(node):
            self.absolutes.append(self.terms(node.args[0], "argument of an abs", degree=2))
            return [((FIRST_ABSOLUTE + len(self.absolutes) - 1,), 1.0)]
        if not self._is_number(node):
            return self._opaque(node)
        # Pyomo holds a bound in a domain as the larger or smaller of two.
        if isinstance(node, pyomo.numeric_expr.MaxExpression | pyomo.numeric_expr.MinExpression):
            node = node.create_node_with_local_data(tuple(map(self._number, node.args)))
        return [((), float(pyomo.value(node)))]

    def _number(self, fixed: Any) -> float:
        return net_sum([value for _, value in self._expand(fixed)])

    def _product(self, node: Any, left: list[Term], right: list[Term]) -> list[Term]:
        if min(len(left), len(right)) > 1:
            sides = merged(left), merged(right)
            degrees = [
                max((degree_of(factors) for factors, _ in side), default=0) for side in sides
            ]
            is_high = min(degrees) and sum(degrees) > 2
            if is_high or all(map(holds_parameter, sides)):  # refused in any case, and may be huge
                return self._opaque(node)
            # Like terms stay apart on one side only: multiplied out, (1 - p)^n loses its digits.
            if len(sides[0]) < len(left):
                right = sides[1]
        return [(tuple(sorted(a + b)), first * second) for a, first in left for b, second in right]

    def _opaque(self, node: Any) -> list[Term]:
        free = self._pyomo.identify_variables(node, include_fixed=False)
        return [((-id(node), *map(self.position, free), *self.parameters_in(node)), 1.0)]
